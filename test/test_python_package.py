"""`import twipr`: the command's figures and messages, users' own objects, and no ROS."""

import functools
import itertools
import json
import subprocess
import sys

import control
import numpy as np
import pytest
from PIL import Image
from untimed import untimed

import twipr
from twipr_bringup import cli
from twipr_controller.baselines import Paper

SHORT = {"duration": 3, "controller": "paper"}


def pitch(**settings):
    return twipr.simulate(**SHORT | settings).summary["rmse_true"]["pitch"]


def test_it_gives_the_figures_of_the_command(tmp_path, capsys):
    flags = "--controller paper --channel burst:2 --seed 7 --trials 1 --jobs 1 --json"
    assert cli.main(["bench", *flags.split(), f"--out={tmp_path}/out"]) == 0
    (command,) = json.loads(capsys.readouterr().out)["results"]
    run = twipr.simulate(controller="paper", channel="burst:2", seed=7)
    for key in ("rmse", "rmse_true", "voltage_rms"):
        assert run.summary[key] == command[key]
    results = twipr.bench(controller="paper", channel="burst:2", seed=7, trials=1, jobs=1)
    assert untimed(list(results)) == [untimed(command)]
    assert list(results) == list(twipr.load(results.save(tmp_path / "saved")))


@pytest.mark.parametrize(
    "settings", [{"channel": "loss:2"}, {"plant": "nowhere"}, {"controller": "papr"}, {"seed": -1}]
)
def test_it_raises_the_commands_message(settings, capsys):
    assert cli.main(["bench", *(f"--{name}={value}" for name, value in settings.items())]) == 2
    for function in (twipr.simulate, twipr.bench):
        with pytest.raises(twipr.InputError) as caught:
            function(**settings)
        if function is twipr.simulate:
            assert f"twipr: {caught.value}\n" == capsys.readouterr().err


class Broken(twipr.Controller):
    def plan(self, sample):
        return 1 / 0


class Short:
    def fates(self, station, period):
        return iter([((0.0,), (0.0,))])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twipr.simulate(chanel="wifi"), "did you mean 'channel'"),
        (lambda: twipr.simulate(controller=int), "must be a name or a twipr.Controller"),
        (lambda: twipr.simulate(controller=Broken), "test_python_package.py:.*ZeroDivision"),
        (lambda: twipr.simulate(channel=Short()), "'Short' ran out"),
        (lambda: twipr.simulate(channel=["wifi", "ideal"]), "channel must be a name"),
        (lambda: twipr.simulate(experiment=twipr.Experiment(-1, 0.5)), "duration must be"),
        (lambda: twipr.bench(channel=[]), "no value"),
        (lambda: twipr.load_plant(body_mass=650), "body_mass must be from"),
        (lambda: twipr.trace([5, -1]), "round trip must be"),
        (lambda: twipr.load("/no/such"), "no such file"),
        (lambda: twipr.simulate(**SHORT).report("/proc/a.html"), "/proc/a.html"),
        (lambda: twipr.simulate(**SHORT)["pich"], "did you mean 'pitch'"),
    ],
)
def test_there_is_one_kind_of_exception(call, message):
    with pytest.raises(twipr.InputError, match=message):
        call()


@pytest.mark.slow
def test_own_objects_act_as_their_names_do(tmp_path):
    design = twipr.Design(twipr.load_plant("ideal"), twipr.load_experiment("tracking"))
    for controller in (Paper, functools.partial(Paper), lambda own: Paper(own), Paper(design)):
        assert pitch(controller=controller, channel="ideal") == pitch(channel="ideal")
    (path := tmp_path / "mine.yaml").write_text("backlash: 0.02")
    assert pitch(plant=twipr.load_plant("ev3", backlash=0.02)) == pitch(plant=path) != pitch()

    class Constant:
        def fates(self, station, period):
            return itertools.repeat(([0.005], [0.005]))

    assert (
        pitch(channel=Constant()) == pitch(channel=twipr.trace([10])) == pitch(channel="delay:10")
    )
    pushed = twipr.Experiment(3, 0.5, pushes=(twipr.Push(1, 0.5, 0.1),))
    assert pitch(experiment=pushed) != pitch()


def test_objects_in_a_grid_keep_apart():
    plants = [twipr.load_plant(backlash=value) for value in (0.01, 0.08)]
    results = twipr.bench(**SHORT, plant=plants, input_weights=[1e4, 1e4], trials=1, jobs=1)
    assert [each["plant"] for each in results] == ["Plant #1", "Plant #2"]
    assert [each["rmse_true"]["pitch"] for each in results] == [pitch(plant=p) for p in plants]


def test_it_leaves_the_callers_random_numbers_alone():
    np.random.seed(3)
    expected = np.random.RandomState(3).random_sample()
    pitch()
    assert np.random.random_sample() == expected


@pytest.mark.slow
def test_a_class_from_a_notebook_cell_runs_on_several_cores_without_ros(stored):
    cell = f"""if True:
        import os, sys, twipr
        from twipr_controller.baselines import Paper
        class Mine(Paper):
            def reset(self):
                super().reset()
                print(os.getpid())
        many, one = (twipr.bench(controller=Mine, duration=2, trials=4, jobs=n) for n in (2, 1))
        assert many[0] | {{"compute_ms": 0}} == one[0] | {{"compute_ms": 0}}
        assert many[0]["controller"] == "Mine"
        twipr.load({str(stored / "run")!r})._repr_html_()
        ros = ("rclpy", "twipr_msgs", "rosidl", "ament")
        assert not [name for name in sys.modules if name.startswith(ros)]"""
    done = subprocess.run([sys.executable, "-c", cell], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(set(done.stderr.split())) > 1


def test_a_run_shows_itself(tmp_path):
    run = twipr.simulate(**SHORT, name="<b>mine")
    frame = run.to_pandas()
    assert len(frame) == run.summary["cycles"] and (frame["true_pitch"] == run["true_pitch"]).all()
    assert len(run.figure().axes) == 6 and run.figure()._repr_png_().startswith(b"\x89PNG")
    assert "&lt;b&gt;mine" in run._repr_html_() and "<img" in run._repr_html_()
    assert "&lt;b&gt;mine" in run.report(tmp_path / "a.html", run).read_text()
    with Image.open(twipr.animate([run], tmp_path / "a.gif")) as film:
        assert film.n_frames > 35


def test_the_linear_model_is_the_papers():
    model = twipr.linear_model("ideal")
    assert isinstance(model, control.StateSpace) and model.state_labels[1] == "pitch"
    assert model.poles().real.min() == pytest.approx(-174.8, abs=0.1)
    sampled = twipr.linear_model("ideal", period_ms=35)
    assert np.allclose(sampled.A, model.sample(0.035).A) and sampled.dt == 0.035
