"""What each part of the observer buys: the same trials with one part left out at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from twipr.sweeps.cluster import Cluster
from twipr.sweeps.grid import load_cells, run_grid
from twipr_controller.observer.tuning import SWITCHES

VARIANTS: dict[str, Mapping[str, object]] = {
    "complete": {},
    **{
        f"{name}=0": {"options": f"{name}=0"}
        for name in (
            *(switch.name for switch in SWITCHES),
            *("adaptation", "friction_gain", "crossing_gain", "softness_error"),
            "gentle_time",
        )
    },
    "horizon 10": {"horizon": 10},
    "paper": {"controller": "paper"},
}


class Case(NamedTuple):
    """A condition, and which of its figures the table shows."""

    settings: Mapping[str, object]
    figures: tuple[str, ...]
    plant_changes: Mapping[str, float] = {}
    trials_factor: int = 1


_FAMILY = {"plant": "family", "experiment": "balance", "duration": 20}
CASES = {
    "wifi": Case({}, ("pitch", "wheel_angle", "yaw", "voltage")),
    "burst:14": Case({"channel": "burst:14"}, ("falls",)),
    "loss:0.4:both": Case({"channel": "loss:0.4:both"}, ("falls", "pitch")),
    "randomised": Case({"channel": "loss:0.2", "randomise": True}, ("falls", "pitch")),
    "misbuilt": Case(
        {},
        ("falls", "pitch"),
        {"torque_constant": 0.25, "coulomb_voltage": 0.4, "gyro_lag": 0.016},
    ),
    "ideal": Case({"plant": "ideal", "duration": 10}, ("falls",)),
    "start": Case({"channel": "loss:0.7", "duration": 1.5}, ("falls",), trials_factor=10),
    "family": Case(_FAMILY, ("falls", "pitch"), trials_factor=4),
    "family, burst:10": Case(
        _FAMILY | {"channel": "burst:10"}, ("falls", "pitch"), trials_factor=4
    ),
    "matched": Case(_FAMILY | {"plant": "matched"}, ("falls", "pitch"), trials_factor=4),
    "early": Case(
        _FAMILY | {"channel": "outage:0.35:0.14", "duration": 2}, ("falls",), trials_factor=16
    ),
    "glitch": Case({"duration": 10}, ("falls",), {"glitch_interval": 3, "gyro_glitch": 5}),
    "hand": Case({"duration": 11}, ("falls",), {"hold_time": 8}),
}
DIGITS = {"pitch": 4, "wheel_angle": 2, "yaw": 3, "voltage": 2}
NAME_WIDTH, CELL_WIDTH = 19, 8


def ablate(trials: int, jobs: int, cluster: Cluster | None = None) -> Iterator[dict[str, Any]]:
    """For each variant, its name and each case's result, on the seeds from 0."""
    for variant, changes in VARIANTS.items():
        results = {}
        for name, case in CASES.items():
            (cell,) = load_cells(
                [{"controller": "observer", "plant": "ev3", **case.settings, **changes}], trials
            )
            plant = replace(cell.world.plant, **case.plant_changes)
            cell = replace(cell, world=replace(cell.world, plant=plant))
            (results[name],) = run_grid(
                [cell], range(trials * case.trials_factor), jobs, cluster=cluster
            )
        yield {"variant": variant, "cases": results}


def _line(name: str, groups: list[list[str]]) -> str:
    cells = ("".join(cell.ljust(CELL_WIDTH) for cell in group) for group in groups)
    return (name.ljust(NAME_WIDTH) + "  ".join(cells)).rstrip()


def _figure(result: Mapping[str, Any], name: str) -> str:
    if name == "falls":
        return f"{result['falls']}/{result['trials']}"
    value = result["voltage_rms"] if name == "voltage" else result["rmse_true"][name]
    return "-" if value is None else f"{value:.{DIGITS[name]}f}"


def table_head() -> str:
    """The two lines above the rows."""
    names = [[name.ljust(CELL_WIDTH * len(case.figures))] for name, case in CASES.items()]
    figures = [[each.removesuffix("_angle") for each in case.figures] for case in CASES.values()]
    return _line("simulated", names) + "\n" + _line("", figures)


def table_row(row: Mapping[str, Any]) -> str:
    """One variant of `ablate`."""
    groups = [
        [_figure(row["cases"][name], each) for each in case.figures] for name, case in CASES.items()
    ]
    return _line(row["variant"], groups)
