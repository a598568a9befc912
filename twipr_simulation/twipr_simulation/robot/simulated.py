"""One simulated robot as an object, for the reference loop, the live simulator and the rig."""

from typing import Any

import numpy as np

from twipr_description.compiling import njit
from twipr_description.dynamics import Array
from twipr_description.experiment import Push
from twipr_description.plant import Plant
from twipr_simulation.robot import lifting_hand, motion, sensors


@njit(cache=True)
def _write(records: Any, left: float, right: float, after: float) -> None:
    motion.write(records[0], left, right, after)


@njit(cache=True)
def _read(records: Any, pushes: Array) -> sensors.Reading:
    return motion.read(records[0], pushes)


@njit(cache=True)
def _advance(records: Any, pushes: Array, duration: float) -> None:
    motion.advance(records[0], pushes, duration)


class SimulatedRobot:
    """True state, imperfect sensors. Time passes in `advance`; `read` may take some of it early."""

    def __init__(self, plant: Plant, step_scale: float = 1.0) -> None:
        self.plant = plant
        # In an array, since a record by itself ignores what is written to it once it is unpickled.
        self._records = np.array([motion.built(plant, step_scale)])
        # Load the compiled code now, not in the first cycles.
        self.lay_down("")
        for step in (self.lift, self.release, self.read, self.sense, lambda: self.advance(0.0)):
            step()
        self.write((0.0, 0.0))
        self.lay_down("")

    @property
    def record(self) -> Any:
        """Its `motion.ROBOT`."""
        return self._records[0]

    @property
    def state(self) -> Array:
        """The true one, as `indices` names it. It can be written to."""
        return self.record["state"]  # type: ignore[no-any-return]

    @property
    def clock(self) -> float:
        """s since it was laid down."""
        return float(self.record["clock"])

    @property
    def free(self) -> bool:
        """Whether it stands by itself: neither on the floor, nor being lifted."""
        return bool(self.record["free"])

    @property
    def lifted(self) -> bool:
        """Whether a hand has taken it off its resting place."""
        return bool(self.record["lifting"]) or self.free

    @property
    def voltages(self) -> tuple[float, float]:
        """What the left and the right motor get, V."""
        return float(self.record["left"]), float(self.record["right"])

    @voltages.setter
    def voltages(self, voltages: tuple[float, float]) -> None:
        self.write(voltages)

    def lay_down(self, seed: str) -> None:
        """Put the robot on its back, or on its stand. All that follows depends on `seed` alone."""
        motion.seed_sensors(self.record, seed)
        motion.lay_down(self.record)
        self._pushes = np.empty((0, len(Push._fields)))

    def lift(self) -> None:
        """Start raising the robot by hand."""
        lifting_hand.lift(self.record)

    def release(self) -> None:
        """End the lift, if there is one. The hand holds on for the plant's `hold_time`."""
        motion.release(self.record)

    def push(self, force: float, duration: float, after: float = 0.0) -> None:
        """Push forward with `force` (N) for `duration` (s), starting `after` (s) from now."""
        self._pushes = np.vstack([self._pushes, Push(self.clock + after, force, duration)])

    def write(self, voltages: tuple[float, float], after: float = 0.0) -> None:
        """Have the motors get `voltages`, `after` (s) from now."""
        left, right = voltages
        _write(self._records, float(left), float(right), float(after))

    def sense(self) -> tuple[float, float, float]:
        """What the gyro (rad/s) and the left and right encoder (rad) show at this moment."""
        gyro, left, right, _ = sensors.read(self.record)
        return gyro, left, right

    def read(self) -> sensors.Reading:
        """The readings of the cycle that begins now, which the brick takes at its `sense_time`."""
        return _read(self._records, self._pushes)

    def advance(self, duration: float) -> None:
        """Let `duration` (s) pass under the present `voltages`, and any that `write` brings."""
        _advance(self._records, self._pushes, float(duration))
