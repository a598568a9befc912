"""What learn_a_policy.py learnt: twipr run --controller examples/my_policy.py:Learnt"""

import numpy as np

import twipr

weights = np.load("policy.npy")
Learnt = twipr.as_controller(lambda observation: weights @ observation, "twipr/Balance-v0")
