"""What produced a result: twipr's version and commit, the libraries, and the files read."""

import contextlib
import os
import platform
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from twipr.sweeps import grid
from twipr.sweeps.own_files import file_digest, is_own, opened_files
from twipr.sweeps.version import LIBRARIES, version
from twipr_common import __version__
from twipr_simulation.channel_text import spec_parts

_CHECKOUT = Path(__file__).resolve().parents[3]


def commit() -> str | None:
    """That of this checkout, or the one that the wheel was built from. None if neither tells."""
    if (built := resources.files("twipr_common") / "commit.txt").is_file():
        return built.read_text().strip() or None
    if not (_CHECKOUT / ".git").exists():
        return None
    describe = ["git", "-C", str(_CHECKOUT), "describe", "--always", "--abbrev=40", "--dirty"]
    try:
        said = subprocess.run([*describe, "--exclude=*"], capture_output=True, text=True)
    except OSError:
        return None
    return said.stdout.strip() or None


def by_name(digests: Mapping[str, str]) -> dict[str, str]:
    """With paths from the working folder, so that a study may move."""

    def named(path: str) -> str:
        same_drive = Path(path).drive.lower() in ("", Path.cwd().drive.lower())
        return Path(os.path.relpath(path) if same_drive else path).as_posix()

    return {named(path): digests[path] for path in sorted(digests)}


def _provenance(cells: Sequence[grid.Cell], read: Iterable[str]) -> dict[str, Any]:
    from llvmlite.binding import get_host_cpu_name

    paths = set(map(Path, read))
    for cell in cells:
        paths |= {*cell.own.files, *cell.source}
        # SQLite opens a bag unseen.
        for named in filter(os.path.exists, spec_parts(cell.settings["channel"])):
            paths |= {Path(named).absolute(), *Path(named).absolute().rglob("*.db3")}
    names = [*LIBRARIES, *["mujoco"] * any(cell.world.engine == "mujoco" for cell in cells)]
    files = by_name({str(path): file_digest(str(path)) for path in paths if is_own(path)})
    return {
        "version": __version__,
        "commit": commit(),
        "code": version()["twipr"],
        "libraries": {"Python": platform.python_version()}
        | {name: metadata.version(name) for name in names},
        "processor": f"{platform.machine()} {get_host_cpu_name()}",
        "files": files,
        "folder": os.getcwd() if files else None,
    }


def load_cells(
    choices: Sequence[Mapping[str, object]],
    trials: int,
    also: Iterable[Path] = (),
    stored: bool = False,
) -> tuple[list[grid.Cell], dict[str, Any]]:
    """`grid.load_cells`, and the provenance of their results. `also` are files read before."""
    with opened_files() as opened:
        cells = grid.load_cells(choices, trials, stored)
    return cells, _provenance(cells, (opened.read - opened.written) | set(map(str, also)))


def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """What differs between two provenances, in words. A new commit of the same code does not."""
    found = []
    if old["code"] != new["code"]:
        before, now = (f"{each['version']} ({(each['commit'] or '?')[:7]})" for each in (old, new))
        found.append(f"twipr's code, from {before} to {now}")
    for name, release in new["libraries"].items():
        if (before := old["libraries"].get(name, release)) != release:
            found.append(f"{name}, from {before} to {release}")
    if old["processor"] != new["processor"]:
        found.append(f"the processor, from {old['processor']} to {new['processor']}")
    for name in sorted(old["files"].keys() | new["files"].keys()):
        if old["files"].get(name) != new["files"].get(name):
            how = " (new)" * (name not in old["files"]) + " (not read)" * (name not in new["files"])
            found.append(f"the file {name}{how}")
    return found


@contextlib.contextmanager
def inside(folder: Path) -> Iterator[None]:
    """Work in `folder`, from which the names of files start."""
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)
