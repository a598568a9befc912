"""The observer's filter: the state, the gyro's bias and the robot's own parameters.

`ensemble` has its process model, `SENSORS` its measurement, and `sigma_points` its steps.
"""

import math
from collections.abc import Mapping

import numpy as np
from numba import njit
from scipy.linalg import hadamard

from twipr_controller import sigma_points
from twipr_controller.interface import Array
from twipr_controller.observer import ensemble
from twipr_controller.observer.ensemble import (
    BACKLASH,
    BIAS,
    GYRO,
    MEMBERS,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    PITCH,
    PITCH_RATE,
    STATES,
    TWIST_LEFT,
    TWIST_RIGHT,
    WHEEL_RATE,
    YAW_RATE,
)
from twipr_description.plant import Plant

# Rows of the table that has a column for each state: the variance of its reading, those that
# drift and unmodelled forces add each second, and the bounds of its estimate.
READING, DRIFT, FORCE, LOWEST, HIGHEST = range(5)

# Standard deviations of what is unknown at a start.
START_BIAS_ERROR = 0.015  # rad/s
START_BACKLASH_ERROR = 0.4  # of the model's
START_SCALE_ERRORS = (0.4, 0.12, 0.12)
BODY_RATE_SHARE = 0.15  # The body's rate is known this much better than the motors'.
# While the uncertainty is wide, the corners of the play make a Gaussian filter too sure of
# itself. So it starts in doubt, and takes each reading's predicted variance as this much larger.
START_DOUBT = 10.0
UNDERWEIGHTING = 1.3
# A reading this many deviations off moves the estimate as far as ever, but teaches less.
SURPRISE = 3.0
MAX_DOUBT = 1e3
MAX_BIAS = 0.3  # rad/s
MAX_BACKLASH = 3.0  # times the model's
MAX_SCALES = (3.0, 0.35, 0.35)  # On a real robot the body would soak up errors of the model.


# The measurement y = H x. The gyro reads the lagged pitch rate plus its bias, and each encoder
# reads its motor's angle.
SENSED = (GYRO, MOTOR_LEFT, MOTOR_RIGHT)
SENSORS = np.eye(STATES)[list(SENSED)]
SENSORS[0, BIAS] = 1
# Each member is one deviation off along every axis at once. The usual points, far out along one
# axis each, would miss the corners of the backlash.
PATTERN = np.hstack([hadamard(STATES), -hadamard(STATES)]).astype(float)


@njit(cache=True, error_model="numpy")
def _scatter(members: Array, mean: Array, covariance: Array) -> None:
    points = ensemble.states(members)
    sigma_points.scatter(mean, covariance, PATTERN, points)
    for i in range(MEMBERS):
        points[BACKLASH, i] = max(0.0, points[BACKLASH, i])


@njit(cache=True, error_model="numpy")
def _take_readings(
    mean: Array, covariance: Array, readings: Array, noise: Array, doubt: float
) -> tuple[float, float]:
    """Returns the readings' log-likelihood, and how far their squared deviations exceed 1."""
    likelihood = excess = 0.0
    for sensor, state in enumerate(SENSED):
        if math.isnan(readings[sensor]):
            continue
        error, cross, spread = sigma_points.compare(
            mean, covariance, SENSORS[sensor], readings[sensor]
        )
        variance = UNDERWEIGHTING * spread + noise[READING, state] * (doubt if state == GYRO else 1)
        squared = error * error / variance
        trust = SURPRISE**2 / max(SURPRISE**2, squared)
        sigma_points.correct(mean, covariance, error, cross, variance, trust)
        for lasting in range(BIAS, STATES):
            mean[lasting] -= (1 - trust) * cross[lasting] / variance * error
        # Student's t with four degrees of freedom, since an impact can upset any one reading.
        likelihood -= math.log(variance) / 2 + 2.5 * math.log(1 + squared / 4)
        excess += trust * squared - 1
    return likelihood, excess


@njit(cache=True, error_model="numpy")
def _cycle(
    members: Array,
    constants: Array,
    mean: Array,
    covariance: Array,
    noise: Array,
    doubt: float,
    left: float,
    right: float,
    interval: float,
    readings: Array,
) -> tuple[float, float]:
    """Predict, gather, correct, add the process noise, and scatter."""
    ensemble.derive(members, constants, interval)
    ensemble.advance(members, constants, left, right, interval)
    sigma_points.gather(ensemble.states(members), mean, covariance)
    scores = _take_readings(mean, covariance, readings, noise, doubt)
    for state in range(STATES):
        mean[state] = min(noise[HIGHEST, state], max(noise[LOWEST, state], mean[state]))
        covariance[state, state] += interval * (noise[DRIFT, state] + doubt * noise[FORCE, state])
    _scatter(members, mean, covariance)
    return scores


class KalmanFilter:
    """`mean` is the estimate, indexed as in `ensemble`; `members` carry its uncertainty."""

    def __init__(self, model: Plant, tuning: Mapping[str, float]) -> None:
        self.constants = ensemble.model_constants(model)
        self.members = np.zeros(ensemble.ROWS * MEMBERS)
        self.mean = np.zeros(STATES)
        self._covariance = np.zeros((STATES, STATES))
        self._backlash = model.backlash
        self._adaptation = tuning["adaptation"]
        self._parameter_errors = tuning["learning"] * np.array(
            [START_BACKLASH_ERROR * model.backlash, *START_SCALE_ERRORS]
        )

        self._noise = noise = np.zeros((5, STATES))
        noise[READING, GYRO] = tuning["gyro_error"]
        noise[READING, [MOTOR_LEFT, MOTOR_RIGHT]] = tuning["encoder_error"]
        noise[DRIFT, PITCH] = tuning["pitch_walk"]
        noise[DRIFT, [TWIST_LEFT, TWIST_RIGHT]] = tuning["twist_walk"]
        noise[DRIFT, BIAS] = tuning["bias_walk"]
        noise[DRIFT, BACKLASH:] = tuning["parameter_walk"] * self._parameter_errors
        noise[FORCE, PITCH_RATE] = tuning["pitch_rate_walk"]
        noise[FORCE, [WHEEL_RATE, YAW_RATE]] = tuning["wheel_rate_walk"]
        noise[FORCE, [MOTOR_LEFT_RATE, MOTOR_RIGHT_RATE]] = tuning["motor_rate_walk"]
        noise **= 2
        noise[LOWEST], noise[HIGHEST] = -np.inf, np.inf
        noise[LOWEST, BIAS:] = -MAX_BIAS, 0, *(-limit for limit in MAX_SCALES)
        noise[HIGHEST, BIAS:] = MAX_BIAS, MAX_BACKLASH * model.backlash, *MAX_SCALES
        self.forget()

    def forget(self) -> None:
        """Go back to the model's parameters and an unknown bias."""
        self.likelihood = 0.0  # Its logarithm, of all readings so far.
        self.doubt = START_DOUBT  # Scales the variances of the gyro and of the unmodelled forces.
        self.mean[:] = 0
        self.mean[BACKLASH] = self._backlash
        errors = np.zeros(STATES)
        errors[BIAS:] = START_BIAS_ERROR, *self._parameter_errors
        self._covariance[:] = np.diag(errors**2)

    def start(
        self,
        pitch: float,
        pitch_error: float,
        row: Array,
        motor_rates: tuple[float, float],
        rate_error: float,
    ) -> None:
        """Begin at a pitch (rad), a `row` of history and the motors' rates (rad/s).

        The bias and the parameters are kept.
        """
        mean, errors = self.mean, np.zeros(BIAS)
        mean[:BIAS] = 0
        mean[PITCH], errors[PITCH] = pitch, pitch_error
        mean[PITCH_RATE] = mean[GYRO] = row[0] - mean[BIAS]
        mean[MOTOR_LEFT], mean[MOTOR_RIGHT] = row[1], row[2]
        mean[MOTOR_LEFT_RATE], mean[MOTOR_RIGHT_RATE] = left, right = motor_rates
        mean[WHEEL_RATE] = (left + right) / 2 + mean[PITCH_RATE]
        mean[YAW_RATE] = (right - left) / (2 * self.constants[ensemble.LEVER])
        errors[PITCH_RATE] = errors[GYRO] = BODY_RATE_SHARE * rate_error
        errors[WHEEL_RATE] = errors[YAW_RATE] = rate_error
        errors[MOTOR_LEFT_RATE] = errors[MOTOR_RIGHT_RATE] = rate_error
        errors[TWIST_LEFT] = errors[TWIST_RIGHT] = mean[BACKLASH] / math.sqrt(3)
        covariance = self._covariance
        covariance[:BIAS] = covariance[:, :BIAS] = 0
        covariance[:BIAS, :BIAS] = np.diag(errors**2 + self._noise[READING, :BIAS])
        _scatter(self.members, mean, self._covariance)

    def update(self, left: float, right: float, interval: float, readings: Array) -> None:
        """Let `interval` (s) pass under two voltages, then take in the readings.

        These are the calibrated gyro rate (rad/s) and both motor angles (rad); NaN if unknown.
        """
        likelihood, excess = _cycle(
            self.members, self.constants, self.mean, self._covariance, self._noise, self.doubt,
            left, right, interval, readings,
        )  # fmt: skip
        self.likelihood += likelihood
        self.doubt = min(MAX_DOUBT, max(1.0, self.doubt * math.exp(self._adaptation * excess)))
