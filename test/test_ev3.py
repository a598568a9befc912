"""The cycle, the sysfs backend and the emulated brick in lockstep, with the drivers' faults.

The backend's system calls go straight to the tree here. test_brick_process.py makes real ones.
"""

import errno
import functools
import gc
import itertools
import math
import os
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from twipr_brick import messages
from twipr_brick.config import DEFAULT_WIRING
from twipr_brick.cycle import Cycle
from twipr_brick.hardware import HardwareError
from twipr_brick.platforms.ev3dev import gyro, panel, sysfs
from twipr_brick.platforms.ev3dev.motor import stop_motors
from twipr_brick.platforms.ev3dev.robot import CONNECT_TIME, Ev3
from twipr_common.settings import InputError
from twipr_controller.responder import Responder
from twipr_description.plant import load_plant
from twipr_simulation.rig import console
from twipr_simulation.rig.brick import NOTICE_TIME, Rig

PERIOD = 0.035
WIRING = DEFAULT_WIRING._replace(sysfs_root="/rig")
HITECHNIC = {"gyro_type": "hitechnic", "gyro_port": "3"}


class SystemCalls:
    """Stands in for the module `os`."""

    def __init__(self, tree):
        self.tree, self.files, self._numbers = tree, {}, itertools.count(1000)

    def __getattr__(self, name):
        assert name.startswith("O_")
        return getattr(os, name)

    def listdir(self, path):
        return self.tree.entries(path.removeprefix("/rig/"))

    def open(self, path, flags):
        number = next(self._numbers)
        self.files[number] = self.tree.open(path.removeprefix("/rig/"), flags)
        return number

    def close(self, number):
        del self.files[number]

    def fdopen(self, number, _mode, _buffering):
        return SimpleNamespace(
            read=lambda size: self.files[number].read()[:size], close=lambda: self.close(number)
        )

    def pread(self, number, size, offset):
        return self.files[number].read()[offset : offset + size]

    def pwrite(self, number, data, _offset):
        self.files[number].write(data)


@functools.cache
def responder(**settings):
    return Responder({"duration": 600, **settings})


class Bench:
    def __init__(self, patch, built=None, told=None, release="stretch", plant=None, **settings):
        built = WIRING._replace(**built or {})
        self.wiring = built._replace(**told or {})
        self.rig = Rig(plant or load_plant("ev3"), built, release)
        self.calls = SystemCalls(self.rig.tree)
        patch.setattr(sysfs, "os", self.calls)
        patch.setattr(panel, "os", self.calls)
        patch.setattr(panel.fcntl, "ioctl", lambda *_: 0)
        self.robot = Ev3(self.wiring, lambda: self.rig.time)
        self.cycle = Cycle(self.robot)
        self.responder = responder(**settings)
        self.responder.reset()
        self.cycle.load(messages.encode_program(messages.Program(**self.responder.program)))
        self.answering = True

    def connect(self):
        self.robot.connect(CONNECT_TIME, self.rig.advance)
        return self

    def tick(self, interval=PERIOD):
        self.rig.advance(interval)
        self.sample = sample = messages.decode_sample(self.cycle.tick(self.rig.time))
        if self.answering and (voltages := self.responder.answer(sample)):
            body = messages.encode_sequence(sample.session, sample.cycle, voltages)
            self.cycle.receive(body, self.rig.time + 0.01)

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            self.tick()

    def stand(self, seconds=2.0):
        self.rig.keypad.press("up")
        self.run(4.5 + seconds)
        assert self.cycle.phase == messages.BALANCING, (self.cycle.reason, self.cycle.fault)
        assert self.rig.robot.free and abs(self.rig.robot.state[1]) < 0.15
        return self

    def stops(self, reason, within):
        for _ in range(math.ceil(within / PERIOD)):
            self.tick()
            if self.cycle.phase == messages.IDLE:
                break
        assert (self.cycle.phase, self.cycle.reason) == (messages.IDLE, reason)
        assert self.rig.duties == (0, 0)

    def replug(self, name):
        console.obey(self.rig, f"plug {name}")
        self.run(3)


@pytest.fixture
def make(monkeypatch):
    return functools.partial(Bench, monkeypatch)


@pytest.fixture
def standing(make):
    return make().connect().stand()


@pytest.mark.parametrize("mode", ["local", "networked"])
@pytest.mark.parametrize("release", ["stretch", "jessie"])
@pytest.mark.parametrize("built", [{}, HITECHNIC], ids=["lego", "hitechnic"])
def test_it_balances_on_each_release_with_each_gyro(make, mode, release, built):
    bench = make(built, release=release, mode=mode).connect().stand(20)
    assert bench.sample.source == (messages.LOCAL if mode == "local" else messages.NETWORK)
    assert bench.sample.gyro_offset == pytest.approx(math.radians(30 if built else 0), abs=0.01)
    assert bench.rig.lights == ("green", "green")


@pytest.mark.parametrize("sign", ["left_sign", "right_sign", "gyro_sign"])
def test_ports_and_signs_follow_the_wiring(make, sign):
    make({"left_port": "A", "right_port": "D", "gyro_port": "4", sign: -1}).connect().stand()


@pytest.mark.parametrize("told", [{"left_sign": -1, "right_sign": -1}, {"gyro_sign": -1}])
def test_a_wrong_sign_ends_with_the_motors_off(make, told):
    bench = make(told=told).connect()
    bench.rig.keypad.press("up")
    bench.run(25)
    assert bench.cycle.reason in (messages.FELL, messages.RUNAWAY, messages.NOT_LIFTED)
    assert bench.rig.duties == (0, 0)


@pytest.mark.parametrize(
    ("told", "message"),
    [
        ({"left_port": "A"}, "left motor on port A is missing.*--left-port"),
        ({"gyro_port": "1"}, "no lego-ev3-gyro on port 1"),
        ({"gyro_type": "hitechnic"}, "no ht-nxt-gyro on any port.*--gyro-port"),
    ],
)
def test_a_missing_device_is_named(make, told, message):
    with pytest.raises(HardwareError, match=message):
        make(told=told).connect()


@pytest.mark.parametrize(("battery", "duty"), [(8.0, 50), (6.4, 62)])
def test_duty_is_scaled_by_the_battery(make, battery, duty):
    bench = make().connect()
    bench.rig.battery_voltage = battery + 0.001
    bench.run(8)
    applied = bench.robot.drive(4.0, -50.0)
    assert bench.rig.duties == (duty, -100)
    assert applied == pytest.approx((duty * battery / 100, -battery), abs=0.01)


def test_decimals_scale_the_gyro(make):
    bench = make(plant=replace(load_plant("ev3"), gyro_noise=0.0))
    bench.rig.gyro.decimals, bench.rig.gyro.offset = 1, 2.5
    assert bench.connect().robot.read()[0] == pytest.approx(math.radians(2.5))


def test_the_lights_show_each_state(make):
    bench = make().connect()
    seen = [bench.rig.lights]
    bench.rig.keypad.press("centre")
    for step in range(400):
        bench.answering = step < 200
        if step == 300:
            bench.rig.robot.push(20.0, 0.2)
        bench.tick()
        if bench.rig.lights != seen[-1]:
            seen.append(bench.rig.lights)
    assert ["/".join(pair) for pair in seen] == [
        *("green/dark", "red/red", "amber/amber", "green/green", "amber/green", "red/dark")
    ]


def test_it_never_starts_by_itself(make):
    bench = make()
    bench.rig.keypad.press("down")
    for motor in bench.rig.motors.values():
        motor.stored_duty = 80  # Left there by another program.
    bench.connect().rig.robot.lift()
    bench.run(30)
    assert bench.cycle.session == 0
    assert console.status(bench.rig)["peak_duty"] == 0


def test_a_duty_that_was_stored_while_stopped_is_never_applied(make):
    bench = make().connect()
    bench.rig.motors["left"].stored_duty = 80
    bench.robot.drive(0.0, 0.0)
    assert bench.rig.motors["left"].running and bench.rig.motors["left"].peak_duty == 0


@pytest.mark.parametrize("key", ["up", "centre", "down", "left", "right", "back"])
def test_every_button_stops_it(standing, key):
    standing.rig.keypad.press(key)
    standing.stops(messages.BUTTON, PERIOD)
    assert not any(motor.running or motor.stored_duty for motor in standing.rig.motors.values())


def test_after_a_fall_it_waits_and_can_be_lifted_again(standing):
    standing.rig.robot.push(20.0, 0.2)
    standing.stops(messages.FELL, 1.0)
    standing.run(10)
    assert standing.cycle.phase == messages.IDLE and standing.rig.duties == (0, 0)
    standing.stand()


def test_wheels_that_spin_in_the_air_are_stopped(make):
    bench = make(mode="local").connect()
    bench.rig.holds_on = True
    bench.rig.keypad.press("up")
    bench.stops(messages.RUNAWAY, 10)


def test_a_flat_battery_stops_it_and_a_dip_does_not(standing):
    standing.rig.battery_voltage = 5.5
    standing.run(0.28)
    standing.rig.battery_voltage = 8.0
    standing.run(3)
    standing.rig.battery_voltage = 5.5
    assert standing.cycle.phase == messages.BALANCING
    standing.stops(messages.FLAT_BATTERY, 4)


def test_an_exhausted_sequence_stops_it(make):
    bench = make(on_exhausted="stop", horizon=3).connect().stand()
    bench.answering = False
    bench.stops(messages.EXHAUSTED, 6 * PERIOD)


def test_the_bias_is_measured_at_each_start(standing):
    standing.cycle.stop(messages.REQUESTED)
    standing.run(1)
    standing.rig.gyro.offset = 7.0
    assert standing.stand(10).sample.gyro_offset == pytest.approx(math.radians(7), abs=0.01)


def test_a_robot_that_moves_during_calibration_is_refused(make):
    bench = make().connect()
    bench.rig.keypad.press("up")
    bench.run(0.5)
    bench.rig.robot.lift()
    bench.stops(messages.MOVED, 1)


def test_the_port_reset_clears_a_lasting_bias(make, monkeypatch):
    bench = make()
    bench.rig.gyro.offset = 9.0
    monkeypatch.setattr(gyro.time, "sleep", bench.rig.advance)
    gyro.power_cycle(bench.wiring)
    assert abs(bench.connect().stand().sample.gyro_offset) < 0.01


def test_the_mode_is_written_once_and_only_if_it_differs(make):
    bench = make().connect().stand()
    bench.replug("left")
    assert bench.stand().rig.gyro.mode_writes == 1


def test_a_mode_write_that_times_out_is_explained(make):
    bench = make()
    bench.rig.gyro.write_faults["mode"] = errno.ETIMEDOUT
    with pytest.raises(HardwareError, match=r"the gyro: it timed out; unplug it.*/mode"):
        bench.connect()


def test_a_changed_mode_stops_it_and_is_put_right_only_afterwards(standing):
    standing.rig.gyro.mode = "GYRO-FAS"
    standing.stops(messages.SENSOR_FAULT, 0.3)
    assert "GYRO-FAS" in standing.cycle.fault and standing.rig.gyro.mode_writes == 1
    standing.run(2)
    standing.stand()


@pytest.mark.parametrize("controller", ["paper", "observer"])
@pytest.mark.parametrize("moment", range(6))
def test_a_frozen_gyro_stops_it(make, controller, moment):
    bench = make(controller=controller).connect().stand(2 + 0.4 * moment)
    bench.rig.gyro.frozen = True
    bench.stops(messages.SENSOR_FAULT, 1.5)
    assert "frozen" in bench.cycle.fault


@pytest.mark.parametrize("mode", ["local", "networked"])
@pytest.mark.parametrize(
    ("built", "trouble"), [({}, "freeze"), ({}, "unplug gyro"), (HITECHNIC, "unplug gyro")]
)
@pytest.mark.parametrize("rate", [0.1, 0.7])
def test_a_gyro_that_fails_during_the_lift_never_starts_the_motors(
    make, mode, built, trouble, rate
):
    bench = make(built, mode=mode).connect()
    bench.rig.keypad.press("up")
    while bench.rig.robot.state[3] < rate:
        bench.tick()
    console.obey(bench.rig, trouble)
    bench.stops(messages.SENSOR_FAULT, 20)
    assert console.status(bench.rig)["peak_duty"] == 0


def test_a_press_that_comes_just_after_a_fall_starts_nothing(standing):
    standing.rig.robot.push(20.0, 0.2)
    standing.stops(messages.FELL, 1.0)
    standing.run(0.5)
    standing.rig.keypad.press("up")
    standing.run(5)
    assert (standing.cycle.phase, standing.cycle.reason) == (messages.IDLE, messages.FELL)


def test_a_port_left_in_the_hitechnics_mode_is_given_back_to_legos_gyro(make):
    bench = make({"gyro_port": "2"})
    with pytest.raises(HardwareError):
        gyro.find_gyro(bench.wiring._replace(gyro_type="hitechnic"))
    bench.connect().stand()


@pytest.mark.parametrize("controller", ["paper", "observer"])
def test_a_quiet_gyro_is_not_taken_for_a_frozen_one(make, controller):
    bench = make(plant=replace(load_plant("ev3"), gyro_noise=0.0), controller=controller)
    bench.connect().run(5)
    bench.stand(60)


@pytest.mark.parametrize("number", [errno.ENXIO, errno.ENODEV, errno.EIO, 0])
@pytest.mark.parametrize(("name", "attribute"), [("gyro", "value0"), ("right", "position")])
def test_a_failed_or_empty_read_stops_it_until_the_next_start(standing, name, attribute, number):
    faults = standing.rig.device(name).read_faults
    faults[attribute] = number
    standing.stops(messages.SENSOR_FAULT, PERIOD)
    assert name in standing.cycle.fault and standing.rig.lights == ("red", "dark")
    faults.clear()
    standing.run(2)
    assert standing.rig.duties == (0, 0)
    standing.stand()


def test_a_reading_that_is_no_number_stops_it(standing):
    standing.rig.gyro.readers["value0"] = lambda: "1x"
    standing.stops(messages.SENSOR_FAULT, PERIOD)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_refused_duty_stops_both_motors(standing, side):
    standing.rig.motors[side].write_faults["duty_cycle_sp"] = errno.EINVAL
    standing.stops(messages.MOTOR_FAULT, 0.5)


@pytest.mark.parametrize("attribute", ["command", "duty_cycle_sp"])
def test_the_supervisors_stop_gets_past_a_failing_write(make, attribute):
    bench = make().connect()
    bench.robot.drive(4.0, 4.0)
    bench.rig.motors["left"].write_faults[attribute] = errno.EIO
    stop_motors(bench.wiring)
    assert bench.rig.duties == (0, 0)


@pytest.mark.parametrize("name", ["left", "right", "gyro"])
def test_a_replugged_device_is_found_under_its_new_number(standing, name):
    open_files = len(standing.calls.files)
    standing.rig.unplug(name)
    standing.tick()
    assert standing.cycle.reason in (messages.SENSOR_FAULT, messages.MOTOR_FAULT)
    assert standing.rig.duties == (0, 0)
    standing.run(3)
    standing.rig.keypad.press("up")
    standing.stops(messages.SENSOR_FAULT, PERIOD)
    standing.replug(name)
    standing.stand()
    assert len(standing.calls.files) == open_files


def test_write_access_is_awaited_for_a_bounded_time(make):
    bench = make()
    console.obey(bench.rig, "plug left")
    with pytest.raises(HardwareError, match="permission denied"):
        bench.robot.connect()
    bench.connect().robot.close()
    assert not bench.calls.files

    bench = make()
    bench.rig.unplug("left")
    bench.rig.plug("left", delay=math.inf)
    with pytest.raises(HardwareError, match="permission denied"):
        bench.connect()
    assert bench.rig.time < CONNECT_TIME + 1


def test_a_late_cycle_is_integrated_by_its_real_length(standing):
    before = standing.sample
    standing.tick(0.07)
    assert standing.sample.interval == pytest.approx(0.07)
    assert standing.sample.pitch - before.pitch == pytest.approx(
        0.07 * standing.sample.pitch_rate, abs=1e-6
    )
    standing.tick(0.6)
    assert standing.cycle.reason == messages.OVERRUN and standing.rig.duties == (0, 0)


def test_a_backlog_of_sequences_is_never_played(standing):
    standing.answering = False
    backlog = []
    for _ in range(57):
        standing.tick()
        sample = standing.sample
        backlog.append(messages.encode_sequence(sample.session, sample.cycle, [8.0] * 22))
    for body in backlog[:-1]:
        standing.cycle.receive(body, standing.rig.time + 0.001)
    for _ in range(57):
        standing.tick()
        assert standing.sample.source == messages.STANDBY and abs(standing.sample.voltage_left) < 6
    # The last ten still had columns left, so they count as late.
    assert standing.sample.rejected == 46 and standing.rig.robot.free


def test_a_write_that_the_kernel_undid_is_made_again(make):
    bench = make().connect()
    bench.robot.drive(2.0, 2.0)
    console.obey(bench.rig, "undo left 1")
    bench.robot.drive(4.0, 4.0)
    assert bench.rig.duties == (25, 49)
    for _ in range(4):
        bench.robot.drive(4.0, 4.0)
    assert bench.rig.duties == (49, 49)


@pytest.mark.parametrize("writes", [1, 3, 7])
def test_a_stop_that_the_kernel_undid_is_repeated(standing, writes):
    standing.robot.drive(3.0, 3.0)
    console.obey(standing.rig, f"undo right {writes}")
    standing.cycle.stop(messages.REQUESTED)
    assert standing.rig.duties == (0, 0) and not standing.robot.faults


def test_a_motor_that_never_confirms_its_stop_is_named(standing):
    standing.robot.drive(3.0, 3.0)
    console.obey(standing.rig, "undo right 1000")
    standing.cycle.stop(messages.REQUESTED)
    assert standing.robot.faults == messages.RIGHT_MOTOR
    assert "does not confirm a stop" in standing.robot.problem


DEVICES = {
    "gyro": (messages.GYRO, "gyro_rate"),
    "left": (messages.LEFT_MOTOR, "motor_left"),
    "right": (messages.RIGHT_MOTOR, "motor_right"),
}


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("phase", ["idle", "calibrating", "balancing"])
def test_each_device_reports_its_own_state(make, name, phase):
    bench = make().connect()
    if phase != "idle":
        bench.rig.keypad.press("up")
    bench.run(6.5 if phase == "balancing" else 0.5)
    assert messages.PHASE_NAMES[bench.sample.phase] == phase
    console.obey(bench.rig, f"unplug {name}")
    bench.run(NOTICE_TIME + 0.1)  # Until then the kernel serves a gyro's last value.
    assert bench.robot.faults == DEVICES[name][0]
    for other, (_, reading) in DEVICES.items():
        assert math.isnan(getattr(bench.sample, reading)) == (other == name)
    bench.replug(name)
    bench.run(3)
    assert not bench.robot.faults


def test_one_wrong_battery_reading_changes_no_duty(make):
    bench = make().connect()
    for volts in (0.0, 8.087, 8.087):
        bench.rig.battery_voltage = volts
        bench.run(8 * PERIOD)
        assert bench.sample.battery_voltage == pytest.approx(8.087)


def test_a_rehearsal_starts_no_motor(make):
    bench = make()
    robot = Ev3(bench.wiring, lambda: bench.rig.time, powered=False)
    robot.connect(CONNECT_TIME, bench.rig.advance)
    robot.drive(5.0, -5.0)
    assert console.status(bench.rig)["peak_duty"] == 0


def test_a_cycle_makes_few_accesses(standing):
    before = standing.rig.tree.accesses
    standing.run(200 * PERIOD)
    # The buttons, three sensors, two duties, and the mode or the battery in every fourth.
    assert standing.rig.tree.accesses - before <= 200 * 6.25
    standing.robot.drive(1.0, 1.0)
    before = standing.rig.tree.accesses
    standing.robot.drive(1.001, 1.001)
    assert standing.rig.tree.accesses == before


@pytest.mark.slow
def test_memory_does_not_grow(standing):
    def blocks_after(cycles):
        standing.run(cycles * PERIOD)
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(500)
    assert blocks_after(3000) - before < 300
    assert standing.cycle.phase == messages.BALANCING


@pytest.mark.parametrize("line", ["jump", "press", "press top", "battery much", "fail gyro EX"])
def test_the_rigs_console_refuses_nonsense(make, line):
    with pytest.raises(InputError):
        console.obey(make().rig, line)
