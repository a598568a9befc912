"""Calls a user's code in another thread, so that the caller can give up on it.

A signal would reach only the main thread, and Dask's workers run their tasks in others. An
exception sent to a thread does not end its sleep. Nothing in a process can give up on compiled
code that keeps the interpreter's lock.
"""

import ctypes
import queue
import sys
import threading
import traceback
import weakref
from collections.abc import Callable
from typing import Any

from twipr_common.user_code import place_among

_SLICE = 0.1  # s; waiting is counted in these, so that a suspended process has not hung.
_Calls = queue.SimpleQueue[tuple[Callable[..., object], tuple[object, ...]] | None]
_Answers = queue.SimpleQueue[tuple[Any, BaseException | None]]


class Hang(Exception):
    """Its text is ` at FILE:LINE`, for the user's line that was running."""


def _serve(calls: _Calls, answers: _Answers) -> None:
    for function, arguments in iter(calls.get, None):
        try:
            answers.put((function(*arguments), None))
        except BaseException as error:
            answers.put((None, error))


class _Helper:
    """Makes the calls of one thread, and ends with it."""

    def __init__(self) -> None:
        self.calls, self.answers = _Calls(), _Answers()
        self.thread = threading.Thread(target=_serve, args=(self.calls, self.answers), daemon=True)
        self.thread.start()
        weakref.finalize(self, self.calls.put, None)

    def answer(self, timeout: float) -> tuple[Any, BaseException | None]:
        waited = 0.0
        while waited < timeout:
            try:
                return self.answers.get(timeout=_SLICE)
            except queue.Empty:
                waited += _SLICE
        frame = sys._current_frames()[self.thread.ident or 0]
        raise Hang(place_among(traceback.extract_stack(frame)))

    def abandon(self) -> None:
        """An endless loop would otherwise keep its core."""
        self.calls.put(None)
        thread = ctypes.c_ulong(self.thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))


_of_thread = threading.local()


def call_within(timeout: float, function: Callable[..., Any], *arguments: object) -> Any:
    """Returns or raises what `function` does, or raises `Hang` after `timeout` (s)."""
    helper: _Helper | None = getattr(_of_thread, "helper", None)
    if helper is None or not helper.thread.is_alive():  # No thread outlives a fork.
        helper = _of_thread.helper = _Helper()
    try:
        helper.calls.put((function, arguments))
        result, error = helper.answer(timeout)
    except BaseException:  # After Ctrl-C too, or the next call would get this one's answer.
        _of_thread.helper = None
        helper.abandon()
        raise
    if error is not None:
        raise error
    return result
