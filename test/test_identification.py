"""`twipr identify` recovers known values, and beats the published model on the real robot."""

import dataclasses
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from recording_files import REAL_RUN, copy_of, needs_real_run, trial, write_run

from twipr.identification.advice import advise
from twipr.identification.fit import identify
from twipr.identification.prediction_error import Noise, predict
from twipr.identification.samples import usable_samples
from twipr.identification.unknowns import Unknowns
from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import run_trial
from twipr_bringup import cli
from twipr_common.settings import InputError
from twipr_controller.responder import Responder
from twipr_description.plant import load_plant
from twipr_simulation.world import load_world

EXAMPLE = Path(__file__).parents[1] / "examples/own_hardware"
SMALL, LARGE = EXAMPLE / "small.yaml", EXAMPLE / "large.yaml"
# Each is far from its value in `ev3`, and from where the search starts.
TRUTH = {
    "motor_inertia": 0.9e-3,
    "viscous_friction": 0.006,
    "coulomb_voltage": 0.35,
    "backlash": 0.055,
    "gyro_lag": 0.013,
    "gyro_bias": -0.01,
}


def command(capsys, *words):
    status = cli.main(["identify", *map(str, words)])
    return status, *capsys.readouterr()


@pytest.mark.slow
def test_known_values_come_back_in_a_file_that_simulator_and_controller_take(tmp_path, capsys):
    world = load_world({"seed": 1, "plant": "ev3"})
    world = dataclasses.replace(world, plant=dataclasses.replace(world.plant, **TRUTH))
    recording = run_trial(Responder({"controller": "paper", "duration": 26}), world)
    # As from a real robot: no truth, and no rows for lost samples.
    recording = recording.select(np.arange(len(recording)) % 50 != 49)
    for name in recording.columns:
        if name.startswith("true_"):
            recording[name][:] = np.nan
    folder, file = write_run(tmp_path / "two\nlines", recording), tmp_path / "mine.yaml"

    status, out, _ = command(capsys, folder, "--out", file, "--json", "--quick")
    found, plant = json.loads(out), load_plant(str(file))
    assert status == 0
    for name, value in TRUTH.items():
        estimate = found["parameters"][name]
        assert getattr(plant, name) == estimate["value"] == pytest.approx(value, rel=0.25)
    assert found["closed_loop"]["default"]["falls"] == 0 and not found["closed_loop"]["use_model"]
    assert found["fitted_on"][1] <= found["scored_on"][0]
    assert summarise(trial(model=str(file)))["outcome"] == "completed"
    again = run_trial(Responder({"duration": 8}), load_world({"plant": str(file)}))
    assert summarise(again)["outcome"] == "completed"

    text = file.read_text()
    status, _, error = command(capsys, folder, "--out", file)
    assert (status, file.read_text()) == (2, text)
    assert "exists already" in error


@pytest.mark.slow
def test_a_soft_axle_is_found():
    truth = dataclasses.replace(load_plant("ev3"), torsion_frequency=10.0, backlash=0.04)
    world = dataclasses.replace(load_world({"channel": "loss:0.4"}), plant=truth)
    found = identify([run_trial(Responder({"duration": 20}), world)], load_plant("ev3"))
    assert found.plant.torsion_frequency == pytest.approx(10, rel=0.2)


def test_a_robot_unlike_the_default_is_told_to_use_the_fit():
    tall = dataclasses.replace(load_plant("ev3"), body_mass=1.2, com_height=0.2, pitch_inertia=0.03)
    advice = advise(SimpleNamespace(plant=tall, fitted=["backlash"]), load_plant("ev3"), 35)
    assert advice.use_model and advice.stands


def test_no_model_is_advised_for_a_robot_that_falls_with_either():
    weak = dataclasses.replace(load_plant("ev3"), torque_constant=0.01)
    assert not advise(SimpleNamespace(plant=weak, fitted=[]), load_plant("ev3"), 35).stands


def run_of(plant, duration=16):
    settings = {"plant": str(plant), "model": str(plant)}
    world = load_world({"plant": str(plant), "seed": 3})
    return run_trial(Responder({"model": str(plant), "duration": duration}), world), settings


@pytest.mark.slow
@pytest.mark.parametrize("plant", [SMALL, LARGE], ids=lambda path: path.stem)
def test_a_run_of_another_robot_is_fitted_from_its_own_plant(plant, tmp_path, capsys):
    recording, settings = run_of(plant)
    folder = write_run(tmp_path / "run", recording, config=settings)
    status, out, _ = command(capsys, folder, "--out", tmp_path / "fit.yaml", "--json", "--quick")
    found, truth = json.loads(out), load_plant(str(plant))
    assert (status, found["base"], found["closed_loop"]["stands"]) == (0, str(plant), True)
    for name in ("motor_inertia", "coulomb_voltage"):
        assert found["parameters"][name]["value"] == pytest.approx(getattr(truth, name), rel=0.25)

    gone = write_run(tmp_path / "gone", recording, config={"plant": "gone.yaml"})
    status, _, error = command(capsys, gone, "--out", tmp_path / "other.yaml")
    assert status == 2 and "gone.yaml" in error and "--base" in error


@pytest.mark.parametrize("in_degrees", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_bare_log_that_no_ev3_explains_asks_for_a_base(in_degrees):
    recording = copy_of(run_of(LARGE)[0])
    for side in ("motor_left", "motor_right") * in_degrees:
        recording[side][:] = np.radians(np.degrees(recording[side]).round())
    with pytest.raises(InputError, match=r"an EV3 does not explain this log.*--base"):
        identify([recording], load_plant("ev3"), guessed=True)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [2, 3, 4.5])
def test_a_perfect_robot_is_not_given_faults(rate, tmp_path):
    experiment = tmp_path / "roll.yaml"
    experiment.write_text(
        f"steps: [{{time: 2.5, wheel_rate: {rate}}}, {{time: 5, wheel_rate: -2}}]"
    )
    responder = Responder({"controller": "paper", "experiment": experiment, "duration": 13})
    recording = run_trial(responder, load_world({"plant": "ideal"}))
    plant = identify([recording], load_plant("ev3")).plant
    assert plant.backlash == 0
    assert plant.motor_inertia < 5e-5
    assert plant.coulomb_voltage < 0.01
    assert plant.viscous_friction == pytest.approx(load_plant("ideal").viscous_friction, rel=0.1)


def test_a_turn_on_the_spot_does_not_count_against_the_robots_own_values(tmp_path):
    experiment = tmp_path / "turn.yaml"
    experiment.write_text("steps: [{time: 12, yaw: 0.8}]")
    responder = Responder({"experiment": experiment, "duration": 27})
    world = load_world({"plant": "family:16"})
    samples, _ = usable_samples(run_trial(responder, world))
    errors = predict(world.plant, Unknowns(world.plant).quiet_noise, samples).errors[
        samples.judged, 0
    ]
    assert abs(errors).max() < 0.04


def test_a_prediction_rests_on_the_past_alone():
    samples, _ = usable_samples(trial(duration=14))
    plant, noise = load_plant("ev3"), Noise(0.1, 0.02, 0.2, 0.02, 0.005)
    before = predict(plant, noise, samples).errors
    samples.table[200, :3] += 0.5, 0.25, 3
    change = predict(plant, noise, samples).errors - before
    assert not change[:200].any()
    assert change[200] == pytest.approx([0.5, 0.25])


def test_runs_that_tell_nothing_are_refused():
    with pytest.raises(InputError, match=r"6\.0 s of balancing are usable"):
        identify([trial()], load_plant("ev3"))
    still = copy_of(trial(duration=14))
    still["motor_left"][:] = still["motor_right"][:] = 0
    with pytest.raises(InputError, match="hardly move"):
        identify([still], load_plant("ev3"))


@pytest.mark.slow
@needs_real_run
def test_the_real_robot(tmp_path, capsys):
    status, out, _ = command(capsys, REAL_RUN, "--out", tmp_path / "real.yaml", "--json", "--quick")
    found = json.loads(out)
    assert status == 0
    assert found["held_out_error"]["motor_angle"] <= 0.02
    assert found["published_model_error"]["motor_angle"] == pytest.approx(0.095, abs=0.005)
    assert 1e-3 < found["parameters"]["motor_inertia"]["value"] < 1.6e-3
