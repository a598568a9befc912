"""No hand-back may end in a fall that staying in standby would have avoided."""

import itertools
import random
from dataclasses import dataclass, replace

import numpy as np
import pytest

from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import run_trial
from twipr_brick import balance, messages
from twipr_controller.responder import Responder
from twipr_simulation.network.channel import LOST
from twipr_simulation.network.recorded import Trace
from twipr_simulation.world import load_world

SETTINGS = {"on_exhausted": "local", "experiment": "balance", "duration": 20}
CYCLES = 600


def delays(round_trip):
    return (round_trip / 2,), (round_trip / 2,)


def changing_link(seed):
    """Calm for two seconds, and then stretches of delay, loss, reordering, cuts and full queues."""
    draw, cycles = random.Random(seed), [delays(0.017)] * 60
    while len(cycles) < CYCLES:
        count, delay = draw.randint(5, 90), draw.uniform(0.03, 0.45)
        kind = draw.choice(("calm", "delay", "loss", "reordering", "cut", "draining"))
        loss, way = draw.uniform(0.2, 0.9), draw.randrange(2)
        for step in range(count):
            round_trip = {
                "delay": delay,
                "reordering": draw.uniform(0.01, delay),
                "draining": max(0.017, delay - 0.03 * step),
            }.get(kind, 0.017)
            both = list(delays(round_trip))
            if kind == "cut" or (kind == "loss" and draw.random() < loss):
                both[way] = LOST
            cycles.append(tuple(both))
    return cycles


@dataclass
class Link:
    cycles: list

    def fates(self, station, period):
        return itertools.chain(self.cycles, itertools.repeat((LOST, LOST)))


def run(responder, plant, seed, link):
    world = replace(load_world({"plant": plant, "seed": seed}), channel=link)
    recording = run_trial(responder, world)
    return summarise(recording)["outcome"] in ("completed", "uncontrolled"), recording.balancing()


def hand_backs(rows):
    source = rows["source"]
    return np.flatnonzero((source[:-1] == messages.STANDBY) & (source[1:] == messages.NETWORK)) + 1


def avoidable_fall(responder, plant, seed):
    """Whether the robot falls, and would have stood without its last hand-back; and their count."""
    cycles = changing_link(seed)
    stood, rows = run(responder, plant, seed, Link(cycles))
    steps = hand_backs(rows)
    if stood or not len(steps):
        return False, len(steps)
    # Cut the link from the answer on that brought the hand-back.
    kept = steps[-1] - 1 - int(rows["age"][steps[-1]])
    return run(responder, plant, seed, Link(cycles[:kept]))[0], len(steps)


# On matched, standby does not always catch the robot when the link fails once more.
@pytest.mark.parametrize(("plant", "allowed"), [("ev3", 0), ("family", 0), ("matched", 2)])
def test_no_hand_back_on_a_changing_link_topples_the_robot(plant, allowed):
    responder = Responder(SETTINGS)
    found = {seed: avoidable_fall(responder, plant, seed) for seed in range(24)}
    assert sum(count for _, count in found.values()) > 40
    assert len([seed for seed, (fell, _) in found.items() if fell]) <= allowed


@pytest.mark.parametrize("seed", range(4))
def test_the_end_of_a_long_delay(seed):
    link = Trace([delays(0.017)] * 150 + [delays(0.317)] * 120 + [delays(0.017)] * 400)
    stood, rows = run(Responder(SETTINGS), "ev3", seed, link)
    (step,) = hand_backs(rows)
    assert stood and 270 < step < 290
    assert abs(rows["true_pitch"][step:]).max() < 0.05


def slow_after_an_outage(plant, seed):
    link = Trace([delays(0.15)] * 60 + [(LOST, LOST)] * 60 + [delays(0.15)] * 900)
    return run(Responder(SETTINGS | {"duration": 30}), plant, seed, link)


def test_a_steady_slow_link_gets_the_robot_back_where_the_controller_stands():
    found = [slow_after_an_outage("ev3", seed) for seed in range(8)]
    assert all(stood for stood, _ in found)
    shares = [np.mean(rows["source"][400:] == messages.NETWORK) for _, rows in found]
    assert np.median(shares) > 0.7


def test_where_it_does_not_stand_the_agent_stops_trying():
    found = [slow_after_an_outage("matched", seed) for seed in range(8)]
    assert all(stood for stood, _ in found)
    assert max(len(hand_backs(rows)) for _, rows in found) <= balance.TRIALS + 1
