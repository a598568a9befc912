"""The one definition of a sample: each signal's name, type, size on the wire, and source.

The tuple, its layout, the code that packs it, the controller's view of it and a recording's columns
all come from here. To add a signal, give it a line in `Sample`, and one in State.msg and
Telemetry.msg, which say what each means. Any change of a layout needs a new version of the link.

A source is a Python expression on the agent's `cycle`, `balance`, `estimator`, `reference` and
`playback`, and on this module's names. The expressions are compiled into one call of `pack`, since
a loop over them would take the brick several times as long.
"""

import math
import re
import struct
from typing import TYPE_CHECKING, Any, Callable, NamedTuple, Sequence, Tuple

# Places in the on-board filter's state, in what `Hardware.read` returns, and in a pair of voltages.
WHEEL_ANGLE, PITCH, WHEEL_RATE, PITCH_RATE, GYRO_BIAS = range(5)
GYRO_RATE, LEFT_ANGLE, RIGHT_ANGLE, BATTERY_VOLTAGE = range(4)
LEFT, RIGHT = range(2)

_DEFINITIONS = []  # type: list[Tuple[str, ...]]


class _Noting:
    """Python 3.5 has no `Annotated`. This notes the annotations, and gives the plain type."""

    def __getitem__(self, items: Tuple[Any, ...]) -> Any:
        _DEFINITIONS.append(items[1:])
        return items[0]


if TYPE_CHECKING:
    from typing import Annotated as Signal  # novermin
else:
    Signal = _Noting()

# Signal[type, `struct` code, source, source before the loop has closed]. Without the last, a signal
# of the closed loop is 0 until then. A session is one attempt; cycles count within it.
Sample = NamedTuple(
    "Sample",
    [
        ("session", Signal[int, "I", "cycle.session"]),
        ("cycle", Signal[int, "I", "cycle.number"]),
        ("step", Signal[int, "i", "balance.step", "-1"]),
        ("program", Signal[int, "I", "cycle.program_id"]),
        ("phase", Signal[int, "B", "cycle.phase"]),
        ("reason", Signal[int, "B", "cycle.reason"]),
        ("source", Signal[int, "B", "OFF if cycle.phase == IDLE else balance.source", "OFF"]),
        ("delay", Signal[int, "B", "balance.program.delay", "cycle.coming_delay()"]),
        ("age", Signal[int, "B", "playback.age if playback.age < 255 else 255"]),
        ("lost", Signal[bool, "?", "playback.lost"]),
        ("period", Signal[float, "d", "cycle.period"]),
        ("time", Signal[float, "d", "balance.time"]),
        ("wheel_angle", Signal[float, "f", "estimator.wheel_angle"]),
        ("pitch", Signal[float, "f", "estimator.pitch", "cycle.lift.pitch"]),
        ("wheel_rate", Signal[float, "f", "estimator.wheel_rate"]),
        ("pitch_rate", Signal[float, "f", "estimator.pitch_rate", "cycle.lift.pitch_rate"]),
        ("yaw", Signal[float, "f", "estimator.yaw"]),
        ("yaw_rate", Signal[float, "f", "estimator.yaw_rate"]),
        ("wheel_integral", Signal[float, "f", "balance.wheel_integral"]),
        ("filtered_pitch",
            Signal[float, "f", "clip(balance.filter.state[PITCH], pi)", "cycle.lift.pitch"]),
        ("reference_wheel_angle", Signal[float, "f", "reference.wheel_angle"]),
        ("reference_wheel_rate", Signal[float, "f", "reference.wheel_rate"]),
        ("reference_yaw", Signal[float, "f", "reference.yaw"]),
        ("reference_yaw_rate", Signal[float, "f", "reference.yaw_rate"]),
        ("gyro_rate", Signal[float, "f", "cycle.reading[GYRO_RATE]"]),
        ("gyro_offset", Signal[float, "f", "cycle.lift.offset"]),
        ("motor_left", Signal[float, "f", "cycle.reading[LEFT_ANGLE]"]),
        ("motor_right", Signal[float, "f", "cycle.reading[RIGHT_ANGLE]"]),
        ("battery_voltage", Signal[float, "f", "cycle.reading[BATTERY_VOLTAGE]"]),
        ("voltage_left", Signal[float, "f", "cycle.voltages[LEFT]"]),
        ("voltage_right", Signal[float, "f", "cycle.voltages[RIGHT]"]),
        ("interval", Signal[float, "f", "cycle.interval"]),
        ("read_time", Signal[float, "f", "cycle.read_time"]),
        ("round_trip", Signal[float, "f", "playback.round_trip", "nan"]),
        ("actuation_delay", Signal[float, "f", """
            nan if cycle.phase == IDLE or balance.source == OFF
            else cycle.last_tick - playback.sampled_at if balance.source == NETWORK
            else cycle.read_time""", "nan"]),
        ("slack", Signal[float, "f", "cycle.slack"]),
        ("lost_total", Signal[int, "I", "playback.lost_total"]),
        ("longest_burst", Signal[int, "I", "playback.longest_burst"]),
        ("standby_total", Signal[int, "I", "balance.standby_total"]),
        ("overruns", Signal[int, "I", "cycle.overruns"]),
        ("rejected", Signal[int, "I", "cycle.rejected"]),
        ("history", Sequence[float]),  # Follows the layout, and has no fixed length.
    ],
)  # fmt: skip
SAMPLE_CODES = "".join(code for code, *_ in _DEFINITIONS)
SAMPLE_LAYOUT = struct.Struct("<" + SAMPLE_CODES)

_OF_THE_CLOSED_LOOP = re.compile(r"\b(balance|estimator|reference|playback)\.")


def _parts_in(sources: str) -> str:
    """The statements that name those parts of `balance` which the `sources` use."""
    parts = sorted(set(_OF_THE_CLOSED_LOOP.findall(sources)) - {"balance"})
    return "; ".join("%s = balance.%s" % (part, part) for part in parts)


def _compiled(parameters: str, lines: Sequence[str], **names: object) -> Any:
    names = dict(globals(), **names)
    exec("def function(%s):\n    %s" % (parameters, "\n    ".join(lines)), names)
    return names["function"]


def sample_packer(**names: object) -> Callable[[Any, Any], bytes]:
    """The function from a cycle and its balance, or None, to a sample without its history.

    `names` are the constants and functions that the sources use.
    """
    closed = ["(%s)" % source for _, source, *_ in _DEFINITIONS]
    before = [
        other[0] if other else "0" if _OF_THE_CLOSED_LOOP.search(source) else source
        for _, source, *other in _DEFINITIONS
    ]
    lines = [
        "if balance is None: return pack(%s)" % ", ".join(before),
        _parts_in(" ".join(closed)),
        "return pack(%s)" % ", ".join(closed),
    ]
    names.update(pack=SAMPLE_LAYOUT.pack, nan=math.nan, pi=math.pi)
    return _compiled("cycle, balance", lines, **names)  # type: ignore[no-any-return]


class Variables:
    """Some of the agent's variables. The agent packs them, and the driver sets them in a copy."""

    def __init__(self, order: str, *variables: Tuple[str, str]) -> None:
        self.layout = struct.Struct(order + "".join(code for code, _ in variables))
        names = ", ".join("*" * (len(code) > 1) + name for code, name in variables)
        lines = [_parts_in(names), "return pack(%s)" % names]
        self.pack = _compiled("cycle, balance", lines, pack=self.layout.pack)
        self._names = names

    def restorer(self) -> Callable[[Any, Any, bytes], None]:
        """The function that sets them in a cycle and its balance, from the start of some bytes."""
        lines = [_parts_in(self._names), "%s = unpack(data)" % self._names]
        return _compiled("cycle, balance, data", lines, unpack=self.layout.unpack_from)  # type: ignore[no-any-return]


# A compact sample leaves before the agent has worked out its estimates. It holds these variables
# and the new readings, on which the driver runs the agent's code to get the whole sample. A source
# above can use only what is listed here, or follows from it.
COMPACT_STATE = Variables(
    # Native packing is faster. It is the same on the brick and on every host: all are
    # little-endian, and the widest fields come first, so none is padded.
    "@",
    ("d", "estimator.bias"), ("d", "estimator.wheel_angle"), ("d", "estimator.pitch"),
    ("d", "estimator.yaw"), ("d", "balance.time"), ("d", "balance.wheel_integral"),
    ("d", "balance.filter.predicted[PITCH]"), ("d", "reference.wheel_angle"),
    ("f", "reference.wheel_rate"), ("f", "reference.yaw"), ("f", "reference.yaw_rate"),
    ("f", "cycle.read_time"), ("I", "cycle.number"), ("?", "cycle.detailed"),
)  # fmt: skip
# These seldom change, so they are sent only until the driver has them.
COMPACT_DETAILS = Variables(
    "<",
    ("I", "cycle.session"), ("I", "cycle.first_cycle"), ("I", "cycle.program_id"),
    ("I", "playback.lost_total"), ("I", "playback.late_total"), ("I", "playback.longest_burst"),
    ("I", "balance.standby_total"), ("I", "cycle.overruns"), ("I", "cycle.rejected"),
    ("B", "balance.program.delay"), ("d", "cycle.period"), ("d", "cycle.lift.offset"),
    ("d", "estimator.yaw_per_radian"), ("ff", "balance.filter.pitch_gains"),
)  # fmt: skip
