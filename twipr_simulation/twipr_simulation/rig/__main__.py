"""`python -m twipr_simulation.rig FOLDER [name=value ...]`: an emulated brick, in real time."""

import os
import select
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from twipr_common.settings import InputError, Setting, parse_pairs, resolve
from twipr_description.plant import load_plant
from twipr_simulation.rig import console
from twipr_simulation.rig.brick import SIDES, Rig
from twipr_simulation.rig.devices import RELEASES
from twipr_simulation.rig.fuse import Mount
from twipr_simulation.wiring import WIRING_SETTINGS, make_wiring

STEP = 0.02  # s; the most that passes unseen while nobody reads a sensor.
SETTINGS = (
    Setting("plant", "ev3", "the simulated robot: ev3, ideal or a plant file"),
    Setting("release", "stretch", "whose file names to use", choices=tuple(RELEASES)),
    Setting("seed", 0, "seed of the sensor noise", 0, 2**31 - 1),
    Setting("quiet", False, "do not describe what happens"),
    *WIRING_SETTINGS,
)
USAGE = "\n".join(
    [
        "usage: python -m twipr_simulation.rig FOLDER [name=value ...]\n",
        *(f"  {each.name:12}{each.meaning} [{each.default}]" for each in SETTINGS),
        "\nWhile it runs, type:\n" + console.HELP,
    ]
)


def _sight(rig: Rig) -> str:
    """The scene in words; it changes only when something happens."""
    text = "lights: " + " and ".join(rig.lights)
    if rig.robot.free:
        return text + "; the robot stands by itself"
    if rig.duties.count(0) == 1 and not rig.robot.lifted:
        side, duty = max(zip(SIDES, rig.duties, strict=True), key=lambda pair: abs(pair[1]))
        return text + f"; the {side} wheel turns {'forward' if duty > 0 else 'backward'}"
    return text


def _obey(rig: Rig, line: bytes) -> None:
    try:
        if answer := console.obey(rig, line.decode(errors="replace")):
            print(answer, flush=True)
    except InputError as error:
        print(error, file=sys.stderr, flush=True)


def _run(rig: Rig, mount: Mount, quiet: bool) -> None:
    sources: list[int | Mount] = [mount, 0]
    typed, seen = b"", ""
    last = looked = time.monotonic()
    while True:
        ready = select.select(sources, (), (), STEP)[0]
        now = time.monotonic()
        # Not for each access of a burst, and in pieces after a pause of this process.
        while now - last > 0.001:
            step = min(now - last, STEP)
            rig.advance(step)
            last += step
        if mount in ready:
            mount.serve()
        if 0 in ready:
            data = os.read(0, 4096)
            if not data:
                sources.remove(0)
            *lines, typed = (typed + data).split(b"\n")
            for line in lines:
                _obey(rig, line)
        # Between bursts, when the lamps are not half set.
        if not (quiet or ready) and now - looked > 0.1:
            looked = now
            if (sight := _sight(rig)) != seen:
                seen = sight
                print(sight, file=sys.stderr, flush=True)


def main(words: Sequence[str]) -> int:
    """Serve the tree until a signal comes."""
    if not words or words[0] in ("-h", "--help"):
        print(USAGE)
        return 0 if words else 2
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        values = resolve(SETTINGS, parse_pairs(words[1:]))
        plant, wiring = load_plant(values["plant"]), make_wiring(values)
        folder = Path(words[0]).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty")
        rig = Rig(plant, wiring, values["release"], str(values["seed"]))
        with closing(Mount(rig.tree, folder)) as mount:
            print(f"an emulated EV3 is at {folder}", flush=True)
            _run(rig, mount, values["quiet"])
    except InputError as error:
        print(f"rig: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"rig: {words[0]}: {error.strerror}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        pass
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
