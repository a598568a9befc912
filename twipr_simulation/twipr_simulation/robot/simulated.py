"""The simulated robot in its world: lying on the floor, in a hand, or free."""

import math
import random

import numpy as np

from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_ANGLE, WHEEL_RATE, YAW_RATE
from twipr_description.experiment import Push
from twipr_description.plant import STAND_PITCH, Plant
from twipr_simulation.robot import impulses, physics
from twipr_simulation.robot.indices import (
    GAP_LEFT,
    GAP_RIGHT,
    GYRO,
    HELD,
    HELD_PITCH,
    HELD_WHEEL,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    STATE_SIZE,
)
from twipr_simulation.robot.lifting_hand import Lift, turn_by_hand
from twipr_simulation.robot.sensors import Reading, Sensors

_RATES = [WHEEL_RATE, PITCH_RATE, YAW_RATE, MOTOR_LEFT_RATE, MOTOR_RIGHT_RATE, GYRO]


class SimulatedRobot:
    """True state, imperfect sensors. Time passes in `advance`; `read` may take some of it early."""

    def __init__(self, plant: Plant, step_scale: float = 1.0) -> None:
        self.plant = plant
        self.state = np.zeros(STATE_SIZE)
        self.constants = physics.constants(plant)
        self.voltages = (0.0, 0.0)
        self._written: tuple[float, tuple[float, float]] | None = None
        self._extras = impulses.extras(plant) if impulses.is_needed(plant) else None
        self._step = (physics if self._extras is None else impulses).stable_step(plant) * step_scale
        # Load the compiled code now, not in the first cycle.
        SimulatedRobot.integrate(self, 0.0, self._step)
        self.lay_down("")

    def lay_down(self, seed: str) -> None:
        """Put the robot on its back, or on its stand. All that follows depends on `seed` alone."""
        plant, state = self.plant, self.state
        self._random = random.Random(seed)
        self._sensors = Sensors(plant, self._random, seed)
        state[:] = 0
        state[WHEEL_ANGLE] = state[PITCH] = plant.rest_pitch + plant.start_pitch_error
        for motor, gap in ((MOTOR_LEFT, GAP_LEFT), (MOTOR_RIGHT, GAP_RIGHT)):
            state[motor] = state[gap] = self._random.uniform(-1, 1) * plant.backlash
        self.free = False
        self.clock = 0.0  # s
        self._lift: Lift | None = None
        self._let_go_at = 0.0
        self.constants[HELD] = 0
        self._pushes: list[Push] = []
        self._ahead = 0.0  # s of the next `advance` that have passed in `read`
        self._pace = 1.0  # True seconds for each one of `clock`.
        if self._extras is not None:
            self._extras[[impulses.MOUNT, impulses.MOUNT_RATE]] = 0

    def lift(self) -> None:
        """Start raising the robot by hand."""
        self._lift = Lift(self.state.item(PITCH))

    @property
    def lifted(self) -> bool:
        """Whether a hand has taken it off its resting place."""
        return self._lift is not None or self.free

    def release(self) -> None:
        """End the lift, if there is one. The hand holds on for the plant's `hold_time`."""
        if self._lift is not None:
            self._lift, self.free = None, True
            self._let_go_at = self.clock + self.plant.hold_time
            self.constants[[HELD_PITCH, HELD_WHEEL]] = self.state[[PITCH, WHEEL_ANGLE]]
            self._sensors.start_running(self.clock)

    def push(self, force: float, duration: float, after: float = 0.0) -> None:
        """Push forward with `force` (N) for `duration` (s), starting `after` (s) from now."""
        self._pushes.append(Push(self.clock + after, force, duration))

    def write(self, voltages: tuple[float, float], after: float = 0.0) -> None:
        """Have the motors get `voltages`, `after` (s) from now."""
        if after:
            self._written = (after, voltages)
        else:
            self._written, self.voltages = None, voltages

    def sense(self) -> tuple[float, float, float]:
        """What the gyro (rad/s) and the left and right encoder (rad) show at this moment."""
        return self._sensors.read(self.clock, self.state)[:3]

    def read(self) -> Reading:
        """The readings of the cycle that begins now, which the brick takes at its `sense_time`."""
        if self._ahead < self.plant.sense_time:
            self._run(self.plant.sense_time - self._ahead, 0.0)
            self._ahead = self.plant.sense_time
        return self._sensors.read(self.clock, self.state)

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
            self._sensors.remember(self.clock, self.state)

    def integrate(self, force: float, duration: float) -> None:
        """Move the free robot on by `duration` (s), under its `voltages` and a push (N)."""
        (left, right), state, extras = self.voltages, self.state, self._extras
        if extras is None:
            physics.integrate(self.constants, state, left, right, force, duration, self._step)
        else:
            impulses.integrate(
                self.constants, state, extras, left, right, force, duration, self._step
            )

    def _move(self, duration: float) -> None:
        plant, state = self.plant, self.state
        if not self.free:
            rate = 0.0
            if self._lift is not None:
                rate = self._lift.next_rate(state.item(PITCH), state.item(PITCH_RATE), duration)
            turn_by_hand(plant, state, rate, duration)
            self.clock += duration
            return
        if plant.hold_time:
            self.constants[HELD] = self.clock < self._let_go_at
        force = self._mean_force(duration) if self._pushes and duration else 0.0
        self.integrate(force, duration * self._pace)
        self.clock += duration
        if plant.gyro_bias_walk:
            self._sensors.drift(duration)
        pitch = state.item(PITCH)
        if not STAND_PITCH < pitch < -STAND_PITCH and abs(pitch) >= plant.floor_pitch:
            state[PITCH] = math.copysign(plant.floor_pitch, pitch)
            state[_RATES] = 0
            self.free = False
            self._sensors.come_to_rest()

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
