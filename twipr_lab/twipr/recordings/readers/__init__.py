"""From a path to recordings: run folders, ROS 2 bags and NCSbench folders."""

from pathlib import Path

from twipr.recordings.readers import bag, ncsbench, run_folder
from twipr.recordings.recording import Recording
from twipr_common.settings import InputError


def is_recording(path: Path) -> bool:
    """Whether `path` is for `read_recordings`, going by its name alone."""
    return path.is_dir() or bag.is_storage(path)


def read_recordings(path: Path) -> list[Recording]:
    """One recording for each robot at `path`. Raises InputError where there is none."""
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        if path.name in ("metadata.yaml", "summary.json"):
            path = path.parent
        if bag.storage_files(path):
            return list(bag.read_bag(path))
        if (path / "bag").is_dir():
            return list(run_folder.read_run(path))
        if runs := ncsbench.find_runs(path):
            return [ncsbench.read_run(path, prefix, len(runs) > 1) for prefix in runs]
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None
    raise InputError(
        f"{path}: not a recording; expected a run folder (with bag/), a ROS 2 bag "
        "(.mcap or .db3, or their folder) or an NCSbench folder (*_gyro_rate_logger.csv)"
    )
