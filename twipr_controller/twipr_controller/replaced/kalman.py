"""The observer's filter: the state, the gyro's bias and the robot's own parameters.

`ensemble` has its process model, `SENSORS` its measurement, and `sigma_points` its steps.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from twipr_controller import sigma_points
from twipr_controller.interface import Array
from twipr_controller.replaced import ensemble
from twipr_controller.replaced.ensemble import (
    BACKLASH,
    BIAS,
    GYRO,
    HALF_LAGGED,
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
from twipr_description.compiling import njit
from twipr_description.plant import Plant

# Rows of the array `noise`, which has a column for each state. READING is the variance of its
# reading. DRIFT and FORCE are the process noise per second, from drift and from unmodelled forces.
# LOWEST and HIGHEST bound its estimate. An innovation beyond FAR_OFF may be an outlier.
READING, DRIFT, FORCE, LOWEST, HIGHEST, FAR_OFF = range(6)

# Standard deviations of what is unknown at a start.
START_BIAS_ERROR = 0.01  # rad/s
START_BACKLASH_ERROR = 0.4  # of the model's; this and the next apply if the tuning lacks them
START_SCALE_ERRORS = (0.4, 0.12, 0.12)
BODY_RATE_SHARE = 0.15  # The pitch rate's initial error, as a share of the motor rates'.
# The backlash is far from linear, so a Gaussian filter shrinks a wide covariance too fast. Two
# factors slow it. `doubt` multiplies the variances of the gyro and of the unmodelled forces. It
# starts at START_DOUBT, and then follows the innovations. UNDERWEIGHTING multiplies the variance
# of each predicted reading.
START_DOUBT = 10.0
UNDERWEIGHTING = 1.3
# Beyond this many standard deviations, an innovation still corrects the motion's states fully.
# But it changes the bias and the parameters less, and shrinks the covariance less.
SURPRISE = 3.0
# A larger innovation of the gyro (rad/s) or of an encoder (rad) is suspect, and is clipped. It is
# not dropped, since it may be a push. A second filter skips the reading, and the one that predicts
# the next readings better is kept. A noisy filter widens these limits, by MAX_LENIENCY at most
# for a high `doubt`, and to SURPRISE standard deviations.
SUSPECT = (0.45, 0.12, 0.12)
MAX_LENIENCY = 3.0
MAX_DOUBT = 1e3
MAX_BIAS = 0.3  # rad/s
MAX_BACKLASH = 3.0  # times the model's
# Bounds on the logarithms of the factors on rotor inertia, height and pitch inertia. The last two
# are tight, or the filter would change them to explain whatever else the model lacks.
MAX_SCALES = (3.0, 0.35, 1.0)
# For each parameter from ROTOR_SCALE on: the tuning's name for its initial standard deviation,
# and the bound on its estimate.
LEARNT = {
    "rotor_error": MAX_SCALES[0],
    "height_error": MAX_SCALES[1],
    "inertia_error": MAX_SCALES[2],
    "friction_error": 2.0,
    "damping_error": 0.7,
    "lag_error": 1.5,
    "contact_error": 2.5,
    "drag_error": 0.01,
    "softness_error": 0.15,
    "lean_error": 0.06,
}


# The measurement y = H x. The gyro reads the lagged pitch rate plus its bias, and each encoder
# reads its motor's angle.
SENSED = (GYRO, MOTOR_LEFT, MOTOR_RIGHT)
SENSORS = np.eye(STATES)[list(SENSED)]
SENSORS[0, BIAS] = 1
# Each sigma point is one standard deviation from the mean along every axis at once. The usual
# points lie far out along one axis each, and would miss where the gears' teeth meet.
PATTERN = np.hstack([sigma_points.signs(STATES), -sigma_points.signs(STATES)])


@njit(cache=True, error_model="numpy")
def _scatter(members: Array, mean: Array, covariance: Array) -> None:
    points = ensemble.states(members)
    sigma_points.scatter(mean, covariance, PATTERN, points)
    for i in range(MEMBERS):
        points[BACKLASH, i] = max(0.0, points[BACKLASH, i])


@njit(cache=True, error_model="numpy")
def _take_readings(
    mean: Array, covariance: Array, readings: Array, noise: Array, doubt: float
) -> tuple[float, float, int]:
    """Correct the estimate by each reading in turn.

    Returns their log-likelihood, the sum of how far their squared normalised innovations exceed 1,
    and a bit for each reading that is suspect.
    """
    likelihood, excess, suspects = 0.0, 0.0, 0
    # If the innovations have been large for a while, another large one is less likely an outlier.
    leniency = min(MAX_LENIENCY, max(1.0, math.sqrt(doubt / START_DOUBT)))
    for sensor, state in enumerate(SENSED):
        if math.isnan(readings[sensor]):
            continue
        error, cross, spread = sigma_points.compare(
            mean, covariance, SENSORS[sensor], readings[sensor]
        )
        variance = UNDERWEIGHTING * spread + noise[READING, state] * (doubt if state == GYRO else 1)
        # Student's t with four degrees of freedom, since an impact can upset any one reading.
        likelihood -= math.log(variance) / 2 + 2.5 * math.log(1 + error * error / variance / 4)
        most = max(noise[FAR_OFF, state] * leniency, SURPRISE * math.sqrt(variance))
        if abs(error) > most:
            error, suspects = math.copysign(most, error), suspects | 1 << sensor
        squared = error * error / variance
        trust = SURPRISE**2 / max(SURPRISE**2, squared)
        sigma_points.correct(mean, covariance, error, cross, variance, trust)
        for lasting in range(BIAS, STATES):
            mean[lasting] -= (1 - trust) * cross[lasting] / variance * error
        excess += trust * squared - 1
    return likelihood, excess, suspects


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
) -> tuple[float, float, int]:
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
        # An older tuning lacks these keys. It gets the constants above, and learns nothing else.
        earlier = zip(
            ("backlash_error", *LEARNT), (START_BACKLASH_ERROR, *START_SCALE_ERRORS), strict=False
        )
        tuning = defaultdict(float, {**dict(earlier), **tuning})
        self._parameter_errors = tuning["learning"] * np.array(
            [tuning["backlash_error"] * model.backlash, *(tuning[name] for name in LEARNT)]
        )

        self._noise = noise = np.zeros((6, STATES))
        noise[READING, GYRO] = tuning["gyro_error"]
        noise[READING, [MOTOR_LEFT, MOTOR_RIGHT]] = tuning["encoder_error"]
        noise[DRIFT, PITCH] = tuning["pitch_walk"]
        noise[DRIFT, [TWIST_LEFT, TWIST_RIGHT]] = tuning["twist_walk"]
        noise[DRIFT, BIAS] = tuning["bias_walk"]
        noise[DRIFT, BACKLASH:] = tuning["parameter_walk"] * self._parameter_errors
        noise[DRIFT, ensemble.LEAN] = tuning["lean_walk"] * tuning["learning"]
        noise[FORCE, PITCH_RATE] = tuning["pitch_rate_walk"]
        noise[FORCE, [WHEEL_RATE, YAW_RATE]] = tuning["wheel_rate_walk"]
        noise[FORCE, [MOTOR_LEFT_RATE, MOTOR_RIGHT_RATE]] = tuning["motor_rate_walk"]
        noise **= 2
        noise[FAR_OFF, list(SENSED)] = SUSPECT if tuning["screening"] else np.inf
        noise[LOWEST], noise[HIGHEST] = -np.inf, np.inf
        noise[LOWEST, BIAS:] = -MAX_BIAS, 0, *(-limit for limit in LEARNT.values())
        # The model clips negative friction and softness to zero. An estimate below these bounds
        # would have no effect on the readings, and so could never be corrected.
        noise[LOWEST, ensemble.EXTRA_DRAG] = -self.constants[ensemble.DRAG]
        noise[LOWEST, ensemble.EXTRA_SOFTNESS] = -self.constants[ensemble.SOFTNESS]
        noise[HIGHEST, BIAS:] = MAX_BIAS, MAX_BACKLASH * model.backlash, *LEARNT.values()
        self.forget()

    def forget(self) -> None:
        """Go back to the model's parameters and an unknown bias."""
        self._second_opinion: KalmanFilter | None = None  # One that left out a suspect reading.
        self.strange_cycles = 0  # Cycles in a row with a suspect encoder reading.
        self.likelihood = 0.0  # The log-likelihood of all readings so far.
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
        self._second_opinion, self.strange_cycles = None, 0
        mean[:BIAS] = 0
        mean[PITCH], errors[PITCH] = pitch, pitch_error
        mean[PITCH_RATE] = mean[GYRO] = mean[HALF_LAGGED] = row[0] - mean[BIAS]
        mean[MOTOR_LEFT], mean[MOTOR_RIGHT] = row[1], row[2]
        mean[MOTOR_LEFT_RATE], mean[MOTOR_RIGHT_RATE] = left, right = motor_rates
        mean[WHEEL_RATE] = (left + right) / 2 + mean[PITCH_RATE]
        mean[YAW_RATE] = (right - left) / (2 * self.constants[ensemble.LEVER])
        errors[PITCH_RATE] = errors[GYRO] = errors[HALF_LAGGED] = BODY_RATE_SHARE * rate_error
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
        other, before = self._second_opinion, self._copy()
        likelihood, suspects = self._step(left, right, interval, readings)
        if other is not None:
            other_before = other._copy()
            other_likelihood, other_suspects = other._step(left, right, interval, readings)
            if other_likelihood > likelihood:
                self.members[:], self.mean[:] = other.members, other.mean
                self._covariance[:], self.doubt = other._covariance, other.doubt
                self.likelihood = other.likelihood
                before, suspects = other_before, other_suspects
        self._second_opinion = None
        self.strange_cycles = self.strange_cycles + 1 if suspects >> 1 else 0
        if suspects:
            self._second_opinion = other = copy.copy(self)
            other.members, other.doubt = before
            other.mean, other._covariance = self.mean.copy(), self._covariance.copy()
            sound = [math.nan if suspects >> place & 1 else readings[place] for place in range(3)]
            other._step(left, right, interval, np.array(sound))
            other.likelihood = self.likelihood

    def doubt_pitch(self, error: float) -> None:
        """Keep the pitch's standard deviation at `error` (rad) or more."""
        if self._covariance[PITCH, PITCH] < error**2:
            self._covariance[PITCH, PITCH] = error**2
            _scatter(self.members, self.mean, self._covariance)

    def _copy(self) -> tuple[Array, float]:
        """All that the next step depends on."""
        return self.members.copy(), self.doubt

    def _step(
        self, left: float, right: float, interval: float, readings: Array
    ) -> tuple[float, int]:
        likelihood, excess, suspects = _cycle(
            self.members, self.constants, self.mean, self._covariance, self._noise, self.doubt,
            left, right, interval, readings,
        )  # fmt: skip
        self.likelihood += likelihood
        self.doubt = min(MAX_DOUBT, max(1.0, self.doubt * math.exp(self._adaptation * excess)))
        return likelihood, suspects
