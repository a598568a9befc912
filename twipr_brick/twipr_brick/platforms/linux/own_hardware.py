"""A user's class as the robot's hardware. Whatever it does, the motors are told to stop.

A call that raises becomes a `HardwareError` that names the user's line. A timer breaks off one that
hangs. Compiled code can hang beyond the reach of a timer, so the supervisor's process watches too:
it ends the loop's process, builds the class anew, and has that stop the motors.
"""

import faulthandler
import importlib.util
import mmap
import os
import re
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from typing import Any, Callable, Sequence, Tuple

from twipr_brick import messages
from twipr_brick.config import Wiring
from twipr_brick.hardware import Hardware, HardwareError
from twipr_brick.limits import Limits
from twipr_brick.supervisor import Pulse, say, supervise

CALL_TIME = 0.2  # s; the supervisor's patience is 0.3 s.
BUILD_TIME = 4.0  # s; after 5 the supervisor would give up.
_GRACE_TIME = 0.3  # s that a loop which was asked to end gets to stop the motors itself
_REQUIRED = ("read", "drive", "stop")
# Bytes that both processes share: the motors may be on, a call is under way, and the loop's id.
_DRIVEN, _CALLING, _PROCESS = 0, 1, slice(2, 6)
_SENSORS = messages.GYRO | messages.BATTERY
_MOTORS = messages.LEFT_MOTOR | messages.RIGHT_MOTOR


class _Hangs(BaseException):
    """No `Exception`, so that the user's own handlers let it pass."""


def _break_off(*_details: object) -> None:
    raise _Hangs


def split_source(source: str) -> Tuple[str, str]:
    """The file and the class's name in `FILE.py:Class`."""
    path, _, name = source.rpartition(":")
    if not (path.endswith(".py") and name.isidentifier()):
        raise HardwareError("hardware is written FILE.py:Class, not %r" % source)
    return os.path.abspath(os.path.expanduser(path)), name


class OwnClass:
    """Loads `source`. The class is built only in the process that drives."""

    def __init__(self, source: str, wiring: Wiring, limits: Limits) -> None:
        self.path, self.name = split_source(source)
        self.wiring, self.limits = wiring, limits
        self.shared = mmap.mmap(-1, _PROCESS.stop)
        self._stacks = tempfile.TemporaryFile()  # noqa: SIM115
        self._asked = False  # The loop has been asked where it is.
        if not os.path.isfile(self.path):
            raise HardwareError("%s: no such file" % self.path)
        sys.path.append(os.path.dirname(self.path))  # Last, so that no file there hides a library.
        spec = importlib.util.spec_from_file_location("twipr_own_hardware", self.path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            raise HardwareError(self.failure("loading it", error)) from None
        self.kind = getattr(module, self.name, None)  # type: Any
        if not isinstance(self.kind, type):
            raise HardwareError("%s has no class %s" % (self.path, self.name))
        missing = [name for name in _REQUIRED if not callable(getattr(self.kind, name, None))]
        if missing:
            raise HardwareError("%s in %s lacks %s" % (self.name, self.path, " and ".join(missing)))

    def place(self, frames: Sequence[Tuple[str, Any]]) -> str:
        """The innermost of these files and lines that is the user's own."""
        folder = os.path.dirname(self.path) + os.sep
        own = [
            (file, line)
            for file, line in frames
            if file.startswith(folder) and not re.search("-packages|twipr_brick|/lib/python", file)
        ]
        return "%s:%s" % own[-1] if own else self.path

    def failure(self, what: str, error: BaseException) -> str:
        """In one line."""
        frames = [(each[0], each[1]) for each in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError):
            frames.append((str(error.filename), error.lineno or 0))
        if isinstance(error, _Hangs):
            return "hardware %s hangs in %s at %s" % (self.name, what, self.place(frames))
        cause = " ".join(("%s: %s" % (type(error).__name__, error)).split())
        return "hardware %s failed in %s at %s: %s" % (self.name, what, self.place(frames), cause)

    def supervise(self, work: Callable[["OwnHardware", Pulse], None], powered: bool = True) -> int:
        """Run `work` in a child process. Returns the exit status; 2 if it cannot be built."""
        parent, unbuilt = os.getpid(), mmap.mmap(-1, 1)

        def child(pulse: Pulse) -> None:
            self.shared[_PROCESS] = os.getpid().to_bytes(4, "little")
            faulthandler.register(signal.SIGUSR1, self._stacks, all_threads=False)
            try:
                robot = OwnHardware(self, powered)
            except HardwareError as error:
                unbuilt[0] = 1
                say(str(error))
                return
            try:
                pulse.beat()  # Building it took time.
                work(robot, pulse)
            finally:
                robot.close()
            if robot.hangs:
                os._exit(1)

        status = supervise(child, lambda: self._ensure_stop() if os.getpid() == parent else None)
        self._stacks.seek(0)
        frames = re.findall(
            r'File "(.*)", line (\d+)', self._stacks.read().decode(errors="replace")
        )
        if status and frames:
            say("hardware %s hung at %s" % (self.name, self.place(frames[::-1])))
        return 2 if unbuilt[0] else status

    def _ensure_stop(self) -> None:
        """In the supervisor's process, whenever the loop stalls or ends."""
        loop, deadline = (
            int.from_bytes(self.shared[_PROCESS], "little"),
            time.monotonic() + _GRACE_TIME,
        )
        while self.shared[_DRIVEN] and time.monotonic() < deadline and _is_running(loop):
            time.sleep(0.01)
        if self.shared[_CALLING] and not self._asked and _is_running(loop):
            self._asked = True
            os.kill(loop, signal.SIGUSR1)
            time.sleep(0.02)
        if not self.shared[_DRIVEN]:
            return
        if _is_running(loop):
            os.kill(loop, signal.SIGKILL)
            time.sleep(0.02)  # Its devices are then free.
        self._stop_anew()

    def _stop_anew(self) -> None:
        rescuer = os.fork()
        if not rescuer:
            try:
                OwnHardware(self).close()
            except HardwareError as error:
                say(str(error))
            finally:
                os._exit(0)
        deadline = time.monotonic() + BUILD_TIME + 1
        while not os.waitpid(rescuer, os.WNOHANG)[0]:
            if time.monotonic() > deadline:
                os.kill(rescuer, signal.SIGKILL)
            time.sleep(0.01)
        if self.shared[_DRIVEN]:
            self.shared[_DRIVEN] = 0
            say("THE MOTORS MAY STILL RUN, since %s.stop fails: switch the robot off" % self.name)


def _is_running(child: int) -> bool:
    """Without reaping it, which the supervisor does."""
    try:
        return bool(child) and not os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False


class OwnHardware(Hardware):
    """Unless it is `powered`, the motors get 0 V whatever is asked. It begins by stopping them."""

    def __init__(self, own: OwnClass, powered: bool = True) -> None:
        self._own, self._powered, self.limits = own, powered, own.limits
        self._broken = ""  # The method that `problem` is about.
        signal.signal(signal.SIGALRM, _break_off)
        self._device = self._timed("__init__", own.kind, (), BUILD_TIME)
        self.stop()

    def _timed(self, name: str, method: Any, arguments: Sequence[object], limit: float) -> Any:
        shared = self._own.shared
        try:
            try:
                shared[_CALLING] = 1
                signal.setitimer(signal.ITIMER_REAL, limit, CALL_TIME)
                return method(*arguments)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
                shared[_CALLING] = 0
        except (Exception, SystemExit, _Hangs) as error:
            self.hangs = self.hangs or isinstance(error, _Hangs)
            raise self._failed(name, self._own.failure(name, error)) from None

    def _failed(self, name: str, text: str) -> HardwareError:
        if name != "stop" or not self.problem:
            self.problem, self._broken = text, name
        self.faults = _MOTORS if name in ("drive", "stop") else _SENSORS
        return HardwareError(text)

    def _call(self, name: str, *arguments: object) -> Any:
        if self.hangs and name != "stop":
            raise HardwareError(self.problem)
        method = getattr(self._device, name, None)
        return None if method is None else self._timed(name, method, arguments, CALL_TIME)

    def _numbers(self, name: str, result: Any, count: int) -> Sequence[float]:
        try:
            numbers = [float(each) for each in result]
        except (TypeError, ValueError):
            numbers = []
        if len(numbers) != count:
            code = getattr(getattr(self._device, name), "__code__", None)
            place = self._own.place([(code.co_filename, code.co_firstlineno)] if code else [])
            text = "hardware %s: %s at %s must return %d numbers, not %.60r"
            raise self._failed(name, text % (self._own.name, name, place, count, result))
        if name == self._broken:
            self.problem, self._broken, self.faults = "", "", 0
        return numbers

    def read(self) -> Tuple[float, float, float, float]:
        gyro, left, right, battery = self._numbers("read", self._call("read"), 4)
        wiring = self._own.wiring
        return wiring.gyro_sign * gyro, wiring.left_sign * left, wiring.right_sign * right, battery

    def drive(self, left: float, right: float) -> Tuple[float, float]:
        wiring = self._own.wiring
        asked = wiring.left_sign * left, wiring.right_sign * right
        self._own.shared[_DRIVEN] = 1
        result = self._call("drive", *(asked if self._powered else (0.0, 0.0)))
        got = self._numbers("drive", asked if result is None else result, 2)
        got = got if self._powered else asked
        return wiring.left_sign * got[0], wiring.right_sign * got[1]

    def stop(self) -> None:
        try:
            self._call("stop")
            self._own.shared[_DRIVEN] = 0
        except HardwareError as error:
            say(str(error))
            self.hangs = True  # The loop ends, and the supervisor tries with a new one.

    def check(self) -> None:
        self._call("check")
        if self._broken in ("show", "button"):  # They could not raise it themselves.
            raise HardwareError(self.problem)

    def show(self, phase: int, reason: int, source: int) -> None:
        with suppress(HardwareError):
            self._call("show", phase, reason, source)

    def button(self) -> int:
        with suppress(HardwareError):
            pressed = self._call("button")
            return messages.START if pressed is True else int(pressed or messages.KEEP)
        return messages.KEEP

    def close(self) -> None:
        """Stop the motors, and let go of the devices."""
        self.stop()
        with suppress(HardwareError):
            self._call("close")
