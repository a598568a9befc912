"""Makes ROS 2 wheels from PyPI fit to build on. Standard library only: it runs before set-up."""

import os
import re
import shutil
import sysconfig
from collections.abc import Iterable, MutableMapping
from pathlib import Path


def prepend(environment: MutableMapping[str, str], name: str, paths: Iterable[Path]) -> None:
    """Put `paths` first in a search path, and keep what the caller had in it."""
    parts = [*map(str, paths), *environment.get(name, "").split(os.pathsep)]
    environment[name] = os.pathsep.join(part for part in dict.fromkeys(parts) if part)


def activate(environment: MutableMapping[str, str], prefix: Path, site_packages: Path) -> None:
    """Let programs and CMake find the ROS that is installed under `prefix`."""
    prepend(environment, "AMENT_PREFIX_PATH", [prefix])
    prepend(environment, "CMAKE_PREFIX_PATH", [prefix])
    libraries = [prefix / "lib", *sorted(site_packages.glob("ros_*.libs"))]
    prepend(environment, "LD_LIBRARY_PATH", libraries)
    # Or else the wheels restart each Python process to do the same, and shuffle that path.
    environment["_ROS_WHEELS_BOOTSTRAP_COMPLETE"] = "1"


def repair_exports(prefix: Path, site_packages: Path) -> None:
    """Replace the include folders of the wheels' build host, which CMake refuses, by ours."""
    numpy = next(site_packages.glob("numpy/*core/include"))
    folders = f"{sysconfig.get_path('include')};{numpy}"
    for path in prefix.glob("share/*/cmake/export_*generator_pyExport.cmake"):
        text = path.read_text()
        repaired = re.sub(r'(?<=INCLUDE_DIRECTORIES ")/opt/python/[^"]*', lambda _: folders, text)
        if repaired != text:
            # A new file, because the old one may be a hard link into the installer's cache.
            draft = path.with_suffix(".new")
            draft.write_text(repaired)
            draft.replace(path)


def missing_build_tool() -> str | None:
    """What this machine lacks to compile the messages, if anything."""
    for variable, default in (("CXX", "c++"), ("CC", "cc")):
        compiler = (os.environ.get(variable) or default).split()[0]
        if not shutil.which(compiler):
            return f"a C and C++ compiler ({compiler} was not found): apt install build-essential"
    if not shutil.which("make"):
        return "make: apt install build-essential"
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        return "Python's headers (Python.h): apt install python3-dev"
    return None
