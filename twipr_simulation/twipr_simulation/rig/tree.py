"""Folders of attributes that behave as sysfs does, and can be made to fail as it does."""

import errno
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass

Reader = Callable[[], object]
Writer = Callable[[str], None]


def failure(number: int) -> OSError:
    """The error that a system call gives for this errno."""
    return OSError(number, os.strerror(number))


class Folder:
    """One device. Once it is removed, the files that are open in it give ENODEV."""

    def __init__(
        self, readers: Mapping[str, Reader], writers: Mapping[str, Writer] | None = None
    ) -> None:
        self.readers, self.writers = dict(readers), dict(writers or {})
        self.present = True
        self.locked = False  # Until udev has been by, nobody may write.
        # An errno for the reads or writes of an attribute; 0 makes a read come back empty.
        self.read_faults: dict[str, int] = {}
        self.write_faults: dict[str, int] = {}

    def opened(self) -> None:
        """Called when one of its files is opened."""


@dataclass(frozen=True)
class File:
    """An open attribute."""

    tree: "Tree"
    folder: Folder
    name: str

    def read(self) -> bytes:
        """The whole value."""
        self._check(self.folder.read_faults)
        if self.name in self.folder.read_faults:
            return b""
        value = self.folder.readers[self.name]()
        return value if isinstance(value, bytes) else f"{value}\n".encode()

    def write(self, data: bytes) -> None:
        """Store one value. As in the kernel, a single newline may follow it."""
        self._check(self.folder.write_faults)
        self.folder.writers[self.name](data.decode("ascii", "replace").removesuffix("\n"))

    def _check(self, faults: Mapping[str, int]) -> None:
        self.tree.accesses += 1
        if not self.folder.present:
            raise failure(errno.ENODEV)
        if faults.get(self.name):
            raise failure(faults[self.name])


class Tree:
    """Paths are relative to the root, which is the empty path."""

    def __init__(self) -> None:
        self.folders: dict[str, Folder] = {}
        self.accesses = 0

    def remove(self, folder: Folder) -> None:
        """Unplug a device."""
        folder.present = False
        self.folders = {path: each for path, each in self.folders.items() if each is not folder}

    def entries(self, path: str) -> list[str]:
        """The names in a folder."""
        if folder := self.folders.get(path):
            return sorted(folder.readers.keys() | folder.writers.keys())
        prefix = path + "/" if path else ""
        below = [each.removeprefix(prefix) for each in self.folders if each.startswith(prefix)]
        if not below:
            raise failure(errno.ENOENT)
        return sorted({each.partition("/")[0] for each in below})

    def is_folder(self, path: str) -> bool:
        """True for a folder and false for an attribute. Raises ENOENT for neither."""
        parent, _, name = path.rpartition("/")
        if path and name not in self.entries(parent):
            raise failure(errno.ENOENT)
        return parent not in self.folders

    def open(self, path: str, flags: int) -> File:
        """Open an attribute."""
        if self.is_folder(path):
            raise failure(errno.EISDIR)
        parent, _, name = path.rpartition("/")
        folder, access = self.folders[parent], flags & os.O_ACCMODE
        if access != os.O_WRONLY and name not in folder.readers:
            raise failure(errno.EACCES)
        if access != os.O_RDONLY and (folder.locked or name not in folder.writers):
            raise failure(errno.EACCES)
        folder.opened()
        return File(self, folder, name)
