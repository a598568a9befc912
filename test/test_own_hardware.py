"""A user's hardware class: through the real agent, under the doctor, and when it fails."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import twipr
from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.hardware import Hardware
from twipr_brick.limits import Limits
from twipr_brick.link import new_key
from twipr_bringup import cli
from twipr_bringup.brick.doctor.rehearsal import samples_for
from twipr_bringup.deployment import Deployment
from twipr_bringup.live.observed_run import ObservedRun
from twipr_bringup.live.probe import wait_for
from twipr_bringup.process import free_port
from twipr_common.settings import InputError
from twipr_controller.responder import Responder
from twipr_description.plant import agent_limits
from twipr_driver.link import DriverLink, load_key
from twipr_driver.session import Session

EXAMPLE = Path(__file__).parents[1] / "examples/own_hardware"
BOARD, SMALL = f"{EXAMPLE}/board.py:Board", f"{EXAMPLE}/small.yaml"

# It rises by itself, and notes what its motors are told. The fault strikes once they run.
FAULTY = """
import ctypes, pathlib, signal, time
LOG = pathlib.Path(__file__).with_name("motors")
class Robot:
    driven = lifting = 0
    def read(self):
        if self.driven > 3:
            {fault}
        return 1.0 * self.lifting, 0, 0, 8
    def drive(self, left, right):
        self.driven += 1
        LOG.write_text("on")
    def stop(self):
        LOG.write_text("off" if LOG.exists() and LOG.read_text() else "")
    def show(self, phase, reason, source):
        self.lifting = phase == 2
"""
IN_C = "signal.pthread_sigmask(0, [signal.SIGALRM]); ctypes.PyDLL(None).system(b'exec sleep 3')"


@pytest.fixture
def board(monkeypatch):
    """The emulated one, in a process of its own."""
    command = [sys.executable, EXAMPLE / "emulated_board.py", SMALL]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            monkeypatch.setenv(
                "BOARD_PORT", process.stdout.readline().decode().split("=")[1].strip()
            )
            yield process
        finally:
            process.kill()


def agent(folder, source, port):
    (folder / "key").write_text(new_key())
    flags = [
        f"--hardware={source}",
        f"--key-file={folder}/key",
        "--bind=127.0.0.1",
        f"--port={port}",
    ]
    command = [sys.executable, "-m", "twipr_brick", *flags]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.live
@pytest.mark.parametrize(
    ("fault", "said", "told"),
    [
        ("1 / 0", "failed in read at {}:8: ZeroDivisionError", True),
        ("return 1, 2", "read at {}:6 must return 4 numbers, not (1, 2)", True),
        ("time.sleep(99)", "hangs in read at {}:8", True),
        ("while True: pass", "hangs in read at {}:8", True),
        (IN_C, "hung at {}:8", False),
        ("ctypes.string_at(0)", "ended by signal 11", False),
    ],
    ids=["raises", "returns nonsense", "sleeps", "spins", "hangs in C", "crashes"],
)
def test_whatever_the_class_does_the_motors_are_told_to_stop(tmp_path, fault, said, told):
    (path := tmp_path / "robot.py").write_text(FAULTY.format(fault=fault))
    port, motors, reasons = free_port(set()), tmp_path / "motors", set()
    process = agent(tmp_path, f"{path}:Robot", port)
    try:
        with contextlib.closing(
            DriverLink(load_key(tmp_path / "key"), "127.0.0.1", port, "t")
        ) as link:
            session = Session(link.send, autostart=True)
            session.offer_program("t", messages.Program(**Responder({"mode": "local"}).program))

            def stopped():
                for sample in filter(session.is_new, samples_for(link, 0.1)):
                    session.listens_to("t")
                    session.observe(sample, time.monotonic())
                    reasons.add(sample.reason)
                heard = messages.SENSOR_FAULT in reasons or not told
                return motors.exists() and motors.read_text() == "off" and heard

            wait_for(stopped, "stop")
        lines = []
        for line in process.stderr:
            lines.append(line)
            if said.format(path) in line:
                break
        assert said.format(path) in lines[-1] and "Traceback" not in "".join(lines)
    finally:
        process.terminate()
        process.wait()
    assert motors.read_text() == "off"


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import no_such_library", "loading it at {}:1: ModuleNotFoundError"),
        ("class Other: pass", "{} has no class Robot"),
        ("class Robot:\n def read(self): pass", "lacks drive and stop"),
        (
            "class Robot:\n read = drive = stop = id\n def __init__(s): open('/no')",
            "__init__ at {}:3",
        ),
    ],
)
def test_a_class_that_cannot_begin_gets_one_line(tmp_path, code, cause):
    (path := tmp_path / "robot.py").write_text(code)
    with agent(tmp_path, f"{path}:Robot", 0) as process:
        (line,) = process.stderr
        assert process.wait() == 2 and cause.format(path) in line


def test_the_example_balances_under_the_network_in_lockstep(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    from board import Board
    from emulated_board import EmulatedBoard

    emulated = EmulatedBoard(twipr.load_plant(SMALL))

    class WithoutPort(Board, Hardware):
        def __init__(self):
            self._battery = 0.0

        def _ask(self, request):
            name, *numbers = request.split()
            return [round(each) for each in emulated.answer(name, *map(int, numbers))]

    robot = WithoutPort()
    robot.limits = Limits(**agent_limits(emulated.plant, is_ev3=False))
    cycle, samples = Cycle(robot), []
    responder = Responder({"model": SMALL, "experiment": "balance", "duration": 3})
    cycle.load(messages.encode_program(messages.Program(**responder.program)))
    emulated.pressed = True
    for step in range(400):
        emulated.advance(cycle.period)
        sample = messages.decode_sample(cycle.tick(now := step * cycle.period))
        if voltages := responder.answer(sample):
            samples.append(sample)
            cycle.receive(messages.encode_sequence(sample.session, sample.cycle, voltages), now)
    assert cycle.reason == messages.COMPLETED and len(samples) > 80
    assert {sample.source for sample in samples[1:]} == {messages.NETWORK}
    assert max(abs(sample.filtered_pitch) for sample in samples) < 0.1


@pytest.mark.live
def test_the_example_balances_through_the_real_agent(board, tmp_path):
    # The agent's clock does not pause, so a busy machine decides how much of this is in standby.
    flags = [f"--hardware={BOARD}", f"--plant={SMALL}", "--experiment=balance", "--duration=3"]
    with ObservedRun(flags, tmp_path / "run") as run:
        presses = 0

        def over():
            # As a person would: start it when asked, also after a fall on a busy machine.
            nonlocal presses
            if (
                run.output.count("lay it on its back") + run.output.count("start it again")
                > presses
            ):
                time.sleep(1.6 * bool(presses))
                presses += os.write(board.stdin.fileno(), b"\n")
            return run.process.poll() is not None

        run.until(over, "end of the run")
        assert run.finish() == 0, run.output
    summary = run.summary
    assert (summary["outcome"], summary["simulated"]) == ("completed", False)
    assert summary["filtered_pitch_rms"] < 0.1 and 0 < summary["voltage_rms"] < 3


WRONG = """
import math, sys
sys.path.append({example!r})
from board import Board
class Wrong(Board):
    def read(self):
        gyro, left, right, battery = super().read()
        return -gyro, math.degrees(left), -right, battery
    def stop(self):
        pass
"""


@pytest.mark.live
@pytest.mark.parametrize("right", [True, False], ids=["right", "wrong"])
def test_the_doctor_checks_signs_units_timing_and_stop(board, tmp_path, monkeypatch, capfd, right):
    (tmp_path / "wrong.py").write_text(WRONG.format(example=str(EXAMPLE)))
    answers = iter(["", "left", "forward", "right", "forward", ""])
    monkeypatch.setattr("builtins.input", lambda _: next(answers))
    source = BOARD if right else f"{tmp_path}/wrong.py:Wrong"
    cli.main(["doctor", f"--hardware={source}", f"--plant={SMALL}", "--seconds=1"])
    said = capfd.readouterr().out
    assert "a balancing cycle takes" in said and "ok   battery  5 V" in said
    for subject in ("left ", "stop ", "signs", "tilt "):
        assert (f"FIX  {subject}" in said) != right, said
    for remedy in (
        "it seems to be in degrees",
        "stop must switch both motors off",
        "for the right motor, change the sign of the angle in read",
        "change the gyro's sign",
    ):
        assert (remedy in said) != right


def test_a_launch_starts_the_agent_here_with_the_plants_limits(tmp_path):
    agent, driver, _ = Deployment({"hardware": BOARD, "plant": SMALL}, tmp_path).robot_side()
    assert {f"--hardware={BOARD}", "--flat-voltage=4.25", "--bind=127.0.0.1"} <= set(agent.command)
    assert json.dumps(driver.parameters).count("127.0.0.1") == 1
    for given in ({}, {"model": SMALL}):
        with pytest.raises(InputError, match="needs --plant"):
            Deployment({"hardware": BOARD, **given}, tmp_path)


@pytest.mark.parametrize(("battery", "cells"), [(3.7, 1), (7.4, 2), (11.1, 3), (22.2, 6)])
def test_a_lithium_pack_is_flat_before_it_takes_harm_whatever_the_model(tmp_path, battery, cells):
    (plant := tmp_path / "mine.yaml").write_text(f"battery_voltage: {battery}\nvoltage_limit: 3")
    given = {"hardware": BOARD, "plant": str(plant), "model": "ev3"}
    agent, *_ = Deployment(given, tmp_path).robot_side()
    flags = dict(word.split("=", 1) for word in agent.command if word.startswith("--"))
    assert 3.1 < float(flags["--flat-voltage"]) / cells < 3.4
    assert float(flags["--voltage-limit"]) == 3


def test_a_model_does_not_raise_the_voltage_limit():
    run = twipr.simulate(
        plant=twipr.load_plant(voltage_limit=1.5), model="ev3", voltage_limit=8, duration=3
    )
    assert abs(run["voltage_left"]).max() == pytest.approx(1.5, abs=0.05)
