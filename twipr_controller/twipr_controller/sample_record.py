"""A sample as a record, which is how the compiled controllers take it."""

import operator
import struct
from typing import Any

import numpy as np

from twipr_brick.messages import HISTORY_LENGTH
from twipr_controller.interface import Sample

# Those that a built-in controller or a learnt policy reads.
FIELDS = (
    "step", "source", "age", "lost", "period", "time", "round_trip",
    "wheel_integral", "wheel_angle", "pitch", "wheel_rate", "pitch_rate", "yaw", "yaw_rate",
    "reference_wheel_angle", "reference_wheel_rate", "reference_yaw", "reference_yaw_rate",
    "filtered_pitch", "gyro_rate", "gyro_offset", "motor_left", "motor_right", "battery_voltage",
    "voltage_left", "voltage_right",
)  # fmt: skip
HISTORY_FIELDS = ("gyro_rate", "motor_left", "motor_right", "voltage_left", "voltage_right")
_WIDTH = len(HISTORY_FIELDS)
SAMPLE = np.dtype(
    [
        *((name, "f8") for name in FIELDS),
        ("history_rows", "i8"),  # So many of `history` hold a cycle, the oldest first.
        ("history", "f8", (HISTORY_LENGTH, _WIDTH)),
    ],
    align=True,
)
_values_of = operator.attrgetter(*FIELDS)
# By the number of rows. Handing NumPy each number by itself would take longer than a plan does.
_LAYOUTS = [struct.Struct(f"{len(FIELDS)}dq{rows * _WIDTH}d") for rows in range(HISTORY_LENGTH + 1)]


def new_record() -> Any:
    """An array of one `SAMPLE`."""
    return np.zeros(1, SAMPLE)


def fill(records: Any, sample: Sample, with_history: bool = True) -> Any:
    """Write `sample` into the array from `new_record`, and return its record."""
    history = sample.history if with_history else ()
    rows = min(len(history) // _WIDTH, HISTORY_LENGTH)
    history = history[len(history) - rows * _WIDTH :]
    _LAYOUTS[rows].pack_into(records, 0, *_values_of(sample), rows, *history)
    return records[0]
