"""What a worker on another machine does with a task: unpack the user's files, and run it there."""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twipr.sweeps.own_files import OwnFiles

# A trial seeds the process's generators, and moves its working folder.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Parcel:
    """A function of one argument, pickled, with the files that it needs, by their paths."""

    function: bytes
    files: dict[str, bytes]
    import_roots: list[str]
    working_folder: str

    @classmethod
    def of(cls, function: bytes, own: OwnFiles) -> "Parcel":
        """With the files of `own`."""
        return cls(function, own.contents(), sorted(map(str, own.import_roots)), os.getcwd())

    def digest(self) -> str:
        """Of all but the function."""
        place = (self.files, self.import_roots, self.working_folder)
        return hashlib.sha256(pickle.dumps(place)).hexdigest()


class _Mirror:
    """The user's files under a temporary root, each at the path that it has at home."""

    def __init__(self, parcel: Parcel) -> None:
        self.digest = parcel.digest()
        self._folder = tempfile.TemporaryDirectory(prefix="twipr-")
        self.root = os.path.realpath(self._folder.name)
        self._working_folder = self.root + parcel.working_folder
        self._import_roots = [self.root + each for each in parcel.import_roots]
        os.makedirs(self._working_folder, exist_ok=True)
        for name, content in parcel.files.items():
            (path := Path(self.root + name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        before = os.getcwd()
        sys.path += self._import_roots
        os.chdir(self._working_folder)
        try:
            yield
        finally:
            os.chdir(before)
            for each in self._import_roots:
                sys.path.remove(each)

    def close(self) -> None:
        """The next sweep may bring other modules of the same names."""
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(self.root):
                del sys.modules[name]
        self._folder.cleanup()


class _LastParcel:
    """Keeps the last parcel open, since most tasks share theirs with the one before."""

    def __init__(self) -> None:
        self._key = ""
        self._mirror: _Mirror | None = None
        self._function: Any = None

    def work(self, key: str, packed: bytes, item: object) -> object:
        if key != self._key or self._mirror is None:
            self._key, parcel = "", pickle.loads(packed)
            if self._mirror is None or self._mirror.digest != parcel.digest():
                if self._mirror is not None:
                    self._mirror.close()
                self._mirror = _Mirror(parcel)
            with self._mirror.entered():
                self._key, self._function = key, pickle.loads(parcel.function)
        with self._mirror.entered():
            return self._function(self._mirror.root, item)


_LAST_PARCEL = _LastParcel()


def work(key: str, packed: bytes, items: bytes) -> bytes:
    """Calls the function of the parcel named `key` with the mirror's root and each item.

    Gives the results, and the mean time that each took (s).
    """
    with _ONE_AT_A_TIME:
        started = time.perf_counter()
        results = [_LAST_PARCEL.work(key, packed, item) for item in pickle.loads(items)]
        return pickle.dumps((results, (time.perf_counter() - started) / len(results)))
