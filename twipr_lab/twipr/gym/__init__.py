"""Gymnasium environments on the agent, the plant and the channel of `twipr bench`.

    import gymnasium, twipr.gym
    env = gymnasium.make("twipr/Balance-v1", channel="loss:0.1")
    envs = gymnasium.make_vec("twipr/Balance-v1", num_envs=256, plant="matched")

A step is one cycle. docs/learning.md explains observations, actions and rewards.

    task.py               an environment's settings, checked
    trials.py             trials that go one cycle at a time, in the engine or the reference loop
    episodes.py           their observations, rewards and endings
    single.py, vector.py  Gymnasium's two interfaces to those
    stable_baselines.py   Stable-Baselines3's interface to the vector environment
"""

from twipr.gym.single import BalanceEnv as BalanceEnv
from twipr.gym.single import ScaledEnv as ScaledEnv
from twipr.gym.vector import BalanceVectorEnv as BalanceVectorEnv
from twipr_common.extras import optional
from twipr_controller.policy import observations
from twipr_controller.policy.as_trained import ENVIRONMENTS

OBSERVED = tuple(observations.OBSERVED)

for _name, _keywords in ENVIRONMENTS.items():
    optional("gymnasium").register(
        _name,
        entry_point=f"{__name__}:{'BalanceEnv' if _keywords['si_units'] else 'ScaledEnv'}",
        vector_entry_point=f"{__name__}:BalanceVectorEnv",
        kwargs=_keywords,
    )
