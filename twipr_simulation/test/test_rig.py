"""The rig's files behave as sysfs does, through real system calls."""

import contextlib
import errno
import os
import select
import signal
import subprocess
import sys

import pytest

from twipr_common.settings import InputError
from twipr_simulation.rig.client import RigProcess


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    try:
        process = RigProcess(tmp_path_factory.mktemp("rig"))
    except InputError as error:
        if "needs FUSE" not in str(error):
            raise
        pytest.skip(str(error))
    with contextlib.closing(process):
        yield process
    assert not any(process.folder.iterdir())


def errno_of(call, *arguments):
    with pytest.raises(OSError) as caught:
        call(*arguments)
    return caught.value.errno


def test_each_read_at_offset_0_gives_the_present_value(rig):
    with open(rig.folder / "class/power_supply/lego-ev3-battery/voltage_now", "rb", 0) as file:
        for volts in (7, 8):
            rig.do(f"battery {volts}")
            assert os.pread(file.fileno(), 64, 0) == b"%d000000\n" % volts
        assert file.read() == b"8000000\n"


def test_a_drivers_errors_reach_the_program(rig):
    motor = rig.folder / "class/tacho-motor/motor1"  # The left one.
    (motor / "stop_action").write_text("brake\n")
    assert (motor / "stop_action").read_text() == "brake\n"
    assert errno_of((motor / "duty_cycle_sp").write_text, "101") == errno.EINVAL
    assert errno_of((motor / "position").write_text, "0") == errno.EACCES
    with open(motor / "position", "rb", 0) as file:
        for name in ("ENXIO", "ETIMEDOUT", "EBUSY"):
            rig.do(f"fail left {name}")
            assert errno_of(os.pread, file.fileno(), 64, 0) == getattr(errno, name)
        rig.do("plug left")
        assert not motor.exists() and sorted(os.listdir(motor.parent)) == ["motor0", "motor2"]
        assert errno_of(os.pread, file.fileno(), 64, 0) == errno.ENODEV


def test_the_buttons_are_a_stream_that_never_blocks(rig):
    (path,) = (rig.folder / "input/by-path").iterdir()
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as file:
        for _ in range(2):
            assert file.read(256) is None
            rig.do("press up")
            assert select.select([file], (), (), 0)[0] and file.read(256)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_unmounts_it_in_good_order(rig, tmp_path, number):
    command = [sys.executable, "-m", "twipr_simulation.rig", tmp_path]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        assert process.stderr.readline() == "lights: green and green\n"
        process.send_signal(number)
        assert (process.wait(30), process.stderr.read()) == (0, "")
    assert not any(tmp_path.iterdir())
