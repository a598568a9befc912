"""The robot outlives its network, and no velocity command tips it."""

import math
import random

import numpy as np
import pytest

from twipr.statistics.metrics import rms, summarise
from twipr.sweeps.lockstep import run_reference, run_trial
from twipr_brick import messages, reference
from twipr_brick.cycle import Cycle
from twipr_controller.responder import Responder
from twipr_simulation.world import load_world

CONTROLLERS = ("observer", "paper")


def completed(responder, **world):
    recording = run_reference(responder, load_world({"plant": "ev3"} | world))
    assert summarise(recording)["outcome"] == "completed"
    return recording.balancing()


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("seed", range(3))
def test_it_stands_through_an_outage_in_mid_drive_and_hands_back(controller, seed):
    responder = Responder({"controller": controller, "on_exhausted": "local", "duration": 42})
    rows = completed(responder, channel="outage:10", seed=seed)
    time, standby = rows["time"], rows["source"] == messages.STANDBY
    assert standby[(time > 22.5) & (time < 32)].all()
    assert not standby[(time < 22) | (time > 32.7)].any()
    standing, after = (time > 25) & (time < 32), time > 32
    assert np.ptp(rows["true_wheel_angle"][standing]) < 3  # 8 cm
    assert rms((rows["filtered_pitch"] - rows["true_pitch"])[standing]) < 0.009
    assert abs(rows["true_pitch"][after]).max() < 0.09


@pytest.mark.parametrize("seed", range(4))
def test_it_carries_the_twin_through_an_outage(seed):
    responder = Responder({"on_exhausted": "local", "duration": 20})
    rows = completed(responder, plant="twin", channel="outage:10:5", seed=seed)
    assert rows["standby_total"][-1] > 270 and rows["source"][-1] == messages.NETWORK


def test_without_standby_the_same_outage_switches_the_motors_off():
    recording = run_trial(Responder({"on_exhausted": "stop"}), load_world({"channel": "outage:10"}))
    assert summarise(recording)["outcome"] == "fell"
    assert recording["voltage_left"][-1] == 0


@pytest.mark.parametrize(
    ("settings", "world"),
    [
        ({}, {"randomise": True}),
        ({"controller": "paper"}, {"randomise": True}),
        ({}, {"plant": "ideal"}),
        ({"period_ms": 5}, {}),
        ({"period_ms": 50}, {}),
        ({"delay": 4}, {}),
        ({"horizon": 0}, {}),
    ],
    ids=str,
)
def test_other_robots_and_timings_stand_too(settings, world):
    responder = Responder({"on_exhausted": "local", "duration": 10, **settings})
    rows = completed(responder, channel="outage:4:3", **world)
    assert rows["standby_total"][-1] * rows["period"][0] > 3.5
    assert rows["source"][-1] == messages.NETWORK


def test_a_restarted_controller_takes_back_a_standing_robot():
    responder = Responder({"on_exhausted": "local", "duration": 12})
    answer = responder.answer

    def killed_for_a_while(sample):
        if 3 < sample.time < 7:
            responder.reset()
            return []
        return answer(sample)

    responder.answer = killed_for_a_while
    rows = completed(responder, channel="ideal")
    late = rows["time"] > 7.8
    assert rows["standby_total"][-1] > 100
    assert (rows["source"][late] == messages.NETWORK).all()
    assert abs(rows["true_pitch"][late]).max() < 0.06


def square(period):
    return lambda now: (math.copysign(1e30, math.sin(math.tau * now / period)),) * 2


def nonsense(now):
    values = (math.nan, math.inf, -math.inf, 1e308, -1e308, 3.0, 0.0)
    return random.Random(int(now * 3)).choices(values, k=2)


COMMANDS = {"flat out": square(30), "slow": square(4), "rocking": square(1.1), "nonsense": nonsense}


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("mode", ["networked", "local"])
@pytest.mark.parametrize("name", COMMANDS)
def test_no_velocity_command_tips_the_robot(controller, mode, name, monkeypatch):
    tick = Cycle.tick

    def commanded_tick(cycle, now):
        cycle.command(*COMMANDS[name](now))
        return tick(cycle, now)

    monkeypatch.setattr(Cycle, "tick", commanded_tick)
    settings = {"controller": controller, "mode": mode, "on_exhausted": "stop", "duration": 28}
    rows = completed(Responder(settings))
    assert abs(rows["true_pitch"]).max() < 0.15
    assert abs(rows["reference_wheel_rate"]).max() > 0.5
    if name == "flat out":
        cruise = (rows["time"] > 6) & (rows["time"] < 11)
        speed = rows["true_wheel_rate"][cruise].mean()
        assert speed == pytest.approx(reference.MAX_WHEEL_RATE, rel=0.25)


def test_a_dead_network_earns_the_controller_no_figures():
    responder = Responder({"on_exhausted": "local", "duration": 5})
    summary = summarise(run_trial(responder, load_world({"channel": "loss:1"})))
    assert summary["outcome"] == "uncontrolled"
    assert (summary["rmse_true"]["pitch"], summary["voltage_rms"]) == (None, None)
    assert summary["rmse_standby"]["pitch"] > 0.001
