"""NCSbench's wire format, against peers written here from its description."""

import contextlib
import itertools
import math
import socket
import struct
import subprocess
import sys
import threading
import time

import pytest

from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.link import new_key
from twipr_common.settings import InputError
from twipr_controller.responder import Responder
from twipr_description.plant import load_plant
from twipr_driver.link import DriverLink, load_key
from twipr_driver.ncsbench import wire
from twipr_driver.ncsbench.remote_controller import RemoteController
from twipr_driver.ncsbench.remote_robot import RemoteRobot
from twipr_driver.session import Session
from twipr_simulation.robot.simulated import SimulatedRobot
from twipr_simulation.world import load_world

PERIOD = 0.035
OFFSET = 3.0  # deg/s


def program_of(responder):
    return messages.encode_program(messages.Program(**responder.program))


class TheirRobot:
    """No safety: without answers it plays columns 0 to 9, and then keeps the last."""

    def __init__(self):
        self.robot = SimulatedRobot(load_plant("ev3"))
        self.number = self.misses = 0
        self.columns, self.answer = [], None

    def receive(self, data):
        number, _, *values = struct.unpack("<24q", data)
        if number == self.number and self.answer is None:
            self.answer = [(values[at] / 1e6, values[at + 1] / 1e6) for at in range(0, 20, 2)]

    def cycle(self):
        robot = self.robot
        robot.advance(PERIOD)
        if self.answer:
            self.columns, self.misses, self.answer = self.answer, 0, None
            robot.voltages = self.columns[0]
            robot.release()
        elif self.columns:
            robot.voltages = self.columns[min(self.misses, 9)]
            self.misses += 1
        self.number += 1
        gyro, left, right = map(math.degrees, robot.sense())
        before = 50 + (self.number - 1) * PERIOD
        times = (before, before + 0.002, 0, before + PERIOD if self.columns else 0)
        values = (gyro + OFFSET, left, right, OFFSET, *robot.voltages)
        scaled = [*(time * 1e7 for time in times), *(value * 1e6 for value in values)]
        return struct.pack("<11q", self.number, *map(round, scaled))


class Adapted:
    def __init__(self, **settings):
        self.theirs = TheirRobot()
        self.remote = RemoteRobot(self.theirs.receive)
        self.responder = Responder({"duration": 600, **settings})
        self.remote.load(program_of(self.responder))
        self.theirs.robot.lift()  # At once: that robot has calibrated itself.

    def run(self, cycles, heard=lambda number: True, answering=True):
        for _ in range(cycles):
            packet = self.theirs.cycle()
            if heard(self.theirs.number):
                sample = messages.decode_sample(self.remote.take(wire.decode_reading(packet)))
                self.sample = sample
                if answering and (voltages := self.responder.answer(sample)):
                    body = messages.encode_sequence(sample.session, sample.cycle, voltages)
                    self.remote.offer(body, 0.01)
        return self

    @property
    def standing(self):
        return self.theirs.robot.free and abs(self.theirs.robot.state[1]) < 0.15


@pytest.mark.parametrize("controller", ["paper", "ncsbench", "observer"])
def test_our_controller_balances_their_robot_through_losses(controller):
    pair = Adapted(controller=controller).run(900, heard=lambda number: number % 25)
    assert pair.standing and pair.sample.source == messages.NETWORK
    assert pair.sample.gyro_offset == pytest.approx(math.radians(OFFSET))
    assert pair.sample.lost_total > 25 and pair.sample.interval == pytest.approx(PERIOD)


def test_later_columns_act_when_they_were_meant_to_and_end_in_zero():
    pair = Adapted().run(100).run(1, answering=False)
    ramp = [0.1 * (column + 1) for column in range(20)]
    pair.remote.offer(messages.encode_sequence(pair.sample.session, pair.sample.cycle, ramp * 2), 0)
    played = [pair.run(1, heard=lambda _: False).theirs.robot.voltages[0] for _ in range(13)]
    assert played == pytest.approx([ramp[0], ramp[0], *ramp[2:10], 0, 0, 0])


def test_the_adapter_stands_in_while_our_controller_is_away():
    pair = Adapted().run(150).run(200, answering=False)
    assert pair.standing and pair.sample.source == messages.STANDBY
    assert pair.run(50).standing and pair.sample.source == messages.NETWORK


def test_their_robot_gets_zeros_after_a_fall():
    pair = Adapted().run(150)
    pair.theirs.robot.push(20.0, 0.2)
    while pair.run(1).sample.phase == messages.BALANCING:
        assert pair.theirs.number < 200
    assert pair.sample.reason == messages.FELL and pair.run(1).theirs.robot.voltages == (0, 0)
    assert pair.run(100).sample.phase == messages.IDLE


def test_a_restarted_robot_begins_a_new_attempt_and_old_packets_do_nothing():
    pair = Adapted().run(150)
    assert pair.remote.take(wire.decode_reading(TheirRobot().cycle())) is None
    assert messages.decode_sample(pair.remote.miss()).reason == messages.SENSOR_FAULT
    pair.theirs.__init__()
    pair.theirs.robot.lift()
    assert pair.run(150).standing


def test_neither_an_outage_nor_a_toppling_robot_starts_an_attempt():
    pair = Adapted().run(150).run(200, heard=lambda _: False)
    pair.remote.miss()
    assert pair.run(10).sample.phase == messages.IDLE

    pair = Adapted().run(15, heard=lambda _: False)
    assert pair.run(150).sample.session == 0 and pair.theirs.robot.voltages == (0, 0)


def test_another_timing_is_refused():
    with pytest.raises(InputError, match="period_ms 35 and delay 1"):
        Adapted(period_ms=20)


class TheirController:
    """Integrates the pitch from lying down, and is silent until that passes zero."""

    GAIN = (0.161394, 0.427475, 56.843234, 1.080444, 9.007788)

    def __init__(self):
        self.number, self.pitch, self.wheel, self.integral, self.bias = 0, -1.0325, 0.0, 0.0, 0.0
        self.engaged, self.answers = False, []

    def send(self, data):
        number, *_, gyro, left, right, _, _, _ = struct.unpack("<11q", data)
        if number <= self.number:
            return
        self.number = number
        rate = math.radians(gyro / 1e6) - self.bias
        self.pitch += rate * PERIOD
        before, self.wheel = self.wheel, math.radians((left + right) / 2e6) + self.pitch
        self.integral += self.wheel * PERIOD
        self.engaged |= self.pitch > 0
        if self.engaged:
            self.bias += 0.0015 * rate
            state = (self.integral, self.wheel, self.pitch, (self.wheel - before) / PERIOD, rate)
            volts = max(-8, min(8, sum(k * x for k, x in zip(self.GAIN, state, strict=True))))
            columns = [round(volts * 1e6) + column for column in range(11) for _ in "lr"]
            self.answers.append(struct.pack("<24q", number, 0, *columns))


@pytest.fixture
def bridged(monkeypatch):
    """Runs our simulated robot for so many cycles of an attempt. Waiting takes no real time."""
    theirs, clock = TheirController(), [0.0]

    def receive(timeout):
        clock[0] += 0 if theirs.answers else timeout + 1e-6
        return theirs.answers.pop(0) if theirs.answers else b"junk"

    theirs.receive = receive
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    hardware = load_world({}).hardware()
    cycle, remote = Cycle(hardware), RemoteController(theirs, 0.03)
    cycle.load(program_of(Responder({"duration": 600})))

    ticks = itertools.count()

    def attempt(cycles):
        cycle.stop(messages.REQUESTED)
        cycle.start()
        for _ in range(cycles):
            hardware.robot.advance(PERIOD)
            now = next(ticks) * PERIOD
            sample = messages.decode_sample(cycle.tick(now))
            if voltages := remote.answer(sample):
                cycle.receive(messages.encode_sequence(sample.session, sample.cycle, voltages), now)
        return sample, voltages, theirs

    return attempt


def test_their_controller_balances_our_robot_with_our_pitch(bridged):
    sample, voltages, theirs = bridged(900)
    assert (sample.phase, sample.lost_total) == (messages.BALANCING, 0)
    assert theirs.pitch == pytest.approx(sample.pitch, abs=5e-3)
    assert [round((each - voltages[0]) * 1e6) for each in voltages[:11]] == [0, *range(10)]


def test_a_controller_left_over_from_the_last_attempt_is_kept_out(bridged):
    bridged(200)
    with pytest.warns(UserWarning, match="started afresh"):
        sample, voltages, _ = bridged(400)
    assert sample.source != messages.NETWORK and not voltages


def test_packets_of_the_wrong_size_are_nothing():
    assert wire.decode_reading(bytes(87)) is None and wire.decode_answer(bytes(88)) is None


@pytest.mark.parametrize("place", ["", "127.0.0.1:", "127.0.0.1:0", "127.0.0.1:65535", "a b"])
def test_a_bad_peer_is_refused(place):
    with pytest.raises(InputError, match="HOST or HOST:PORT"):
        wire.Peer(place, is_robot=True)


def bound(address, port=0):
    channel = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    channel.bind((address, port))
    channel.settimeout(0.2)
    return channel


def test_only_the_peer_is_heard():
    with bound("127.0.0.1") as theirs, bound("127.0.0.2") as stranger:
        port = theirs.getsockname()[1]
        with contextlib.closing(wire.Peer(f"127.0.0.1:{port}", is_robot=False)) as peer:
            stranger.sendto(b"stranger", ("127.0.0.1", port + 1))
            theirs.sendto(b"peer", ("127.0.0.1", port + 1))
            assert {peer.receive(10), peer.receive(10)} == {b"", b"peer"}


@pytest.mark.live
def test_the_adapter_process_balances_and_leaves_the_motors_off(tmp_path):
    (tmp_path / "key").write_text(new_key())
    with bound("127.0.0.1") as probe:
        port = probe.getsockname()[1]
    theirs, responder = TheirRobot(), Responder({"controller": "observer"})
    with contextlib.ExitStack() as ending:
        channel = ending.enter_context(bound("127.0.0.1"))
        place = ("127.0.0.1", channel.getsockname()[1] - 1)
        words = [f"port={port}", f"key_file={tmp_path}/key", "robot={}:{}".format(*place)]
        module = "twipr_driver.ncsbench.robot_adapter"
        adapter = ending.enter_context(subprocess.Popen([sys.executable, "-m", module, *words]))
        ending.callback(adapter.kill)
        link = DriverLink(load_key(tmp_path / "key"), "127.0.0.1", port, "test")
        ending.callback(link.close)
        session = Session(link.send)
        session.offer_program("test", messages.Program(**responder.program))

        def drive():
            while adapter.poll() is None:
                if packet := link.receive():
                    sample = messages.decode_sample(packet[1])
                    volts = responder.answer(sample)
                    half = len(volts) // 2
                    session.listens_to("test")
                    session.forward(sample.session, sample.cycle, volts[:half], volts[half:])
                    session.observe(sample, time.monotonic())

        def cycle():
            # This robot's time waits for the answer, so a busy machine does not topple it.
            channel.sendto(theirs.cycle(), place)
            channel.settimeout(0.1 if theirs.columns else 0.03)
            with contextlib.suppress(TimeoutError):
                while theirs.answer is None:
                    theirs.receive(channel.recv(1024))

        driver = threading.Thread(target=drive)
        driver.start()
        while not session.ready:
            assert driver.is_alive()
            time.sleep(0.02)
        theirs.robot.lift()
        for _ in range(300):
            cycle()
        assert theirs.robot.free and session.latest.standby_total < 120
        adapter.terminate()
        while adapter.poll() is None:
            cycle()
        driver.join()
    assert adapter.returncode == 0 and theirs.robot.voltages == (0, 0) and theirs.robot.free
