import itertools
import re

import numpy as np
import pytest

from twipr_common.settings import InputError
from twipr_simulation.channel_text import load_channel
from twipr_simulation.network.channel import Station
from twipr_simulation.network.recorded import Trace, write_trace

PERIOD = 0.035


def fates(spec, count=20000, **station):
    stream = load_channel(str(spec)).fates(Station(**station), PERIOD)
    return list(itertools.islice(stream, count))


def lost(cycles, direction=1):
    return np.array([not fate[direction] for fate in cycles])


def bursts(flags):
    return [len(list(run)) for flag, run in itertools.groupby(flags) if flag]


@pytest.mark.parametrize("spec", ["wifi", "loss:0.3", "burst:2", "delay:50:10"])
def test_the_seed_and_the_robot_decide_the_losses_and_delays(spec):
    assert fates(spec, 500, seed=1) == fates(spec, 500, seed=1)
    assert fates(spec, 500, seed=1) != fates(spec, 500, seed=2)
    assert fates(spec, 500, number=1) != fates(spec, 500, number=2)


def test_wifi_has_the_recorded_round_trips():
    trips = [1e3 * (up[0] + down[0]) for up, down in fates("wifi") if down]
    assert np.percentile(trips, [50, 99]) == pytest.approx([17.2, 22.1], abs=0.4)


@pytest.mark.parametrize(
    ("spec", "up", "down"),
    [
        ("ideal", 0, 0),
        ("loss:0.2", 0, 0.2),
        ("loss:0.2:up", 0.2, 0),
        ("loss:0.3:both", 0.3, 0.3),
        ("loss:0.5+loss:0.5", 0, 0.75),
    ],
)
def test_loss_rates(spec, up, down):
    cycles = fates(spec)
    assert (lost(cycles, 0).mean(), lost(cycles).mean()) == pytest.approx((up, down), abs=0.01)
    assert (lost(cycles, 0) & lost(cycles)).mean() == pytest.approx(up * down, abs=0.01)


def test_bursts_come_whole_every_six_seconds():
    flags = lost(fates("burst:4"))
    assert set(bursts(flags)[:-1]) == {4}
    assert set(np.diff(np.flatnonzero(flags)[::4])) == {171}


def test_a_description_sets_each_direction(tmp_path):
    path = tmp_path / "channel.yaml"
    path.write_text(
        "both: {delay_ms: 5}\n"
        "uplink: {jitter_ms: 2, reorder: 0.1, duplicate: 0.2, outages: [{time: 1, duration: 2}]}\n"
        "downlink: {good_to_bad: 0.05, bad_to_good: 0.25}\n"
    )
    cycles = fates(path)
    assert np.flatnonzero(lost(cycles, 0))[[0, -1]] * PERIOD == pytest.approx([1, 3], abs=PERIOD)
    first = np.array([up[0] for up, _ in cycles if up])
    assert (first > PERIOD).mean() == pytest.approx(0.1, abs=0.01)
    assert (first.min(), first[first < PERIOD].max()) == pytest.approx((0.003, 0.007), abs=1e-4)
    assert np.mean([len(up) == 2 for up, _ in cycles]) == pytest.approx(0.2, abs=0.01)
    assert lost(cycles).mean() == pytest.approx(0.05 / 0.3, abs=0.015)
    assert np.mean(bursts(lost(cycles))) == pytest.approx(4, abs=0.3)
    assert {down for _, down in cycles} == {(), (0.005,)}


def test_a_trace_is_replayed_and_repeats(tmp_path):
    cycles = [((0.001,), (0.002,)), ((), ()), ((0.004,), ())]
    write_trace(Trace(cycles), tmp_path / "trace.csv")
    assert fates(tmp_path / "trace.csv", 6) == cycles * 2


def test_time_division_is_lossless_until_its_slots_run_out_and_then_fair():
    assert not lost(fates("tdma", 500, fleet=17, number=16)).any()
    fleet = np.array([lost(fates("tdma", 200, fleet=20, number=n)) for n in range(20)])
    assert set(fleet.sum(axis=0)) == {3}
    assert set(fleet.sum(axis=1)) == {30}


def test_random_access_loses_more_with_each_robot_and_stays_under_its_known_capacity():
    rates = [lost(fates("aloha", 2000, fleet=fleet)).mean() for fleet in (1, 4, 8, 16)]
    assert rates[0] < 0.005 and rates == sorted(rates)
    # Slotted ALOHA carries at most about 1/e packets a slot, and an exchange takes two.
    assert 0 < 16 * (1 - rates[-1]) * 2 / 35 < 0.4


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("loss:2", "loss must be from 0 to 1"),
        ("loss", "must have the form loss:P"),
        ("burst:1.5", "burst must be a whole number"),
        ("loss:0.1:sideways", "direction must be one of"),
        ("wify", "neither a file nor one of: ideal, wifi"),
    ],
)
def test_a_bad_spec_names_its_fault(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_channel(spec)


def test_outages_of_both_directions_add_to_those_of_one(tmp_path):
    (path := tmp_path / "a.yaml").write_text(
        "both: {loss: 0.1, outages: [{time: 1, duration: 2}]}\n"
        "uplink: {loss: 0, outages: [{time: 5, duration: 1}]}\n"
    )
    channel = load_channel(str(path))
    assert (channel.uplink.outages, channel.uplink.loss) == (((1, 2), (5, 1)), 0)
    assert (channel.downlink.outages, channel.downlink.loss) == (((1, 2),), 0.1)


def test_an_outage_takes_times_with_units(tmp_path):
    (path := tmp_path / "a.yaml").write_text("both:\n  outages: [{time: 1s, duration: 200 ms}]\n")
    assert load_channel(str(path)).uplink.outages == ((1.0, 0.2),)
