"""The observer's filter and planner, on samples recorded from simulated trials."""

import functools
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from twipr.recordings.readers import read_recordings
from twipr.sweeps.lockstep import run_trial
from twipr_common.files import read_document
from twipr_common.settings import InputError
from twipr_controller.replaced import ensemble
from twipr_controller.replaced.tuning import TUNED, TUNING_FILE
from twipr_controller.responder import Responder
from twipr_description.plant import load_plant
from twipr_simulation.robot import physics
from twipr_simulation.world import load_world

RECORDING = Path(__file__).parents[3] / "shared" / "data" / "ncsbench-run"


def observer(**settings):
    return Responder({"controller": "observer", **settings})


@functools.cache
def recorded(**plant_changes):
    """The samples of a 12 s trial, and its rows with the true state."""
    responder, samples = observer(duration=12), []
    plan = responder.controller.plan
    responder.controller.plan = lambda sample: (samples.append(sample), plan(sample))[1]
    world = load_world({"channel": "ideal", "plant": "ev3"})
    rows = run_trial(responder, replace(world, plant=replace(world.plant, **plant_changes)))
    assert len(samples) > 340
    return samples, rows.balancing()


def estimates(controller, samples):
    return np.array([(controller.observe(each), controller.estimate.copy())[1] for each in samples])


@pytest.mark.parametrize(("name", "tolerance"), [("ideal", 0.001), ("ev3", 0.003)])
def test_the_model_follows_the_simulator_across_the_play(name, tolerance):
    plant = load_plant(name)
    constants, truth = ensemble.model_constants(plant), np.zeros(physics.STATE_SIZE)
    members = np.zeros((ensemble.ROWS, ensemble.MEMBERS))
    members[ensemble.BACKLASH] = plant.backlash
    ensemble.derive(members.ravel(), constants, 0.035)
    for voltages in [(2.0, 2.5)] * 4 + [(-3.0, -3.0)] * 5:
        physics.integrate(physics.constants(plant), truth, *voltages, 0.0, 0.035, 1e-4)
        ensemble.advance(members.ravel(), constants, *voltages, 0.035)
        assert members[ensemble.PITCH, 0] == pytest.approx(truth[1], abs=tolerance)
        assert members[ensemble.MOTOR_RIGHT, 0] == pytest.approx(
            truth[physics.MOTOR_RIGHT], abs=0.01
        )
    assert abs(truth[1]) > 5 * tolerance


def test_it_learns_a_robot_that_it_was_not_told_of():
    changes = {"backlash": 0.04, "motor_inertia": 0.8e-3, "gyro_bias": -0.02}
    samples, rows = recorded(**changes, start_pitch_error=0.05)
    found = estimates(observer().controller, samples)
    assert found[-1, ensemble.BACKLASH] == pytest.approx(0.04, abs=0.008)
    assert found[-1, ensemble.BIAS] == pytest.approx(-0.02, abs=0.003)
    assert 1.4e-3 * np.exp(found[-1, ensemble.ROTOR_SCALE]) == pytest.approx(0.8e-3, rel=0.2)
    errors = found[:, ensemble.PITCH] - rows["true_pitch"][: len(found)]
    assert abs(errors[100:]).max() < 0.006


def test_lost_samples_change_no_bit_of_a_later_plan():
    samples, _ = recorded()
    complete, lossy, forgetful = observer(), observer(), observer(options="history=0")
    plans = [complete.answer(sample) for sample in samples]
    gaps = np.random.default_rng(0).integers(1, 13, 40)
    assert gaps.max() == 12
    for index in [0, *np.cumsum(gaps)]:
        assert lossy.answer(samples[index]) == plans[index]
        guessed = forgetful.answer(samples[index])
    assert guessed != plans[index]


def test_a_successor_plans_as_if_it_had_been_there_all_along():
    samples, _ = recorded()
    changed = {"horizon": 5, "state_weights": "2,500,0.1,1,10,0.1"}
    first, second, throughout = observer(), observer(**changed), observer(**changed)
    for sample in samples[:100]:
        first.answer(sample)
        throughout.answer(sample)
    second.succeed(first)
    plan = second.answer(samples[100])
    assert len(plan) == 12
    assert plan == throughout.answer(samples[100])


@pytest.mark.parametrize("before", [0, 50])
def test_it_starts_in_mid_run_after_a_restart_or_a_long_gap(before):
    samples, rows = recorded()
    found = estimates(observer().controller, samples[:before] + samples[200:260])[before:]
    errors = abs(found[:, ensemble.PITCH] - rows["true_pitch"][200:260])
    assert errors.max() < 0.04
    assert errors[30:].max() < 0.006


def test_a_wild_reading_leaves_it_finite_and_it_recovers():
    samples, rows = recorded()
    wild = samples[100]._replace(history=(3e38, 3e38, -3e38, 8.0, 8.0))
    responder = observer()
    for sample in [*samples[:100], wild, *samples[101:200]]:
        assert np.isfinite(responder.answer(sample)).all()
    pitch = responder.controller.estimate[ensemble.PITCH]
    assert pitch == pytest.approx(rows["true_pitch"][199], abs=0.006)


def test_plans_keep_to_what_the_battery_and_the_duty_steps_give():
    tipping = recorded()[0][50]._replace(filtered_pitch=0.2, battery_voltage=7.0)
    duties = np.array(observer().answer(tipping)) / 7.0 * 100
    assert duties.max() == pytest.approx(100)
    assert duties == pytest.approx(np.round(duties))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"options": "histroy=0"}, "did you mean 'history'"),
        ({"options": "gyro_error=0"}, "gyro_error must be"),
        ({"state_weights": "1,2,3"}, "needs 6 numbers"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        observer(**settings)


def test_the_tuning_file_holds_every_tuned_value():
    assert len(read_document(TUNING_FILE).values(TUNED, nested=("format",))) == len(TUNED)


@pytest.mark.skipif(not RECORDING.is_dir(), reason="the NCSbench recording is not installed")
def test_the_pitch_of_the_real_robot_stays_bounded_where_integration_drifts():
    rows = read_recordings(RECORDING)[0].balancing()
    samples = []
    for index in range(len(rows)):
        row = {name: column[index] for name, column in rows.columns.items()}
        names = ("gyro_rate", "motor_left", "motor_right", "voltage_left", "voltage_right")
        row |= {"step": index, "history": [row[name] for name in names]}
        samples.append(SimpleNamespace(**row))
    found = estimates(observer().controller, samples)
    drift = np.sum((rows["gyro_rate"] - rows["gyro_offset"])[1:] * np.diff(rows["time"]))
    assert drift > 0.5
    # With its drift taken out, the gyro gives swings of 0.09 rad and a deviation of 0.020.
    assert abs(found[:, ensemble.PITCH]).max() < 0.15
    assert found[:, ensemble.PITCH].std() == pytest.approx(0.020, rel=0.2)
    assert abs(found[-300:, ensemble.PITCH].mean()) < 0.01
    # It ends at 0.019 rad/s for a mean drift of 0.014: the bias takes up some of the model's error.
    assert found[-1, ensemble.BIAS] == pytest.approx(drift / rows["time"][-1], rel=0.5)
