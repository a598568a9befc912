"""When the default controller lets the robot withhold its samples."""

from collections.abc import Mapping

from twipr_brick.messages import HISTORY_LENGTH, NETWORK
from twipr_common.settings import Setting, resolve
from twipr_controller.interface import Answer, Array, Design, Sample

# The thresholds are those of `--trigger 1`. They were chosen on `family:tuning`.
OPTIONS = (
    Setting("rate_threshold", 0.08, "error of the expected gyro rate", 0, 1e3, unit="rad/s"),
    Setting("pitch_threshold", 0.0018, "integral of that error", 0, 1e3, unit="rad"),
    Setting("motor_threshold", 0.1, "error of the motors' expected angle", 0, 1e3, unit="rad"),
    # With more, a sample would not repeat all the readings that were withheld.
    Setting("most_skipped", 11, "samples in a row that may be withheld", 0, HISTORY_LENGTH - 1),
    Setting("learning_time", 1.5, "time at the start in which none is", 0, 1e5, unit="s"),
    # With few samples, each move back to the robot's place costs more pitch.
    Setting("silent_pitch_factor", 4.0, "factor on pitch_weight, from trigger 1 on", 1e-3, 1e3),
    Setting("silent_wheel_factor", 0.4, "the same on wheel_angle_weight", 1e-3, 1e3),
)


class Trigger:
    """The robot speaks when its readings leave those that the plan expects."""

    def __init__(self, design: Design, options: Mapping[str, object]) -> None:
        values = resolve(OPTIONS, options, "option")
        self._thresholds = [
            design.trigger * values[f"{name}_threshold"] for name in ("rate", "pitch", "motor")
        ]
        # Half of the horizon is kept for losses.
        self._skip = min(values["most_skipped"], design.horizon // 2) if design.trigger else 0
        self._learning_time, power = values["learning_time"], min(1.0, design.trigger)
        self._factors = {
            "pitch_weight": values["silent_pitch_factor"] ** power,
            "wheel_angle_weight": values["silent_wheel_factor"] ** power,
        }

    def weighted(self, tuning: Mapping[str, float]) -> dict[str, float]:
        """`tuning` with the weights for this trigger. Those of a sticky drive stay as they are."""
        return {name: value * self._factors.get(name, 1) for name, value in tuning.items()}

    def skip(self, sample: Sample) -> int:
        """How many samples after this one may be withheld."""
        return self._skip if sample.time >= self._learning_time and sample.source == NETWORK else 0

    def answer(self, voltages: Array, expected: Array) -> Answer:
        """`expected` has a column for each sample that may be withheld."""
        rate, pitch, motor = self._thresholds
        return Answer(voltages, expected.shape[1], rate, pitch, motor, expected)
