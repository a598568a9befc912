"""On a linear system, the sigma-point steps are Kalman's own equations."""

import numpy as np
import pytest
from scipy.linalg import hadamard

from twipr_controller import sigma_points

PATTERN = hadamard(4)[1:].astype(float)


def test_one_cycle_equals_the_linear_filter():
    draw = np.random.default_rng(0)
    a, root, h, m = draw.normal(size=(3, 3)), draw.normal(size=(3, 3)), *draw.normal(size=(2, 3))
    p, reading, noise = root @ root.T, 0.7, 0.2

    mean, covariance, points = m.copy(), p.copy(), np.empty((3, 4))
    sigma_points.scatter(mean, covariance, PATTERN, points)
    sigma_points.gather(a @ points, mean, covariance)
    error, cross, spread = sigma_points.compare(mean, covariance, h, reading)
    sigma_points.correct(mean, covariance, error, cross, spread + noise)

    m, p = a @ m, a @ p @ a.T
    gain = p @ h / (h @ p @ h + noise)
    assert mean == pytest.approx(m + gain * (reading - h @ m))
    assert covariance == pytest.approx(p - np.outer(gain, h @ p))


def test_a_state_that_is_known_exactly_is_no_trouble():
    covariance = np.array([[4.0, 0, 2], [0, 0, 0], [2, 0, 1]])
    root = sigma_points.square_root(covariance, 1e-16)
    assert root @ root.T == pytest.approx(covariance)
