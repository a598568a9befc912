"""The default controller's model, its public filter, its fallback and its released names."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from test_observer import observer, recorded

import twipr
from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import run_trial
from twipr_controller.observer import kalman as _kalman
from twipr_controller.observer import model
from twipr_controller.observer.tuning import RETIRED, load_tuning
from twipr_controller.replaced import ensemble, tuning
from twipr_description.plant import load_plant
from twipr_simulation.robot import impulses, physics
from twipr_simulation.world import load_world

# What the controller's model leaves out.
PLAIN = {"motor_mismatch": 0.0, "battery_resistance": 0.0, "gyro_dead_time": 0.0}
SOFT = {"torsion_frequency": 12.0, "torsion_damping": 0.3}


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
def test_the_model_follows_the_simulator(changes):
    plant = replace(load_plant("ev3"), **PLAIN | changes)
    kalman = np.zeros(1, _kalman.FILTER)[0]
    _kalman.build(kalman, plant, load_tuning({"learning": 0}))
    kalman["ensemble"]["points"][:] = kalman["first"]["vector"][:, None]
    robots, truth = kalman["ensemble"]["robots"], np.zeros(physics.STATE_SIZE)
    model.prepare(robots, 1, kalman["model"], 0.035)
    values, extras, found = physics.constants(plant), impulses.extras(plant), []
    for voltage in [3.0] * 4 + [-4.0] * 5:
        impulses.integrate(values, truth, extras, voltage, voltage, 0.0, 0.035, 1e-4)
        model.advance(robots, 1, kalman["model"], voltage, 0.0, 0.035)
        modelled = [robots[name][0] for name in ("pitch", "motor_angle", "gyro")]
        found.append((modelled, truth[[1, physics.MOTOR_RIGHT, physics.GYRO]]))
    modelled, simulated = np.transpose(found, (1, 0, 2))
    errors = abs(modelled - simulated).max(axis=0) / abs(simulated).max(axis=0)
    assert (errors < [0.05, 0.02, 0.16]).all()


def test_the_filter_alone_learns_the_bearings_of_a_matched_robot():
    robot, state_filter = load_plant("matched:3"), twipr.StateFilter()
    responder, estimates = observer(duration=15, experiment="balance"), []
    plan = responder.controller.plan
    responder.controller.plan = lambda at: (estimates.append(state_filter.update(at)), plan(at))[1]
    rows = run_trial(responder, load_world({"plant": "matched:3", "channel": "ideal"})).balancing()
    pitches = np.array([each.pitch for each in estimates])[100:400]
    assert np.std(pitches - rows["true_pitch"][100:400]) < 0.5 * np.std(pitches)
    assert estimates[-1].bearing_friction == pytest.approx(robot.bearing_friction, rel=0.5)
    assert estimates[-1] == responder.controller.filter.estimate
    state_filter.reset()
    assert state_filter.estimate.bearing_friction == 0


def test_every_released_option_is_taken_or_named_as_retired():
    for setting in (*tuning.TUNED, *tuning.SWITCHES):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = load_tuning({setting.name: setting.default})
        assert len(caught) == (setting.name in RETIRED)
        assert found.get(setting.name, setting.default) == setting.default
    with pytest.warns(UserWarning, match="option guesses has no effect"):
        observer(options="guesses=0")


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


def test_a_program_that_reaches_for_the_candidates_gets_the_first_design():
    samples, rows = recorded()
    controller = observer().controller
    with pytest.warns(DeprecationWarning, match="Observer.filter"):
        assert controller.candidates is not None
    for sample in samples[:200]:
        inputs = controller.plan(sample)
    assert inputs.shape == (2, 25)
    assert controller.estimate[ensemble.PITCH] == pytest.approx(rows["true_pitch"][199], abs=0.006)
