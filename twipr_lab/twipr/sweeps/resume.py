"""unfinished.json: the plan of a sweep, by which a resumed one never mixes different things."""

import hashlib
import json
import pickle
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from twipr.folders import UNFINISHED
from twipr.sweeps.cell import Cell
from twipr.sweeps.own_files import file_digest
from twipr.sweeps.version import difference, version

# Version 1 lacks `labels`, `later` and `before_results`, and no trials.csv lies beside it.
FORMAT = 2
_DIGITS = 16  # of a digest


def is_unfinished(folder: Path) -> bool:
    """Whether `folder` holds a sweep that can go on."""
    return (folder / UNFINISHED).is_file()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGITS]


def _attributes(origin: object) -> str:
    """A digest of a `Dynamics` instance's own values. Its class is in a file, or in a notebook."""
    found = []
    for name, value in () if isinstance(origin, str | type) else vars(origin).items():
        try:
            found.append((name, pickle.dumps(value, 5)))
        except Exception:  # Such as a lambda, whose code is in a file too.
            found.append((name, b""))
    return _digest(repr(found).encode())


class _Digests:
    """Of what each cell has read from files. Cells share their traces."""

    def __init__(self) -> None:
        self._known: dict[str, str] = {}  # By channel.

    def _channel(self, cell: Cell) -> str:
        name = cell.settings["channel"]
        if name not in self._known:
            digest = hashlib.sha256()
            # A long trace's columns are hashed where they lie.
            rest = pickle.dumps(cell.world.channel, 5, buffer_callback=digest.update)
            self._known[name] = _digest(digest.digest() + rest)
        return self._known[name]

    def of(self, cell: Cell) -> dict[str, str]:
        settings, world = cell.settings, cell.world
        loaded = {
            "plant": world.plant,
            "experiment": world.experiment,
            "model": cell.controller.model.value or "",
        }
        found = {
            f"{key} {settings[key]}": _digest(repr(each).encode()) for key, each in loaded.items()
        }
        found[f"channel {settings['channel']}"] = self._channel(cell)
        for place, source in enumerate(world.sources, 1):
            found[f"the object {place} of plant {settings['plant']}"] = _attributes(source.origin)
        files = sorted({*cell.own.files, *cell.source})
        # By name, not by path, so that the folder may move.
        for path in files:
            key = path.name + f" of controller {settings['controller']}" * (not world.sources)
            digest = cell.own.digests.get(str(path)) or file_digest(str(path))
            found[key] = found.get(key, "") + digest[:_DIGITS]
        return found


def plan_of(cells: Sequence[Cell], seeds: range) -> dict[str, Any]:
    """All that the results depend on, as JSON holds it."""
    digests = _Digests()
    plan = {
        "format": FORMAT,
        "version": version(),
        "grid": {"trials": len(seeds), "seed": seeds[0], "the number of cells": len(cells)},
        "cells": [{"settings": cell.settings, "files": digests.of(cell)} for cell in cells],
    }
    return dict(json.loads(json.dumps(plan)))


def change(old: Mapping[str, Any], new: Mapping[str, Any], finished: int) -> str:
    """What keeps the `finished` cells of the old plan out of the new one."""
    if other := difference(old["version"], new["version"]) or difference(old["grid"], new["grid"]):
        return f"it was begun with {other}"
    pairs = list(zip(old["cells"], new["cells"], strict=True))
    for before, now in pairs:
        if other := difference(before["settings"], now["settings"]):
            return f"it was begun with {other}"
    # The files of later cells may change: mending a controller that failed mixes nothing.
    for before, now in pairs[:finished]:
        for name in before["files"] | now["files"]:
            if before["files"].get(name) != now["files"].get(name):
                return f"{name} has changed since"
    return ""


def change_in_later_files(old: Mapping[str, Any], cells: Iterable[int]) -> str:
    """The same for the files that only the trials of these cells opened."""
    for cell in cells:
        for name, digest in old["later"].get(str(cell), {}).items():
            if file_digest(name) != digest:
                return f"{name} has changed since"
    return ""
