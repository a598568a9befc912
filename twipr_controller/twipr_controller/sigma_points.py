"""The steps of a sigma-point Kalman filter. The observer and identification both use these.

The belief about the state x is a mean m and a covariance P. One cycle of the filter is

    scatter   X = m + L Z                    with L L' = P, and Z a fixed pattern of points
    predict   X = f(X, u)                    the caller's process model, on each point
    gather    m = mean(X),  P = cov(X) + Q   the caller adds its process noise Q

and then for each reading y = h x + noise, whose noise has the variance R:

    compare   e = y - h m,  c = P h',  S = h c + R
    correct   K = c / S,  m = m + K e,  P = P - K c'

Points are the columns of X. The pattern Z must have zero mean and unit covariance.
"""

import math

import numpy as np

from twipr_controller.interface import Array
from twipr_description.compiling import njit

NEGLIGIBLE_VARIANCE = 1e-16


def signs(size: int) -> Array:
    """A Hadamard matrix: orthogonal rows of 1 and -1. `size` - 1 must be a prime, 3 modulo 4.

    This is Paley's construction; SciPy's has only the powers of two.
    """
    prime = size - 1
    character = np.full(prime, -1.0)
    character[np.arange(1, prime) ** 2 % prime] = 1
    matrix = np.ones((size, size))
    matrix[1:, 1:] = character[np.subtract.outer(range(prime), range(prime)) % prime]
    return matrix


@njit(cache=True, error_model="numpy", fastmath={"reassoc"})
def square_root(covariance: Array, negligible: float) -> Array:
    """Cholesky's factor L. A state that the earlier ones fix gets a column of zeros."""
    root = np.zeros_like(covariance)
    for column in range(len(root)):
        for row in range(column, len(root)):
            rest = covariance[row, column]
            for inner in range(column):
                rest -= root[row, inner] * root[column, inner]
            if row > column:
                root[row, column] = rest / root[column, column]
            elif rest > negligible:
                root[row, column] = math.sqrt(rest)
            else:
                break
    return root


@njit(cache=True, error_model="numpy")
def scatter(
    mean: Array,
    covariance: Array,
    pattern: Array,
    points: Array,
    negligible: float = NEGLIGIBLE_VARIANCE,
) -> None:
    """X = m + L Z, written into `points`."""
    np.dot(square_root(covariance, negligible), pattern, points)
    for state in range(len(mean)):
        for point in range(points.shape[1]):
            points[state, point] += mean[state]


@njit(cache=True, error_model="numpy", fastmath={"reassoc"})
def gather(points: Array, mean: Array, covariance: Array) -> None:
    """m = mean(X) and P = cov(X), written into `mean` and `covariance`."""
    count = points.shape[1]
    deviations, weight = np.empty_like(points), 1 / math.sqrt(count)
    for state in range(len(mean)):
        mean[state] = centre = points[state].sum() / count
        for point in range(count):
            deviations[state, point] = (points[state, point] - centre) * weight
    np.dot(deviations, deviations.T, covariance)


@njit(cache=True, error_model="numpy")
def compare(
    mean: Array, covariance: Array, sensor: Array, reading: float
) -> tuple[float, Array, float]:
    """For the row h in `sensor`: e = y - h m, c = P h', and h c, to which the caller adds R."""
    cross = covariance @ sensor
    return reading - float(sensor @ mean), cross, max(0.0, float(sensor @ cross))


@njit(cache=True, error_model="numpy")
def correct(
    mean: Array, covariance: Array, error: float, cross: Array, variance: float, trust: float = 1.0
) -> None:
    """m += K e and P -= K c', with K = c / S. With less `trust`, P shrinks by only that share."""
    for row in range(len(mean)):
        gain = cross[row] / variance
        mean[row] += gain * error
        for column in range(len(mean)):
            covariance[row, column] -= trust * gain * cross[column]
