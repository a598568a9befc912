"""What agent and driver tell each other, and its layout in bytes. `link` adds the envelope."""

import math
import struct
import zlib
from array import array
from typing import List, NamedTuple, Sequence, Tuple

from twipr_brick.signals import SAMPLE_LAYOUT, Sample

# Packet kinds.
HELLO, CHALLENGE, BUSY, SAMPLE, SEQUENCE, PROGRAM, ORDER, TRUTH, PUSH, COMPACT_SAMPLE = range(1, 11)
TRIGGERED_SEQUENCE, TRAFFIC, WITHHELD = range(11, 14)

IDLE, CALIBRATING, LIFTING, BALANCING = range(4)
PHASE_NAMES = ("idle", "calibrating", "lifting", "balancing")

# Where the applied input came from.
OFF, NETWORK, LOCAL, STANDBY = range(4)
SOURCE_NAMES = ("off", "network", "local", "standby")

# Why the last attempt ended.
(
    NO_REASON, COMPLETED, FELL, RUNAWAY, EXHAUSTED, BUTTON, REQUESTED, SHUTDOWN,
    SENSOR_FAULT, MOTOR_FAULT, FLAT_BATTERY, MOVED, NOT_LIFTED, OVERRUN, BLOCKED, JOLTED,
) = range(16)  # fmt: skip
REASONS = (
    ("stopped", "it has not ended"),
    ("completed", "the experiment ran to its end"),
    ("fell", "the robot fell"),
    ("fell", "the wheels ran away"),
    ("fell", "the control sequence ran out"),
    ("stopped", "a button was pressed"),
    ("stopped", "a stop was requested"),
    ("stopped", "the agent was shut down"),
    ("fault", "a sensor failed"),
    ("fault", "a motor failed"),
    ("fault", "the battery is flat"),
    ("fault", "the robot moved during calibration"),
    ("fault", "the robot was not lifted in time"),
    ("fault", "the agent stalled"),
    ("fell", "the wheels are blocked"),
    ("fault", "the robot was knocked off its stand, not lifted"),
)

KEEP, START, STOP = range(3)

# Bits for the devices that have failed.
GYRO, LEFT_MOTOR, RIGHT_MOTOR, BATTERY = 1, 2, 4, 8
EMULATED = 64  # No fault: the driver adds it for the devices of the rig.
UNTOLD = 128  # Only in old recordings: the agent did not say which devices had failed.

MAX_COLUMNS = 64
MAX_DELAY = 24
HISTORY_LENGTH = 12

# One cycle of `history`: gyro rate, left and right motor angle, left and right voltage.
HISTORY_ROW = struct.Struct("5f")  # Native packing is faster, and the same on every host.
# The simulator appends the true state, and whether the channel dropped the sample.
TRUTH_FIELDS = (
    "true_wheel_angle", "true_pitch", "true_wheel_rate", "true_pitch_rate", "true_yaw",
    "true_yaw_rate", "sample_lost",
)  # fmt: skip
TRUTH_CODES = "ffffff?"
TRUTH_LAYOUT = struct.Struct("<" + TRUTH_CODES)
# This comes before each whole sample and each of the simulator's records: the answers that came
# late in this attempt, and the bits of the devices that have failed.
STATUS_LAYOUT = struct.Struct("<IB")
# A compact sample has, in order: `signals.COMPACT_STATE`; the details, unless the driver has them;
# rows of history that may not have arrived; and these readings, which alone are packed in haste:
# gyro rate, both motor angles, interval, battery, both voltages, round trip, actuation delay,
# slack, age and silence.
COMPACT_READINGS = struct.Struct("4d6fBB")
# The simulator's TRAFFIC packet: session, first step, and these floats for each of some steps.
# twipr_msgs/Traffic explains them. For that record alone, it is told of each WITHHELD answer.
TRAFFIC_FIELDS = ("sample_bytes", "sample_delay", "answer_bytes", "answer_delay", "answer_withheld")
# Action, the session that it is meant for, commanded wheel rate and yaw rate (rad/s).
ORDER_LAYOUT = struct.Struct("<BIff")
# Force (N) and duration (s).
PUSH_LAYOUT = struct.Struct("<ff")
# The other body of a PUSH packet, which only the simulator heeds: loss, delay (s) and cut.
IMPAIR_LAYOUT = struct.Struct("<dd?")

_SEQUENCE_HEAD = struct.Struct("<II")
_LONGEST_SEQUENCE = _SEQUENCE_HEAD.size + 8 * MAX_COLUMNS
_VOLTAGES, _TOP_BYTES = slice(_SEQUENCE_HEAD.size, None), slice(_SEQUENCE_HEAD.size + 3, None, 4)
# By their sizes, since making a layout takes longer than using it.
_HISTORIES = {
    SAMPLE_LAYOUT.size + rows * HISTORY_ROW.size: struct.Struct(
        "<%dx%df" % (SAMPLE_LAYOUT.size, 5 * rows)
    )
    for rows in range(HISTORY_LENGTH + 1)
}
_SEQUENCES = {}  # type: dict[int, struct.Struct]
_PROGRAM_HEAD = struct.Struct("<???B8d")
ERROR_SIZE = 7  # The wheel angle's integral, and the paper's six states.
GAIN_SIZE = 2 * ERROR_SIZE
FILTER_SIZE = 5 * 8
MAX_REST_PITCH = 0.5  # rad; a stand may hold the robot a little forward of upright.

# twipr_msgs/Program carries these fields under the same names.
Program = NamedTuple(
    "Program",
    [
        ("local", bool), ("standby", bool), ("use_filter", bool), ("delay", int),
        ("period", float), ("timeout", float), ("duration", float), ("filter_time", float),
        ("wheel_radius", float), ("track", float), ("rest_pitch", float), ("voltage_limit", float),
        ("gain", Sequence[float]), ("filter", Sequence[float]), ("steps", Sequence[float]),
    ],
)  # fmt: skip


class MalformedError(ValueError):
    """Bytes that do not hold the message they claim to."""


def _floats(code: str, data: bytes) -> Tuple[float, ...]:
    count, rest = divmod(len(data), struct.calcsize(code))
    if rest:
        raise MalformedError("a number is cut short")
    values = struct.unpack("<%d%s" % (count, code), data)
    # One infinite or NaN term makes the sum so, and one sum is cheap on the brick.
    if not math.isfinite(sum(values)):
        raise MalformedError("a number is not finite")
    return values


def unpack_sample(body: bytes, before: Tuple[float, ...] = ()) -> Sample:
    """`decode_sample`, for bytes that have not left the process.

    With the history of the cycle `before`, only the last row is unpacked.
    """
    if len(before) == 5 * HISTORY_LENGTH:
        history = before[5:] + HISTORY_ROW.unpack_from(body, -HISTORY_ROW.size)
    else:
        history = _HISTORIES[len(body)].unpack(body)
    return tuple.__new__(Sample, SAMPLE_LAYOUT.unpack_from(body) + (history,))


def decode_sample(body: bytes) -> Sample:
    """The sample in `body`; its history is a flat run of rows, oldest first."""
    if len(body) not in _HISTORIES:
        raise MalformedError("a sample has the wrong length")
    sample = unpack_sample(body)
    if not math.isfinite(sum(sample.history)):
        raise MalformedError("a number is not finite")
    if sample.phase > BALANCING or sample.source > STANDBY or sample.reason >= len(REASONS):
        raise MalformedError("a sample has an unknown phase, source or reason")
    return sample


def decode_truth(body: bytes) -> Tuple[Sample, Tuple[float, ...]]:
    """The simulator's record of a cycle: its sample without history, and `TRUTH_FIELDS`."""
    if len(body) != SAMPLE_LAYOUT.size + TRUTH_LAYOUT.size:
        raise MalformedError("a truth record has the wrong length")
    size = SAMPLE_LAYOUT.size
    return decode_sample(body[:size]), TRUTH_LAYOUT.unpack_from(body, size)


def encode_sequence(session: int, cycle: int, voltages: Sequence[float]) -> bytes:
    """Pack a 2 x (M+1) matrix, given row by row: all left voltages, then all right."""
    layout = _SEQUENCES.get(len(voltages))
    if layout is None:
        layout = _SEQUENCES[len(voltages)] = struct.Struct("<II%df" % len(voltages))
    try:
        return layout.pack(session, cycle, *voltages)
    except (OverflowError, struct.error):
        raise MalformedError("a voltage is out of range") from None


def answered(body: bytes) -> Tuple[int, int]:
    """The session and cycle that a sequence claims to answer."""
    session, cycle = _SEQUENCE_HEAD.unpack_from(body.ljust(_SEQUENCE_HEAD.size))
    return session, cycle


def open_sequence(body: bytes) -> Tuple[int, int, Sequence[float]]:
    """`decode_sequence`, but only the voltages that are used ever become Python numbers."""
    size = len(body)
    if size & 7 or not 16 <= size <= _LONGEST_SEQUENCE:
        raise MalformedError("a sequence has the wrong shape")
    session, cycle = _SEQUENCE_HEAD.unpack_from(body)
    # The top byte of infinity and of NaN is 0x7F or 0xFF, and looking for it is cheaper than a sum.
    tops = body[_TOP_BYTES]
    if 0x7F in tops or 0xFF in tops:
        return session, cycle, _floats("f", body[_VOLTAGES])
    return session, cycle, array("f", body[_VOLTAGES])


def decode_sequence(body: bytes) -> Tuple[int, int, Tuple[float, ...]]:
    """Session, cycle and the voltages of `encode_sequence`."""
    session, cycle, voltages = open_sequence(body)
    return session, cycle, tuple(voltages)


def encode_program(program: Program) -> bytes:
    """Pack a program. Its steps are flat triples of time, wheel rate and yaw."""
    numbers = list(program.gain) + list(program.filter) + list(program.steps)
    try:
        return _PROGRAM_HEAD.pack(*program[:-3]) + struct.pack("<%df" % len(numbers), *numbers)
    except (OverflowError, struct.error):
        raise MalformedError("a program's number is out of range") from None


def decode_program(body: bytes) -> Program:
    """The program in `body`, if the agent can run it."""
    numbers = _floats("f", body[_PROGRAM_HEAD.size :])
    law = GAIN_SIZE + FILTER_SIZE
    if len(numbers) < law or (len(numbers) - law) % 3:
        raise MalformedError("a program has the wrong length")
    tables = (numbers[:GAIN_SIZE], numbers[GAIN_SIZE:law], numbers[law:])
    program = Program._make(_PROGRAM_HEAD.unpack_from(body) + tables)
    if not (
        0.002 <= program.period <= 0.1
        and 0 < program.timeout <= program.period
        and 1 <= program.delay <= MAX_DELAY
        and 0 < program.duration <= 1e6
        and 0.01 <= program.filter_time <= 100
        and 0.001 <= program.wheel_radius <= 1
        and 0.01 <= program.track <= 2
        and -2 <= program.rest_pitch <= MAX_REST_PITCH
        and 0 < program.voltage_limit <= 24
        and max(map(abs, numbers)) <= 1e6
    ):
        raise MalformedError("a program's value is out of range")
    return program


def program_id(body: bytes) -> int:
    """The number by which samples name the program in `body`. Zero stands for none."""
    return zlib.crc32(body) or 1


def rows(values: Sequence[float], width: int) -> List[Sequence[float]]:
    """Cut a flat table into rows."""
    return [values[start : start + width] for start in range(0, len(values), width)]
