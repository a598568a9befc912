"""Rewrites the tables of docs/reference.md from the code: ./twipr exec python tools/reference.py"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from twipr.sweeps.limit import LimitSpecification
from twipr.sweeps.settings import BENCH_SETTINGS
from twipr.sweeps.study import STUDY_KEYS
from twipr_brick.messages import REASONS
from twipr_bringup.commands.run import RUN_SETTINGS
from twipr_bringup.deployment import DEPLOYMENT_SETTINGS
from twipr_bringup.launch_plan import LAUNCH_SETTINGS
from twipr_bringup.page_settings import NODE_SETTINGS, PAGE_SETTINGS
from twipr_common.settings import Setting
from twipr_controller.settings import CONTROLLER_SETTINGS
from twipr_description.experiment import EXPERIMENT_KEYS, PUSH_KEYS, STEP_KEYS
from twipr_description.plant import PLANT_KEYS, load_plant
from twipr_driver.settings import DRIVER_SETTINGS, OUTPUTS_SETTINGS
from twipr_simulation.network.loss_models import DIRECTION_KEYS
from twipr_simulation.traces.source import TraceOptions

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |\n" for line in lines
    )


def _settings(settings: Iterable[Setting], defaults: bool = True) -> str:
    return _table(
        ["Name", *["Default"] * defaults, "Allowed", "Meaning"],
        (
            [f"`{each.name}`", *[each.default_text] * defaults, each.allowed, each.meaning]
            for each in settings
        ),
    )


def tables() -> dict[str, str]:
    """Each table by the name in its marker."""
    plants = {name: asdict(load_plant(name)) for name in ("twin", "ev3", "ideal")}
    plant = (
        [
            f"`{key.name}`",
            *(f"{values[key.name]:.5g}" for values in plants.values()),
            key.allowed,
            key.meaning,
        ]
        for key in PLANT_KEYS
    )
    return {
        "controller": _settings(CONTROLLER_SETTINGS),
        "deployment": _settings(
            each for each in DEPLOYMENT_SETTINGS if each not in CONTROLLER_SETTINGS
        ),
        "run": _settings(RUN_SETTINGS),
        "launch": _settings(LAUNCH_SETTINGS),
        "bench": _settings(BENCH_SETTINGS),
        "limit": _settings(LimitSpecification.settings()),
        "trace": _settings(TraceOptions.settings()),
        "study": _settings(STUDY_KEYS),
        "driver": _settings(DRIVER_SETTINGS),
        "outputs": _settings(OUTPUTS_SETTINGS),
        "view": _settings(each for each in NODE_SETTINGS if each not in PAGE_SETTINGS),
        "plant": _table(["Key", *plants, "Allowed", "Meaning"], plant),
        "experiment": _settings(EXPERIMENT_KEYS),
        "step": _settings(STEP_KEYS, defaults=False),
        "push": _settings(PUSH_KEYS),
        "direction": _settings(DIRECTION_KEYS),
        "reasons": _table(
            ["`reason`", "Outcome", "Meaning"],
            ([code, *words] for code, words in enumerate(REASONS) if code),
        ),
    }


def refreshed(page: str) -> str:
    """`page` with the table after each `<!-- table: NAME -->` made anew."""
    known = tables()
    page = re.sub(
        r"(<!-- table: (\w+) -->\n)(\|.*\n)*", lambda match: match[1] + known.pop(match[2]), page
    )
    if known:
        raise SystemExit(f"{PAGE} has no marker for: {', '.join(known)}")
    return page


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text()))
