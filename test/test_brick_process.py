"""The unmodified `python3 -m twipr_brick` on the rig: real system calls, sockets and signals."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from interpreters import MISSING, python_3_5
from test_brick_releases import LINK_3, released
from test_deploy import priority, rig_or_skip  # noqa: F401

import twipr_brick
from twipr_brick import messages
from twipr_brick.cycle import LATE_PRESS
from twipr_brick.link import new_key
from twipr_brick.supervisor import POLL_TIME
from twipr_controller.responder import Responder
from twipr_driver.link import DriverLink, load_key
from twipr_driver.session import Session

pytestmark = pytest.mark.live

SOURCES = str(Path(twipr_brick.__file__).parents[1])
# A busy machine can starve the loop, and then the robot falls as a real one would.
ATTEMPTS = 5


def wait_for(condition, patience=30):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stopped(status):
    return status["duties"] == [0, 0] and not any(status["running"])


def fields_of(pid):
    """Those of /proc/PID/stat from the state on; a dead process is a zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ["Z"]


@pytest.fixture(scope="module")
def rig(tmp_path_factory, priority):  # noqa: F811
    with rig_or_skip(tmp_path_factory.mktemp("rig")) as rig:
        yield rig


@pytest.fixture
def key_file(tmp_path):
    (tmp_path / "key").write_text(new_key())
    return tmp_path / "key"


def command(root, key_file, *words, start=("-m", "twipr_brick"), sources=SOURCES):
    options = [f"--sysfs-root={root}", f"--key-file={key_file}", "--bind=127.0.0.1", "--port=0"]
    # -S: nothing but the standard library.
    return {
        "args": [python_3_5() or sys.executable, "-S", "-B", *start, *options, *words],
        "env": {"PYTHONPATH": sources},
        "stderr": subprocess.PIPE,
        "text": True,
    }


@functools.cache
def responder(mode):
    return Responder({"mode": mode, "duration": 600})


class Running:
    """An agent, and a driver with a controller in a thread."""

    def __init__(self, rig, key_file, *words, mode="local", **how):
        self.rig, self._responder = rig, responder(mode)
        self.parent = subprocess.Popen(
            **command(rig.folder, key_file, *words, **how), stdin=subprocess.PIPE
        )
        greeting = self.parent.stderr.readline()
        assert "listening on" in greeting
        self.port = int(greeting.rpartition(":")[2])
        pids = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
        self.child = next(pid for pid in pids if fields_of(pid)[1:2] == [str(self.parent.pid)])
        self._link = DriverLink(load_key(key_file), "127.0.0.1", self.port, "test")
        self.session = Session(self._link.send)
        self.session.offer_program("test", messages.Program(**self._responder.program))
        self.driving = True
        self._thread = threading.Thread(target=self._drive)
        self._thread.start()

    def _drive(self):
        while self.driving:
            if packet := self._link.receive():
                sample = messages.decode_sample(packet[1])
                voltages = self._responder.answer(sample)
                half = len(voltages) // 2
                self.session.listens_to("test")
                self.session.forward(sample.session, sample.cycle, voltages[:half], voltages[half:])
                self.session.observe(sample, time.monotonic())

    @property
    def sample(self):
        return self.session.latest

    def stand(self, cycles=3):
        wait_for(lambda: self.session.ready)
        for _ in range(ATTEMPTS):
            before = self.sample.session
            if self.sample.reason:
                time.sleep(LATE_PRESS + 0.5)
            self.rig.do("press up")
            wait_for(lambda before=before: self.sample.session != before)
            wait_for(lambda: self.sample.phase == messages.IDLE or self.sample.step >= cycles)
            if self.sample.phase == messages.BALANCING:
                status = self.rig.do()
                assert status["standing"] and all(status["running"])
                return self
        pytest.fail(f"it never stood: {messages.REASONS[self.sample.reason]}")

    def ends(self, status):
        """Both processes end, and leave the motors off. Returns their last words."""
        assert self.parent.wait(30) == status
        wait_for(lambda: fields_of(self.child)[0] == "Z")
        assert stopped(self.rig.do())
        return self.parent.stderr.read()

    def close(self):
        self.driving = False
        self._thread.join()
        self._link.close()
        self.parent.stdin.close()
        self.parent.wait(30)
        self.parent.stderr.close()


@pytest.fixture
def start(rig, key_file):
    with contextlib.ExitStack() as ending:
        yield lambda *words, **how: ending.enter_context(
            contextlib.closing(Running(rig, key_file, *words, **how))
        )


def test_these_tests_run_on_the_bricks_python(start):
    if not python_3_5():
        pytest.skip(MISSING)
    assert os.readlink(f"/proc/{start().child}/exe").endswith("python3.5")


def test_the_agent_of_the_last_release_balances_under_this_driver(start, tmp_path):
    sources = released(LINK_3, tmp_path)
    agent = start(mode="networked", sources=sources).stand(100)
    assert agent.sample.standby_total < agent.sample.step / 2


def test_it_balances_over_the_link_until_its_input_ends(start):
    agent = start(mode="networked").stand(100)
    assert agent.sample.standby_total < agent.sample.step / 2

    def used():
        return sum(int(n) for pid in (agent.parent.pid, agent.child) for n in fields_of(pid)[11:13])

    # A loop that spins would have used a whole core.
    before = used()
    time.sleep(1)
    assert (used() - before) / os.sysconf("SC_CLK_TCK") < 0.3
    agent.parent.stdin.close()
    assert agent.ends(0) == ""
    wait_for(lambda: agent.sample.phase == messages.IDLE)


@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("parent", signal.SIGHUP, 0),
        ("parent", signal.SIGKILL, -signal.SIGKILL),
        ("child", signal.SIGKILL, 1),
    ],
)
def test_a_signal_to_either_process_stops_the_motors(start, victim, number, status):
    agent = start().stand()
    os.kill(agent.child if victim == "child" else agent.parent.pid, number)
    agent.ends(status)


@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGQUIT", "SIGTSTP"])
def test_the_other_signals_end_it_in_good_order(start, number):
    agent = start()
    agent.parent.send_signal(getattr(signal, number))
    agent.ends(0)


def test_a_signal_that_is_handled_late_ends_it_in_good_order_too(start):
    agent = start()
    wait_for(lambda: agent.session.ready and fields_of(agent.parent.pid)[0] == "S")
    agent.parent.send_signal(signal.SIGSTOP)
    wait_for(lambda: fields_of(agent.parent.pid)[0] == "T")
    agent.parent.send_signal(signal.SIGHUP)
    time.sleep(2 * POLL_TIME)  # As on a busy brick: the wait that it interrupted has run out.
    agent.parent.send_signal(signal.SIGCONT)
    assert agent.ends(0) == ""


def test_a_stalled_loop_is_stopped_and_one_that_hangs_is_killed(start, rig):
    agent = start().stand()
    os.kill(agent.child, signal.SIGSTOP)
    rig.until(stopped)
    assert fields_of(agent.child)[0] == "T"
    os.kill(agent.child, signal.SIGCONT)
    wait_for(lambda: agent.sample.phase == messages.IDLE)
    assert agent.sample.reason == messages.OVERRUN and agent.sample.overruns > 0
    assert stopped(rig.do())
    agent.stand()
    os.kill(agent.child, signal.SIGSTOP)
    assert "hangs" in agent.ends(1)


def test_the_loop_does_not_go_on_unwatched(start):
    agent = start()
    agent.parent.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: fields_of(agent.child)[0] == "Z")
    finally:
        agent.parent.send_signal(signal.SIGCONT)
    agent.ends(0)


def test_an_exception_stops_the_motors(start):
    # The bug outlasts the first exception, and so breaks the agent's own last cycle too.
    sabotage = """if True:
        import sys
        from twipr_brick import __main__, cycle
        tick = cycle.Cycle.tick
        def broken(self, now):
            if self.balance and self.balance.step > 20:
                raise KeyError("a bug")
            return tick(self, now)
        cycle.Cycle.tick = broken
        sys.exit(__main__.main(sys.argv[1:]))"""
    assert "KeyError: 'a bug'" in start(start=("-c", sabotage)).stand().ends(1)


def test_a_connection_that_dies_without_closing_ends_it(start):
    agent = start("--patience=2").stand()
    agent.driving = False
    assert "no word from the driver" in agent.ends(0)


def test_it_outlasts_a_pulled_cable_and_obeys_a_stop(start, rig, key_file):
    agent = start().stand()
    rig.do("unplug left")
    wait_for(lambda: agent.sample.reason in (messages.SENSOR_FAULT, messages.MOTOR_FAULT))
    assert stopped(rig.do("plug left"))
    assert "left motor on port C: it is unplugged" in agent.parent.stderr.readline()
    assert any("all devices are back" in line for line in agent.parent.stderr)
    agent.stand()

    second = subprocess.run(**command(rig.folder, key_file, f"--port={agent.port}"))
    assert second.returncode == 2 and "another agent" in second.stderr
    assert all(rig.do()["running"]) or agent.sample.phase == messages.IDLE
    agent.session.request_stop(time.monotonic())
    rig.until(stopped)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("--key-file=/dev/null", "not a twipr key"),
        ("--left-port=B", "cannot share port B"),
        ("--port=70000", "--port must be"),
        ("--patience=nan", "--patience must be"),
        ("--gyro-sign=0", "invalid choice"),
    ],
)
def test_bad_input_gets_a_message(tmp_path, key_file, word, message):
    done = subprocess.run(**command(tmp_path, key_file, word))
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
