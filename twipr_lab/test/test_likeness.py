"""The likeness measure, the law that a log shows, and plant `matched`."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest
from recording_files import REAL_RUN, copy_of, needs_real_run, trial

import twipr
from twipr.identification.likeness import matched, paper
from twipr.identification.likeness import replica as replicas
from twipr.identification.likeness.law import recover_law
from twipr.identification.likeness.measure import distance_between_halves, measure
from twipr.identification.likeness.plot import save_plot
from twipr.identification.likeness.replica import log_of, measured_values, replica_of
from twipr.identification.likeness.statistics import UNITS, Log, describe, distance, statistics
from twipr.recordings.readers import read_recordings
from twipr.sweeps.lockstep import run_trial
from twipr_common.settings import InputError
from twipr_controller.responder import Responder
from twipr_description.plant import load_family, load_plant
from twipr_simulation.world import load_world

AUTHORS = {"controller": "ncsbench", "experiment": "balance", "duration": 45}


@functools.cache
def simulated(mode="networked", period_ms=35, channel="wifi"):
    settings = AUTHORS | {"mode": mode, "period_ms": period_ms}
    recording = run_trial(Responder(settings), load_world({"seed": 500, "channel": channel}))
    recording.config = settings
    return recording


@functools.cache
def real():
    return replica_of(read_recordings(REAL_RUN)[0])


def test_the_statistics_of_a_known_log():
    noise = np.random.default_rng(0).normal(size=(2, 20000))
    wave = np.sin(np.arange(20000) * 2 * np.pi * 0.2)  # 5 Hz
    log = Log(0.3 * noise[0], 0.04 * np.cumsum(wave), 2 * np.roll(noise[0], -1), 0.04)
    found = dict(zip((each.name for each in describe(0.04)), statistics(log), strict=True))
    expected = {
        "deviation of the gyro": np.log(0.3),
        "deviation of the motor rate": np.log(0.5) / 2,
        "share of the motor rate's power at 4 to 6 Hz": 0.0,
        "share of the gyro's power at 4 to 6 Hz": np.log(0.2),
        "correlation of the voltage with the gyro 40 ms later": 1.0,
        "correlation of the gyro with itself 40 ms later": 0.0,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.05)
    assert distance(UNITS, 3 * UNITS) == pytest.approx(2)


def test_a_robot_that_does_not_move_has_finite_statistics():
    assert np.isfinite(statistics(Log(*np.zeros((3, 200)), 0.035))).all()


def test_the_authors_gains_come_back_from_a_log():
    law = replica_of(simulated()).law
    assert law.delay == 1 and law.leak == pytest.approx(0.0015, rel=0.2)
    assert law.motor == pytest.approx([31.30, -30.87], rel=0.01)
    assert law.gyro[0] + law.sums[0] == pytest.approx(12.09, rel=0.01)


def test_a_law_on_board_is_told_from_one_that_is_not_linear():
    gyro, step = np.random.default_rng(0).normal(size=(2, 500))
    motor = np.cumsum(step) / 10
    voltage = 3 * gyro + 0.5 * np.cumsum(gyro) + 2 * (motor - np.roll(motor, 4))
    law = recover_law(Log(gyro, motor, voltage, 0.03))
    assert law.delay == 0 and law.motor == pytest.approx([2, 0, 0, 0, -2, 0, 0], abs=1e-6)
    assert recover_law(Log(gyro, motor, 3 * np.sign(gyro), 0.03)) is None


def unnamed(recording):
    """As from a robot whose controller is not known."""
    recording = copy_of(recording)
    recording.config = {}
    return recording


@pytest.mark.parametrize("mode", ["networked", "local"])
@pytest.mark.parametrize("name", ["matched:0", "matched:1", "family:0"])
def test_a_robot_behaves_under_the_recovered_law_as_under_its_preset(name, mode):
    preset, law = replica_of(simulated(mode)), replica_of(unnamed(simulated(mode)))
    assert preset.settings and not law.settings and law.on_board == (mode == "local")
    first, second = (
        np.mean([statistics(each.run(load_plant(name), seed)) for seed in range(6)], axis=0)
        for each in (preset, law)
    )
    assert distance(first, second) < 0.8


@pytest.mark.parametrize("mode", ["networked", "local"])
def test_the_law_gives_one_log_in_the_engine_and_in_the_reference_loop(mode, monkeypatch):
    replica, plant = replica_of(unnamed(simulated(mode))), load_plant("matched:2")
    in_engine = replica.run(plant, 3)
    monkeypatch.setattr(replicas, "takes_world", lambda _: False)
    assert replica.stood(in_engine)
    assert np.array_equal(in_engine[:-1], replica.run(plant, 3)[:-1])
    again = recover_law(in_engine)
    assert again.delay == replica.law.delay
    assert again.motor == pytest.approx(replica.law.motor, rel=0.01)


@pytest.mark.parametrize("torque_constant", [0.3, 0.15])
def test_a_run_is_the_log_of_that_trials_recording_even_if_it_falls(torque_constant):
    replica = replace(replica_of(simulated()), skipped=0)
    plant = replace(load_plant("twin"), torque_constant=torque_constant, sample_time=0.0)
    world = replace(load_world({"seed": 1}), plant=plant, channel=replica.channel)
    found = replica.run(plant, 1)
    expected = log_of(run_trial(replica.responder(""), world)).part(0, len(replica.log.gyro))
    assert len(found.gyro) and replica.stood(found) == (torque_constant == 0.3)
    assert np.array_equal(found[:-1], expected[:-1])


def test_a_law_runs_at_a_period_too_short_for_the_plants_own_brick():
    replica, plant = (
        replica_of(unnamed(simulated(period_ms=15, channel="ideal"))),
        load_plant("twin"),
    )
    assert plant.onboard_time > replica.log.period and replica.stood(replica.run(plant, 0))


def test_a_law_with_a_period_that_no_agent_takes_is_refused():
    recording = unnamed(simulated())
    recording["period"][:] = 0.15
    with pytest.raises(InputError, match="its period is 150 ms"):
        replica_of(recording)


def test_the_twin_is_nearer_to_the_papers_reports_than_other_robots():
    twin, *others = (
        np.mean([paper.paper_misfit([seed], load_plant(name)) for seed in range(6)])
        for name in ("twin", "ideal", "family:0")
    )
    assert twin < 0.5 < min(others)


def test_a_robot_is_close_to_its_own_recording_and_another_is_not(tmp_path):
    replica = replica_of(simulated())
    own, other = (measure(replica, [load_plant(name)], range(3)) for name in ("matched:0", "ev3"))
    assert own.is_close and not other.is_close
    assert own.median() < 1.3 < 3 < other.median()
    assert abs(json.loads(json.dumps(other.document()))["differences"][0]["difference"]) > 5
    save_plot(replica.log, {r"$\odd$": own.typical}, tmp_path / "logs.svg")
    assert "odd" in (tmp_path / "logs.svg").read_text()


def test_a_plant_that_falls_is_not_close():
    heavy = replace(load_plant("ev3"), torque_constant=0.01)
    found = measure(replica_of(simulated()), [heavy], range(2)).document()
    assert (found["falls"], found["distance"], found["close"]) == (2, None, False)


def test_what_cannot_be_run_again_is_named(tmp_path):
    with pytest.raises(InputError, match="a likeness needs 240"):
        replica_of(trial())
    (file := tmp_path / "own.py").write_text("raise SystemExit('a recording ran this file')")
    recording = copy_of(trial(controller="observer", duration=14))
    recording.config = {"controller": f"{file}:Own"}
    with pytest.raises(InputError, match="name it with --controller"):
        replica_of(recording)
    assert replica_of(recording, {"controller": "observer"}).controller == "observer"


def test_matched_has_two_parts_of_robots_that_differ_widely():
    reported, tuning = load_family("matched"), load_family("matched:tuning")
    assert len(set(reported)) == len(set(tuning)) == 32 and not set(reported) & set(tuning)
    assert load_plant("matched:40") == tuning[8]
    with pytest.raises(InputError, match="from 0 to 63"):
        load_plant("matched:64")
    for part in (reported, tuning):
        for name in ("backlash", "bearing_friction", "coulomb_voltage", "pitch_inertia"):
            values = [getattr(each, name) for each in part]
            assert max(values) > 2 * min(values)


def test_the_authors_controller_stands_on_matched_and_it_turns():
    (result,) = twipr.bench(plant="matched", jobs=1, **AUTHORS | {"duration": 20})
    assert (result["trials"], result["falls"] <= 1) == (32, True)
    run = twipr.simulate(plant="matched:3", controller="ncsbench")
    assert run["true_yaw"][-1] == pytest.approx(np.pi / 4, abs=0.15)


@needs_real_run
def test_matched_is_about_as_near_the_real_robot_as_its_halves_are_to_each_other():
    assert distance_between_halves(real()) == pytest.approx(0.73, abs=0.1)
    near = measure(real(), load_family("matched"), range(0, 32, 2))
    far = measure(real(), load_family("family"), range(3))
    assert near.median(1) < 1.3 and far.median(1) > 3


@needs_real_run
def test_the_real_recordings_timing_and_bias():
    found = measured_values(read_recordings(REAL_RUN)[0], real().log)
    expected = {"period_stretch": 36.3 / 35 - 1, "period_jitter": 1.12 / 35, "gyro_bias": 0.012}
    assert found == pytest.approx(expected, abs=0.0015)


@pytest.mark.slow
def test_a_draw_finds_a_robot_that_matches_the_second_half_too():
    pytest.importorskip("cma")
    replica = replica_of(simulated())
    measured = measured_values(simulated(), replica.log)
    drawn = (matched.draw_robot(replica, measured, False, 0, number) for number in range(7, 19))
    plant = replace(load_plant("brick"), **next(filter(None, drawn)))
    assert plant != load_plant("twin")
    assert measure(replica, [plant], range(5)).median(1) < 2
