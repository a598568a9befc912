"""The most loss, delay, push or robots at which a fall rate stays low, found by bisection."""

import bisect
import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from twipr.statistics import results
from twipr.statistics.intervals import fall_rate_interval
from twipr.statistics.text_table import aligned
from twipr.sweeps.cluster import Cluster
from twipr.sweeps.idle import refuse_idle
from twipr_common.progress import progress
from twipr_common.settings import InputError, Setting, unknown
from twipr_common.specification import Labelled, Specification, setting
from twipr_description.experiment import Push
from twipr_simulation.network.loss_models import Direction
from twipr_simulation.network.parts import heeds_the_fleet
from twipr_simulation.world import MAX_ROBOTS

if TYPE_CHECKING:
    from twipr.sweeps.cell import Cell


DEFAULTS = {"experiment": "balance", "duration": "30"}  # In place of those of `bench`.
_EXPECTED_FALLS = 10  # At the limit, with the usual number of trials.
_PUSH_TIME = 0.1  # s
_BATCH = 32  # Trials between looks at whether a level has failed already.
_MOST_LEVELS = 1_000_000


class _Quantity(NamedTuple):
    title: str
    values: Setting  # Its unit and range. Its default is the resolution.
    highest: float  # Unless the user says.


QUANTITIES = {
    "loss": _Quantity("loss rate", Setting("loss", 0.02, "a probability", 0, 1, unit="1"), 1),
    "burst": _Quantity("burst", Setting("burst", 1, "packets lost in a row", 0, 100000), 40),
    "delay": _Quantity("added delay", Setting("delay", 10.0, "", 0, 10000, unit="ms"), 600),
    "push": _Quantity("push", Setting("push", 0.05, "", 0, 20, unit="N"), 3),
    "robots": _Quantity("fleet", Setting("robots", 1, "robots", 1, MAX_ROBOTS), MAX_ROBOTS),
}


@dataclass(frozen=True)
class LimitSpecification(Specification):
    """What a search takes beside the settings of its trials."""

    fall_rate: float = setting(0.1, "the share of trials that may fall", 1e-6, 0.9, unit="1")
    low: str = setting("", "the least value to try; empty is the least there is")
    high: str = setting("", "the largest value to try; empty is the quantity's own")
    resolution: str = setting("", "the step between values; empty is the quantity's own")
    trials: int = setting(0, "trials at each value; 0 is 10 over the fall rate", 0, 10**7)
    seed: int = setting(0, "seed of each value's first trial; the others count up", 0, 2**31 - 1)
    jobs: int = setting(0, "worker processes; 0 is one for each core", 0, 256)

    def levels(self, quantity: _Quantity) -> list[float]:
        """The values among which the limit is sought."""
        usual = {"low": quantity.values.low, "high": quantity.highest}
        low, high, step = (
            replace(quantity.values, name=name).parse(
                getattr(self, name) or usual.get(name, quantity.values.default)
            )
            for name in ("low", "high", "resolution")
        )
        if not (step > 0 and step <= high - low <= _MOST_LEVELS * step):
            raise InputError(f"from {low:g} to {high:g} in steps of {step:g} is no range to search")
        count = math.ceil((high - low) / step - 1e-9) + 1
        return [min(high, round(low + step * n, 12)) for n in range(count)]


class Found(NamedTuple):
    """Places among the levels; -1 is below the first. `tried` has falls and trials by place."""

    limit: int
    low: int
    high: int
    tried: dict[int, tuple[int, int]]


def search(
    falls_at: Callable[[int, int], tuple[int, int]], levels: int, trials: int, fall_rate: float
) -> Found:
    """The last level whose fall rate is under `fall_rate`, given that the rate rises.

    `falls_at(level, enough)` gives falls and trials, and may stop once there are `enough` falls.
    The interval runs from the last level that is surely under to the last that is not surely over.
    """

    def least(reaches: Callable[[int], bool]) -> int:
        return bisect.bisect_left(range(trials + 1), True, key=reaches)

    not_sure = least(lambda falls: fall_rate_interval(falls, trials)[1] >= fall_rate)
    over = least(lambda falls: falls / trials >= fall_rate)
    surely_over = least(lambda falls: fall_rate_interval(falls, trials)[0] > fall_rate)
    tried: dict[int, tuple[int, int]] = {}

    def bracket(too_many: int) -> tuple[int, int]:
        above = min((at for at in tried if tried[at][0] >= too_many), default=levels)
        return max((at for at in tried if at < above), default=-1), above

    def narrow(too_many: int) -> bool:
        below, above = bracket(too_many)
        if open_ := above - below > 1:
            tried[(below + above) // 2] = falls_at((below + above) // 2, surely_over)
        return open_

    while narrow(over):
        pass
    # What is left of a third of a grid's trials tightens the interval, which holds at any point.
    while sum(count for _, count in tried.values()) + trials <= levels * trials / 3:
        ends = [not_sure] * bool(not_sure) + [surely_over]
        if not narrow(max(ends, key=lambda end: bracket(end)[1] - bracket(end)[0])):
            break
    low = bracket(not_sure)[0] if not_sure else -1
    return Found(bracket(over)[0], low, bracket(surely_over)[1] - 1, tried)


def _changes(name: str, cell: "Cell", level: float) -> dict[str, object]:
    """The settings that put the trials of `cell` at this level."""
    if name == "robots":
        return {"robots": int(level)}
    if name != "push":
        return {"channel": f"{cell.settings['channel']}+{name}:{level:.12g}"}
    script, end = cell.world.experiment, cell.controller.duration
    pushes = (Push(end / 3, level, _PUSH_TIME), Push(2 * end / 3, -level, _PUSH_TIME))
    pushed = replace(script, pushes=tuple(sorted(script.pushes + pushes)))
    return {"experiment": Labelled(cell.settings["experiment"], pushed)}


def _check(name: str, choice: Mapping[str, object], cell: "Cell") -> None:
    channel = cell.settings["channel"]
    if name == "robots" and "robots" in choice:
        raise InputError("robots is what the search varies; set its range with low and high")
    if name == "robots" and not heeds_the_fleet(cell.world.channel):
        raise InputError(f"robots on channel {channel!r} do not affect each other; try slots:8")
    if name != "robots":
        refuse_idle([(cell.settings, cell.idle)])
    if name not in ("robots", "push") and cell.controller.mode == "local":
        raise InputError(f"{name} has no effect: in local mode nothing crosses the network")
    if name == "burst" and cell.controller.duration < Direction.burst_interval + 1:
        raise InputError("a burst comes every 6 s, so duration must be 7 s or more")


def find_limit(
    name: str,
    choice: Mapping[str, object],
    options: LimitSpecification,
    cluster: Cluster | None = None,
) -> dict[str, Any]:
    """One search, as `twipr limit --json` gives it."""
    from twipr.sweeps import grid
    from twipr.sweeps.cell import CellLoader

    name = {"fleet": "robots"}.get(name.lower(), name.lower())
    if name not in QUANTITIES:
        raise unknown("quantity", name, QUANTITIES)
    levels, loader = options.levels(QUANTITIES[name]), CellLoader()
    trials = options.trials or math.ceil(_EXPECTED_FALLS / options.fall_rate - 1e-9)
    usual = DEFAULTS if "experiment" not in choice else {}
    base = loader.cell(choice := {**usual, **choice})
    _check(name, choice, base)
    ran_out = Counter[int]()  # By level.

    def falls_at(place: int, enough: int) -> tuple[int, int]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # That a level is too much for it is what we seek.
            cell = loader.cell({**choice, **_changes(name, base, levels[place])})
        falls = count = 0
        with progress(f"{name} {levels[place]:g}", trials, "trials") as tick:
            while count < trials and falls < enough:
                seeds = range(options.seed, options.seed + trials)[
                    count : count + max(_BATCH, count // 2)
                ]
                (result,) = grid.run_grid([cell], seeds, options.jobs or -1, tick, cluster)
                falls, count = falls + result["falls"], count + len(seeds)
                ran_out[place] += result["ran_out"]
        return falls, count

    found = search(falls_at, len(levels), trials, options.fall_rate)
    value = dict(enumerate(levels)).get
    return {
        "quantity": name,
        "unit": QUANTITIES[name].values.unit.strip("1"),
        "fall_rate": options.fall_rate,
        "limit": value(found.limit),
        "ci95": [value(found.low), value(found.high) if found.high < len(levels) - 1 else None],
        "range": [levels[0], levels[-1]],
        "resolution": round(levels[1] - levels[0], 12),
        "first_seed": options.seed,
        "trials": sum(count for _, count in found.tried.values()),
        "grid_trials": len(levels) * trials,
        "levels": [
            {"value": levels[place], "falls": falls, "ran_out": ran_out[place], "trials": count}
            | {"fall_rate_ci95": fall_rate_interval(falls, count)}
            for place, (falls, count) in sorted(found.tried.items())
        ],
        "settings": base.settings,
    }


def in_words(found: Mapping[str, Any]) -> str:
    """One search, for a terminal."""

    def shown(value: float) -> str:
        return f"{value:g} {found['unit']}".strip()

    title, share = QUANTITIES[found["quantity"]].title, f"{100 * found['fall_rate']:g}%"
    (least, most), (low, high) = found["range"], found["ci95"]
    rows = [[found["quantity"], "falls", "fall rate"]] + [
        [
            shown(each["value"]),
            results.falls_in_words(each),
            results.percent_range(*each["fall_rate_ci95"]),
        ]
        for each in found["levels"]
    ]
    if found["limit"] is None:
        verdict = f"Even at {title} {shown(least)}, at least {share} of the trials fall."
    else:
        start = f"{shown(least)} or less" if low is None else shown(low)
        end = f"{shown(most)} or more" if high is None else shown(high)
        beyond = " or more; raise --high" * (found["limit"] == most)
        verdict = (
            f"The largest {title} with a fall rate under {share} is {shown(found['limit'])}{beyond}"
            f" (95 % interval: {start} to {end})."
        )
    cost = f"{found['trials']} trials; a grid in steps of {shown(found['resolution'])} takes"
    return "\n".join([*aligned(rows), verdict, f"Simulated, {cost} {found['grid_trials']}."])
