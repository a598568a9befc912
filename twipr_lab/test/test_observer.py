"""The observer's model, filter and planner, mostly on samples recorded from simulated trials."""

import functools
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from recording_files import REAL_RUN, needs_real_run

import twipr
from twipr.recordings.readers import read_recordings
from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import run_reference, run_trial
from twipr_common.settings import InputError
from twipr_controller.observer import kalman_filter, process_model
from twipr_controller.observer.tuning import load_tuning
from twipr_controller.responder import Responder
from twipr_controller.sample_record import HISTORY_FIELDS
from twipr_description import dynamics
from twipr_description.plant import load_plant
from twipr_simulation.robot import impulses, indices, physics
from twipr_simulation.world import load_world

# What the controller's model leaves out.
PLAIN = {"motor_mismatch": 0.0, "battery_resistance": 0.0, "gyro_dead_time": 0.0}
SOFT = {"torsion_frequency": 12.0, "torsion_damping": 0.3}


def observer(**settings):
    return Responder({"controller": "observer", **settings})


@functools.cache
def recorded(**plant_changes):
    """The samples of a 12 s trial, and its rows with the true state."""
    responder, samples = observer(duration=12), []
    plan = responder.controller.plan
    responder.controller.plan = lambda sample: (samples.append(sample), plan(sample))[1]
    world = load_world({"channel": "ideal", "plant": "ev3"})
    rows = run_reference(responder, replace(world, plant=replace(world.plant, **plant_changes)))
    assert len(samples) > 340
    return samples, rows.balancing()


def estimates(samples):
    """Of a new filter; each field is an array over the samples."""
    state_filter = twipr.StateFilter()
    return twipr.Estimate(*np.transpose([state_filter.update(each) for each in samples]))


@pytest.mark.parametrize(
    "changes",
    [
        {"backlash": 0.0, "motor_inertia": 1e-3},
        SOFT,
        SOFT | {"bearing_friction": 0.012, "backlash_friction": 0.002},
        SOFT | {"bearing_friction": 0.012, "mount_frequency": 12.0, "mount_damping": 0.2},
    ],
    ids=str,
)
@pytest.mark.parametrize("turn", [0.0, 1.5])
def test_the_model_follows_the_simulator(changes, turn):
    plant = replace(load_plant("ev3"), **PLAIN | changes)
    kalman = np.zeros(1, kalman_filter.FILTER)[0]
    kalman_filter.build(kalman, plant, load_tuning({"learning": 0}))
    kalman["ensemble"]["points"][:] = kalman["first"]["vector"][:, None]
    robots, truth = kalman["ensemble"]["robots"], np.zeros(indices.STATE_SIZE)
    process_model.prepare(robots, 1, kalman["model"], 0.035)
    values, extras, found = physics.constants(plant), impulses.extras(plant), []
    for left in np.array([3.0] * 4 + [-4.0] * 5) - turn / 2:
        impulses.integrate(values, truth, extras, left, left + turn, 0.0, 0.035, 1e-4)
        process_model.advance(robots, 1, kalman["model"], left, left + turn, 0.035)
        right = robots["motor_angle"][0] + robots["turn"][0]
        modelled = [robots["pitch"][0], right, robots["gyro"][0]]
        found.append((modelled, truth[[dynamics.PITCH, indices.MOTOR_RIGHT, indices.GYRO]]))
    modelled, simulated = np.transpose(found, (1, 0, 2))
    errors = abs(modelled - simulated).max(axis=0) / abs(simulated).max(axis=0)
    assert (errors < [0.05, 0.02, 0.16]).all(), errors


def test_the_filter_alone_learns_the_bearings_of_a_matched_robot():
    robot, state_filter = load_plant("matched:3"), twipr.StateFilter()
    responder, estimates = observer(duration=15, experiment="balance"), []
    plan = responder.controller.plan
    responder.controller.plan = lambda at: (estimates.append(state_filter.update(at)), plan(at))[1]
    rows = run_reference(
        responder, load_world({"plant": "matched:3", "channel": "ideal"})
    ).balancing()
    pitches = np.array([each.pitch for each in estimates])[100:400]
    assert np.std(pitches - rows["true_pitch"][100:400]) < 0.5 * np.std(pitches)
    assert estimates[-1].bearing_friction == pytest.approx(robot.bearing_friction, rel=0.5)
    assert estimates[-1] == responder.controller.filter.estimate
    state_filter.reset()
    assert state_filter.estimate.bearing_friction == 0


def test_it_says_so_when_the_readings_contradict_its_model_and_only_then():
    def run(**changes):
        world = load_world({"plant": "matched:32"})
        world = replace(world, plant=replace(world.plant, **changes))
        return summarise(run_trial(observer(duration=12, experiment="balance"), world))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run()["outcome"] == "completed"
    with pytest.warns(UserWarning, match="readings contradict its model") as caught:
        run(mount_frequency=8.0, mount_damping=0.03)
    assert len(caught) == 1


def test_it_learns_a_robot_that_it_was_not_told_of():
    changes = {"backlash": 0.04, "motor_inertia": 0.8e-3, "gyro_bias": -0.02}
    samples, rows = recorded(**changes, start_pitch_error=0.05)
    found = estimates(samples)
    assert found.backlash[-1] == pytest.approx(0.04, abs=0.008)
    assert found.gyro_bias[-1] == pytest.approx(-0.02, abs=0.003)
    assert found.motor_inertia[-1] == pytest.approx(0.8e-3, rel=0.2)
    errors = found.pitch - rows["true_pitch"][: len(samples)]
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
    found = estimates(samples[:before] + samples[200:260])
    errors = abs(found.pitch[before:] - rows["true_pitch"][200:260])
    assert errors.max() < 0.04
    assert errors[30:].max() < 0.016


def test_a_wild_reading_leaves_it_finite_and_it_recovers():
    samples, rows = recorded()
    wild = samples[100]._replace(history=(3e38, 3e38, -3e38, 8.0, 8.0))
    responder = observer()
    for sample in [*samples[:100], wild, *samples[101:200]]:
        assert np.isfinite(responder.answer(sample)).all()
    pitch = responder.controller.filter.estimate.pitch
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


@needs_real_run
def test_the_pitch_of_the_real_robot_stays_bounded_where_integration_drifts():
    rows = read_recordings(REAL_RUN)[0].balancing()
    samples = []
    for index in range(len(rows)):
        row = {name: column[index] for name, column in rows.columns.items()}
        row |= {"step": index, "history": [row[name] for name in HISTORY_FIELDS]}
        samples.append(SimpleNamespace(**row))
    found = estimates(samples)
    drift = np.sum((rows["gyro_rate"] - rows["gyro_offset"])[1:] * np.diff(rows["time"]))
    assert drift > 0.5
    # With its drift taken out, the gyro gives swings of 0.09 rad and a deviation of 0.020.
    assert abs(found.pitch).max() < 0.15
    assert found.pitch.std() == pytest.approx(0.020, rel=0.2)
    assert abs(found.pitch[-300:].mean()) < 0.01
    # It ends at 0.019 rad/s for a mean drift of 0.014: the bias takes up some of the model's error.
    assert found.gyro_bias[-1] == pytest.approx(drift / rows["time"][-1], rel=0.5)


def falls(plant, trials, duration, channel="wifi", experiment="balance", **changes):
    responder, count = observer(duration=duration, experiment=experiment, on_exhausted="stop"), 0
    for seed in range(trials):
        world = load_world({"plant": plant, "seed": seed, "channel": channel})
        world = replace(world, plant=replace(world.own_plant(), **changes), family=())
        count += summarise(run_trial(responder, world))["outcome"] != "completed"
    return count


@pytest.mark.filterwarnings("ignore:observer")
def test_it_stands_with_a_late_gyro_and_from_a_wrong_resting_pitch():
    assert falls("matched", 16, 6, gyro_dead_time=0.025) <= 2
    assert falls("matched", 16, 3, start_pitch_error=-0.1) <= 1
    assert falls("family", 16, 3, start_pitch_error=-0.1) <= 2


def test_a_turn_on_the_spot_is_about_as_safe_as_standing_still(tmp_path):
    (path := tmp_path / "turns.yaml").write_text("steps: [{time: 2, yaw: 1.6}, {time: 4, yaw: 0}]")
    assert falls("matched", 48, 6, "loss:0.5", path) <= falls("matched", 48, 6, "loss:0.5") + 4


def test_it_holds_its_place_against_dry_friction_of_a_fifth_of_the_supply():
    low = {"com_height": 0.025, "body_mass": 0.3, "pitch_inertia": 5e-4, "wheel_radius": 0.04}
    motors = {"motor_inertia": 1e-4, "back_emf_constant": 0.13, "torque_constant": 0.1}
    sensors = {"backlash": 0.02, "encoder_step": 0.006, "gyro_step": 0.001, "gyro_noise": 0.002}
    plant = twipr.load_plant("ev3", coulomb_voltage=1.6, **low, **motors, **sensors)
    run = twipr.simulate(plant=plant, experiment="balance", duration=40)
    assert run.summary["outcome"] == "completed" and abs(run["true_wheel_angle"][-500:]).max() < 1
