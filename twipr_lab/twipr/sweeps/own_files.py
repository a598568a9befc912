"""The user's own files that a controller or a plant is made of: modules, and the data opened."""

import ast
import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from twipr_common.settings import InputError
from twipr_common.user_code import BESIDE_A_CONTROLLER, OUR_PACKAGES, UserModules, is_library_file

_MOST_SENT = 256 * 1024**2  # bytes, to a cluster


class SweepStopped(InputError):
    """Ends a sweep, which keeps its finished trials: a file has changed, or a plant has failed."""

    @classmethod
    def by_change_of(cls, path: str) -> "SweepStopped":
        return cls(
            f"{path} changed while the trials ran, so they were stopped; the finished ones are kept"
        )


class Opened(NamedTuple):
    read: set[str]
    written: set[str]


_watchers: list[Opened] = []


@functools.lru_cache(1024)
def _digest_of_version(path: str, _version: tuple[int, ...]) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def file_digest(path: str) -> str:
    """Of the file as it is now; empty if it is gone. Only a file that was touched is read again."""
    try:
        state = os.stat(path)
        return _digest_of_version(path, (state.st_ino, state.st_size, state.st_ctime_ns))
    except OSError:
        return ""


@dataclass
class OwnFiles:
    """Absolute paths, and the folders from which the modules among them are imported."""

    files: set[Path] = field(default_factory=set)
    import_roots: set[Path] = field(default_factory=set)
    # The modules are copied. Data cannot be put under the code that opens it, so it is watched.
    modules: UserModules = field(default_factory=UserModules, compare=False)
    digests: dict[str, str] = field(default_factory=dict, compare=False)
    _data: dict[str, bytes] = field(default_factory=dict, compare=False, repr=False)

    def snapshot(self, more: Iterable[Path] = ()) -> None:
        """Fix `files`, and `more` of them, as they are now."""
        self.files.update(more)
        for path in map(str, self.files):
            if path not in self.digests:
                self.digests[path] = file_digest(path)
                if path.endswith(".py"):
                    self.modules.sources[path] = Path(path).read_bytes()

    def contents(self) -> dict[str, bytes]:
        """Each file's, for a cluster. The first call reads the data."""
        paths = sorted(map(str, self.files))
        unread = [path for path in paths if path not in self.modules.sources | self._data]
        if sum(map(os.path.getsize, unread)) > _MOST_SENT:
            raise InputError(
                f"your files are over the limit of {_MOST_SENT >> 20} MiB for a "
                f"cluster; the largest is {max(unread, key=os.path.getsize)}"
            )
        self._data |= {path: Path(path).read_bytes() for path in unread}
        known = self.modules.sources | self._data
        return {path: known[path] for path in paths}


def is_own(path: Path) -> bool:
    """Whether it is a file of the user's."""
    return not is_library_file(str(path)) and path.is_file()


def _note(event: str, details: tuple[Any, ...]) -> None:
    opens = _watchers and event in ("open", "ctypes.dlopen")
    if opens and isinstance(details[0], str | bytes | os.PathLike):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        paths = _watchers[-1].written if writes else _watchers[-1].read
        paths.add(os.path.abspath(os.fsdecode(details[0])))


@functools.cache
def _listen() -> None:
    sys.addaudithook(_note)  # Once, since a hook cannot be removed.


@contextlib.contextmanager
def opened_files() -> Iterator[Opened]:
    """The absolute paths of the files that the body opens."""
    _listen()
    _watchers.append(Opened(set(), set()))
    try:
        yield _watchers[-1]
    finally:
        _watchers.pop()


@contextlib.contextmanager
def reading(own: OwnFiles, watched: bool) -> Iterator[dict[str, str]]:
    """Raises if the body may have read a file of `own` that has changed, whatever else it raised.

    The result gets a digest of each other file of the user's that it read.
    """
    others: dict[str, str] = {}
    if not watched:
        yield others
        return
    try:
        with opened_files() as opened:
            yield others
    except InputError:
        _check(own, opened, others)
        raise
    _check(own, opened, others)


def _check(own: OwnFiles, opened: Opened, others: dict[str, str]) -> None:
    read = {path for path in opened.read if is_own(Path(path))}
    # What the code writes itself is no input.
    for path in sorted((read | own.digests.keys() - own.modules.sources) - opened.written):
        if path not in own.digests:
            others[path] = file_digest(path)
        elif file_digest(path) != own.digests[path]:
            raise SweepStopped.by_change_of(path)


def imported_by(path: Path) -> Iterator[Path]:
    """The modules beside `path` that it names, even in an import that has not run yet."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError, OSError):
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = getattr(node, "module", None)
            for name in [module] if module else [alias.name for alias in node.names]:
                top = path.parent / name.partition(".")[0]
                yield from top.rglob("*.py") if top.is_dir() else [top.with_suffix(".py")]


@contextlib.contextmanager
def watching(own: OwnFiles) -> Iterator[None]:
    """Adds to `own` what is read in the body, and the user's modules that are loaded after it."""
    with opened_files() as opened:
        yield
    waiting = list(map(Path, opened.read))
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if name == "__main__" or name.partition(".")[0] in OUR_PACKAGES:
            continue
        if isinstance(file, str) and not is_library_file(file):
            path = Path(os.path.abspath(file))
            depth = name.count(".") + (path.stem == "__init__")
            if is_own(path) and depth < len(path.parents):
                waiting.append(path)
                # The registry finds the modules beside a controller's file by itself.
                if str(path.parents[depth]) in map(os.path.abspath, _plain_search_path()):
                    own.import_roots.add(path.parents[depth])
    seen: set[Path] = set()
    while waiting:
        if (path := waiting.pop()) not in seen and is_own(path):
            seen.add(path)
            waiting += imported_by(path) if path.suffix == ".py" else ()
    own.files |= seen


def _plain_search_path() -> list[str]:
    return [str(each) for each in sys.path if not str(each).endswith(BESIDE_A_CONTROLLER)]
