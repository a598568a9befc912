"""Which paths hold benchmark results, which a report may replace, and new folders."""

import itertools
import os
import time
from pathlib import Path

from twipr_common.settings import InputError

GENERATOR = b'<meta name="generator" content="twipr">'
UNFINISHED = "unfinished.json"
LOCK = ".lock"  # In the folder of a sweep that is at work, or was killed.


def check_target(path: Path) -> None:
    """Only an earlier report is ever replaced, so no input can be."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; --out takes the name of the HTML file")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is an HTML page, so --out must end in .html")
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(1024)
        if not start or GENERATOR in start:
            return
    if path.exists():
        raise InputError(f"{path}: exists and is not a twipr report; choose another --out")


def results_file(path: Path) -> Path | None:
    """The file of benchmark results that `path` stands for; None if it is something else."""
    if (path / "results.json").is_file() and not (path / "bag").is_dir():
        return path / "results.json"
    if (path / UNFINISHED).is_file():  # No cell is finished yet.
        return path / UNFINISHED
    return path if path.suffix.lower() == ".json" and path.name != "summary.json" else None


def new_folder(wanted: str | None, kind: str) -> Path:
    """Create `wanted`, which may exist only if empty; else a new folder under runs/."""
    if wanted is not None:
        path = Path(wanted).expanduser()
        if not wanted or (path.exists() and (not path.is_dir() or set(os.listdir(path)) - {LOCK})):
            raise InputError(f"{path} already exists, and is never overwritten; choose another")
        path.mkdir(parents=True, exist_ok=True)
        return path
    stem = time.strftime(f"{kind}-%Y%m%d-%H%M%S")
    for suffix in itertools.count(1):
        path = Path("runs", stem if suffix == 1 else f"{stem}-{suffix}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return path
