"""The user's own files that a controller is made of: its modules, and the data that it opens."""

import ast
import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twipr_benchmark.sweeps.version import PACKAGES
from twipr_controller.registry import BESIDE_A_CONTROLLER

_OURS = {*PACKAGES, "twipr", "twipr_bringup", "twipr_msgs"}
_LIBRARY_PARTS = {"site-packages", "dist-packages", "__pycache__", ".cache", ".config"}
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share", "/opt/ros")
_watchers: list[set[str]] = []


@dataclass
class OwnFiles:
    """Absolute paths, and the folders from which the modules among them are imported."""

    files: set[Path] = field(default_factory=set)
    import_roots: set[Path] = field(default_factory=set)


@functools.cache  # There are thousands of modules, and a script may build many controllers.
def _is_a_librarys(file: str) -> bool:
    path = Path(os.path.abspath(file))
    libraries = (*_SYSTEM, os.path.dirname(os.__file__), os.environ.get("NUMBA_CACHE_DIR"))
    if _LIBRARY_PARTS & set(path.parts) or _OURS & set(path.parts[-4:-1]) - {"twipr"}:
        return True
    return any(each and path.is_relative_to(each) for each in libraries)


def _is_own(path: Path) -> bool:
    return not _is_a_librarys(str(path)) and path.is_file()


def _note(event: str, details: tuple[Any, ...]) -> None:
    if _watchers and event in ("open", "ctypes.dlopen"):
        read_only = event != "open" or not details[2] & (os.O_WRONLY | os.O_RDWR)
        if read_only and isinstance(details[0], str | bytes | os.PathLike):
            _watchers[-1].add(os.path.abspath(os.fsdecode(details[0])))


@functools.cache
def _listen() -> None:
    sys.addaudithook(_note)  # Once, since a hook cannot be removed.


def _imported_by(path: Path) -> Iterator[Path]:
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
    _listen()
    _watchers.append(opened := set[str]())
    try:
        yield
    finally:
        _watchers.pop()
    waiting = list(map(Path, opened))
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if name == "__main__" or name.partition(".")[0] in _OURS:
            continue
        if isinstance(file, str) and not _is_a_librarys(file):
            path = Path(os.path.abspath(file))
            depth = name.count(".") + (path.stem == "__init__")
            if _is_own(path) and depth < len(path.parents):
                waiting.append(path)
                # The registry finds the modules beside a controller's file by itself.
                if str(path.parents[depth]) in map(os.path.abspath, _plain_search_path()):
                    own.import_roots.add(path.parents[depth])
    seen: set[Path] = set()
    while waiting:
        if (path := waiting.pop()) not in seen and _is_own(path):
            seen.add(path)
            waiting += _imported_by(path) if path.suffix == ".py" else ()
    own.files |= seen


def _plain_search_path() -> list[str]:
    return [str(each) for each in sys.path if not str(each).endswith(BESIDE_A_CONTROLLER)]
