"""Two processes that watch each other, because the motors outlive whichever one dies.

The child does the work. The parent sleeps, and stops the motors when the child dies or stalls,
on a signal, and when standard input ends, as it does with the ssh connection. The child ends
when the parent is gone or stands still.
"""

import mmap
import os
import select
import signal
import stat
import time
from contextlib import suppress
from typing import Callable

POLL_TIME = 0.1  # s
STALL_POLLS = 3  # The motors stop after this many polls without a cycle,
DEAD_POLLS = 50  # and the child is killed after this many.
UNWATCHED_TIME = 2.0  # s without a poll after which the child ends
CALLS_PER_LOOK = 4  # The child looks for polls in one call of so many.
LEAVE_TIME = 2.0  # s that the child gets to end by itself
# Any other signal that ends one process is noticed by the other.
SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGTSTP)

# Bytes of shared memory, which costs the loop no system call. Each has one writer.
BEATS, STALLS, POLLS, SHARED_SIZE = range(4)


def say(text: str) -> None:
    """Tell the user, if anyone still listens."""
    with suppress(OSError):
        os.write(2, (text + "\n").encode("utf-8", "replace"))


class Pulse:
    """The child's side of the watch."""

    def __init__(self, shared: mmap.mmap, parent: int) -> None:
        self._shared, self._parent = shared, parent
        self._stalls = self._polls = self._calls = 0
        self._watched = time.monotonic()
        self._signalled = False
        for number in SIGNALS:
            signal.signal(number, self._note_signal)

    def _note_signal(self, *_details: object) -> None:
        self._signalled = True

    def beat(self) -> bool:
        """Call at least every `POLL_TIME`. True if the parent has since stopped the motors."""
        shared = self._shared
        shared[BEATS] = (shared[BEATS] + 1) & 0xFF
        seen, self._stalls = self._stalls, shared[STALLS]
        return seen != self._stalls

    def must_end(self) -> bool:
        """Whether a signal came, or the parent is gone or no longer watches."""
        if self._signalled or os.getppid() != self._parent:
            return True
        self._calls = (self._calls + 1) % CALLS_PER_LOOK
        if self._calls:
            return False
        polls, now = self._shared[POLLS], time.monotonic()
        if polls != self._polls:
            self._polls, self._watched = polls, now
        return now - self._watched > UNWATCHED_TIME


def supervise(work: Callable[[Pulse], None], stop_motors: Callable[[], None]) -> int:
    """Run `work` in a child process. Returns 0 if it ended in good order, else 1."""
    shared = mmap.mmap(-1, SHARED_SIZE)
    lifeline = _has_lifeline()
    # The child holds the writing end, so the parent wakes the moment that it dies.
    death, alive = os.pipe()
    parent = os.getpid()
    # Held back until each process has its handlers.
    signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    child = os.fork()
    if not child:
        os._exit(_run_child(work, stop_motors, Pulse(shared, parent)))
    os.close(alive)
    try:
        if _watch(shared, death, lifeline, stop_motors):
            os.kill(child, signal.SIGTERM)
            stop_motors()
            select.select([death], (), (), LEAVE_TIME)
    finally:
        os.kill(child, signal.SIGKILL)  # One that has ended keeps its exit status.
        # Before waiting too, as a child that is stuck in a driver may take long to die.
        stop_motors()
        status = os.waitpid(child, 0)[1]
        stop_motors()
    if os.WIFSIGNALED(status):
        say("the loop was ended by signal %d; the motors are off" % os.WTERMSIG(status))
    return 1 if status else 0


def _run_child(work: Callable[[Pulse], None], stop_motors: Callable[[], None], pulse: Pulse) -> int:
    try:
        try:
            # A group of its own: one SIGKILL or SIGSTOP to a group must not take both processes.
            os.setsid()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
            work(pulse)
        finally:
            stop_motors()
    except BaseException as error:
        say("the loop failed, and the motors are off: %s: %s" % (type(error).__name__, error))
        return 1
    return 0


def _has_lifeline() -> bool:
    """Whether the end of standard input means anything, which that of /dev/null does not."""
    try:
        mode = os.fstat(0).st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or os.isatty(0)


def _input_ended() -> bool:
    try:
        return not os.read(0, 4096)
    except OSError:
        return True


def _watch(shared: mmap.mmap, death: int, lifeline: bool, stop_motors: Callable[[], None]) -> bool:
    """Return when it is time to end: True if the child should be asked to."""
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    for number in SIGNALS:
        signal.signal(number, lambda *_details: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    files = [death, woken, 0] if lifeline else [death, woken]
    beats, missed = shared[BEATS], 0
    while True:
        ready = select.select(files, (), (), POLL_TIME)[0]
        if ready:
            # First, as Python 3.5 calls every file ready if it handles a signal after the timeout.
            if woken in ready:
                return True
            if death in ready:
                return False
            if _input_ended():
                return True
            time.sleep(POLL_TIME)  # Text on standard input must neither hurry nor starve the polls.
        # Polls are counted, not time, so a pause of the whole machine is not held against it.
        shared[POLLS] = (shared[POLLS] + 1) & 0xFF
        missed = missed + 1 if shared[BEATS] == beats else 0
        beats = shared[BEATS]
        if missed >= STALL_POLLS:
            # At every poll, since a loop that limps may have started them again.
            stop_motors()
            shared[STALLS] = (shared[STALLS] + 1) & 0xFF
        if missed >= DEAD_POLLS:
            say("the loop hangs")
            return False
