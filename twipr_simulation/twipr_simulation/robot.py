"""The simulated robot in its world: lying on the floor, in a hand, or free."""

import math
import random

import numpy as np

from twipr_description.experiment import Push
from twipr_description.plant import Plant
from twipr_simulation import physics
from twipr_simulation.physics import GYRO, MOTOR_LEFT, MOTOR_RIGHT

# The hand speeds up, slows toward upright, and goes on through it until the motors take over.
LIFT_ACCELERATION = 3.0  # rad/s^2
LIFT_TOP_RATE = 1.0  # rad/s
LIFT_CREEP_RATE = 0.08  # rad/s
LIFT_EASING = 3.0  # 1/s
LIFT_END = 0.2  # rad
# From a stand nearer to upright than this, the hand first tips the robot back.
LIFT_START = -0.15  # rad
TIP_BACK_RATE = 0.4  # rad/s


def _quantise(value: float, step: float) -> float:
    return round(value / step) * step if step else value


class SimulatedRobot:
    """True state, imperfect sensors. Time passes only in `advance`."""

    def __init__(self, plant: Plant, step_scale: float = 1.0) -> None:
        self.plant = plant
        self.state = np.zeros(physics.STATE_SIZE)
        self.voltages = (0.0, 0.0)
        self._written: tuple[float, tuple[float, float]] | None = None
        self._constants = physics.constants(plant)
        self._step = physics.stable_step(plant) * step_scale
        # Load the compiled code now, not in the first cycle.
        physics.integrate(self._constants, self.state, 0.0, 0.0, 0.0, self._step, self._step)
        self.lay_down("")

    def lay_down(self, seed: str) -> None:
        """Put the robot on its back, or on its stand. All that follows depends on `seed` alone."""
        self._random = random.Random(seed)
        self.state[:] = 0
        self.state[1] = self.plant.rest_pitch + self.plant.start_pitch_error
        self.state[0] = self.state[1]
        for motor in (MOTOR_LEFT, MOTOR_RIGHT):
            self.state[motor] = self._random.uniform(-1, 1) * self.plant.backlash
        self.free = self._lifting = self._tipping_back = False
        self._bias = self.clock = 0.0
        self._pushes: list[Push] = []

    def lift(self) -> None:
        """Start raising the robot by hand."""
        self._lifting = True
        self._tipping_back = bool(self.state[1] > LIFT_START)

    @property
    def lifted(self) -> bool:
        """Whether a hand has taken it off its resting place."""
        return self._lifting or self.free

    def write(self, voltages: tuple[float, float], after: float = 0.0) -> None:
        """Have the motors get `voltages`, `after` (s) from now."""
        if after:
            self._written = (after, voltages)
        else:
            self._written, self.voltages = None, voltages

    def release(self) -> None:
        """Let go, if the hand holds the robot. From here on the gyro has its running bias."""
        if self._lifting:
            self._lifting, self.free = False, True
            self._bias = self.plant.gyro_bias

    def push(self, force: float, duration: float, after: float = 0.0) -> None:
        """Push forward with `force` (N) for `duration` (s), starting `after` (s) from now."""
        self._pushes.append(Push(self.clock + after, force, duration))

    def advance(self, duration: float) -> None:
        """Let `duration` (s) pass under the present `voltages`, and any that `write` brings."""
        if self._written is not None:
            after, voltages = self._written
            if after < duration:
                self._pass(after)
                duration -= after
                self.write(voltages)
            else:
                self.write(voltages, after - duration)
        self._pass(duration)

    def _pass(self, duration: float) -> None:
        if self.free:
            self._move_freely(duration)
        else:
            self._move_held(duration)
        self.clock += duration

    def _move_freely(self, duration: float) -> None:
        state = self.state
        force = self._mean_force(duration) if self._pushes else 0.0
        physics.integrate(self._constants, state, *self.voltages, force, duration, self._step)
        if self.plant.gyro_bias_walk:
            self._bias += self._random.gauss(0, self.plant.gyro_bias_walk * math.sqrt(duration))
        if abs(state[1]) >= self.plant.floor_pitch:
            state[1] = math.copysign(self.plant.floor_pitch, state[1])
            state[[2, 3, 5, physics.MOTOR_LEFT_RATE, physics.MOTOR_RIGHT_RATE, GYRO]] = 0
            self.free = False

    def _mean_force(self, duration: float) -> float:
        start, end = self.clock, self.clock + duration
        self._pushes = [push for push in self._pushes if push.time + push.duration > start]
        return (
            sum(
                push.force * (min(end, push.time + push.duration) - max(start, push.time))
                for push in self._pushes
                if push.time < end
            )
            / duration
        )

    def _move_held(self, duration: float) -> None:
        state = self.state
        pitch, before = float(state[1]), float(state[3])
        rate = 0.0
        if self._lifting and self._tipping_back:
            rate = max(before - LIFT_ACCELERATION * duration, -TIP_BACK_RATE)
            self._tipping_back = pitch > LIFT_START
        elif self._lifting and pitch < LIFT_END:
            eased = LIFT_CREEP_RATE + LIFT_EASING * max(0.0, -pitch)
            rate = min(before + LIFT_ACCELERATION * duration, LIFT_TOP_RATE, eased)
        turned = (before + rate) / 2 * duration
        state[1] += turned
        state[3] = state[GYRO] = rate
        # The wheels stay on their spot, so the motors turn back as the body comes up.
        state[MOTOR_LEFT] -= turned
        state[MOTOR_RIGHT] -= turned
        if self.plant.backlash:
            state[physics.MOTOR_LEFT_RATE] = state[physics.MOTOR_RIGHT_RATE] = -rate

    def sense(self) -> tuple[float, float, float]:
        """What the gyro (rad/s) and the left and right encoder (rad) show."""
        plant = self.plant
        left, right, _, _, gyro = self.state[MOTOR_LEFT:].tolist()
        gyro += self._bias + self._random.gauss(0, plant.gyro_noise)
        return (
            _quantise(gyro, plant.gyro_step),
            _quantise(left, plant.encoder_step),
            _quantise(right, plant.encoder_step),
        )
