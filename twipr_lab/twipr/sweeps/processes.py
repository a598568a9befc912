"""Worker processes that end with the process that started them."""

import contextlib
import os
import threading
import time
from typing import Any

import joblib
import psutil

_LOOK_EVERY = 0.5  # s


def _follow(parent: int) -> None:
    """A parent that is killed cannot end its workers, and idle ones would wait five minutes."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_LOOK_EVERY)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def workers(jobs: int, **options: Any) -> joblib.Parallel:
    """`joblib.Parallel`; -1 takes all cores."""
    return joblib.Parallel(jobs, initializer=_follow, initargs=(os.getpid(),), **options)
