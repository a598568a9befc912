"""`twipr identify`: fit a plant file to one robot's recordings."""

import argparse
import itertools
import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.commands.flags import refuse_existing
from twipr.commands.recorded import (
    PATH_HELP,
    add_recording_flags,
    chosen_recordings,
    named_controller,
)
from twipr_common.extras import require
from twipr_common.progress import progress
from twipr_common.settings import InputError
from twipr_common.words import as_typed, counted

if TYPE_CHECKING:
    from twipr.identification.advice import Advice
    from twipr.identification.fit import Identification
    from twipr.recordings.recording import Recording
    from twipr_description.plant import Plant

FORMAT = 2  # In version 1, each parameter has a range.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help=PATH_HELP)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the plant file, which must not exist [plant.yaml, else plant-2.yaml and so on]",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--base",
        metavar="PLANT",
        help="supplies masses, lengths and motor constants [the run's own plant, else ev3]",
    )
    parser.add_argument(
        "--quick", action="store_true", help="only fit predictions of one cycle, and make no twin"
    )
    add_recording_flags(parser)


def _target(given: Path | None) -> Path:
    if given is None:
        names = itertools.chain(["plant.yaml"], (f"plant-{n}.yaml" for n in itertools.count(2)))
        return Path(next(name for name in names if not os.path.lexists(name)))
    refuse_existing(given)
    return given


def _document(found: "Identification") -> dict[str, Any]:
    return {
        "parameters": {name: {"value": getattr(found.plant, name)} for name in found.fitted},
        "fitted_on": found.fitted_on,
        "scored_on": found.scored_on,
        "held_out_error": found.held_out._asdict(),
        "published_model_error": found.published._asdict(),
        "notes": found.notes,
    }


def _print(found: "Identification", base: str, rival: str, out: Path) -> None:
    from twipr_description.plant import PLANT_KEYS

    units = {each.name: each.unit for each in PLANT_KEYS}
    print("Fitted on the first half of each run:")
    for name in found.fitted:
        print(f"  {name:<20}{getattr(found.plant, name):<11.3g}{units[name]}".rstrip())
    print("Error one cycle ahead on the second half, held out (RMS):")
    for title, (angle, rate) in (("quick fit", found.held_out), (rival, found.published)):
        print(f"  {title:<20}motor angle {angle:.4f} rad, gyro {rate:.3f} rad/s")
    for note in found.notes:
        print(note)
    print(f"All other values are those of {base}.")
    print(f"Plant file: {out} (simulate it with --plant {as_typed(out)})")


def _advice_text(advice: "Advice", out: Path, base: str, period_ms: float, close: bool) -> str:
    """`base` is empty for an EV3, which needs no model."""
    lines = [f"The default controller, simulated on {advice.trials} robots near this fit:"]
    for title, (falls, pitch, wheel) in (
        ("with the base" if base else "as it is", advice.default),
        ("with the fit", advice.with_model),
    ):
        figures = (
            "" if pitch is None else f", pitch deviation {pitch:.4f} rad, wheel {wheel:.2f} rad"
        )
        lines.append(f"  {title:<20}{counted(falls, 'fall')}{figures}")
    model = str(out) if advice.use_model else base
    flags = f"with --model {as_typed(model)}" if model else "without --model"
    if not close:
        verdict = "No advice: the fit does not behave as the robot did, so these trials say little."
    elif not advice.stands:
        verdict = f"No advice: it falls with either model at {period_ms:g} ms."
    else:
        verdict = f"Advice: run {flags}, at --period-ms {period_ms:g}."
        verdict += " The fit is no clear gain." * (not advice.use_model)
    return "\n".join([*lines, verdict])


def _closed_loop_fit(
    recordings: Sequence["Recording"],
    quick: "Identification",
    base: "Plant",
    arguments: argparse.Namespace,
) -> tuple["Identification", list[dict[str, Any]]]:
    """The twin and its likeness to each recording, or else the quick fit with a note on why."""
    from twipr.identification.likeness.measure import CLOSE, distance_between_halves
    from twipr.identification.likeness.replica import coarser_encoder, measured_values, replica_of
    from twipr.identification.twin import fit_twin

    try:
        require("cma", "a twin")
        replicas = [replica_of(each, named_controller(arguments)) for each in recordings]
    except InputError as error:
        if named_controller(arguments):
            raise
        note = f"This is only the quick fit, which may not behave as the robot did: {error}."
        return replace(quick, notes=[*quick.notes, note]), []
    with progress("fitting in closed loop", 1) as advance:
        measured = measured_values(recordings[0], replicas[0].log)
        measured |= coarser_encoder(replicas[0].log, base)
        twin = fit_twin(replicas, quick, base, measured, advance)
    notes, likenesses = [] if twin.searched else list(quick.notes), list[dict[str, Any]]()
    for recording, each in zip(recordings, twin.likenesses, strict=True):
        halves, document = distance_between_halves(each.replica), each.document()
        more = {"recording": recording.name, "yardstick": halves, "searched": twin.searched}
        likenesses.append(document | more)
        held_out = document["second_half"]
        found = f"it is {held_out['median']:.2f} from the held-out half" if held_out else "it falls"
        notes.append(
            f"{recording.name}: under {each.replica.controller}, {found}. The halves are "
            f"{halves:.2f} apart."
        )
    if not all(each["close"] for each in likenesses):
        notes.append(
            "NOT CLOSE: this plant does not behave as the robot did. Give the robot's masses and "
            "lengths with --base, or a longer recording."
        )
    elif any(each["second_half"]["median"] > CLOSE for each in likenesses):
        notes.append("ROUGH: the halves differ too much to confirm a twin. Record a longer run.")
    return replace(twin.found, notes=notes), likenesses


def main(arguments: argparse.Namespace) -> int:
    from twipr_description.plant import load_plant

    out, told = _target(arguments.out), arguments.base and load_plant(arguments.base)
    recordings = chosen_recordings(arguments.paths, arguments, told or None)

    from twipr.identification.advice import advise
    from twipr.identification.base import base_of
    from twipr.identification.fit import identify
    from twipr.identification.likeness.measure import likeness_text
    from twipr.identification.plant_file import plant_file_text
    from twipr.recordings.readers.provenance import origin_of
    from twipr_description.scales import is_another_robot

    name, *others = {arguments.base or base_of(each) for each in recordings}
    if others:
        raise InputError(f"these are runs of several robots: {', '.join(sorted([name, *others]))}")
    base, first = load_plant(name), recordings[0]
    bare = not first.config and not first.simulated
    with progress("fitting one cycle ahead, which takes some 10 to 60 s"):
        found = identify(recordings, base, guessed=bare and not told)
    likenesses: list[dict[str, Any]] = []
    if not arguments.quick:
        found, likenesses = _closed_loop_fit(recordings, found, base, arguments)
    # Those of a table say which columns and units were taken.
    read = dict.fromkeys(note for each in recordings for note in each.notes if bare)
    found = replace(found, notes=[*read, *found.notes])
    source, origin = ", ".join(each.name for each in recordings), origin_of(first)
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("x", encoding="utf-8") as file:
        file.write(plant_file_text(found, f"{source} ({origin})", name))
    period_ms = min(100, max(2, round(1e3 * float(first.balancing()["period"][0]))))
    with progress("trying the default controller on the fit"):
        advice = advise(found, base, period_ms)
    if arguments.json:
        scores = {each: getattr(advice, each)._asdict() for each in ("default", "with_model")}
        head = {"format": FORMAT, "recording": source, "origin": origin, "plant_file": str(out)}
        tried = {"base": name, "closed_loop": advice._asdict() | scores | {"period_ms": period_ms}}
        tried |= {"likeness": next(iter(likenesses), None), "likenesses": likenesses}
        print(json.dumps(head | _document(found) | tried, indent=2, allow_nan=False))
        return 0
    another = is_another_robot(base)
    _print(found, name, "the base" if another else "published model", out)
    for each in likenesses:
        print(likeness_text(f"Its likeness to {each['recording']}", each))
    print(_advice_text(advice, out, name * another, period_ms, all(e["close"] for e in likenesses)))
    return 0
