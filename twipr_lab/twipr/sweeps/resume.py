"""Lets an interrupted sweep go on in its folder, unless that would mix different things."""

import fcntl
import hashlib
import json
import os
import pickle
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from twipr.folders import UNFINISHED, results_file
from twipr.recordings.readers.json_file import read_json, read_results
from twipr.statistics import results
from twipr.sweeps.grid import Cell
from twipr.sweeps.version import difference, version
from twipr_common.settings import InputError

FILE = UNFINISHED
FORMAT = (
    2  # Version 1 lacks `labels`, `later` and `before_results`, and no trials.csv lies beside it.
)
_Self = TypeVar("_Self", bound="Sweep")


def is_unfinished(folder: Path) -> bool:
    """Whether `folder` holds a sweep that can go on."""
    return (folder / FILE).is_file()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class _Digests:
    """Of what each cell has read from files. Cells share their traces and controllers."""

    def __init__(self) -> None:
        self._known: dict[object, str] = {}

    def _channel(self, cell: Cell) -> str:
        name = cell.settings["channel"]
        if name not in self._known:
            digest = hashlib.sha256()
            # A long trace's columns are hashed where they lie.
            rest = pickle.dumps(cell.world.channel, 5, buffer_callback=digest.update)
            self._known[name] = _digest(digest.digest() + rest)
        return self._known[name]

    def _file(self, path: Path, cell: Cell) -> str:
        if path not in self._known:
            fixed = cell.own._digests.get(str(path), "")
            self._known[path] = fixed[:16] or _digest(path.read_bytes())
        return self._known[path]

    def of(self, cell: Cell) -> dict[str, str]:
        settings, world = cell.settings, cell.world
        loaded = {
            "plant": world.plant,
            "experiment": world.experiment,
            "model": cell._controller.model.value or "",
        }
        found = {
            f"{key} {settings[key]}": _digest(repr(each).encode()) for key, each in loaded.items()
        }
        found[f"channel {settings['channel']}"] = self._channel(cell)
        files = sorted({*cell.own.files, *cell.source})
        # By name, not by path, so that the folder may move.
        for path in files:
            key = f"{path.name} of controller {settings['controller']}"
            found[key] = found.get(key, "") + self._file(path, cell)
        return found


def _plan(cells: Sequence[Cell], seeds: range) -> dict[str, Any]:
    digests = _Digests()
    plan = {
        "format": FORMAT,
        "version": version(),
        "grid": {"trials": len(seeds), "seed": seeds[0], "the number of cells": len(cells)},
        "cells": [{"settings": cell.settings, "files": digests.of(cell)} for cell in cells],
    }
    return dict(json.loads(json.dumps(plan)))


def _change(old: Mapping[str, Any], new: Mapping[str, Any], finished: int) -> str:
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


class Sweep:
    """The results in `folder`, which this process holds for itself. Use it in a `with`."""

    def __init__(self, folder: Path, cells: Sequence[Cell], seeds: range) -> None:
        self.finished: list[dict[str, Any]] = []
        self._folder, self._cells, self._plan = folder, len(cells), _plan(cells, seeds)
        self._trials = len(seeds)

    def __enter__(self: _Self) -> _Self:
        self._lock = os.open(self._folder, os.O_RDONLY)
        try:
            self._take_up()
        except BaseException:
            os.close(self._lock)
            raise
        return self

    def __exit__(self, *_error: object) -> None:
        os.close(self._lock)

    def _take_up(self) -> None:
        folder = self._folder
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another bench is at work there") from None
        except OSError:
            pass  # Some network disks have no locks.
        if is_unfinished(folder):
            try:
                change = self._take_over()
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                change = f"its files are damaged ({error})"
            if change:
                raise InputError(f"{folder} cannot be resumed: {change}; choose another --out")
        self._write_plan()

    def _take_over(self) -> str:
        """Take what is finished. Returns what forbids that, if anything."""
        stored = read_results(results_file(self._folder) or self._folder)
        # The result of a cell that a changed file cut short is made again.
        self.finished = [each for each in stored["results"] if self._is_whole(each)]
        results.csv_text(self.finished)
        old = read_json(self._folder / FILE, FORMAT)
        return _change(old, self._plan, len(self.finished)) if self.finished else ""

    def _write_plan(self) -> None:
        draft = self._folder / f".{FILE}"
        draft.write_text(json.dumps(self._plan))
        draft.replace(self._folder / FILE)

    def _extra(self) -> dict[str, Any]:
        return {}

    def _is_whole(self, result: Mapping[str, Any]) -> bool:
        return bool(result["trials"] == self._trials)

    @property
    def complete(self) -> bool:
        """Whether every cell is finished."""
        return len(self.finished) == self._cells and all(map(self._is_whole, self.finished[-1:]))

    def save(self) -> None:
        """Write what is finished."""
        results.save(self._folder, self.finished, self.complete, self._extra())
        if self.complete:
            (self._folder / FILE).unlink(missing_ok=True)
