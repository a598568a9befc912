"""Packets that are withheld on purpose, by the controller and by the robot."""

import contextlib
import random
from dataclasses import replace

import numpy as np
import pytest

import twipr
from twipr.sweeps.lockstep import recording_of
from twipr_brick import messages
from twipr_brick.agent import Agent
from twipr_brick.cycle import Cycle
from twipr_brick.link import AgentLink
from twipr_brick.silence import encode_silence, split_triggered
from twipr_bringup.live.observed_run import ObservedRun
from twipr_controller.observer.controller import Observer
from twipr_controller.responder import Responder
from twipr_driver.link import DriverLink
from twipr_simulation.lockstep import Lockstep
from twipr_simulation.network.recorded import Trace
from twipr_simulation.world import load_world

STAND = {"plant": "ev3", "experiment": "balance", "duration": 8, "channel": "delay:17"}
SPARING = """
from twipr_controller.observer.controller import Observer
class Sparing(Observer):
    def plan(self, sample):
        sequence = super().plan(sample)
        return None if sample.step > 60 and sample.step % 6 else sequence
"""
exec(SPARING, own := {"__name__": __name__})
Sparing = own["Sparing"]


class Periodic(Observer):
    def plan(self, sample):
        return twipr.Answer(super().plan(sample), skip=3 * (sample.step > 50))


def simulate(**settings):
    return twipr.simulate(**STAND | settings)


@pytest.mark.parametrize("on_exhausted", ["stop", "local"])
def test_no_answer_is_no_loss_and_no_reason_for_standby(on_exhausted):
    run = simulate(controller=Sparing, on_exhausted=on_exhausted)
    summary, planned = run.summary, (run["step"] <= 60) | (run["step"] % 6 == 0)
    counts = [summary[key] for key in ("missed", "longest_burst", "standby_cycles")]
    assert (summary["outcome"], counts, run["age"].max()) == ("completed", [0, 0, 0], 5)
    # A robot with a standby is told once that silence is no fault.
    assert summary["packets"]["down"] == planned.sum() + (on_exhausted == "local")
    assert not run["lost"].any() and run.details["losses"]["bursts"] == 0


@pytest.mark.parametrize("controller", [Sparing, Periodic])
def test_a_real_loss_still_counts(controller):
    run = simulate(controller=controller, channel="loss:0.1", seed=1)
    dropped = (run["answer_bytes"] > 0) & np.isnan(run["answer_delay"])
    assert run.summary["lost"] == dropped.sum() > 5


def test_the_last_answer_says_when_to_speak():
    run = simulate(controller=Periodic, on_exhausted="local")
    assert set(np.diff(np.flatnonzero(run["sample_bytes"] > 0))[55:]) == {4}
    assert run.summary["missed"] == run.summary["standby_cycles"] == 0
    assert run.summary["age_ms"]["controller"]["peak"] == pytest.approx(4 * 35 + 8.5, abs=0.1)
    lanes = run.figure("packets").axes[0]
    assert "sample withheld" in [label.get_text() for label in lanes.get_yticklabels()]


def test_an_answer_that_makes_no_sense_is_named():
    class Greedy(Observer):
        def plan(self, sample):
            return twipr.Answer(super().plan(sample), skip=25)

    with pytest.raises(twipr.InputError, match=r"test_silence\.py:\d+: skip must be from 0 to M"):
        simulate(controller=Greedy)


def test_the_trigger_saves_most_packets_for_little_pitch():
    settings = {"plant": "family", "experiment": "balance", "duration": 20, "trials": 6, "jobs": 1}
    full, triggered = twipr.bench(trigger=[0, 1], **settings)
    assert (triggered["falls"], full["packet_rate"] > 0.99) == (0, True)
    assert triggered["packet_rate"] < 0.35 and triggered["loss_rate"] < full["loss_rate"]
    pitch = [each["spread"]["pitch_deviation"]["median"] for each in (full, triggered)]
    assert pitch[1] < 1.4 * pitch[0]


@pytest.mark.parametrize("step", range(120, 126))
def test_a_push_breaks_the_silence(step):
    pushed = twipr.Experiment(6, 0.5, pushes=(twipr.Push(step * 0.035, 1.5, 0.07),))
    run = twipr.simulate(experiment=pushed, trigger=1, channel="delay:17")
    # The first reading hardly shows a push, since the gyro lags.
    assert run["sample_bytes"][step + 2] > 0 and run["age"][step + 3] == 0
    assert (run["sample_bytes"][60:step] == 0).mean() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"trigger": 1}, {"controller": Sparing}])
@pytest.mark.parametrize("start", [4.0, 4.1, 4.2])
def test_a_dead_link_stops_the_motors_when_the_sequence_runs_out(settings, start):
    dead = {"channel": f"outage:9:{start}", "duration": 6}
    stopped = simulate(**dead, **settings, horizon=12)
    assert stopped.summary["outcome"] == "fell"
    assert stopped.summary["duration"] <= start + 14 * 0.035
    carried = simulate(**dead, **settings, horizon=12, on_exhausted="local")
    took_over = carried["time"][carried["source"] == messages.STANDBY][0]
    assert start < took_over <= start + 14 * 0.035


def test_a_velocity_command_has_the_robot_speak():
    responder = Responder({"duration": 5, "trigger": 1})
    trial = Lockstep(responder.program, load_world({"channel": "ideal"}))
    while (sample := trial.next_sample()) is not None:
        if sample.step > 100:
            trial.cycle.command(1.0, 0.0)
        trial.answer(sample, responder.answer(sample))
    sent = recording_of(trial.log()).balancing()["sample_bytes"] > 0
    assert sent[115:].all() and not sent[60:100].all()


def test_no_bytes_upset_the_agent():
    draw = random.Random(0)
    sequence = messages.encode_sequence(1, 2, [0.0] * 8)
    silence = encode_silence(True, 2, [1, 2, 3], [4, 5, 6, 7])
    assert split_triggered(sequence + silence)[:3] == (sequence, True, 2)
    responder = Responder({"controller": "paper", "duration": 60})
    trial = Lockstep(responder.program, load_world({"channel": "ideal"}))
    for _ in range(300):
        sample = trial.next_sample()
        trial.cycle.receive_triggered(draw.randbytes(draw.randrange(200)), 0.0)
        trial.answer(sample, responder.answer(sample))
    assert trial.next_sample().rejected == 300


@pytest.mark.parametrize("trigger", [0, 1])
def test_the_real_agent_withholds_the_same_samples_and_its_datagrams_have_the_counted_sizes(
    trigger,
):
    responder, key = Responder({"duration": 5, "trigger": trigger}), bytes(32)
    answered = [step % 17 not in (5, 6, 11) for step in range(200)]
    trace = Trace([((0.0,), (0.0,) * each) for each in answered])
    world = replace(load_world({}), channel=trace)
    trial = Lockstep(responder.program, world)
    while (sample := trial.next_sample()) is not None:
        trial.answer(sample, responder.answer(sample))
    counted = recording_of(trial.log()).balancing()

    class Timed(Cycle):
        def receive(self, body, _now):
            super().receive(body, self.last_tick)

    hardware, sizes, losses = world.hardware(), np.zeros(len(counted)), {}
    responder.reset()
    with (
        contextlib.closing(AgentLink(key, "127.0.0.1", 0)) as link,
        contextlib.closing(DriverLink(key, "127.0.0.1", link.port, "test")) as driver,
    ):
        while not link.driver_name:
            driver.receive()
            link.receive(0.02, 0.0)
        agent, opened, clock = Agent(Timed(hardware), link), driver._envelope.open, [0.0]
        agent.now, lengths = lambda: clock[0], []
        driver._envelope.open = lambda data: lengths.append(len(data)) or opened(data)
        agent.cycle.load(messages.encode_program(messages.Program(**responder.program)))
        agent.cycle.start()
        while agent.cycle.phase != messages.IDLE:
            clock[0] += 0.035
            hardware.robot.advance(0.035)
            agent.step(clock[0])
            agent.cycle.read_time = 0.0
            if agent.cycle.withheld:
                continue
            sample = messages.decode_sample(next(filter(None, iter(driver.receive, 0)))[1])
            if sample.phase == messages.BALANCING:
                sizes[sample.step], losses[sample.step] = (
                    lengths[-1],
                    (sample.lost, sample.lost_total),
                )
                voltages = responder.answer(sample)
                body = messages.encode_sequence(sample.session, sample.cycle, voltages)
                kind = messages.SEQUENCE
                if hasattr(voltages, "skip"):
                    silence = voltages.skip, voltages.thresholds, voltages.expected
                    body, kind = body + encode_silence(False, *silence), messages.TRIGGERED_SEQUENCE
                if answered[sample.step]:
                    agent.handle(kind, body)
    assert sizes.tolist() == counted["sample_bytes"].tolist() and sizes.all() != trigger
    assert losses == {step: (counted["lost"][step], counted["lost_total"][step]) for step in losses}


@pytest.mark.live
def test_a_live_controller_may_stay_silent(tmp_path):
    (tmp_path / "own.py").write_text(SPARING)
    flags = [f"--controller={tmp_path}/own.py:Sparing", "--duration=5", "--channel=ideal"]
    with ObservedRun(flags, tmp_path / "run") as run:
        assert run.finish() == 0, run.output
    rows = twipr.load(tmp_path / "run")
    withheld = np.flatnonzero(rows["answer_withheld"][:-1] == 1)
    # A busy machine makes some answers late, so only the withheld ones are looked at.
    assert len(withheld) > 30 and rows["lost"][withheld + 1].mean() < 0.2
    assert run.summary["packets"]["down"] <= run.summary["packets"]["up"] - len(withheld)
