"""Physics of your own: a rigid robot whose motors weaken as they warm up.

./twipr bench --plant examples/own_dynamics.py:WarmMotors
"""

import numpy as np

import twipr

EV3 = twipr.load_plant("ev3")
MASS, HEIGHT, RADIUS = EV3.body_mass, EV3.com_height, EV3.wheel_radius
WHEELS, ROTORS = 3 * EV3.wheel_mass * RADIUS**2, 2 * EV3.motor_inertia  # kg m^2
LEVERS = np.array([-1, 1]) * EV3.track / (2 * RADIUS)  # Each wheel's angle for 1 rad of yaw.
STEP = 0.002  # s


class WarmMotors(twipr.Dynamics):
    def __init__(self, warming: float = 0.001) -> None:
        self.warming = warming  # The share of its torque that a motor loses for each V^2 s.

    def reset(self, seed: int) -> None:
        self.noise, self.strength = np.random.default_rng(seed), np.ones(2)
        self.angles, self.rates = np.zeros(3), np.zeros(3)  # Wheels, pitch and yaw.

    def accelerations(self, voltages: np.ndarray, push: float) -> np.ndarray:
        (_, pitch, _), (wheel_rate, pitch_rate, yaw_rate) = self.angles, self.rates
        speeds = wheel_rate - pitch_rate + LEVERS * yaw_rate
        torques = self.strength * (EV3.torque_per_volt * voltages - EV3.motor_damping * speeds)
        ahead, above = HEIGHT * np.sin(pitch), HEIGHT * np.cos(pitch)
        on_wheels = torques.sum() + RADIUS * (push + MASS * ahead * pitch_rate**2)
        on_body = MASS * EV3.gravity * ahead + push * above - torques.sum()
        coupling = MASS * RADIUS * above - ROTORS
        inertia = [
            [MASS * RADIUS**2 + WHEELS + ROTORS, coupling, 0],
            [coupling, MASS * HEIGHT**2 + EV3.pitch_inertia + ROTORS, 0],
            [0, 0, EV3.yaw_inertia + (WHEELS + ROTORS) * LEVERS[1] ** 2],
        ]
        return np.linalg.solve(inertia, [on_wheels, on_body, LEVERS @ torques])

    def advance(self, left: float, right: float, duration: float, push: float) -> None:
        voltages, steps = np.array([left, right]), int(duration / STEP) + 1
        self.strength *= np.exp(-self.warming * voltages**2 * duration)
        for _ in range(steps):
            self.rates += self.accelerations(voltages, push) * duration / steps
            self.angles += self.rates * duration / steps

    def read(self) -> tuple[float, ...]:
        (wheel, pitch, yaw), (_, pitch_rate, _) = self.angles, self.rates
        left, right = wheel - pitch + LEVERS * yaw
        return pitch_rate + self.noise.normal(0, 0.01), left, right, 8.0

    def state(self) -> tuple[float, ...]:
        (wheel, pitch, yaw), (wheel_rate, pitch_rate, yaw_rate) = self.angles, self.rates
        return wheel, pitch, wheel_rate, pitch_rate, yaw, yaw_rate


if __name__ == "__main__":
    for warming in (0.001, 1.0):
        summary = twipr.simulate(plant=WarmMotors(warming), duration=20).summary
        print(f"warming {warming}: {summary['outcome']} after {summary['duration']:.1f} s")
