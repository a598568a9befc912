"""`twipr learn`: Stable-Baselines3's PPO on many robots at once, and a benchmark of its policy."""

import argparse
import json
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from twipr.commands import flags
from twipr.folders import new_folder
from twipr.sweeps.settings import GRID_SETTINGS
from twipr_common.extras import optional
from twipr_common.process import output_to_stderr
from twipr_common.progress import progress
from twipr_common.specification import Specification, setting

# Unless the user names others. The benchmark's robots are not those of the training.
_TRAINED_ON = {"plant": "matched:tuning", "channel": "wifi+loss:0.1", "experiment": "balance"}
_JUDGED_ON = _TRAINED_ON | {"plant": "matched", "channel": "wifi"}
_OF_THE_ENVIRONMENT = tuple(
    replace(each, default=_TRAINED_ON.get(each.name, each.default))
    for each in GRID_SETTINGS
    if each.name
    in ("plant", "model", "channel", "experiment", "randomise", "period_ms", "delay", "horizon")
)
_CONTROLLER = '''"""What twipr learn trained: twipr bench --controller ppo.py:Learnt{flags}"""

from pathlib import Path

from stable_baselines3 import PPO

import twipr

model = PPO.load(Path(__file__).with_name("ppo.zip"), device="cpu")
Learnt = twipr.as_controller(model, {trained})
'''
_TRIAL_TIME = 30.0  # s

# These were chosen by trials on `matched:tuning`.
_ROBOTS = 256
_PPO = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "gamma": 0.98, "gae_lambda": 0.9}
_FIRST_RATE, _LAST_RATE = 1.5e-3, 3e-5  # Of learning.
_LOG_SPREAD = -1.2  # Of the first actions: 0.3 of the voltage limit.
_REWARD_SCALE = 0.05  # Returns are then of about unit size, which the value network learns soonest.


@dataclass(frozen=True)
class _LearnSpecification(Specification):
    steps: int = setting(3_000_000, "cycles to learn from", 1, 10**9)
    seed: int = setting(0, "seed of the network and of the training's trials", 0, 2**31 - 1)
    trials: int = setting(32, f"trials of {_TRIAL_TIME:g} s afterwards, on seeds from 0", 1, 10**6)
    voltage_cost: float = setting(0.05, "the reward's charge for each V² at the motors", 0, 1e6)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"The trials afterwards are on plant {_JUDGED_ON['plant']} over channel "
        f"{_JUDGED_ON['channel']}, unless you name others."
    )
    flags.add_flags(parser, (*_LearnSpecification.settings(), *_OF_THE_ENVIRONMENT))
    parser.add_argument("--out", metavar="DIR", help="a new folder [runs/...]")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def _learning_rate(remaining: float) -> float:
    """The last rollout may overshoot the steps, and `remaining` is then below 0."""
    return _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * max(remaining, 0.0)


def _train(environment: Any, options: _LearnSpecification, advance: Callable[[int], None]) -> Any:
    from gymnasium.wrappers.vector import TransformReward

    from twipr.gym.stable_baselines import StableBaselinesEnv

    optional("torch").set_num_threads(1)  # The networks are too small for more to help.
    model = optional("stable_baselines3").PPO(
        "MlpPolicy",
        StableBaselinesEnv(TransformReward(environment, lambda rewards: _REWARD_SCALE * rewards)),
        _learning_rate,
        policy_kwargs={"log_std_init": _LOG_SPREAD},
        seed=options.seed,
        device="cpu",
        **_PPO,
    )
    # Only each robot's first trial gets its seed from here, and later ones draw theirs. Those that
    # judge the policy count from 0, so the first must not be among them.
    model.get_env().seed(2**30 + _ROBOTS * options.seed % 2**30)

    def count(*_: object) -> bool:
        advance(_ROBOTS)
        return True

    try:
        model.learn(options.steps, count)
    except KeyboardInterrupt:
        print(f"twipr: interrupted after {model.num_timesteps} steps", file=sys.stderr)
    return model


def _environment(robots: int = 1, **settings: Any) -> Any:
    return optional("gymnasium", "learn").make_vec("twipr.gym:twipr/Balance-v1", robots, **settings)


def _write_controller(environment: Any, path: Path) -> str:
    """With the settings of its training. Returns the flags that a run of it needs."""
    trained, usual = (each.unwrapped.training_settings for each in (environment, _environment()))
    needed = "".join(
        f" --{name.replace('_', '-')} {value:.10g}"
        for name, value in trained.items()
        if value != usual[name] and name != "horizon"  # The horizon follows the policy.
    )
    keywords = ", ".join(f"{name}={value!r}" for name, value in trained.items())
    path.write_text(_CONTROLLER.format(flags=needed, trained=keywords), "utf-8")
    return needed


def _benchmark(model: Any, settings: Mapping[str, Any], trials: int, folder: Path) -> Any:
    import twipr

    controllers = {"ppo": twipr.as_controller(model), "observer": "observer"}
    return twipr.bench(
        controller=controllers, duration=_TRIAL_TIME, trials=trials, jobs=1, out=folder, **settings
    )


def main(arguments: argparse.Namespace) -> int:
    options = flags.parsed(arguments, _LearnSpecification)
    given = flags.given(arguments, _OF_THE_ENVIRONMENT)
    with output_to_stderr():
        optional("stable_baselines3", "learn")
        environment = _environment(
            _ROBOTS, voltage_cost=options.voltage_cost, **_TRAINED_ON | given
        )
        folder, started = new_folder(arguments.out, "learn"), time.monotonic()
        with progress("learning", options.steps, "steps") as advance:
            model = _train(environment, options, advance)
        took = time.monotonic() - started
        # With its schedule, the file would load only where this module has that function.
        model.save(folder / "ppo.zip", exclude=["learning_rate", "lr_schedule"])
        needed = _write_controller(environment, folder / "ppo.py")
        results = _benchmark(model, _JUDGED_ON | given, options.trials, folder / "bench")
    if arguments.json:
        found = {"format": 1, "steps": model.num_timesteps, "seconds": took}
        print(json.dumps(found | {"results": list(results)}, indent=2))
    else:
        print(f"{results}\n\nLearnt from {model.num_timesteps} steps in {took:.0f} s.")
    print(f"Use it as --controller {folder}/ppo.py:Learnt{needed}", file=sys.stderr)
    return 0
