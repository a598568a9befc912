"""Learn to stand from nothing, by the cross-entropy method on a linear policy.

It takes a few seconds, and writes policy.npy for examples/my_policy.py.
"""

import functools

import gymnasium
import numpy as np
from numpy.typing import NDArray

import twipr
import twipr.gym

Array = NDArray[np.float64]
GENERATIONS, POPULATION, ELITE, EPISODES = 16, 48, 8, 3
# How much each of the first seven observations may count at the start, in V for each unit.
SPREAD = np.array([1.0, 40.0, 1.0, 4.0, 2.0, 0.2, 0.3])


def weights_of(gains: Array) -> Array:
    """Both motors act alike on wheel, pitch and voltage, and against each other on yaw."""
    wheel, pitch, wheel_rate, pitch_rate, yaw, yaw_rate, voltage = gains
    weights = np.zeros((2, len(twipr.gym.OBSERVED)))
    weights[:, :4], weights[:, 6:8] = (wheel, pitch, wheel_rate, pitch_rate), voltage / 2
    weights[:, 4:6] = (yaw, yaw_rate), (-yaw, -yaw_rate)
    return weights


def rewards_of(candidates: Array, seeds: range) -> Array:
    """Each candidate's mean over one episode with each seed. All these run side by side."""
    weights = np.repeat([weights_of(each) for each in candidates], EPISODES, axis=0)
    observations, _ = robots.reset(seed=[*seeds] * POPULATION)  # type: ignore[arg-type]
    totals, over = np.zeros(robots.num_envs), np.zeros(robots.num_envs, bool)
    while not over.all():
        actions = np.einsum("rso,ro->rs", weights, observations)
        observations, rewards, fell, done, _ = robots.step(actions)
        totals += rewards * ~over  # A robot that is over has begun another episode.
        over |= fell | done
    return np.asarray(totals.reshape(POPULATION, EPISODES).mean(axis=1))


robots = gymnasium.make_vec("twipr/Balance-v0", POPULATION * EPISODES, duration=10)
draw, mean, covariance = np.random.default_rng(0), np.zeros(len(SPREAD)), np.diag(SPREAD**2)
for generation in range(GENERATIONS):
    candidates = draw.multivariate_normal(mean, covariance, POPULATION)
    seeds = range(1000 + generation * EPISODES, 1000 + (generation + 1) * EPISODES)
    rewards = rewards_of(candidates, seeds)
    steps = candidates[np.argsort(rewards)[-ELITE:]] - mean
    mean, covariance = mean + steps.mean(axis=0), (covariance + steps.T @ steps / ELITE) / 2
    print(f"generation {generation + 1}: median reward {np.median(rewards):.0f} of 286")

np.save("policy.npy", weights_of(mean))
learnt = twipr.as_controller(functools.partial(np.matmul, weights_of(mean)), "twipr/Balance-v0")
print(twipr.bench(controller={"learnt": learnt, "paper": "paper"}, experiment="balance"))
