"""Imports users' classes, from the disk or from a copy, and says where in them something failed."""

import contextlib
import functools
import importlib
import importlib.util
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from twipr_common.settings import InputError, unknown

OUR_PACKAGES = {
    "twipr", "twipr_brick", "twipr_bringup", "twipr_common", "twipr_controller",
    "twipr_description", "twipr_driver", "twipr_msgs", "twipr_simulation",
}  # fmt: skip
# Ends each entry that we add to the search path. Worker processes inherit the path, and the mark.
BESIDE_A_CONTROLLER = "/./"
_INSTALLED = {"site-packages", "dist-packages"}
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share", "/opt/ros")
_STANDARD = (sysconfig.get_path("stdlib"), "<frozen")


def _is_ours(file: str) -> bool:
    """A checkout may have a package's name too, and a user may well keep a file there."""
    folders = (each for each in Path(os.path.abspath(file)).parents if each.name in OUR_PACKAGES)
    return any((each / "__init__.py").exists() for each in folders)


@functools.lru_cache(1 << 15)  # There are thousands of modules, and many trials ask.
def is_library_file(file: str) -> bool:
    """Whether that file belongs to us, to Python or to an installed package, and not to a user."""
    path = Path(os.path.abspath(file))
    libraries = (*_SYSTEM, os.path.dirname(os.__file__), os.environ.get("NUMBA_CACHE_DIR"))
    if {*_INSTALLED, "__pycache__", ".cache", ".config"} & set(path.parts):
        return True
    return _is_ours(file) or any(each and path.is_relative_to(each) for each in libraries)


@functools.lru_cache(256)
def _compiled(source: bytes, path: str) -> CodeType:
    return compile(source, path, "exec", dont_inherit=True)


class _FromSource(SourceFileLoader):
    """Runs a file's copy if there is one, and never bytecode, which can outlive a quick edit."""

    def get_code(self, fullname: str) -> CodeType:
        path = os.path.abspath(self.path)
        finders = [each for each in sys.meta_path if isinstance(each, UserModules)]
        source = finders[0].sources.get(path) if finders else None
        return _compiled(Path(path).read_bytes() if source is None else source, path)


def _spec_of(name: str, path: str) -> ModuleSpec:
    spec = importlib.util.spec_from_file_location(name, path, loader=_FromSource(name, path))
    assert spec is not None
    return spec


@dataclass(eq=False)
class UserModules:
    """Has a user's modules run anew each time, from `sources`, so that no use affects the next.

    Modules that were loaded before are left alone, since their program may have set them up.
    """

    sources: dict[str, bytes] = field(default_factory=dict)  # By absolute path.
    reloadable: bool = True  # False for modules that fail when they are run a second time.
    kept: dict[str, ModuleType] = field(default_factory=dict)  # These are not run again.

    def __reduce__(self) -> tuple[Any, ...]:
        return UserModules, (self.sources, self.reloadable)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """What the other finders find, but a user's file comes from `sources` if it is there."""
        others = (each for each in sys.meta_path if not isinstance(each, UserModules))
        spec = next(filter(None, (each.find_spec(name, path, target) for each in others)), None)
        if spec is not None and spec.origin is not None:
            own = isinstance(spec.loader, SourceFileLoader) and not is_library_file(spec.origin)
            return _spec_of(name, spec.origin) if own else spec
        # The file may be gone by now.
        for folder in sys.path if path is None else path:
            stem = os.path.abspath(os.path.join(folder, name.rpartition(".")[2]))
            for file in (os.path.join(stem, "__init__.py"), f"{stem}.py"):
                if file in self.sources:
                    return _spec_of(name, file)
        return spec

    @contextlib.contextmanager
    def imported(self, keep: bool = False) -> Iterator[dict[str, ModuleType]]:
        """The user's modules that the body imports are forgotten after it, and put in the result.

        With `keep`, later bodies get the same ones.
        """
        before, loaded = set(sys.modules), dict[str, ModuleType]()
        sys.modules.update({name: each for name, each in self.kept.items() if name not in before})
        sys.meta_path.insert(0, self)
        try:
            yield loaded
        finally:
            sys.meta_path.remove(self)
            loaded |= _unload([name for name in list(sys.modules) if name not in before])
            if keep or not self.reloadable:
                self.kept |= loaded


def _unload(names: Sequence[str]) -> dict[str, ModuleType]:
    """Take the user's own among these modules out of `sys.modules`."""
    found = {name: getattr(sys.modules[name], "__dict__", {}).get("__spec__") for name in names}
    specs = {name: spec for name, spec in found.items() if isinstance(spec, ModuleSpec)}
    # Compiled code cannot be loaded twice, nor, as a rule, the package around it.
    compiled = {
        name.partition(".")[0]
        for name, spec in specs.items()
        if isinstance(spec.loader, ExtensionFileLoader)
    }
    own = [
        name
        for name, spec in specs.items()
        if name.partition(".")[0] not in compiled
        and (isinstance(spec.loader, _FromSource) or _is_own_folder(spec))
    ]
    unloaded = {name: sys.modules.pop(name) for name in own}
    for name in own:
        package, _, last = name.rpartition(".")
        if package in sys.modules:
            vars(sys.modules[package]).pop(last, None)
    return unloaded


def _is_own_folder(spec: ModuleSpec) -> bool:
    """Whether it is a package of the user's that has no `__init__.py`."""
    places = list(spec.submodule_search_locations or ()) if spec.origin is None else []
    return bool(places) and not any(is_library_file(f"{place}/__init__.py") for place in places)


def _comes_from(module: object, folder: Path) -> bool:
    spec = getattr(module, "__spec__", None)
    places = getattr(spec, "submodule_search_locations", None) or [getattr(spec, "origin", None)]
    return any(place and Path(place).parent == folder for place in places)


def _look_in(folder: Path, alone: bool) -> None:
    """Have imports find this folder's modules; if `alone`, no longer those beside other files."""
    own = f"{folder}{BESIDE_A_CONTROLLER}"
    others = [each for each in sys.path if str(each).endswith(BESIDE_A_CONTROLLER) and each != own]
    for old in others * alone:
        sys.path.remove(old)
        loaded = dict(sys.modules)
        tops = {name for name in loaded if "." not in name and _comes_from(loaded[name], Path(old))}
        for name in loaded:
            if name.partition(".")[0] in tops:
                del sys.modules[name]
    # Appended, so that a stray file there shadows no library.
    if own not in sys.path and str(folder) not in sys.path:
        sys.path.append(own)


def _import(name: str, alone: bool) -> ModuleType:
    if not name.endswith(".py"):
        _look_in(Path.cwd(), alone)
        return importlib.import_module(name)
    path = Path(name).expanduser().resolve()
    copied = any(str(path) in getattr(each, "sources", ()) for each in sys.meta_path)
    if not (copied or path.is_file()):
        raise ImportError(f"no such file: {path}")
    _look_in(path.parent, alone)
    spec = _spec_of(f"twipr_user_{path.stem}", str(path))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    _FromSource(spec.name, str(path)).exec_module(module)
    return module


def load_attribute(kind: str, name: str, target: str) -> object:
    """What `target` names, as `FILE.py:Class` or `module:Class`. Messages call it `kind` `name`."""
    module, _, attribute = target.rpartition(":")
    try:
        # Other kinds of class run beside a controller, and another controller does not.
        loaded = _import(module, alone=kind == "controller")
        found = getattr(loaded, attribute, None)
    except (Exception, SystemExit) as error:  # Importing runs the user's code.
        raise InputError(f"cannot load {kind} {name!r}{failure_text(error)}") from error
    if found is None:
        classes = [key for key, value in vars(loaded).items() if isinstance(value, type)]
        raise unknown(f"class in {module}:", attribute, classes)
    return found


def place_of(source: object) -> str:
    """` at FILE:LINE`, of a function's first line or of where a generator has yielded."""
    if frame := getattr(source, "gi_frame", None):
        return f" at {frame.f_code.co_filename}:{frame.f_lineno}"
    code = getattr(source, "__code__", None)
    return f" at {code.co_filename}:{code.co_firstlineno}" if code else ""


def place_among(stack: Sequence[traceback.FrameSummary]) -> str:
    """` at FILE:LINE`, for the last line of the user's own in `stack`."""
    frames = [
        frame
        for frame in stack
        if not (frame.filename.startswith(_STANDARD) or _is_ours(frame.filename))
    ]
    own = [
        frame
        for frame in frames
        if not frame.filename.endswith((".pyx", ".pxd"))
        and not _INSTALLED & set(Path(frame.filename).parts)
    ]
    # An installed class is the first code after ours. If our call itself fails, there is none.
    places = own[-1:] or frames[:1]
    return f" at {places[0].filename}:{places[0].lineno}" if places else ""


def failure_text(error: BaseException) -> str:
    """` at FILE:LINE: Kind: message`, for the last line of the user's own that was running."""
    where = place_among(traceback.extract_tb(error.__traceback__))
    if isinstance(error, SystemExit):
        return f"{where}: it called sys.exit({'' if error.code is None else repr(error.code)})"
    return f"{where}: {type(error).__name__}: {error}"
