"""Networks that see the traffic, fleets on one medium, computing time, and what is counted."""

import importlib.util
import json
import time
from pathlib import Path

import numpy as np
import pytest

import twipr
from twipr_bringup import cli
from twipr_bringup.live.observed_run import ObservedRun
from twipr_controller.baselines import Paper

SHORT = {"plant": "ev3", "controller": "paper", "experiment": "balance", "duration": 2}
OWN = """
import twipr
class Narrow(twipr.Network):
    def delay(self, packet):
        return None if packet.step == 9 and packet.direction == "up" else packet.size * 8 / 250e3
class Raising(twipr.Network):
    def delay(self, packet):
        return 1 / (packet.step - 5) ** 2 / 1000
class Hasty(twipr.Network):
    def delay(self, packet):
        return -0.001
class Backward(twipr.Network):
    held = None
    def send(self, packet):
        self.held = packet
    def advance(self, until):
        if self.held:
            yield self.held.time - 0.01, self.held
class Last(twipr.Scheduler):
    def pick(self, time, waiting):
        return max(waiting, key=lambda request: (request.direction == "down", request.robot))
class Inventing(twipr.Scheduler):
    def pick(self, time, waiting):
        return 0
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return f"{tmp_path}/own.py"


def simulate(**settings):
    return twipr.simulate(**SHORT | settings)


class Queueing(twipr.Network):
    """Each packet takes 4 ms, one after the other."""

    seen = None

    def start(self, station, period):
        self.queue, self.free_at, Queueing.seen = [], 0.0, []

    def send(self, packet):
        Queueing.seen.append(packet)
        self.free_at = max(self.free_at, packet.time) + 0.004
        self.queue.append((self.free_at, packet))

    def advance(self, until):
        return [self.queue.pop(0)] if self.queue and self.queue[0][0] <= until else []


def test_a_network_gets_each_packet_in_order_and_its_delays_reach_the_robot():
    run = simulate(channel=Queueing())
    seen, packets = Queueing.seen, run.summary["packets"]
    first = [(each.time, each.direction, each.step) for each in seen[:3]]
    assert first == [(0, "up", 0), (0.004, "down", 0), (0.035, "up", 1)]
    for way in ("up", "down"):
        sizes = [each.size for each in seen if each.direction == way]
        assert (len(sizes), sum(sizes)) == (packets[way], packets[f"bytes_{way}"])
    assert seen[1].size == 9 + 8 + 2 * 11 * 4 + 16  # Header, session and cycle, voltages, tag.
    assert np.array_equal(run["voltage_left"], simulate(channel="delay:8")["voltage_left"])
    ages = run.summary["age_ms"]
    assert ages["controller"] == pytest.approx({"mean": 4 + 17.5, "peak": 4 + 35}, abs=0.1)
    assert ages["motors"] == pytest.approx({"mean": 35 + 17.5, "peak": 70}, abs=0.01)


def test_the_simple_form_by_its_file_on_any_number_of_cores(own):
    run = simulate(channel=f"{own}:Narrow")
    assert (run.summary["lost"], np.flatnonzero(run["sample_lost"]).tolist()) == (1, [9])
    assert run["sample_delay"][20] == pytest.approx(run["sample_bytes"][20] * 8 / 250e3)
    one, two = (twipr.bench(channel=f"{own}:Narrow", trials=2, jobs=n, **SHORT)[0] for n in (1, 2))
    assert one["rmse_true"] == two["rmse_true"] and one["repeatable"] and one["loss_rate"] > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--channel={}:Raising", "own.py:8: ZeroDivisionError"),
        ("--channel={}:Hasty", "own.py:10: a delay is seconds or None, not -0.001, which delivers"),
        ("--channel={}:Backward", "own.py:18: it delivers into the past"),
        ("--channel={}:Last", "is not a twipr.Network"),
        ("--channel={}", "must name its class"),
        ("--channel=slots:1 --scheduler={}:Inventing", "own.py:23: pick must return one of"),
        ("--channel=slots:1 --scheduler=max-eror", "did you mean 'max-error'"),
        ("--channel=slots:1+link:100", "only one of slots and link"),
        ("--plant=ev3,brick", "plant names 2 robots, but robots is 1"),
        ("--compute-ms=soon", "compute_ms must be a number"),
    ],
)
def test_a_mistake_gets_one_line(own, tmp_path, capsys, flags, cause):
    words = ["--controller=paper", "--duration=1", "--trials=1", "--jobs=1", f"--out={tmp_path}/o"]
    assert cli.main(["bench", *words, *flags.format(own, own).split()]) == 2
    assert cause in capsys.readouterr().err


def test_on_a_link_a_longer_horizon_costs_airtime_and_a_full_queue_drops():
    short, long = (simulate(channel="link:200", horizon=each) for each in (5, 40))
    more = long["round_trip"][20] - short["round_trip"][20]
    assert more == pytest.approx(35 * 8 * 8 / 200e3, abs=1e-6)
    choked = simulate(channel="link:20:1")
    assert choked["sample_lost"].sum() > 5 and np.nanmax(choked["sample_delay"]) < 0.4


def test_robots_on_one_medium_take_each_others_slots(own):
    alone, fleet = (simulate(channel="slots:5", robots=count) for count in (1, 5))
    assert alone.summary["missed"] == 0 < fleet.summary["missed"]
    arrivals = np.append(*(fleet["time"] + fleet[f"{kind}_delay"] for kind in ("sample", "answer")))
    assert np.diff(np.sort(arrivals[np.isfinite(arrivals)])).min() == pytest.approx(0.005, abs=1e-5)
    counts = [run.summary["packets"]["down"] for run in fleet.robots.values()]
    assert sum(counts) == fleet.summary["packets"]["down"] <= 2.2 / 0.005 / 2
    assert list(fleet.summary["robots"]) == [f"robot{number}" for number in range(1, 6)]

    unfair = simulate(channel="slots:8", robots=4, scheduler=f"{own}:Last").summary["robots"]
    assert (unfair["robot1"]["outcome"], unfair["robot4"]["outcome"]) == ("fell", "completed")


def test_a_scheduler_sees_only_samples_that_have_arrived():
    class Checking(twipr.Scheduler):
        ages = ()

        def start(self, station, period):
            self.heard = {}

        def hear(self, robot, sample):
            self.heard[robot] = sample

        def pick(self, time, waiting):
            assert all(each.sample is self.heard.get(each.robot) for each in waiting)
            Checking.ages += tuple(time - each.sampled_at for each in waiting if each.sample)
            return waiting[0]

    simulate(channel="slots:3+loss:0.3:up", robots=3, scheduler=Checking)
    assert min(Checking.ages) > 0.003 - 1e-6 and max(Checking.ages) > 0.1


def test_max_error_serves_the_robot_that_is_harder_to_predict():
    settings = {"plant": "family:3,matched:3", "channel": "slots:12", "robots": 2, "duration": 6}
    by_age, by_error = twipr.bench(
        **settings, scheduler=["max-age", "max-error"], trials=1, jobs=1, experiment="balance"
    )
    even, uneven = (
        [robot["age_ms"]["controller"]["mean"] for robot in each["per_robot"].values()]
        for each in (by_age, by_error)
    )
    assert even[0] == pytest.approx(even[1], rel=0.1) and uneven[0] > 1.2 * uneven[1]


def test_a_fleet_has_different_plants():
    light, heavy = (twipr.load_plant(battery_voltage=each) for each in (7.5, 8.2))
    fleet = simulate(plant=[light, heavy], channel="slots:1", robots=3, duration=0.2).robots
    assert [run["battery_voltage"][0] for run in fleet.values()] == pytest.approx([7.5, 8.2, 7.5])
    family = simulate(plant="family", channel="slots:1", robots=3, duration=0.2).robots
    assert len({run["battery_voltage"][0] for run in family.values()}) == 3


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"robots": 8}, "each robot has a link of its own"),
        ({"scheduler": "max-age"}, "has no scheduler"),
        ({"trigger": 1}, "'paper' ignores it"),
    ],
)
def test_a_setting_without_effect_is_refused(settings, text):
    with pytest.raises(twipr.InputError, match=text):
        simulate(duration=0.1, **settings)


def test_computing_takes_time_and_a_busy_controller_passes_samples_over():
    run = simulate(channel="ideal", compute_ms="12 ms")
    assert run["round_trip"][5] == pytest.approx(0.012) and run.summary["repeatable"]
    slow = simulate(channel="ideal", compute_ms=100, controller="observer").summary
    assert slow["packets"]["down"] == pytest.approx(slow["packets"]["up"] * 0.35, abs=2)


@pytest.mark.slow
def test_a_slow_controller_is_warned_of_and_can_be_charged_its_time(tmp_path):
    class Slow(Paper):
        def plan(self, sample):
            time.sleep(0.04)
            return super().plan(sample)

    settings = SHORT | {"controller": Slow, "duration": 0.3, "channel": "ideal"}
    with pytest.warns(UserWarning, match="in a live run"):
        results = twipr.bench(**settings, compute_ms=[0, "measured"], trials=1, jobs=1)
    free, charged = results
    assert free["compute_ms"]["max"] >= free["compute_ms"]["p50"] >= 40
    assert (free["late_rate"], free["repeatable"], charged["repeatable"]) == (0, True, False)
    assert charged["late_rate"] > 0.5 and "Not repeatable: row 2." in repr(results)
    assert "packets_up" in (results.save(tmp_path) / "results.csv").read_text()


def test_stored_files_open_without_the_counts(stored):
    summary = twipr.load(stored / "run").summary
    assert summary["packets"] is summary["age_ms"]["controller"] is None


@pytest.mark.live
def test_a_live_fleet_shares_its_slots_and_counts_its_packets(tmp_path):
    flags = ["--channel=slots:2", "--robots=2", "--plant=ev3,brick", "--duration=4", "--trigger=1"]
    with ObservedRun([*flags, "--scheduler=max-age", "--compute-ms=5"], tmp_path / "run") as run:
        assert run.finish() == 0, run.output
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    for name, robot in summary["robots"].items():
        rows = twipr.load(tmp_path / "run", name)
        assert robot["packets"]["up"] == (rows["sample_bytes"] > 0).sum() < robot["cycles"]
        assert np.isfinite(rows["sample_bytes"]).all()
        assert np.nanmin(rows["answer_delay"] - rows["sample_delay"]) >= 0.002
    assert "sample withheld" in (tmp_path / "run/report.html").read_text()


@pytest.mark.live
def test_a_network_that_fails_in_a_live_run_is_named(own, tmp_path):
    with ObservedRun([f"--channel={own}:Raising", "--duration=3"], tmp_path / "run") as run:
        assert run.finish() == 1
    assert "own.py:8: ZeroDivisionError" in run.summary["reason"]


@pytest.mark.skipif(not importlib.util.find_spec("ns"), reason="the extra ns3 is not installed")
def test_the_ns3_example_repeats_itself():
    wifi = f"{Path(__file__).parents[1]}/examples/ns3_wifi.py:Wifi"
    first, second = (simulate(channel=wifi, robots=3).summary for _ in range(2))
    assert first["outcome"] == "completed" and 0.5 < first["round_trip_ms"]["p50"] < 5
    assert first["rmse_true"] == second["rmse_true"]
