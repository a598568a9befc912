"""Simulate, benchmark and read runs of the twipr balancing robot. No ROS is loaded.

    run = twipr.simulate(controller="paper", channel="burst:2", seed=7)
    run.summary["rmse_true"]["pitch"]

Keywords are the settings of `twipr bench`. Bad input raises `InputError`.
"""

import importlib
from typing import TYPE_CHECKING

from twipr_common import __version__ as __version__

# Each name is imported when it is first used, so that a command's `--help` loads no library.
_HOMES = {
    "twipr.api.model": ("linear_model", "load_experiment", "load_plant", "trace"),
    "twipr.api.results": ("Results",),
    "twipr.api.run": ("Run", "animate"),
    "twipr.api.trials": ("bench", "compare", "limit", "load", "simulate"),
    "twipr_common.settings": ("InputError",),
    "twipr_controller.interface": ("Answer", "Controller", "Design", "OnboardLaw", "Sample"),
    "twipr_controller.observer.state_filter": ("Estimate", "StateFilter"),
    "twipr_controller.policy.controller": ("as_controller",),
    "twipr_description.experiment": ("Experiment", "Push", "Step"),
    "twipr_description.plant": ("Plant",),
    "twipr_simulation.network.channel": ("Channel", "Station"),
    "twipr_simulation.network.medium.interface": ("Network", "Packet"),
    "twipr_simulation.network.medium.schedulers": ("Request", "Scheduler"),
    "twipr_simulation.own_dynamics": ("Dynamics",),
}

if TYPE_CHECKING:
    from twipr.api.model import linear_model, load_experiment, load_plant, trace
    from twipr.api.results import Results
    from twipr.api.run import Run, animate
    from twipr.api.trials import bench, compare, limit, load, simulate
    from twipr_common.settings import InputError
    from twipr_controller.interface import Answer, Controller, Design, OnboardLaw, Sample
    from twipr_controller.observer.state_filter import Estimate, StateFilter
    from twipr_controller.policy.controller import as_controller
    from twipr_description.experiment import Experiment, Push, Step
    from twipr_description.plant import Plant
    from twipr_simulation.network.channel import Channel, Station
    from twipr_simulation.network.medium.interface import Network, Packet
    from twipr_simulation.network.medium.schedulers import Request, Scheduler
    from twipr_simulation.own_dynamics import Dynamics
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(home), name)
        raise AttributeError(f"module 'twipr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "Answer", "Channel", "Controller", "Design", "Dynamics", "Estimate", "Experiment", "InputError",
    "Network", "OnboardLaw", "Packet", "Plant", "Push", "Request", "Results", "Run", "Sample",
    "Scheduler", "StateFilter", "Station", "Step", "animate", "as_controller", "bench", "compare",
    "limit", "linear_model", "load", "load_experiment", "load_plant", "simulate", "trace",
]  # fmt: skip
