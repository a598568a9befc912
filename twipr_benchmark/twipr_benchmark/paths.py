"""Which paths hold benchmark results, and which a report may replace."""

from pathlib import Path

from twipr_common.settings import InputError

GENERATOR = b'<meta name="generator" content="twipr">'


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
    return path if path.suffix.lower() == ".json" and path.name != "summary.json" else None
