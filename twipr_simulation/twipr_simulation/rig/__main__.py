"""`python -m twipr_simulation.rig FOLDER [name=value ...]`: an emulated brick, in real time."""

import os
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from twipr_common.extras import require
from twipr_common.settings import InputError, Setting, parse_pairs, resolve
from twipr_description.plant import load_plant
from twipr_simulation.rig import console
from twipr_simulation.rig.brick import SIDES, Rig
from twipr_simulation.rig.devices import RELEASES
from twipr_simulation.wiring import WIRING_SETTINGS, make_wiring

STEP = 0.02  # s; the most that passes unseen while nobody reads a sensor.
_INPUT = 0  # Standard input's file number.
_LEAST_STEP = 0.001  # s
_BURST_GAP = 0.008  # s without an access, after which the agent's cycle is taken to be over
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


class _RealTime:
    """Keeps the rig in step with the real clock."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._lock = rig, threading.Lock()
        self._reached = self.last_used = time.monotonic()

    @contextmanager
    def now(self) -> Iterator[None]:
        """Within this, the rig has caught up, and no other thread uses it."""
        with self._lock:
            self.last_used = now = time.monotonic()
            # Not for each access of a burst, and in pieces after a pause of this process.
            while now - self._reached > _LEAST_STEP:
                step = min(now - self._reached, STEP)
                self._rig.advance(step)
                self._reached += step
            yield


def _attend(rig: Rig, real_time: _RealTime, quiet: bool, ended: threading.Event) -> None:
    """Keep the time passing, obey what is typed, and describe what happens."""
    sources, typed, seen = [_INPUT], b"", ""
    while not ended.is_set():
        if select.select(sources, (), (), STEP)[0]:
            if not (data := os.read(_INPUT, 4096)):
                sources.clear()
            typed += data
        *lines, typed = typed.split(b"\n")
        # Only between bursts of accesses are the lamps sure not to be half set.
        describe = not quiet and time.monotonic() - real_time.last_used > _BURST_GAP
        with real_time.now():
            for line in lines:
                _obey(rig, line)
            sight = _sight(rig) if describe else seen
        if sight != seen:
            seen = sight
            print(sight, file=sys.stderr, flush=True)


def _run(rig: Rig, folder: Path, quiet: bool) -> None:
    require("mfusepy", "the rig")
    try:
        from twipr_simulation.rig.fuse import serve  # Late, so that --help needs no libfuse.
    except OSError:
        raise InputError("the rig needs FUSE: install the package fuse3") from None
    real_time, ended = _RealTime(rig), threading.Event()
    attendant = threading.Thread(target=_attend, args=(rig, real_time, quiet, ended))

    def begin() -> None:
        print(f"an emulated EV3 is at {folder}", flush=True)
        attendant.start()

    # libfuse unmounts at a signal, unless that has another handler. mfusepy sees to SIGINT.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    try:
        serve(rig.tree, folder, real_time.now, begin)
    finally:
        ended.set()


def main(words: Sequence[str]) -> int:
    """Serve the tree until a signal comes."""
    if not words or words[0] in ("-h", "--help"):
        print(USAGE)
        return 0 if words else 2
    try:
        values = resolve(SETTINGS, parse_pairs(words[1:]))
        plant, wiring = load_plant(values["plant"]), make_wiring(values)
        folder = Path(words[0]).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty")
        rig = Rig(plant, wiring, values["release"], str(values["seed"]))
        _run(rig, folder, values["quiet"])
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
