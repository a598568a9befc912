"""`twipr learn`: Stable-Baselines3's PPO as it comes, and then a benchmark of what it learnt."""

import argparse
import json
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twipr.commands import flags
from twipr.folders import new_folder
from twipr.sweeps.settings import GRID_SETTINGS
from twipr_common.extras import optional
from twipr_common.process import output_to_stderr
from twipr_common.progress import progress
from twipr_common.specification import Specification, setting

_OF_THE_ENVIRONMENT = tuple(
    each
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


@dataclass(frozen=True)
class _LearnSpecification(Specification):
    steps: int = setting(300_000, "cycles to learn from", 1, 10**9)
    seed: int = setting(0, "seed of the network and of the training's trials", 0, 2**31 - 1)
    trials: int = setting(10, f"trials of {_TRIAL_TIME:g} s afterwards, on seeds from 0", 1, 10**6)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The experiment is balance unless you name another."
    flags.add_flags(parser, (*_LearnSpecification.settings(), *_OF_THE_ENVIRONMENT))
    parser.add_argument("--out", metavar="DIR", help="a new folder [runs/...]")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def _train(environment: Any, options: _LearnSpecification, advance: Callable[[], None]) -> Any:
    library = optional("stable_baselines3", "learn")
    optional("torch").set_num_threads(1)  # The networks are too small for more to help.
    model = library.PPO("MlpPolicy", environment, seed=options.seed, device="cpu")
    # Only the first trial gets the seed itself, and later ones draw theirs. Those that judge the
    # policy count from 0, so the first must not be among them.
    model.get_env().seed(2**30 + options.seed)

    def count(*_: object) -> bool:
        advance()
        return True

    try:
        model.learn(options.steps, count)
    except KeyboardInterrupt:
        print(f"twipr: interrupted after {model.num_timesteps} steps", file=sys.stderr)
    return model


def _environment(settings: Mapping[str, Any]) -> Any:
    return optional("gymnasium", "learn").make("twipr.gym:twipr/Balance-v1", **settings)


def _write_controller(environment: Any, path: Path) -> str:
    """With the settings of its training. Returns the flags that a run of it needs."""
    trained, usual = (each.unwrapped.training_settings for each in (environment, _environment({})))
    needed = "".join(
        f" --{name.replace('_', '-')} {value:.10g}"
        for name, value in trained.items()
        if value != usual[name] and name != "horizon"  # The horizon follows the policy.
    )
    keywords = ", ".join(f"{name}={value!r}" for name, value in trained.items())
    path.write_text(_CONTROLLER.format(flags=needed, trained=keywords))
    return needed


def _benchmark(model: Any, settings: Mapping[str, Any], trials: int, folder: Path) -> Any:
    import twipr

    controllers = {"ppo": twipr.as_controller(model), "observer": "observer"}
    return twipr.bench(
        controller=controllers, duration=_TRIAL_TIME, trials=trials, jobs=1, out=folder, **settings
    )


def main(arguments: argparse.Namespace) -> int:
    options = flags.parsed(arguments, _LearnSpecification)
    settings = {"experiment": "balance"} | flags.given(arguments, _OF_THE_ENVIRONMENT)
    with output_to_stderr():
        optional("stable_baselines3", "learn")
        environment = _environment(settings)
        folder, started = new_folder(arguments.out, "learn"), time.monotonic()
        with progress("learning", options.steps, "steps") as advance:
            model = _train(environment, options, advance)
        took = time.monotonic() - started
        model.save(folder / "ppo.zip")
        needed = _write_controller(environment, folder / "ppo.py")
        results = _benchmark(model, settings, options.trials, folder / "bench")
    if arguments.json:
        found = {"format": 1, "steps": model.num_timesteps, "seconds": took}
        print(json.dumps(found | {"results": list(results)}, indent=2))
    else:
        print(f"{results}\n\nLearnt from {model.num_timesteps} steps in {took:.0f} s.")
    print(f"Use it as --controller {folder}/ppo.py:Learnt{needed}", file=sys.stderr)
    return 0
