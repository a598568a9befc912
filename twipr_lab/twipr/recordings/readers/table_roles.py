"""Which of a table's columns holds the time, the gyro, the motor angles and the voltages."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from twipr.recordings.readers.table_file import Table
from twipr.recordings.readers.table_units import COUNTS, UNITS, spelled_unit
from twipr_common.settings import InputError, unknown

PAIRED = ("motor", "voltage")
NEEDED = ("time", "gyro", "motor", "voltage")
ROLES = (*UNITS, *(f"{each}_{side}" for each in PAIRED for side in ("left", "right")))

# The sets of words that name each quantity, from the surest to the vaguest.
_NAMES = {
    "time": ("time|timestamp|stamp|t|clock|elapsed",),
    "gyro": ("gyro rate", "gyro", "pitch rate|tilt rate|angular rate|omega"),
    "motor": ("encoder|motor angle|motor position", "position|motor|wheel angle"),
    "reference": (),  # Too many things are called so, so only the user names it.
    "voltage": ("voltage", "duty|dutycycle|pwm|power", "u|command|control"),
}
# Any other word makes it another quantity, as in `motorAngleError` or `battery_voltage`.
_FILLERS = {
    "time": "loop start sample since host robot system unix epoch",
    "gyro": "pitch tilt angular body imu sensor raw measured x y z",
    "motor": "motor wheel angle position raw measured mean a b c d 1 2",
    "reference": "",
    "voltage": "motor cycle applied input output command control signal mean a b c d 1 2",
}
_SYNONYMS = {
    "gyroscope": "gyro", "gyr": "gyro", "speed": "rate", "velocity": "rate", "vel": "rate",
    "enc": "encoder", "encoders": "encoder", "tacho": "encoder", "pos": "position",
    "motors": "motor", "volt": "voltage", "volts": "voltage", "voltages": "voltage",
    "cmd": "command", "l": "left", "r": "right", "avg": "mean", "average": "mean",
}  # fmt: skip
_VOCABULARY = {"left", "right"} | set(
    re.findall(r"\w{3,}", f"{_NAMES.values()} {_FILLERS.values()} {_SYNONYMS.keys()}")
)


@dataclass(frozen=True)
class Column:
    """A column, and what its header or the user says about it."""

    index: int
    name: str
    words: frozenset[str]
    unit: str  # Empty where none is given.
    sign: int = 1
    chosen: bool = False  # By the user.


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    spaced = re.sub(r"\bm V\b", "mV", spaced.replace("_", " "))
    words = re.findall(r"[^\W\d]+|\d+|[°%]", spaced.lower())
    return [part for word in words for part in _unjoined(word)]


def _unjoined(word: str) -> list[str]:
    """`gyrorate` as its known words."""
    if word not in _VOCABULARY and len(word) < 40:
        for cut in range(3, len(word) - 2):
            if word[:cut] in _VOCABULARY and _VOCABULARY.issuperset(rest := _unjoined(word[cut:])):
                return [word[:cut], *rest]
    return [word]


def _described(name: str, index: int = 0) -> Column:
    """The words and the unit in a header such as `gyro [deg/s]` or `gyro_dps`."""
    words, unit = _words(name), ""
    if match := re.fullmatch(r"([^\[(]+)[\[(]([^\])]*)[\])]", name):
        if not {"left", "right", "l", "r"} & set(_words(match[2])):
            words, unit = _words(match[1]), spelled_unit(match[2]) or match[2].strip(" -")
    else:
        for cut in range(max(0, len(words) - 3), len(words)):
            if unit := spelled_unit(" ".join(words[cut:])):
                words = [word for word in words[:cut] if word != "in"]
                break
    found = {_SYNONYMS.get(word, word) for word in words}
    # The unit may be all that names the quantity, as in `millis` or `left_volts`.
    if unit in UNITS["time"] and not found:
        found.add("time")
    if unit in ("V", "mV") and found <= {"motor", "left", "right"}:
        found.add("voltage")
    if unit == "%" and "motor" in found:
        found.add("duty")
    if unit == COUNTS and found <= {"motor", "wheel", "left", "right"} and found:
        found.add("encoder")
    return Column(index, name, frozenset(found), unit)


def _rank(column: Column, role: str) -> int:
    """How surely the column's name means `role`; 0 if it does not."""
    quantity, _, side = role.partition("_")
    if side and side not in column.words:
        return 0
    words, fillers = column.words - {side}, set(_FILLERS[quantity].split())
    for place, names in enumerate(_NAMES[quantity]):
        keys = [set(name.split()) for name in names.split("|")]
        if any(key <= words for key in keys) and words <= fillers.union(*keys):
            return len(_NAMES[quantity]) - place
    return 0


def is_wanted_name(overrides: Mapping[str, str], name: str) -> bool:
    """Whether a header cell names one of the roles, or is what one of the `overrides` asks for."""
    column = _described(name)
    asked_for = (_described(text.partition(":")[0]).words for text in overrides.values())
    return any(_rank(column, role) for role in ROLES) or (bool(name) and column.words in asked_for)


def _chosen(table: Table, columns: list[Column], role: str, text: str) -> Column:
    """The column that `--column role=text` asks for."""
    if role not in ROLES:
        raise InputError(f"--column: {unknown('role', role, ROLES)}")
    name, unit, sign = text.strip(), "", 1
    if name.startswith("-") and name not in table.names:
        name, sign = name[1:], -1
    if ":" in name and name not in table.names:
        name, _, unit = (part.strip() for part in name.rpartition(":"))
    found = (
        [each for each in columns if each.name == name]
        or [each for each in columns if each.name.lower() == name.lower()]
        or [each for each in columns if each.words and each.words == _described(name).words]
        or [each for each in columns if name == str(each.index + 1)]
    )
    if not found:
        raise InputError(f"{table.path}: --column {role}: {unknown('column', name, table.names)}")
    if len(found) > 1:
        raise InputError(f"{table.path}: --column {role}: {len(found)} columns are named {name!r}")
    return replace(found[0], unit=unit or found[0].unit, sign=sign, chosen=True)


def _is_one_sided(table: Table, column: Column) -> bool:
    values = table.numbers(column.index)
    return not ((values < 0).any() and (values > 0).any())


def _best(table: Table, columns: list[Column], role: str) -> tuple[int, list[Column]]:
    """The highest rank for `role`, and the columns that have it."""
    found = [each for each in columns if _rank(each, role)]
    if role.startswith("voltage") and len(found) > 1:
        # Beside a duty, a `voltage` that keeps its sign is the battery's.
        found = [each for each in found if not _is_one_sided(table, each)] or found
    rank = max((_rank(each, role) for each in found), default=0)
    return rank, [each for each in found if _rank(each, role) == rank]


def _roles_of(
    table: Table, free: list[Column], chosen: Mapping[str, Column], quantity: str
) -> list[str]:
    """The quantity's own role, or those of its two sides."""
    sides = [f"{quantity}_left", f"{quantity}_right"]
    if any(side in chosen for side in sides):
        if quantity in chosen:
            raise InputError(f"--column: give {quantity}, or {' and '.join(sides)}, not both")
        return sides
    if quantity in chosen or quantity not in PAIRED:
        return [quantity]
    if quantity == "voltage":
        free = [
            each for each in free if not _rank(each, quantity) or not _is_one_sided(table, each)
        ]
    ranks = [_best(table, free, side)[0] for side in sides]
    return sides if max(ranks) and min(ranks) >= _best(table, free, quantity)[0] else [quantity]


def find_columns(table: Table, overrides: Mapping[str, str], timed: bool) -> dict[str, Column]:
    """The column for each role. Raises InputError where one is missing or in doubt.

    Unless it is `timed`, the table needs none for the time.
    """
    columns = [_described(name, index) for index, name in enumerate(table.names)]
    chosen = {role: _chosen(table, columns, role, text) for role, text in overrides.items()}
    free = [each for each in columns if all(each.index != other.index for other in chosen.values())]
    found = {
        role: [chosen[role]] if role in chosen else _best(table, free, role)[1]
        for quantity in UNITS
        if quantity in chosen or (quantity in NEEDED and (timed or quantity != "time"))
        for role in _roles_of(table, free, chosen, quantity)
    }
    if missing := [role for role, candidates in found.items() if not candidates]:
        names = [name[:40] for name in table.names if name]
        has = f"{', '.join(names[:40])}{', ...' if names[40:] else ''}"
        how = f"Name each as in --column {missing[0]}=NAME[:UNIT]"
        if not table.has_header:
            has = f"{len(names)} columns and no header"
            unit = UNITS[missing[0].partition("_")[0]][0]
            how = f"Give each by its number, as in --column {missing[0]}=1:{unit}"
        period = "; for a log without times, give --period-ms" * ("time" in missing)
        raise InputError(
            f"{table.path}: no column for {', '.join(missing)}; the file has {has}. {how}{period}"
        )
    for role, candidates in found.items():
        if len(candidates) > 1:
            pair = f", or give {role}_left and {role}_right" if role in PAIRED else ""
            raise InputError(
                f"{table.path}: {' and '.join(repr(each.name) for each in candidates)} could "
                f"each be the {role}; choose with --column {role}=NAME{pair}"
            )
    return {role: candidates[0] for role, candidates in found.items()}
