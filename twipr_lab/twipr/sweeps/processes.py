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
    return joblib.Parallel(jobs, initializer=_follow, initargs=(os.getpid(),), **options)
