"""The Gymnasium environments, against Gymnasium's own checker and against `bench`."""

import subprocess
import sys
from dataclasses import replace
from unittest import mock

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import twipr
import twipr.gym
from twipr_bringup.live.observed_run import ObservedRun
from twipr_description.plant import load_plant, plant_text

POLICY = """
import numpy as np
import twipr

def policy(observation):
    common = observation[:4] @ np.array(GAINS[:4]) + GAINS[4] * observation[6:8].mean()
    turn = 1.5 * observation[4]
    return np.array([common + turn, common - turn])

Learnt = twipr.as_controller(policy, "twipr/Balance-v0")
"""
GAINS = (0.52, 70.49, 1.25, 9.58, -0.5)
SOURCE = f"GAINS = {GAINS}\n{POLICY}"
exec(SOURCE, own := {})
policy = own["policy"]
MISSED = twipr.gym.OBSERVED.index("missed")


class Remembering:
    """Its output depends on every observation before, the lost ones too."""

    def reset(self):
        self.trace = 0.0

    def __call__(self, observation):
        self.trace = 0.9 * self.trace + 0.02 * (observation[MISSED] + observation[1])
        return np.outer(policy(observation) + self.trace, 0.8 ** np.arange(5))


def episode(environment, act, seed):
    getattr(act, "reset", lambda: None)()
    observations, rewards, ends = [environment.reset(seed=seed)[0]], [], (False, False)
    while not any(ends):
        observation, reward, *ends, info = environment.step(act(observations[-1]))
        assert observation in environment.observation_space
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), rewards, ends, info


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")  # Ours are volts.
@pytest.mark.filterwarnings("error:.*WARN(?!.*(symmetric|upgrading to version `v1`))")
@pytest.mark.parametrize(
    ("name", "settings"),
    [("Balance", {}), ("Tracking", {"action": "sequence", "channel": "loss:0.5:both"})],
)
def test_gymnasiums_checker_passes(name, settings):
    check_env(gymnasium.make(f"twipr/{name}-v0", render_mode="rgb_array", **settings).unwrapped)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "wifi"},
        {"channel": "loss:0.1:both", "plant": "family"},
        {"channel": "delay:40:38", "on_exhausted": "local"},
        {"channel": "outage:1:0", "on_exhausted": "local", "plant": "brick"},
        {"channel": "loss:1:up"},
    ],
    ids=lambda settings: settings["channel"],
)
@pytest.mark.parametrize("action", ["pair", "sequence"])
def test_a_policy_applies_the_same_voltages_as_a_controller(settings, action):
    act = policy if action == "pair" else Remembering()
    settings = settings | {"duration": 6, "horizon": 4}
    environment = gymnasium.make("twipr/Tracking-v0", action=action, **settings)
    _, rewards, ends, info = episode(environment, act, seed=3)
    ours = environment.unwrapped.to_run()
    theirs = twipr.simulate(
        controller=twipr.as_controller(act, "twipr/Balance-v0"), seed=3, **settings
    )
    np.testing.assert_equal(ours.signals, theirs.signals)
    assert ours["voltage_left"].any() == (settings["channel"] != "loss:1:up")
    assert len(rewards) == theirs.summary["cycles"]
    assert info["reason"] == theirs.summary["reason"]
    assert ends == [info["outcome"] != "completed", info["outcome"] == "completed"]


@pytest.mark.slow
@pytest.mark.parametrize(("version", "kind"), list(enumerate(["BalanceEnv", "ScaledEnv"])))
def test_the_keyword_for_si_units_gives_the_other_version(version, kind):
    settings = {"channel": "loss:0.2:both", "duration": 1, "experiment": "balance"}
    named, *others = (
        episode(environment, lambda observation: observation[1:3], seed=0)
        for environment in (
            gymnasium.make(f"twipr/Balance-v{version}", **settings),
            gymnasium.make(f"twipr/Balance-v{1 - version}", si_units=not version, **settings),
            getattr(twipr.gym, kind)(**settings),
        )
    )
    assert named[0].shape[1] == (12, 29)[version]
    np.testing.assert_equal(others, [named, named])


def test_a_lost_sample_repeats_the_last_observation_and_counts():
    environment = gymnasium.make("twipr/Balance-v0", channel="burst:2:up", duration=8)
    observations, _, ends, _ = episode(environment, policy, seed=0)
    assert ends == [False, True]
    lost = environment.unwrapped.to_run()["sample_lost"]
    np.testing.assert_equal(observations[:-1, MISSED] > 0, lost == 1)
    first = np.flatnonzero(lost)[0]
    assert observations[first - 1 : first + 3, MISSED].tolist() == [0, 1, 2, 0]
    assert (observations[first : first + 2, :MISSED] == observations[first - 1, :MISSED]).all()


def test_doing_nothing_falls_and_earns_less():
    environment = gymnasium.make("twipr/Balance-v0", duration=6)
    _, idle, ends, info = episode(environment, lambda _: np.zeros(2), seed=0)
    assert (ends, info["outcome"], idle[-1]) == ([True, False], "fell", 0)
    assert sum(episode(environment, policy, seed=0)[1]) > 3 * sum(idle)
    with pytest.raises(gymnasium.error.ResetNeeded):
        environment.step(np.zeros(2))


@pytest.mark.slow
def test_environments_in_other_processes_repeat_the_single_ones():
    settings = {"plant": "family", "duration": 1}
    # Not by fork: this process may hold threads of other tests.
    spawned = {"context": "spawn"}
    many = gymnasium.make_vec("twipr.gym:twipr/Balance-v0", 2, "async", spawned, **settings)
    seen = [many.reset(seed=5)[0]]
    for _ in range(70):
        seen.append(many.step(np.array([policy(each) for each in seen[-1]]))[0])
    many.close()
    for place in range(2):
        alone = episode(gymnasium.make("twipr/Balance-v0", **settings), policy, 5 + place)[0]
        np.testing.assert_equal(np.array(seen)[: len(alone), place], alone)
    assert not np.array_equal(seen[10][0], seen[10][1])


def both_vectors(name, mode=AutoresetMode.NEXT_STEP, **settings):
    """Ours, and Gymnasium's of single environments on the reference loop."""
    ours = gymnasium.make_vec(f"twipr/{name}", 3, autoreset_mode=mode, **settings)
    with mock.patch("twipr.gym.single.fits_engine", return_value=False):
        theirs = gymnasium.make_vec(
            f"twipr/{name}", 3, "sync", {"autoreset_mode": mode}, **settings
        )
    return ours, theirs


def plainly(results):
    """NumPy cannot compare the arrays in an array of objects."""
    *arrays, infos = results
    return arrays, {
        key: list(value) if key == "final_obs" else value for key, value in infos.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Balance-v1", {"plant": "matched", "channel": "wifi+loss:0.2:both", "voltage_cost": 0.1}),
        ("Tracking-v1", {"action": "sequence", "channel": "delay:40:38+loss:0.1", "delay": 3}),
        ("Tracking-v0", {"channel": "delay:30:28", "compute_ms": 40, "randomise": True}),
        ("Balance-v0", {"action": "sequence", "channel": "loss:0.7:up", "max_episode_steps": 15}),
        ("Balance-v1", {"channel": "slots:8+wifi"}),
    ],
    ids=["lost", "late", "busy host", "step limit", "shared medium"],
)
def test_the_vector_environment_repeats_single_ones_on_the_reference_loop(name, settings, mode):
    ours, theirs = both_vectors(name, mode, duration=0.6, **settings)
    assert isinstance(ours, twipr.gym.BalanceVectorEnv) and ours.metadata == theirs.metadata
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    np.testing.assert_equal(ours.reset(seed=5), theirs.reset(seed=5))
    ours.action_space.seed(0)
    falls = truncations = 0
    for step in range(70):
        actions = 0.1 * ours.action_space.sample()
        actions[0] = 1.1 * ours.single_action_space.high  # The first robot falls.
        results = ours.step(actions)
        np.testing.assert_equal(plainly(results), plainly(theirs.step(actions)))
        falls, truncations = falls + results[2].sum(), truncations + results[3].sum()
        mask, seeds = (results[2] | results[3]) & (mode == AutoresetMode.DISABLED), [None] * 3
        if step == 40:
            mask[1], seeds[1] = True, 99
        if mask.any():
            np.testing.assert_equal(
                *(each.reset(seed=seeds, options={"reset_mask": mask}) for each in (ours, theirs))
            )
    assert falls and truncations
    np.testing.assert_equal(ours.to_run(2).signals, theirs.envs[2].unwrapped.to_run().signals)


def test_the_engine_runs_all_but_logs_that_outgrow_the_memory():
    with mock.patch("twipr.gym.trials.Lockstep", side_effect=LookupError):
        gymnasium.make("twipr/Balance-v1").reset()
        gymnasium.make_vec("twipr/Balance-v1", 4, plant="matched", channel="wifi").reset()
        with pytest.raises(LookupError):
            gymnasium.make_vec("twipr/Balance-v1", 5000, duration=3600, period_ms=5).reset()


def test_the_vector_environment_refuses_what_it_cannot_do():
    many = gymnasium.make_vec("twipr/Balance-v1", 2, autoreset_mode="Disabled", duration=0.035)
    with pytest.raises(gymnasium.error.ResetNeeded):
        many.reset(options={"reset_mask": np.array([True, False])})
    many.reset(seed=0)
    for call, cause in (
        (lambda: many.reset(seed=[1]), "a list of 2"),
        (lambda: many.reset(options={"reset_mask": np.array([0, 1])}), "2 booleans"),
        (lambda: many.reset(options={"plant": "ideal"}), "give plant to make"),
        (lambda: many.step(np.zeros(2)), r"the shape \(2, 2\)"),
        (lambda: many.step([[0, 0], [np.inf, 0]]), r"finite, not \[inf"),
        (lambda: many.to_run(2), "numbered 0 to 1"),
        (lambda: gymnasium.make_vec("twipr/Balance-v1", 0), "num_envs must be from 1"),
    ):
        with pytest.raises(twipr.InputError, match=cause):
            call()
    assert many.step(np.zeros((2, 2)))[3].all()
    with pytest.raises(gymnasium.error.ResetNeeded):
        many.step(np.zeros((2, 2)))


@pytest.mark.slow
def test_a_loop_that_never_closes_names_its_seed_in_both_loops(tmp_path):
    # Each battery that `randomise` draws is then flat.
    plant = replace(load_plant("twin"), battery_voltage=9.0, flat_voltage=8.5)
    (tmp_path / "flat.yaml").write_text(plant_text(plant))
    for many in both_vectors("Balance-v1", plant=str(tmp_path / "flat.yaml"), randomise=True):
        with pytest.raises(twipr.InputError, match="seed 4 the loop never closed: the battery is"):
            many.reset(seed=4)
        with pytest.raises(gymnasium.error.ResetNeeded):
            many.step(np.zeros((3, 2)))


def test_the_reward_is_the_documented_one_and_charges_for_voltage():
    environment = gymnasium.make("twipr/Tracking-v0", duration=3, voltage_cost=0.2)
    rewards, run = episode(environment, policy, seed=0)[1], environment.unwrapped.to_run()
    errors = (
        run["true_pitch"] / 0.05,
        (run["true_wheel_angle"] - run["reference_wheel_angle"]) / 3,
        (run["true_yaw"] - run["reference_yaw"]) / 0.3,
    )
    charge = 1 + 0.2 * (run["voltage_left"] ** 2 + run["voltage_right"] ** 2) / 2
    expected = 1 / (1 + np.square(errors).sum(axis=0)) / charge
    assert charge.mean() > 1.2
    np.testing.assert_allclose(rewards[:-1], expected[1:], rtol=1e-6)


def test_a_frame_shows_the_body_lean_the_way_it_falls():
    environment = gymnasium.make("twipr/Balance-v0", render_mode="rgb_array", channel="ideal")
    episode(environment, lambda _: np.full(2, -3.0), seed=0)
    frame = environment.render()
    assert (frame.shape, frame.dtype) == ((300, 400, 3), np.uint8)
    assert environment.unwrapped.to_run()["true_pitch"][-1] > 0.3
    assert np.nonzero((frame == (0x00, 0x72, 0xB2)).all(axis=2))[1].mean() > 250


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"chanel": "wifi"}, "did you mean 'channel'"),
        ({"controller": "paper"}, "takes no controller"),
        ({"action": "torque"}, "pair, sequence"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(twipr.InputError, match=cause):
        gymnasium.make("twipr/Balance-v0", **settings)


def test_without_gymnasium_the_adaptor_works_and_the_environments_name_it():
    script = (
        "import sys; sys.modules['gymnasium'] = None; import twipr; twipr.as_controller(abs)\n"
        "try: import twipr.gym\nexcept twipr.InputError as error: print(error)"
    )
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert said == "twipr.gym needs gymnasium: pip install gymnasium\n"


@pytest.mark.live
def test_the_same_policy_balances_a_live_run(tmp_path):
    (tmp_path / "learnt.py").write_text(SOURCE)
    flags = ["--controller", f"{tmp_path}/learnt.py:Learnt", "--duration=4", "--channel=ideal"]
    with ObservedRun(flags, tmp_path / "run") as run:
        assert run.finish() == 0, run.output
    rows = twipr.load(tmp_path / "run")
    assert run.summary["outcome"] == "completed"
    assert (rows["source"] == 1).sum() > 30 and rows["voltage_left"].any()


def test_what_an_environment_cannot_apply_is_refused():
    for name in ("options", "trigger", "state_weights"):
        with pytest.raises(twipr.InputError, match=f"takes no {name}"):
            gymnasium.make("twipr/Balance-v1", **{name: "1"})
    environment = gymnasium.make("twipr/Balance-v1").unwrapped
    with pytest.raises(twipr.InputError, match="give plant to make"):
        environment.reset(options={"plant": "ideal"})
    environment.reset(seed=0, options={})
    with pytest.raises(twipr.InputError, match="must be finite"):
        environment.step([np.nan, 0])


@pytest.mark.slow
def test_a_policy_keeps_to_the_version_and_the_settings_of_its_training():
    with pytest.warns(UserWarning, match="taken for one of version 0"):
        alone = twipr.as_controller(lambda observation: np.zeros((2, 12)) @ observation)
    assert twipr.simulate(controller=alone, duration=0.2).summary["outcome"] == "completed"
    trained = {"period_ms": 20, "delay": 2, "horizon": 5, "voltage_limit": 4}
    for given in ([gymnasium.make("twipr/Balance-v1", **trained)], ["twipr/Balance-v1"]):
        keywords = trained if isinstance(given[0], str) else {}
        learnt = twipr.as_controller(lambda _: (0, 0), *given, **keywords)
        twipr.simulate(controller=learnt, duration=0.1, **trained)
        for name in trained:
            with pytest.raises(twipr.InputError, match=f"trained with {name} {trained[name]},"):
                twipr.simulate(controller=learnt, **trained | {name: trained[name] - 1})
