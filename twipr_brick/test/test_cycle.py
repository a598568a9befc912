"""The agent's cycle, on hardware whose readings the test sets by hand."""

import math
import struct
from itertools import pairwise

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from twipr_brick import messages as m
from twipr_brick.cycle import Cycle
from twipr_brick.hardware import Hardware, HardwareError

PERIOD = 0.035
PROGRAM = m.Program(
    local=False, standby=False, use_filter=False, delay=1, period=PERIOD, timeout=0.03,
    duration=1000.0, filter_time=0.5, wheel_radius=0.027, track=0.087, rest_pitch=-1.0,
    voltage_limit=8.0, gain=[0, 0, -50, 0, 0, 0, 0] * 2, filter=[0] * 40, steps=[],
)  # fmt: skip


class Bench(Hardware):
    def __init__(self, **changes):
        self.gyro = self.left = self.right = self.now = 0.0
        self.battery = 8.0
        self.voltages = None
        self.pressed = m.KEEP
        self.broken = False
        self.cycle = Cycle(self)
        self.cycle.load(m.encode_program(PROGRAM._replace(**changes)))
        self.tick()

    def read(self):
        if self.broken:
            raise HardwareError("unplugged")
        return self.gyro, self.left, self.right, self.battery

    def drive(self, left, right):
        self.voltages = (left, right)
        return self.voltages

    def stop(self):
        self.voltages = None

    def show(self, phase, reason, source):
        pass

    def button(self):
        pressed, self.pressed = self.pressed, m.KEEP
        return pressed

    def tick(self, count=1):
        for _ in range(count):
            self.now += PERIOD
            self.sample = m.decode_sample(self.cycle.tick(self.now))
        return self.sample

    def stand_up(self, offset=0.0):
        self.gyro = offset
        self.cycle.start()
        while self.tick().phase == m.CALIBRATING:
            pass
        self.gyro = offset + 1.0
        while self.tick().phase == m.LIFTING:
            assert self.voltages is None
        self.gyro = offset
        return self

    def answer(self, left, after=0.01, back=0, session=None):
        session = self.sample.session if session is None else session
        voltages = [*left, *(-value for value in left)]
        body = m.encode_sequence(session, self.sample.cycle - back, voltages)
        self.cycle.receive(body, self.now + after)


def test_the_loop_closes_in_the_sample_that_crosses_upright():
    sample = Bench().stand_up(offset=0.5).sample
    assert (sample.phase, sample.step, sample.gyro_offset) == (m.BALANCING, 0, 0.5)
    assert 0 <= sample.pitch < PERIOD


def test_the_estimates_follow_the_papers_equations():
    bench = Bench(local=True).stand_up()
    before = bench.sample
    bench.gyro, bench.left, bench.right = 0.2, 0.1, 0.3
    sample = bench.tick()
    assert sample.pitch == pytest.approx(before.pitch + 0.2 * PERIOD)
    assert sample.wheel_angle == pytest.approx(0.2 + sample.pitch)
    assert sample.wheel_rate == pytest.approx(0.2 / PERIOD + 0.2)
    assert sample.yaw == pytest.approx(0.027 / 0.087 * 0.2)
    assert sample.yaw_rate == pytest.approx(sample.yaw / PERIOD)
    assert bench.tick().pitch_rate == pytest.approx(0.2 * (1 - 0.0015))


def test_local_mode_acts_in_the_same_cycle_and_ignores_sequences():
    bench = Bench(local=True).stand_up()
    bench.answer([7])
    sample = bench.tick()
    assert sample.source == m.LOCAL
    assert bench.voltages == pytest.approx((50 * sample.pitch,) * 2)


@pytest.mark.parametrize("after", [0.001, 0.029])
def test_an_answer_acts_exactly_one_period_after_its_sample(after):
    bench = Bench().stand_up()
    bench.answer([1, 2], after)
    assert bench.voltages is None
    sample = bench.tick()
    assert bench.voltages == (sample.voltage_left, sample.voltage_right) == (1, -1)
    assert (sample.actuation_delay, sample.round_trip) == pytest.approx((PERIOD, after))


def test_after_j_misses_column_j_plays_and_then_the_motors_stop():
    bench = Bench().stand_up()
    bench.answer([1, 2, 99])
    played = [(s.voltage_left, s.age, s.lost) for s in (bench.tick() for _ in range(3))]
    assert played == [(1, 0, False), (2, 1, True), (8, 2, True)]
    assert bench.sample.actuation_delay == pytest.approx(3 * PERIOD)
    sample = bench.tick()
    assert (bench.voltages, sample.phase, sample.reason) == (None, m.IDLE, m.EXHAUSTED)
    assert (sample.lost_total, sample.longest_burst) == (3, 3)


def test_a_longer_delay_is_constant_too_and_an_overtaken_answer_is_lost():
    bench = Bench(delay=3).stand_up()
    bench.answer([1, 1.5])
    bench.tick(2)
    bench.answer([3])
    bench.answer([2], back=1)
    assert bench.voltages is None
    assert [bench.tick().voltage_left for _ in range(3)] == [1, 1.5, 3]


def raw(bench, data):
    head = struct.pack("<II", bench.sample.session, bench.sample.cycle)
    bench.cycle.receive(head + data, bench.now)


@pytest.mark.parametrize(
    "send",
    [
        pytest.param(lambda bench: bench.answer([5], after=0.0301), id="late"),
        pytest.param(lambda bench: bench.answer([5], back=1), id="repeated"),
        pytest.param(lambda bench: bench.answer([5], back=-1), id="future"),
        pytest.param(lambda bench: bench.answer([5], session=77), id="other session"),
        pytest.param(lambda bench: bench.answer([5, math.nan]), id="nan"),
        pytest.param(lambda bench: bench.answer([math.inf]), id="infinite"),
        pytest.param(lambda bench: bench.answer([]), id="empty"),
        pytest.param(lambda bench: bench.answer([5] * 65), id="too long"),
        pytest.param(lambda bench: raw(bench, struct.pack("<3f", 5, 5, 5)), id="ragged"),
    ],
)
def test_a_bad_sequence_never_reaches_the_motors(send):
    bench = Bench().stand_up()
    bench.answer([1, 2])
    bench.tick()
    send(bench)
    sample = bench.tick()
    assert (bench.voltages, sample.lost, sample.rejected) == ((2, -2), True, 1)


def test_a_late_answer_acts_from_the_column_of_its_age():
    bench = Bench(timeout=PERIOD).stand_up()
    bench.answer([1, 1, 1, 1])
    bench.tick(3)
    bench.answer([4, 5, 6, 7], back=2)
    sample = bench.tick()
    assert (bench.voltages, sample.age) == ((6, -6), 2)
    assert sample.round_trip == pytest.approx(2 * PERIOD + 0.01)
    bench.answer([2, 2, 2, 2, 2, 2], back=4)  # Overtaken.
    assert bench.tick().voltage_left == 7
    assert m.STATUS_LAYOUT.unpack(bench.cycle.status())[0] == 1


def turn(bench, *legs):
    """Calibrate, then turn at each rate (rad/s) for so many seconds."""
    bench.cycle.start()
    while bench.tick().phase == m.CALIBRATING:
        pass
    for rate, seconds in legs:
        bench.gyro = rate
        for _ in range(round(seconds / PERIOD)):
            if bench.tick().phase != m.LIFTING:
                return bench.sample
    return bench.sample


@pytest.mark.parametrize("rest_pitch", [-0.15, -0.03, 0.0, 0.05])
def test_on_a_stand_only_a_deliberate_lift_starts_the_motors(rest_pitch):
    def on_stand(*legs):
        sample = turn(Bench(rest_pitch=rest_pitch), *legs)
        return sample.phase, sample.reason

    assert on_stand((0.03, 30)) == (m.IDLE, m.NOT_LIFTED)  # Drift.
    assert on_stand((7.0, 0.1)) == (m.IDLE, m.JOLTED)  # A knock, or a wrong reading.
    assert on_stand((-0.4, 0.5), (0.3, 2)) == (m.BALANCING, m.NO_REASON)
    if rest_pitch > -0.1:
        assert on_stand((0.3, 0.5), (0.0, 10))[0] == m.IDLE  # A nudge forward.


@pytest.mark.parametrize("sensor", ["gyro", "left", "battery"])
@pytest.mark.parametrize("wrong", [-1e6, 40.0])
def test_one_wrong_reading_neither_starts_nor_stops_the_motors(sensor, wrong):
    def spoil(bench):
        right = getattr(bench, sensor)
        setattr(bench, sensor, wrong)
        bench.tick()
        setattr(bench, sensor, right)
        return bench.tick(60).phase

    assert spoil(Bench(local=True, gain=[0] * 14).stand_up()) == m.BALANCING
    lying = Bench()
    turn(lying)
    assert sensor == "battery" or spoil(lying) == m.LIFTING


def test_the_first_of_two_answers_stands():
    bench = Bench().stand_up()
    bench.answer([1])
    bench.answer([5])
    assert bench.tick().voltage_left == 1


def test_a_sample_repeats_the_last_twelve_cycles():
    bench = Bench(local=True).stand_up()
    samples = []
    for number in range(20):
        bench.gyro, bench.left = number / 1000, number / 100
        samples.append(bench.tick())
    fields = ("gyro_rate", "motor_left", "motor_right", "voltage_left", "voltage_right")
    assert list(bench.sample.history) == [getattr(s, f) for s in samples[-12:] for f in fields]


def test_a_fall_stops_the_motors_and_only_a_new_start_and_lift_brings_them_back():
    bench = Bench(local=True).stand_up()
    bench.gyro = 3.0
    assert bench.tick(10).reason == m.FELL
    bench.gyro = -3.0
    bench.tick(20)
    assert bench.voltages is None
    assert bench.stand_up().voltages is not None


def test_drift_is_neither_a_lift_nor_a_fall():
    bench = Bench(local=True, gain=[0] * 14)
    bench.cycle.start()
    bench.tick(60)
    bench.gyro = 0.03
    assert (bench.tick(2000).reason, bench.voltages) == (m.NOT_LIFTED, None)
    bench.stand_up().gyro = 0.03
    assert bench.tick(2000).phase == m.BALANCING


@pytest.mark.parametrize(("rate", "reason"), [(0, m.BLOCKED), (2, m.NO_REASON), (-2, m.NO_REASON)])
def test_a_robot_lowered_too_slowly_to_show_a_fall_stops_if_its_wheels_are_blocked(rate, reason):
    bench = Bench(local=True).stand_up()
    bench.gyro = -0.1
    for _ in range(150):
        bench.left = bench.right = bench.left + rate * PERIOD
        bench.tick()
    assert bench.sample.reason == reason
    assert (bench.voltages is None) == bool(reason)


def test_commands_are_limited_smoothed_and_time_out():
    bench = Bench(local=True).stand_up()
    rates = [0.0]
    for _ in range(100):
        bench.cycle.command(1e30, 0)
        rates.append(bench.tick().reference_wheel_rate)
    assert 1 < rates[-1] == rates[-2] < 8
    assert max(after - before for before, after in pairwise(rates)) < 0.2
    assert bench.tick(100).reference_wheel_rate == 0
    bench.cycle.command(math.nan, math.inf)
    assert (bench.tick().reference_wheel_rate, bench.sample.reference_yaw_rate) == (0, 0)


class AnyHistory(RuleBasedStateMachine):
    """Whatever happens in whatever order, the motors are off or have a right to their input."""

    @initialize(standby=st.booleans(), delay=st.integers(1, 3), upright=st.booleans())
    def build(self, standby, delay, upright):
        self.bench = Bench(standby=standby, delay=delay)
        self.standby, self.delay, self.may_run = standby, delay, upright
        self.offered = set()
        if upright:
            self.bench.stand_up()

    @rule(count=st.sampled_from([1, 1, 2, 5, 50]))
    def tick(self, count):
        bench = self.bench
        for _ in range(count):
            sample = bench.tick()
            self.may_run &= sample.phase != m.IDLE
            if sample.source == m.NETWORK:
                key = (sample.session, sample.cycle - self.delay - sample.age, sample.age)
                assert (*key, sample.voltage_left) in self.offered
            elif sample.source != m.STANDBY:
                assert bench.voltages is None
            assert self.standby or sample.source != m.STANDBY

    @rule(
        left=st.lists(st.floats(width=32) | st.floats(-9, 9, width=32), max_size=6),
        after=st.sampled_from([0.001, 0.02, 0.034]),
        back=st.sampled_from([0, 0, 0, 1, 2, -1]),
    )
    def answer(self, left, after, back):
        sample = self.bench.sample
        if sample.cycle < back:
            return
        self.bench.answer(left, after, back)
        if (
            all(map(math.isfinite, left))
            and 0 <= back * PERIOD + after < self.delay * PERIOD - 0.005
        ):
            for column, value in enumerate(left):
                clipped = max(-8, min(8, value))
                self.offered.add((sample.session, sample.cycle - back, column, clipped))

    @rule(data=st.binary(max_size=400))
    def junk(self, data):
        self.bench.cycle.load(data)
        self.bench.cycle.receive(b"\xff" * 4 + data, self.bench.now)

    @rule(gyro=st.sampled_from([0, 0, 1, -1, 7.6, math.nan]), turn=st.floats(-2, 2))
    def move(self, gyro, turn):
        self.bench.gyro = gyro
        self.bench.left += turn

    @rule(broken=st.booleans(), battery=st.sampled_from([8.0, 8.0, 5.0]))
    def fail(self, broken, battery):
        self.bench.broken, self.bench.battery = broken, battery

    @rule(rate=st.floats(), turn=st.floats())
    def command(self, rate, turn):
        self.bench.cycle.command(rate, turn)

    @rule()
    def start(self):
        self.bench.cycle.start()
        self.may_run = True

    @rule()
    def stop(self):
        self.bench.cycle.stop(m.REQUESTED)
        self.may_run = False

    @invariant()
    def motors_are_off_or_in_range(self):
        voltages = self.bench.voltages
        if voltages is not None:
            assert self.may_run and self.bench.cycle.phase == m.BALANCING
            assert all(abs(value) <= 8 for value in voltages)


TestAnyHistory = AnyHistory.TestCase
TestAnyHistory.settings = settings(
    max_examples=150, stateful_step_count=40, deadline=None, derandomize=True, database=None
)
