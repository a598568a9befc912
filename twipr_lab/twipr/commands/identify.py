"""`twipr identify`: fit a plant file to a recording."""

import argparse
import itertools
import json
import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.commands.flags import refuse_existing
from twipr.commands.recorded import (
    PATH_HELP,
    add_recording_flags,
    chosen_recording,
    named_controller,
)
from twipr_common.extras import require
from twipr_common.progress import progress
from twipr_common.settings import InputError
from twipr_common.words import counted

if TYPE_CHECKING:
    from twipr.identification.advice import Advice
    from twipr.identification.fit import Identification
    from twipr.recordings.recording import Recording
    from twipr_description.plant import Plant


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help=PATH_HELP)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the plant file, which must not exist [plant.yaml, else plant-2.yaml and so on]",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--base",
        default="ev3",
        metavar="PLANT",
        help="supplies masses, lengths and motor constants: ev3, ideal or a plant file [ev3]",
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
        "parameters": {name: each._asdict() for name, each in found.estimates.items()},
        "undetermined": [name for name, each in found.estimates.items() if not each.determined],
        "fitted_on": found.fitted_on,
        "scored_on": found.scored_on,
        "held_out_error": found.held_out._asdict(),
        "published_model_error": found.published._asdict(),
        "notes": found.notes,
    }


def _print(found: "Identification", base: str, out: Path) -> None:
    from twipr.identification.plant_file import verdict
    from twipr_description.plant import PLANT_KEYS

    units = {each.name: each.unit for each in PLANT_KEYS}
    print("Fitted on {:.1f} to {:.1f} s:".format(*found.fitted_on))
    for name, estimate in found.estimates.items():
        print(f"  {name:<20}{estimate.value:<11.3g}{units[name]:<11}{verdict(estimate)}")
    print("Error one cycle ahead on {:.1f} to {:.1f} s, held out (RMS):".format(*found.scored_on))
    for title, errors in (("quick fit", found.held_out), ("published model", found.published)):
        angle, rate = errors
        print(f"  {title:<20}motor angle {angle:.4f} rad, gyro {rate:.3f} rad/s")
    for note in found.notes:
        print(note)
    print(f"All other values are those of {base}.")
    print(f"Plant file: {out} (simulate it with --plant {shlex.quote(str(out))})")


def _advice_text(advice: "Advice", out: Path, own_base: bool) -> str:
    model = f"--model {shlex.quote(str(out))}"
    lines = [f"The default controller, simulated on {advice.trials} robots that this fit allows:"]
    for title, (falls, pitch, wheel) in (
        ("as it is", advice.default),
        ("with the fit", advice.with_model),
    ):
        figures = (
            "" if pitch is None else f", pitch deviation {pitch:.4f} rad, wheel {wheel:.2f} rad"
        )
        lines.append(f"  {title:<20}{counted(falls, 'fall')}{figures}")
    if advice.use_model:
        return "\n".join([*lines, f"Advice: run with {model}"])
    lines.append(
        "Advice: run without --model. The fit is no clear gain, so the default is the safer choice."
    )
    if own_base:
        lines.append(
            "Give --model all the same if your wheels, track or resting pitch are not ev3's."
        )
    return "\n".join(lines)


def _closed_loop_fit(
    recording: "Recording", quick: "Identification", base: "Plant", arguments: argparse.Namespace
) -> tuple["Identification", dict[str, Any] | None]:
    """The twin and its likeness, or else the quick fit with a note that says why."""
    from twipr.identification.likeness.measure import CLOSE, distance_between_halves
    from twipr.identification.likeness.replica import measured_values, replica_of
    from twipr.identification.twin import fit_twin

    try:
        require("cma", "a twin")
        replica = replica_of(recording, named_controller(arguments))
    except InputError as error:
        if named_controller(arguments):
            raise
        note = f"This is only the quick fit, which may not behave as the robot did: {error}."
        return replace(quick, notes=[*quick.notes, note]), None
    with progress("fitting in closed loop", 1) as advance:
        twin = fit_twin(replica, quick, base, measured_values(recording, replica.log), advance)
    halves = distance_between_halves(replica)
    likeness: dict[str, Any] = twin.likeness.document() | {"yardstick": halves}
    held_out = likeness["second_half"]
    distance = f"it is {held_out['median']:.2f} from the held-out half" if held_out else "it falls"
    notes = [
        *(() if twin.searched else quick.notes),
        f"Under {replica.controller}, {distance}. The recording's halves are {halves:.2f} apart.",
    ]
    if not likeness["close"]:
        notes.append(
            "NOT CLOSE: this plant does not behave as the robot did. Give the robot's masses and "
            "lengths with --base, or a longer recording."
        )
    elif held_out["median"] > CLOSE:
        notes.append("ROUGH: the halves differ too much to confirm a twin. Record a longer run.")
    return replace(twin.found, notes=notes), likeness | {"searched": twin.searched}


def main(arguments: argparse.Namespace) -> int:
    from twipr_description.plant import load_plant

    out, base = _target(arguments.out), load_plant(arguments.base)
    recording = chosen_recording(arguments.path, arguments, base.battery_voltage)

    from twipr.identification.advice import advise
    from twipr.identification.fit import identify
    from twipr.identification.likeness.measure import likeness_text
    from twipr.identification.plant_file import plant_file_text
    from twipr.recordings.readers.provenance import origin_of

    with progress("fitting one cycle ahead, which takes some 20 to 60 s"):
        found, likeness = identify(recording, base), None
    # Those of a table say which columns and units were taken.
    read = [] if recording.config or recording.simulated else recording.notes
    if not arguments.quick:
        found, likeness = _closed_loop_fit(recording, found, base, arguments)
    found = replace(found, notes=[*read, *found.notes])
    origin = origin_of(recording)
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("x", encoding="utf-8") as file:
        file.write(plant_file_text(found, f"{recording.name} ({origin})", arguments.base))
    with progress("trying the default controller on the fit"):
        advice = advise(found)
    if arguments.json:
        scores = {name: getattr(advice, name)._asdict() for name in ("default", "with_model")}
        tried = {"closed_loop": advice._asdict() | scores, "likeness": likeness}
        head = {"format": 1, "recording": recording.name, "origin": origin, "plant_file": str(out)}
        print(json.dumps(head | _document(found) | tried, indent=2, allow_nan=False))
    else:
        _print(found, arguments.base, out)
        if likeness:
            print(likeness_text("Its likeness", likeness))
        print(_advice_text(advice, out, arguments.base != "ev3"))
    return 0
