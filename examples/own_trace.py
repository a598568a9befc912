"""A network trace of your own: one round trip for each cycle, in ms."""

import numpy as np

import twipr

round_trips = np.random.default_rng(1).gamma(shape=8, scale=2, size=2000)
for start in range(200, 2000, 200):
    round_trips[start : start + 6] = np.nan  # Six answers in a row never come.

channel = {"my trace": twipr.trace(round_trips)}
print(twipr.bench(controller=["paper", "observer"], channel=channel, duration=30, trials=3))
