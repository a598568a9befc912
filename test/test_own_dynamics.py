"""A user's own dynamics as the plant: what the class and the agent see, and each mistake."""

import copy
import inspect
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import twipr
from twipr_bringup.deployment import Deployment
from twipr_bringup.live.observed_run import ObservedRun
from twipr_description.plant import load_plant
from twipr_simulation.robot.simulated import SimulatedRobot

EXAMPLES = Path(__file__).parents[1] / "examples"
SMALL = EXAMPLES / "own_hardware" / "small.yaml"
FILE = """\
import time
from pathlib import Path
import twipr
from our_physics import Ours

class Fine(Ours):
    call_timeout = 5
class Raises(Ours):
    def advance(self, *given):
        super().advance(*given)
        1 / (self.seed != 2 or self.robot.clock < 0.5)
class Spins(Ours):
    call_timeout = 0.5
    def advance(self, *given):
        while self.seed == 2: pass
        super().advance(*given)
class Sleeps(Spins):
    def reset(self, seed):
        time.sleep(1000)
class Diverges(Ours):
    def state(self):
        return [0, 0, float("nan") if self.robot.clock else 0, 0, 0, 0]
class Huge(Ours):
    def read(self):
        return 1e300, 0, 0, 8
class Short(Ours):
    def read(self):
        return 0, 0, 0
class Words(Ours):
    def read(self):
        return "0", "0", "0", "8"
class Exits(Ours):
    def __init__(self):
        raise SystemExit(3)
class Partial(twipr.Dynamics):
    pass
"""


class Ours(twipr.Dynamics):
    """twipr's own physics, with sensors that start at other values than 0."""

    def __init__(self, plant="ideal", offsets=(0, 0, 0, 0)):
        self.values, self.offsets = twipr.load_plant(plant), offsets

    def reset(self, seed):
        self.seed, self.robot = seed, SimulatedRobot(self.values)
        self.robot.lay_down(str(seed))
        self.robot.state[:] = 0
        self.robot.lift()
        self.robot.release()

    def advance(self, left, right, duration, push):
        self.robot.write((left, right))
        self.robot.push(push, duration)
        self.robot.advance(duration)

    def read(self):
        return np.add(self.robot.read(), self.offsets)

    def state(self):
        return self.robot.state[:6]


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(FILE)
    imports = "import numpy as np, twipr\nfrom twipr_simulation.robot import SimulatedRobot\n"
    (tmp_path / "our_physics.py").write_text(imports + inspect.getsource(Ours))
    return tmp_path / "own.py"


def figures(results):
    return [(each["trials"], each["falls"], each["cost"]) for each in results]


def test_our_physics_as_a_class_move_as_the_plant_does():
    pushed = twipr.Experiment(8, 0.5, pushes=(twipr.Push(5, 0.5, 0.1),))
    settings = {"experiment": pushed, "controller": "paper", "channel": "ideal"}
    theirs, ours = (twipr.simulate(plant=each, **settings) for each in (Ours(), "ideal"))
    pitch, expected = (run["true_pitch"][run["step"] > 130] for run in (theirs, ours))
    assert abs(expected).max() > 0.02
    assert pitch == pytest.approx(expected, abs=0.03 * abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"mode": "local"}, {"delay": 3}, {"rest_pitch": -1.3}, {"period_ms": 33.3333}],
    ids=str,
)
def test_at_the_hand_over_the_agent_knows_pitch_offset_and_encoders(settings):
    run = twipr.simulate(plant=Ours(offsets=(0.3, 40, -7, 0)), duration=2, **settings)
    assert run.summary["outcome"] == "completed"
    assert run["gyro_offset"][0] == pytest.approx(0.3)
    assert abs(run["pitch"][:2] - run["true_pitch"][:2]).max() < 2e-3
    assert abs(run["pitch"][0]) < 2e-4 and run["true_pitch"][0] == 0
    assert abs(run["motor_left"][:2]).max() < 0.1 and abs(run["motor_right"][:2]).max() < 0.1


@pytest.mark.slow
def test_each_trial_has_a_copy_with_its_seed_whole_periods_and_the_push():
    calls = []

    class Noted(Ours):
        def reset(self, seed):
            assert not hasattr(self, "seed")
            calls.append(seed)
            super().reset(seed)

        def advance(self, *given):
            calls.append(given)
            super().advance(*given)

    pushed, plant = twipr.Experiment(1, 0.5, pushes=(twipr.Push(0.5, 0.4, 0.1),)), Noted()
    for _ in range(2):
        calls.clear()
        twipr.simulate(plant=plant, model="twin", experiment=pushed, seed=7)
    _, _, duration, push = np.array(calls[1:]).T
    assert calls[0] == 7 and set(duration) == {0.035}
    assert duration @ push == pytest.approx(0.04)

    calls.clear()
    twipr.simulate(plant=[plant, "ev3", Noted], robots=3, channel="slots:8", duration=0.1, seed=7)
    assert len({each for each in calls if isinstance(each, int)}) == 2


def test_a_noisy_gyro_is_no_touch():
    noisy = Ours(twipr.load_plant("ideal", gyro_noise=0.05))
    assert twipr.simulate(plant=noisy, duration=1).summary["outcome"] == "completed"


def test_the_model_gives_the_limits():
    run = twipr.simulate(plant=Ours(SMALL), model=SMALL, duration=3)
    assert run.summary["outcome"] == "completed"
    with pytest.raises(twipr.InputError, match="counts as flat below 6 V; give a model"):
        twipr.simulate(plant=Ours(SMALL))


def test_it_is_lifted_from_a_stand():
    run = twipr.simulate(plant=Ours, rest_pitch=0.1, duration=1)
    assert run.summary["outcome"] == "completed" and abs(run["pitch"][0]) < 2.5e-3


def test_a_live_run_draws_the_model_and_gives_the_simulator_its_limits(own, tmp_path):
    processes = Deployment({"plant": "own.py:Fine", "model": str(SMALL)}, tmp_path).robot_side()
    simulator, _, outputs = processes
    (model,) = (word[6:] for word in simulator.command if word.startswith("model="))
    assert load_plant(model) == load_plant(outputs.parameters["plant"]) == load_plant(str(SMALL))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("Raises", r"failed at .*own.py:11: ZeroDivisionError"),
        ("Spins", r"hangs at .*own.py:15: a call has not returned in 0.5 s"),
        ("Diverges", r"own.py:21: 0.035 s after reset, state returned NaN as the wheel_rate"),
        ("Huge", r"own.py:24: .* read returned 1e\+300 as the gyro"),
        ("Short", r"own.py:27: .* read must return 4 numbers .*, not \(0, 0, 0\)"),
        ("Words", r"own.py:30: .* read must return 4 numbers"),
        ("Exits", r"own.py:34: it called sys.exit\(3\)"),
        ("Partial", r"abstract .*advance"),
        ("Path", r"is not a twipr.Dynamics"),
        ("Fien", r"Fine"),
        ("", r"write own.py:Class"),
    ],
)
def test_a_mistake_is_one_message_with_its_line(own, name, said):
    with pytest.raises(twipr.InputError, match=said):
        twipr.simulate(plant=f"own.py:{name}", seed=2, duration=1)
    assert twipr.simulate(plant=Ours, duration=0.1).summary["outcome"] == "completed"


def test_a_hang_is_found_outside_the_main_thread(own):
    with ThreadPoolExecutor(1) as pool, pytest.raises(twipr.InputError, match=r"own.py:19"):
        pool.submit(twipr.simulate, plant="own.py:Sleeps").result()


def test_an_endless_loop_is_ended():
    threads = []

    class Endless(Ours):
        call_timeout = 0.3

        def reset(self, seed):
            threads.append(threading.current_thread())
            while True:
                pass

    with pytest.raises(twipr.InputError, match="hangs"):
        twipr.simulate(plant=Endless)
    threads[0].join(30)
    assert not threads[0].is_alive()


def test_a_class_may_take_longer_in_all_than_in_one_call():
    class Slow(Ours):
        call_timeout = 0.8

        def advance(self, *given):
            time.sleep(0.12)
            super().advance(*given)

    assert twipr.simulate(plant=Slow, duration=0.35).summary["outcome"] == "completed"


@pytest.mark.parametrize("setting", [{"randomise": True}, {"engine": "mujoco"}], ids=str)
def test_what_acts_on_a_plants_values_is_refused(setting):
    with pytest.raises(twipr.InputError, match="no effect: plant 'Ours' has physics of its own"):
        twipr.simulate(plant=Ours, **setting)


def test_analyze_refuses_a_class_and_does_not_analyse_the_model_instead(command):
    status, _, said = command("analyze", f"--plant={EXAMPLES}/own_dynamics.py:WarmMotors")
    assert status == 2 and "takes no class" in said


def test_the_error_of_a_sweep_has_its_finished_trials(own):
    with pytest.raises(twipr.InputError, match=r"with seed 2, .*own.py:11") as caught:
        twipr.bench(plant=["ideal", "own.py:Raises"], trials=3, duration=1, jobs=1)
    assert [each["trials"] for each in caught.value.results] == [3, 2]
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_an_object_with_other_values_does_not_go_on_with_kept_trials(tmp_path, capsys):
    class Fails(Ours):
        def reset(self, seed):
            super().reset(seed + 0 // (2 - seed))

    for offset, again in ((0, False), (0, False), (1, True)):
        with pytest.raises(twipr.InputError, match="with seed 2"):
            plant = Fails(offsets=(0, offset, 0, 0))
            twipr.bench(plant=plant, trials=3, duration=0.1, jobs=1, out=tmp_path / "kept")
        assert ("starts again" in capsys.readouterr().err) == again


@pytest.mark.slow
def test_a_sweep_that_hangs_in_a_worker_is_mended_resumed_and_replayed(own, command):
    words = ["bench", "--plant=ideal", "--plant=own.py:Spins", "--trials=3", "--duration=1"]
    own.write_text(FILE.replace("= 0.5\n", "= 2\n"))
    status, _, said = command(*words, "--jobs=2", "--out=kept")
    assert status == 2 and "own.py:15" in said and len(said.splitlines()) == 1
    assert len(Path("kept/trials.csv").read_text().splitlines()) == 1 + 3 + 2

    own.write_text(FILE.replace("while self.seed == 2: pass", ""))
    status, printed, said = command(*words, "--jobs=1", "--out=kept", "--json")
    assert status == 0 and "cell 2 starts again: own.py has changed" in said
    assert "own.py" in json.loads(printed)["provenance"]["files"]
    assert "the same as in the sweep" in command("replay", "kept", "--row=6", "--out=row")[2]
    own.write_text(FILE)
    assert "own.py has changed" in command("replay", "kept", "--row=6")[2]


@pytest.mark.slow
def test_a_cluster_runs_its_own_copy_of_the_file(own):
    distributed = pytest.importorskip("distributed")
    own.write_text(FILE + "assert Path(__file__).samefile('own.py')")
    settings = {"plant": ["own.py:Fine", Ours("ev3")], "trials": 2, "duration": 1}
    local = {"processes": False, "n_workers": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**local, set_as_default=False) as client:
        there = twipr.bench(client=client, **settings)
    assert figures(there) == figures(twipr.bench(jobs=1, **settings))


def test_an_environment_runs_the_file_once_and_can_be_copied(own):
    gymnasium = pytest.importorskip("gymnasium")
    environment = gymnasium.make("twipr.gym:twipr/Balance-v1", plant="own.py:Fine").unwrapped
    environment.reset(seed=0)
    own.unlink()
    environment.reset(seed=1)
    twin, action = copy.deepcopy(environment), np.full(2, 0.3)
    ends = [[each.step(action)[0] for _ in range(4)] for each in (environment, twin)]
    np.testing.assert_equal(*ends)
    assert not np.array_equal(ends[0][0], ends[0][-1])


def test_each_robot_of_a_vector_environment_is_the_class():
    gymnasium = pytest.importorskip("gymnasium")
    settings = {"id": "twipr.gym:twipr/Balance-v1", "plant": Ours("ideal"), "channel": "ideal"}
    many, actions = gymnasium.make_vec(num_envs=2, **settings), np.array([[0.3, 0.3], [0, 0]])
    many.reset(seed=0)
    ended = sum(many.step(actions)[2] for _ in range(40))
    assert ended[0] and not ended[1]  # Ours alone starts exactly upright, and stays so.


@pytest.mark.live
def test_a_class_that_hangs_in_a_live_run_is_named(own, tmp_path):
    own.write_text(FILE.replace("== 2: pass", "== 2 and self.robot.clock > 1: pass"))
    with ObservedRun([f"--plant={own}:Spins", "--seed=2", "--duration=3"], tmp_path / "run") as run:
        assert run.finish() == 1
    assert "own.py:15: a call has not returned" in run.summary["reason"]
    assert run.summary["cycles"] > 20
