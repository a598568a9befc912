"""A `Tree` as a real file system, so that a program gets its errors from real system calls."""

import itertools
import os
import stat
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import mfusepy

from twipr_common.settings import InputError
from twipr_simulation.rig.tree import File, Tree

_ATTRIBUTE_SIZE = 4096  # bytes; what sysfs says of each
_Guard = Callable[[], AbstractContextManager[object]]


class _Operations(mfusepy.Operations):
    """An OSError that one of these raises reaches the calling program as its errno."""

    use_ns = True

    def __init__(self, tree: Tree, guard: _Guard, on_mounted: Callable[[], None]) -> None:
        self._tree, self._guard, self._on_mounted = tree, guard, on_mounted
        self._files: dict[int, File] = {}
        self._handles = itertools.count(1)
        self.mounted = False

    def init(self, _path: str) -> None:
        self.mounted = True
        self._on_mounted()

    def getattr(self, path: str, _handle: int | None = None) -> dict[str, int]:
        with self._guard():
            is_folder = self._tree.is_folder(path.lstrip("/"))
        return {
            "st_mode": stat.S_IFDIR | 0o755 if is_folder else stat.S_IFREG | 0o664,
            "st_size": _ATTRIBUTE_SIZE,
            "st_nlink": 1,
            "st_uid": os.getuid(),
            "st_gid": os.getgid(),
        }

    def readdir(self, path: str, _handle: int) -> list[str]:
        with self._guard():
            return self._tree.entries(path.lstrip("/"))

    def open(self, path: str, flags: int) -> int:
        handle = next(self._handles)
        with self._guard():
            self._files[handle] = self._tree.open(path.lstrip("/"), flags)
        return handle

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        # An attribute is all there at offset 0; the buttons are a stream.
        if offset and path.startswith("/class/"):
            return b""
        with self._guard():
            return self._files[handle].read()[:size]

    def write(self, _path: str, data: bytes, _offset: int, handle: int) -> int:
        with self._guard():
            self._files[handle].write(data)
        return len(data)

    def truncate(self, _path: str, _length: int, _handle: int | None = None) -> None:
        """It does nothing to an attribute."""

    def release(self, _path: str, handle: int) -> None:
        del self._files[handle]


def serve(tree: Tree, folder: Path, guard: _Guard, on_mounted: Callable[[], None]) -> None:
    """Show `tree` at `folder` until a signal comes. Each access to it is made within `guard`."""
    operations = _Operations(tree, guard, on_mounted)
    try:
        # No caches: every read reaches us as it would reach a driver, and devices come and go.
        mfusepy.FUSE(
            operations,
            str(folder),
            foreground=True,
            nothreads=True,
            fsname="twipr",
            direct_io=True,
            entry_timeout=0,
            attr_timeout=0,
        )
    except RuntimeError:  # libfuse ends with an error after a signal too.
        if not operations.mounted:
            raise InputError(f"the rig needs FUSE, which could not mount {folder}") from None
