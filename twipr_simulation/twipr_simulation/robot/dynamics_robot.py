"""A `Dynamics` as a whole simulated robot: calibrated, lifted, pushed, and stopped by the floor."""

import enum
import math
import random
import statistics
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from twipr_common.user_code import place_of
from twipr_description.dynamics import PITCH, PITCH_RATE, STATE_NAMES, WHEEL_RATE, YAW_RATE, Array
from twipr_description.experiment import Push
from twipr_description.plant import Plant, agent_limits, load_plant
from twipr_simulation.network.channel import Station
from twipr_simulation.own_dynamics import Dynamics, DynamicsError, guarded
from twipr_simulation.robot.sensors import Reading
from twipr_simulation.robot.simulated import SimulatedRobot

CALIBRATION_READINGS = 44  # As many as the agent averages at a period of 35 ms.
_PAST_UPRIGHT = 1e-4  # rad; the agent rounds its intervals, and must still find the robot there.
_LARGEST = 1e10  # Beyond this a simulation has diverged, and would soon fit no packet.
_RETURNED = {"read": ("gyro", "left motor", "right motor", "battery"), "state": STATE_NAMES}


class _Stage(enum.Enum):
    RESTING = enum.auto()
    RISING = enum.auto()
    UPRIGHT = enum.auto()  # The hand holds it still until the motors start.
    FREE = enum.auto()


def _numbers(method: Callable[[], object], names: tuple[str, ...]) -> list[float] | str:
    """What `method` returns, or else what is wrong with that."""
    returned = method()
    try:
        values = np.asarray(returned)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),) or values.dtype.kind not in "fiu":
        shown = " ".join(repr(returned).split())
        return f"must return {len(names)} numbers ({', '.join(names)}), not {shown:.80}"
    numbers: list[float] = values.astype(float).tolist()
    for name, number in zip(names, numbers, strict=True):
        if not abs(number) < _LARGEST:
            return f"returned {number:g} as the {name}".replace("returned nan", "returned NaN")
    return numbers


class DynamicsRobot:
    """What `SimulatedHardware` needs of a robot. `plant` gives its timing and its resting pitch.

    The class rests upright until the motors start. Meanwhile the hand raises a stand-in, whose
    motion is added to the class's state and readings, so nothing jumps when the class takes over.
    """

    def __init__(self, plant: Plant, dynamics: Dynamics, name: str, station: Station) -> None:
        self.plant, self.dynamics, self._name = plant, dynamics, name
        self._timeout = dynamics.call_timeout
        self._flat_voltage = agent_limits(plant)["flat_voltage"]
        self._first_seed = None if station.number else station.seed
        self._stand_in = SimulatedRobot(replace(load_plant("ideal"), rest_pitch=plant.rest_pitch))
        self._voltages = (0.0, 0.0)
        self._written: tuple[float, tuple[float, float]] | None = None  # In so many s.
        self._begin("")
        self._state = [0.0] * len(STATE_NAMES)  # The class's last one.
        self._at_rest: Reading = (0.0, 0.0, 0.0, plant.battery_voltage)

    def _begin(self, seed: str) -> None:
        self._stand_in.lay_down(seed)
        self._stage, self._random = _Stage.RESTING, random.Random(seed)
        self._lean, self._lean_rate = self.plant.rest_pitch, 0.0  # What the hand adds.
        self._pushes: list[Push] = []
        self.clock = 0.0  # s since it was laid down
        self._ahead = 0.0  # s of the next `advance` that have passed in `read`
        self._pace = 1.0  # True seconds for each one of `clock`.
        self._advanced = 0.0  # s; all that the class has been given

    def _ask(self, method: str) -> list[float]:
        function = getattr(self.dynamics, method)
        found = guarded(self._name, self._timeout, _numbers, function, _RETURNED[method])
        if isinstance(found, str):
            raise DynamicsError(
                f"plant {self._name!r} failed{place_of(function)}: "
                f"{self._advanced:.3f} s after reset, {method} {found}"
            )
        return found  # type: ignore[no-any-return]

    @property
    def state(self) -> Array:
        """The six true states."""
        state = np.array(self._state)
        if not self.free:
            state[PITCH] += self._lean
            state[PITCH_RATE] += self._lean_rate
        return state

    @property
    def free(self) -> bool:
        """Whether the class moves it."""
        return self._stage is _Stage.FREE

    def lay_down(self, seed: str) -> None:
        """Begin an attempt. A lone robot's first one gives the class the trial's own seed."""
        self._begin(seed)
        first, self._first_seed = self._first_seed, None
        number = self._random.getrandbits(31) if first is None else first
        guarded(self._name, self._timeout, self.dynamics.reset, number)
        self._state = self._ask("state")
        # The agent gets their mean, since the noise of a running robot would look like a touch.
        readings = [self._ask("read") for _ in range(CALIBRATION_READINGS)]
        _, left, right, battery = readings[-1]
        if battery < self._flat_voltage:
            raise DynamicsError(
                f"plant {self._name!r} reads {battery:g} V{place_of(self.dynamics.read)}, and its "
                f"battery counts as flat below {self._flat_voltage:g} V; give a model "
                "with its supply"
            )
        self._at_rest = statistics.fmean(gyro for gyro, *_ in readings), left, right, battery
        self.plant = replace(self.plant, battery_voltage=battery)

    def lift(self) -> None:
        """Start raising the robot by hand."""
        self._stand_in.lift()
        self._stage = _Stage.RISING

    def hold_upright(self) -> None:
        """The loop has closed. To turn on until an answer comes would mislead the agent."""
        if not self.free:
            self._stage, self._lean, self._lean_rate = _Stage.UPRIGHT, 0.0, 0.0

    def release(self) -> None:
        """Let the class take over. A lift that ends before upright leaves the robot there."""
        if self._stage in (_Stage.RISING, _Stage.UPRIGHT):
            self._stage = _Stage.FREE if self._lean >= 0 else _Stage.RESTING
            self._lean_rate = 0.0

    def push(self, force: float, duration: float, after: float = 0.0) -> None:
        """Push forward with `force` (N) for `duration` (s), starting `after` (s) from now."""
        self._pushes.append(Push(self.clock + after, force, duration))

    def write(self, voltages: tuple[float, float], after: float = 0.0) -> None:
        """Have the motors get `voltages`, `after` (s) from now."""
        self._written = (after, voltages) if after else None
        if not after:
            self._voltages = voltages

    def read(self) -> Reading:
        """The readings of the cycle that begins now, which the brick takes at its `sense_time`."""
        if self.free and self._ahead < self.plant.sense_time:
            self._run(self.plant.sense_time - self._ahead)
            self._ahead = self.plant.sense_time
        if self.free:
            gyro, left, right, battery = self._ask("read")
            return gyro, left, right, battery
        gyro, left, right, battery = self._at_rest
        turned = min(self._lean, 0.0)  # The wheels stay on their spot.
        return gyro + self._lean_rate, left - turned, right - turned, battery

    def advance(self, duration: float) -> None:
        """Let `duration` (s) pass under the present voltages, and any that `write` brings."""
        plant = self.plant
        if plant.period_stretch or plant.period_jitter:
            self._pace = max(0.1, self._random.gauss(1 + plant.period_stretch, plant.period_jitter))
        passed = min(self._ahead, duration)
        self._ahead -= passed
        self._run(duration - passed)

    def _run(self, duration: float) -> None:
        if self._written is not None:
            after, voltages = self._written
            self._move(before := min(after, duration))
            self.write(voltages, after - before)
            duration -= before
        self._move(duration)

    def _move(self, duration: float) -> None:
        if duration and self._stage is _Stage.RISING:
            self._rise(duration)
        elif duration and self.free:
            arguments = (*self._voltages, duration * self._pace, self._mean_force(duration))
            guarded(self._name, self._timeout, self.dynamics.advance, *arguments)
            self._advanced += duration * self._pace
            self._state = self._ask("state")
            if abs(self._state[PITCH]) >= self.plant.floor_pitch:
                self._land()
        self.clock += duration

    def _rise(self, duration: float) -> None:
        """The gyro shows the mean rate, and a cycle ends at upright: the agent's pitch is true."""
        self._stand_in.advance(duration)
        before, lean = self._lean, self._stand_in.state.item(PITCH)
        self._lean = _PAST_UPRIGHT if before < 0 <= lean else lean
        self._lean_rate = (self._lean - before) / duration

    def _mean_force(self, duration: float) -> float:
        start, end = self.clock, self.clock + duration
        self._pushes = [push for push in self._pushes if push.time + push.duration > start]
        impulses = (
            push.force * max(0.0, min(end, push.time + push.duration) - max(start, push.time))
            for push in self._pushes
        )
        return sum(impulses) / duration

    def _land(self) -> None:
        """It stays on the floor until the next attempt, so a class need not know of one."""
        state, (_, left, right, battery) = self._state, self._ask("read")
        state[PITCH] = math.copysign(self.plant.floor_pitch, state[PITCH])
        state[WHEEL_RATE] = state[PITCH_RATE] = state[YAW_RATE] = 0.0
        offset, *_ = self._at_rest
        self._stage, self._lean, self._at_rest = _Stage.RESTING, 0.0, (offset, left, right, battery)
