"""The simulated robot in its world: lying on the floor, in a hand, or free."""

import math
import random
from collections import deque

import numpy as np

from twipr_description.experiment import Push
from twipr_description.plant import STAND_PITCH, Plant
from twipr_simulation.robot import impulses, physics
from twipr_simulation.robot.physics import GYRO, MOTOR_LEFT, MOTOR_RIGHT

# The hand speeds up, slows toward upright, and goes on through it until the motors take over.
LIFT_ACCELERATION = 3.0  # rad/s^2
LIFT_TOP_RATE = 1.0  # rad/s
LIFT_CREEP_RATE = 0.08  # rad/s
LIFT_EASING = 3.0  # 1/s
LIFT_END = 0.2  # rad
# From a stand nearer to upright than this, the hand first tips the robot back.
LIFT_START = -0.15  # rad
TIP_BACK_RATE = 0.4  # rad/s


class SimulatedRobot:
    """True state, imperfect sensors. Time passes only in `advance`."""

    def __init__(self, plant: Plant, step_scale: float = 1.0) -> None:
        self.plant = plant
        self.state = np.zeros(physics.STATE_SIZE)
        self.voltages = (0.0, 0.0)
        self._written: tuple[float, tuple[float, float]] | None = None
        self._constants = physics.constants(plant)
        self._extras = impulses.extras(plant) if impulses.is_needed(plant) else None
        self._step = (physics if self._extras is None else impulses).stable_step(plant) * step_scale
        # Load the compiled code now, not in the first cycle.
        SimulatedRobot._integrate(self, 0.0, self._step)
        self.lay_down("")

    def lay_down(self, seed: str) -> None:
        """Put the robot on its back, or on its stand. All that follows depends on `seed` alone."""
        self._random = random.Random(seed)
        self.state[:] = 0
        self.state[1] = self.plant.rest_pitch + self.plant.start_pitch_error
        self.state[0] = self.state[1]
        for motor, gap in ((MOTOR_LEFT, physics.GAP_LEFT), (MOTOR_RIGHT, physics.GAP_RIGHT)):
            self.state[motor] = self.state[gap] = self._random.uniform(-1, 1) * self.plant.backlash
        self.free = self._lifting = self._tipping_back = False
        self._bias = self.clock = 0.0
        self._pushes: list[Push] = []
        self._gyro_history = deque([(0.0, 0.0)])  # Time and value, over the dead time.
        # Numbers of their own, so that wrong readings change no other noise.
        self._glitches = random.Random(f"{seed}/glitches")
        self._next_glitch, self._glitch_count, self.battery_error = math.inf, 0, 0.0
        self._let_go_at = 0.0
        self._constants[physics.HELD] = 0
        self._noise = self.plant.gyro_noise
        self._ahead = 0.0  # s of the next `advance` that have passed in `_wait_for_reading`
        self._pace = 1.0  # True seconds for each one of `clock`.
        if self._extras is not None:
            self._extras[impulses.MOUNT :] = 0

    def lift(self) -> None:
        """Start raising the robot by hand."""
        self._lifting = True
        self._tipping_back = bool(self.state[1] > LIFT_START)

    @property
    def lifted(self) -> bool:
        """Whether a hand has taken it off its resting place."""
        return bool(vars(self).get("lifted", self._lifting or self.free))

    @lifted.setter
    def lifted(self, value: bool) -> None:
        vars(self)["lifted"] = value  # A subclass of the first release may keep its own.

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
            self._noise = math.hypot(self.plant.gyro_noise, self.plant.gyro_running_noise)
            self._let_go_at = self.clock + self.plant.hold_time
            self._constants[physics.HELD_PITCH :] = self.state[1], self.state[0]
            if self.plant.glitch_interval:
                self._next_glitch = (
                    self.clock + self.plant.glitch_interval * self._glitches.random()
                )

    def push(self, force: float, duration: float, after: float = 0.0) -> None:
        """Push forward with `force` (N) for `duration` (s), starting `after` (s) from now."""
        self._pushes.append(Push(self.clock + after, force, duration))

    def advance(self, duration: float) -> None:
        """Let `duration` (s) pass under the present `voltages`, and any that `write` brings."""
        plant = self.plant
        if plant.period_stretch or plant.period_jitter:
            self._pace = max(0.1, self._random.gauss(1 + plant.period_stretch, plant.period_jitter))
        if not (self._ahead or self._written or plant.gyro_dead_time):
            self._move(duration)  # Nothing divides the time.
            return
        passed = min(self._ahead, duration)
        self._ahead -= passed
        self._run(duration - passed, plant.sense_time)

    def _wait_for_reading(self) -> None:
        """Go on from a cycle's start to its `sense_time`, which the next `advance` leaves out."""
        if self._ahead < self.plant.sense_time:
            self._run(self.plant.sense_time - self._ahead, 0.0)
            self._ahead = self.plant.sense_time

    def _run(self, duration: float, until_reading: float) -> None:
        if self._written is not None:
            after, voltages = self._written
            if after < duration:
                self._pass(after, until_reading)
                duration -= after
                self.write(voltages)
            else:
                self.write(voltages, after - duration)
        self._pass(duration, until_reading)

    def _pass(self, duration: float, until_reading: float) -> None:
        if not self.plant.gyro_dead_time:
            self._move(duration)
            return
        # The first part ends where the next reading is most likely taken from.
        last = (self.plant.gyro_dead_time - until_reading) % duration if duration else 0.0
        for part in filter(None, (duration - last, last)):
            self._move(part)
            self._gyro_history.append((self.clock, float(self.state[GYRO])))

    def _integrate(self, force: float, duration: float) -> None:
        (left, right), state, extras = self.voltages, self.state, self._extras
        if extras is None:
            physics.integrate(self._constants, state, left, right, force, duration, self._step)
        else:
            impulses.integrate(
                self._constants, state, extras, left, right, force, duration, self._step
            )

    def _move(self, duration: float) -> None:
        if not self.free:
            self._move_held(duration)
            self.clock += duration
            return
        plant, state = self.plant, self.state
        if plant.hold_time:
            self._constants[physics.HELD] = self.clock < self._let_go_at
        force = self._mean_force(duration) if self._pushes and duration else 0.0
        self._integrate(force, duration * self._pace)
        self.clock += duration
        if plant.gyro_bias_walk:
            self._bias += self._random.gauss(0, plant.gyro_bias_walk * math.sqrt(duration))
        pitch = state.item(1)
        if not STAND_PITCH < pitch < -STAND_PITCH and abs(pitch) >= plant.floor_pitch:
            state[1] = math.copysign(plant.floor_pitch, pitch)
            state[[2, 3, 5, physics.MOTOR_LEFT_RATE, physics.MOTOR_RIGHT_RATE, GYRO]] = 0
            self.free, self._noise = False, plant.gyro_noise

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
        if self.plant.backlash or self.plant.torsion_frequency:
            state[physics.MOTOR_LEFT_RATE] = state[physics.MOTOR_RIGHT_RATE] = -rate

    def _delayed_gyro(self) -> float:
        history, then = self._gyro_history, self.clock - self.plant.gyro_dead_time
        while len(history) > 1 and history[1][0] <= then:
            history.popleft()
        if len(history) < 2 or then <= history[0][0]:
            return history[0][1]
        (start, first), (end, second) = history[0], history[1]
        return first + (second - first) * (then - start) / (end - start)

    def _glitch(self) -> tuple[float, float, float, float]:
        """Errors of the gyro, both encoders and the battery. The faulty sensors take turns."""
        plant, errors = self.plant, [0.0] * 4
        sizes = (
            plant.gyro_glitch,
            plant.encoder_glitch,
            plant.encoder_glitch,
            plant.battery_glitch,
        )
        if faulty := [place for place, size in enumerate(sizes) if size]:
            place = faulty[self._glitch_count % len(faulty)]
            errors[place] = self._glitches.choice((-1, 1)) * sizes[place]
        self._next_glitch, self._glitch_count = (
            self.clock + plant.glitch_interval,
            self._glitch_count + 1,
        )
        return errors[0], errors[1], errors[2], errors[3]

    def sense(self) -> tuple[float, float, float]:
        """What the gyro (rad/s) and the left and right encoder (rad) show."""
        plant, state = self.plant, self.state.tolist()
        gyro, left, right = state[GYRO], state[MOTOR_LEFT], state[MOTOR_RIGHT]
        if plant.gyro_dead_time:
            gyro = self._delayed_gyro()
        gyro += self._bias + self._random.gauss(0.0, self._noise)
        self.battery_error = 0.0
        if self.clock >= self._next_glitch:
            on_gyro, on_left, on_right, self.battery_error = self._glitch()
            gyro, left, right = gyro + on_gyro, left + on_left, right + on_right
        if step := plant.gyro_step:
            gyro = round(gyro / step) * step
        if step := plant.encoder_step:
            left, right = round(left / step) * step, round(right / step) * step
        return gyro, left, right
