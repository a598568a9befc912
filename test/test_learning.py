"""The environments of version 1, and that a policy runs as it was trained."""

import copy
import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import check_env
from test_gym import episode

import twipr
import twipr.gym

LOSSY = {"channel": "wifi+loss:0.15:both", "duration": 2, "horizon": 4}
FIRST_FORMAT = """
from pathlib import Path
from stable_baselines3 import PPO
import twipr
Learnt = twipr.as_controller(PPO.load(Path(__file__).with_name("ppo.zip"), device="cpu"))
"""


def make(version=1, **settings):
    return gymnasium.make(f"twipr/Balance-v{version}", **LOSSY | settings)


def linear(observation):
    """On a scaled observation. It uses every number, so that any difference shows."""
    common = observation[:4] @ [0.26, 0.44, 0.62, 0.6] - 0.25 * observation[11:13].sum()
    return common + np.array([1, -1]) * (0.1 * observation[4] + 1e-3 * np.sin(observation).sum())


def assert_same_voltages(environment, controller, **settings):
    ours = environment.unwrapped.to_run()
    theirs = twipr.simulate(controller=controller, seed=3, experiment="balance", **LOSSY | settings)
    assert ours["sample_lost"].any() and ours["voltage_left"].any()
    for side in ("voltage_left", "voltage_right"):
        np.testing.assert_equal(ours[side], theirs[side])


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*WARN")
@pytest.mark.parametrize(("name", "action"), [("Balance", "pair"), ("Tracking", "sequence")])
def test_gymnasiums_checker_passes_without_a_remark(name, action):
    check_env(gymnasium.make(f"twipr/{name}-v1", action=action, render_mode="rgb_array").unwrapped)


def test_observations_are_of_unit_size_and_hold_the_history_and_the_inputs_under_way():
    environment = make(channel="wifi", duration=10)
    observations, _, ends, _ = episode(environment, linear, seed=0)
    assert ends == [False, True] and 0.1 < np.sqrt(np.mean(observations**2)) < 2
    seen = dict(zip(environment.unwrapped.observed, observations[:-1].T, strict=True))
    actions = np.clip([linear(each) for each in observations[:-2]], -1, 1)
    np.testing.assert_allclose(seen["action_right_1"][1:], actions[:, 1], rtol=1e-6)
    np.testing.assert_equal(seen["action_left_2"][1:], seen["action_left_1"][:-1])
    np.testing.assert_equal(seen["motor_rate_3"][3:], seen["motor_rate_0"][:-3])
    run = environment.unwrapped.to_run()
    np.testing.assert_allclose(8 * seen["voltage_left_0"], run["voltage_left"], rtol=1e-6)
    assert make(delay=5).unwrapped.observed[-1] == "action_right_5"


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"delay": 3}, {"plant": "matched"}])
@pytest.mark.parametrize("action", ["pair", "sequence"])
def test_a_policy_of_version_1_applies_the_same_voltages(settings, action):
    act = linear if action == "pair" else lambda seen: np.outer(linear(seen), 0.9 ** np.arange(5))
    episode(environment := make(action=action, **settings), act, seed=3)
    for trained_in in (environment, "twipr/Balance-v1"):
        assert_same_voltages(environment, twipr.as_controller(act, trained_in), **settings)


@pytest.mark.slow
def test_wrappers_that_rescale_are_repeated_and_others_refused():
    environment = wrappers.ClipAction(wrappers.RescaleAction(make(0), -2.0, 2.0))
    environment = wrappers.NormalizeObservation(wrappers.NormalizeReward(environment))

    def act(observation):
        return np.full(2, observation[1] + observation[3], np.float32)

    episode(environment, act, seed=0)
    environment.update_running_mean = False
    episode(environment, act, seed=3)
    assert_same_voltages(environment, twipr.as_controller(act, environment))
    with pytest.raises(twipr.InputError, match="behind FrameStackObservation"):
        twipr.as_controller(act, wrappers.FrameStackObservation(make(), 2))
    with pytest.raises(twipr.InputError, match="give the delay that it was trained with"):
        twipr.simulate(controller=twipr.as_controller(linear, make(delay=3)))


class Drifting:
    """A channel whose stream cannot be had again from the same object."""

    count = 0

    def fates(self, station, period):
        while True:
            self.count += 1
            yield (0.004,), (0.004,) * bool(self.count % 7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"version": 0},
        {"plant": "matched", "channel": "delay:40:38+loss:0.1"},
        {"channel": "slots:8+wifi", "engine": "mujoco"},
        {"channel": Drifting(), "plant": "brick"},
    ],
    ids=["version 0", "packets under way", "slots in MuJoCo", "own channel"],
)
@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_from_the_middle_of_an_episode_goes_on_alike(settings, twin_of):
    def steps(environment, observation, count):
        seen = [observation]
        for _ in range(count):
            action = linear(seen[-1]) if len(observation) > 12 else np.full(2, 40 * seen[-1][1])
            seen.append(environment.step(action)[0])
        return np.array(seen)

    environment = make(**settings)
    last = steps(environment, environment.reset(seed=1)[0], 6)[-1]
    first, second = twin_of(environment), twin_of(environment)
    second.step(np.ones(2))  # A planner's try must not reach the others.
    np.testing.assert_equal(steps(first, last, 10), steps(environment, last, 10))
    np.testing.assert_equal(first.reset()[0], environment.reset()[0])


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_many_goes_on_alike_beyond_the_delays_drawn_so_far(twin_of):
    def steps(many, seen, count):
        for _ in range(count):
            seen = many.step(np.array([linear(each) for each in seen]))[0]
        return seen

    many = gymnasium.make_vec("twipr/Balance-v1", 2, channel="wifi+loss:0.03:both", duration=25)
    last = steps(many, many.reset(seed=1)[0], 300)
    twin = twin_of(many)
    np.testing.assert_equal(steps(twin, last, 300), steps(many, last, 300))
    assert len(twin.to_run(0)["lost"]) > 600
    np.testing.assert_equal(twin.to_run(0).signals, many.to_run(0).signals)


@pytest.mark.parametrize("name", ["Balance-v0", "Tracking-v1"])
def test_make_vec_works_as_it_comes(name):
    many = gymnasium.make_vec(f"twipr/{name}", 3)
    many.reset(seed=0)
    many.action_space.seed(0)
    falls = sum(many.step(many.action_space.sample())[2] for _ in range(150))
    assert falls.min() > 1


@pytest.mark.slow
@pytest.mark.xdist_group("torch")
class TestStableBaselines:
    @pytest.fixture(autouse=True)
    def library(self):
        pytest.importorskip("torch").set_num_threads(1)
        self.sb3 = pytest.importorskip("stable_baselines3")

    def trained(self, environment, kind=None, policy="MlpPolicy"):
        model = (kind or self.sb3.PPO)(policy, environment, n_steps=128, n_epochs=2, seed=0)
        return model.learn(256)

    def play(self, model, environment):
        """As Stable-Baselines3's own evaluation does. Returns the episode's voltages."""
        environment.seed(3)
        observation, state, done = environment.reset(), None, [False]
        inner = environment.envs[0].unwrapped
        inner.reset = lambda **_: (inner.observation_space.sample(), {})  # Keep the episode.
        while not done[0]:
            action, state = model.predict(observation, state, deterministic=True)
            observation, _, done, _ = environment.step(action)
        return inner

    @pytest.mark.filterwarnings("error::UserWarning:stable_baselines3")
    def test_its_checker_passes_without_a_remark(self):
        from stable_baselines3.common.env_checker import check_env

        check_env(make())

    def test_the_adapter_gives_what_its_own_vector_of_single_environments_gives(self):
        from stable_baselines3.common.vec_env import DummyVecEnv

        from twipr.gym.stable_baselines import StableBaselinesEnv

        settings = LOSSY | {"duration": 0.6}
        ours = StableBaselinesEnv(gymnasium.make_vec("twipr/Balance-v1", 3, **settings))
        theirs, endings = DummyVecEnv([lambda: make(**settings)] * 3), set()
        assert ours.seed(7) == theirs.seed(7)
        np.testing.assert_equal(ours.reset(), theirs.reset())
        for actions in np.random.default_rng(0).normal([[1], [0], [0]], 0.05, (60, 3, 2)):
            *arrays, infos = ours.step(actions)
            *expected, told = theirs.step(actions)
            np.testing.assert_equal(arrays, expected)
            np.testing.assert_equal([{"TimeLimit.truncated": False} | each for each in infos], told)
            endings |= {each["TimeLimit.truncated"] for each in infos if each}
        assert endings == {False, True}
        with pytest.raises(twipr.InputError, match="make_vec gives"):
            StableBaselinesEnv(make())

    @pytest.mark.slow
    def test_a_model_knows_its_environment_through_the_adapter(self):
        from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

        from twipr.gym.stable_baselines import StableBaselinesEnv

        many = gymnasium.make_vec("twipr/Balance-v1", 2, delay=3, **LOSSY)
        model = self.trained(normalising := VecNormalize(VecMonitor(StableBaselinesEnv(many))))
        model.policy.action_net.weight.data *= 50
        assert model.ep_info_buffer

        def act(observation):
            return model.predict(normalising.normalize_obs(observation), deterministic=True)[0]

        episode(environment := make(delay=3), act, seed=3)
        assert_same_voltages(environment, twipr.as_controller(model), delay=3)
        with pytest.raises(twipr.InputError, match="behind RescaleAction"):
            twipr.as_controller(act, wrappers.vector.RescaleAction(many, -2.0, 2.0))

    def test_a_recurrent_policy_keeps_its_state(self):
        model = self.trained(
            make(), pytest.importorskip("sb3_contrib").RecurrentPPO, "MlpLstmPolicy"
        )
        model.policy.action_net.weight.data *= 300  # Enough for whole steps of the duty.
        assert_same_voltages(self.play(model, model.get_env()), twipr.as_controller(model))

    def test_normalised_and_rescaled_work_with_their_environment_and_are_refused_without(
        self, tmp_path
    ):
        from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

        def rescaled():
            return wrappers.RescaleAction(make(0), -1.0, 1.0)

        model = self.trained(environment := VecNormalize(DummyVecEnv([rescaled])))
        model.policy.action_net.weight.data *= 50
        environment.training = False
        model.save(tmp_path / "normalised")
        loaded, played = self.sb3.PPO.load(tmp_path / "normalised"), self.play(model, environment)
        assert_same_voltages(played, twipr.as_controller(model))
        assert_same_voltages(played, twipr.as_controller(loaded, environment))

        self.sb3.PPO("MlpPolicy", rescaled()).save(tmp_path / "rescaled")
        for arguments, cause in (
            ([loaded], "behind VecNormalize; load that"),
            ([self.sb3.PPO.load(tmp_path / "rescaled")], "were rescaled"),
            ([loaded, VecFrameStack(DummyVecEnv([make]), 2)], "behind VecFrameStack"),
        ):
            with pytest.raises(twipr.InputError, match=cause):
                twipr.as_controller(*arguments)

    def test_the_command_trains_and_leaves_a_controller(self, command):
        flags = ["--steps=300", "--trials=1", "--period-ms=20", "--horizon=2", "--out=out"]
        status, out, said = command("learn", *flags, "--json")
        learnt, default = json.loads(out)["results"]
        assert (status, learnt["controller"], default["falls"]) == (0, "ppo", 0)
        settings = {"controller": "out/ppo.py:Learnt", "experiment": "balance", "duration": 30}
        settings["plant"] = "matched"
        assert twipr.simulate(period_ms=20, **settings).summary["cost"] == learnt["cost"]
        assert "ppo.py:Learnt --period-ms 20" in said
        with pytest.raises(twipr.InputError, match="trained with period_ms 20, not 35"):
            twipr.simulate(**settings)
        # A stored schedule would refer to twipr's code, which may be renamed.
        assert not callable(self.sb3.PPO.load("out/ppo.zip").learning_rate)
        # A folder of format 1 states no settings.
        Path("out/first.py").write_text(FIRST_FORMAT)
        first = settings | {"controller": "out/first.py:Learnt", "period_ms": 20, "horizon": 2}
        assert twipr.simulate(**first).summary["cost"] == learnt["cost"]
