"""The speed figures compare like with like. How fast anything is, is no matter for a test."""

import numpy as np
import pytest

from twipr_bringup.speed import lockstep_speed
from twipr_controller.responder import Responder


def test_the_baselines_plan_what_we_plan():
    for predictor, baseline, tolerance in (
        ("linear", lockstep_speed.numpy_plan, 1e-9),
        ("nonlinear", lambda paper, sample: lockstep_speed.scipy_plan(paper, sample, 1e-10), 1e-3),
    ):
        settings = {"controller": "paper", "experiment": "balance", "predictor": predictor}
        responder = Responder(settings | {"duration": 3})
        samples, paper = lockstep_speed.trial_samples(responder)[10::20], responder.controller
        ours = np.array([paper.plan(sample) for sample in samples])
        assert abs(ours).max() > 1
        assert abs(ours - [baseline(paper, sample) for sample in samples]).max() < tolerance


def test_the_timed_episode_lasts_to_its_end():
    pytest.importorskip("gymnasium")
    episode, steps = lockstep_speed.gym_episodes(1)
    episode()  # A step after a fall raises.
    assert steps == round(10 / 0.035)
