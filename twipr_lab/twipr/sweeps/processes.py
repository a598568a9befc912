"""Worker processes that end with the process that started them."""

import os
import threading
import time
from typing import Any

import joblib

_LOOK_EVERY = 0.5  # s


def _follow(parent: int) -> None:
    """A parent that is killed cannot end its workers, and idle ones would wait five minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_LOOK_EVERY)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def workers(jobs: int, **options: Any) -> joblib.Parallel:
    """`joblib.Parallel`; -1 takes all cores."""
    # Before 1.5, joblib cannot run anything when a worker starts.
    if tuple(map(int, joblib.__version__.split(".")[:2])) >= (1, 5):
        options |= {"initializer": _follow, "initargs": (os.getpid(),)}
    return joblib.Parallel(jobs, **options)
