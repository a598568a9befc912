"""One Kalman filter for the model's motion and parameters. `sigma_points` has its algebra.

A filter is one record, so that compiled code can read its fields by name.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twipr_controller import sigma_points
from twipr_controller.interface import Array
from twipr_controller.observer import process_model
from twipr_controller.observer.process_model import MEMBERS, MOTION, ROBOTS, STATE, STATES, within
from twipr_description.compiling import njit
from twipr_description.plant import Plant, load_plant

SIZE, MOVING = len(STATES), len(MOTION)  # The states of the motion come first.
MODEL = np.dtype(
    [(name, float) for name in process_model.constants(load_plant("ideal"))], align=True
)


def overlay(**views: Any) -> np.dtype[np.void]:
    """The same memory under several names."""
    offsets = [0] * len(views)
    layout = {"names": list(views), "formats": list(views.values()), "offsets": offsets}
    return np.dtype(layout, align=True)  # type: ignore[call-overload, no-any-return]


# A value for each state, as a `vector` and by name.
VECTOR = overlay(vector=(float, SIZE), of=STATE)
ENSEMBLE = overlay(
    robots=ROBOTS, points=(float, (SIZE, MEMBERS)), memory=(float, ROBOTS.itemsize // 8)
)
FILTER = np.dtype(
    [
        ("ensemble", ENSEMBLE),
        ("mean", VECTOR),
        ("covariance", float, (SIZE, SIZE)),
        ("variance_scale", float),  # On the gyro's variance and on that of the unmodelled forces.
        ("likelihood", float),  # Its logarithm, of all readings so far.
        ("encoder_outliers", float),  # How many encoder readings in a row were far off.
        # Constants. The noises are variances that each second adds.
        ("model", MODEL),
        *((name, VECTOR) for name in ("first", "first_error", "lowest", "highest")),
        *((name, VECTOR) for name in ("drift", "force", "push")),
        *((name, VECTOR) for name in ("gyro_row", "encoder_row", "turn_row")),
        ("first_scale", float),
        ("start_pitch_error", float),  # rad; that of the pitch at which the robot is let go
    ],
    align=True,
)
# Each member is one deviation off along every axis at once. The usual points, far out along one
# axis each, would miss the corners of the backlash.
# Members come in mirrored pairs, and the first half alone has the motion's whole covariance.
_SIGNS = np.kron([[1, 1], [1, -1]], sigma_points.signs(MEMBERS // 4))[:SIZE]
PATTERN = np.kron(_SIGNS, [1.0, -1.0])

BIAS_ERROR, MOST_BIAS = 0.01, 0.3  # rad/s
COUNT_ERROR = 0.005  # rad; that of an angle which is read in whole degrees
MOST_SCALE = 1e4
BODY_RATE_SHARE = 0.15  # At a start, the body's rate is known this much better than the motors'.
# A reading that is further off than this, and than `outlier` deviations, counts as this far off.
# So a hard push is answered at once, and a wrong reading does little harm.
GYRO_JUMP, ENCODER_JUMP = 0.45, 0.06  # rad/s, rad


def build(kalman: Any, model: Plant, tuning: Mapping[str, float]) -> None:
    """Fill the constants of a `FILTER`."""
    kalman["model"] = tuple(process_model.constants(model).values())
    kalman["first_scale"], kalman["start_pitch_error"] = (
        tuning["start_scale"],
        tuning["start_pitch_error"],
    )
    backlash, bearing = model.backlash * tuning["play"], model.bearing_friction
    parameters = {  # First value, first error, and the bounds of the estimate.
        "backlash": (backlash, tuning["backlash_error"] * backlash, 0.0, 3 * backlash),
        "gap_friction": (model.backlash_friction, tuning["drag_error"], 0.0, 0.05),
        "bearing_friction": (bearing, tuning["bearing_error"] * bearing, 0.0, 4 * bearing),
        "log_rotor": (0.0, tuning["rotor_error"], -3.0, 3.0),
        "log_inertia": (0.0, tuning["inertia_error"], -1.2, 1.2),
        "log_friction": (0.0, tuning["friction_error"], -2.0, 2.0),
        "log_damping": (0.0, tuning["damping_error"], -0.7, 0.7),
        "log_contact_time": (0.0, tuning["contact_error"], -2.5, 2.5),
        "log_lag": (0.0, tuning["lag_error"], -1.5, 1.5),
    }
    first, error, lowest, highest, drift, force, push = (
        kalman[name]["of"]
        for name in ("first", "first_error", "lowest", "highest", "drift", "force", "push")
    )
    kalman["lowest"]["vector"], kalman["highest"]["vector"] = -np.inf, np.inf
    for name, values in parameters.items():
        first[name], error[name], lowest[name], highest[name] = values
        error[name] *= tuning["learning"]
        drift[name] = (tuning["parameter_walk"] * error[name]) ** 2
    error["gyro_bias"], drift["gyro_bias"] = BIAS_ERROR, tuning["bias_walk"] ** 2
    lowest["gyro_bias"], highest["gyro_bias"] = -MOST_BIAS, MOST_BIAS
    drift["twist"] = drift["turn_twist"] = tuning["twist_walk"] ** 2
    force["pitch_rate"] = force["wheel_rate"] = tuning["pitch_rate_walk"] ** 2
    force["motor_rate"] = tuning["motor_rate_walk"] ** 2
    force["turn_rate"] = tuning["turn_rate_walk"] ** 2
    # A push tips the body and the wheels with it, and the gyro shows that.
    push["pitch_rate"] = push["wheel_rate"] = push["half_lagged"] = push["gyro"] = 1
    kalman["gyro_row"]["of"]["gyro"] = kalman["gyro_row"]["of"]["gyro_bias"] = 1
    kalman["encoder_row"]["of"]["motor_angle"] = kalman["turn_row"]["of"]["turn"] = 1


@njit(cache=True, error_model="numpy")
def scatter(kalman: Any) -> None:
    """Draw the ensemble from the mean and the covariance."""
    sigma_points.scatter(kalman.mean.vector, kalman.covariance, PATTERN, kalman.ensemble.points)
    robots = kalman.ensemble.robots
    for i in range(MEMBERS):
        robots.backlash[i] = max(0.0, robots.backlash[i])
        robots.gap_friction[i] = max(0.0, robots.gap_friction[i])
        robots.bearing_friction[i] = max(0.0, robots.bearing_friction[i])


@njit(cache=True)
def forget(kalman: Any) -> None:
    """Go back to the model's parameters and an unknown bias."""
    kalman.covariance[:] = 0
    for state in range(SIZE):
        kalman.mean.vector[state] = kalman.first.vector[state]
        kalman.covariance[state, state] = kalman.first_error.vector[state] ** 2
    kalman.variance_scale, kalman.likelihood = kalman.first_scale, 0.0


@njit(cache=True, error_model="numpy")
def start(
    kalman: Any,
    pitch: float,
    pitch_error: float,
    gyro: float,
    left: float,
    right: float,
    motor_rate: float,
    rate_error: float,
) -> None:
    """Begin at these readings and guesses (rad, rad/s). The parameters are kept."""
    mean = kalman.mean.of
    kalman.mean.vector[:MOVING] = 0
    mean.pitch, mean.motor_rate = pitch, motor_rate
    mean.motor_angle, mean.turn = (left + right) / 2, (right - left) / 2
    mean.pitch_rate = mean.half_lagged = mean.gyro = gyro - mean.gyro_bias
    mean.wheel_rate = motor_rate + mean.pitch_rate
    errors = kalman.first_error.of
    errors.pitch, errors.motor_angle, errors.turn = pitch_error, COUNT_ERROR, COUNT_ERROR
    # Each gear is anywhere in its gap.
    errors.twist = errors.turn_twist = mean.backlash / math.sqrt(6)
    errors.pitch_rate = errors.half_lagged = errors.gyro = BODY_RATE_SHARE * rate_error
    errors.wheel_rate = errors.motor_rate = errors.turn_rate = rate_error
    kalman.covariance[:MOVING] = kalman.covariance[:, :MOVING] = 0
    for state in range(MOVING):
        kalman.covariance[state, state] = kalman.first_error.vector[state] ** 2
    kalman.encoder_outliers = 0.0
    scatter(kalman)


@njit(cache=True, error_model="numpy")
def _correct(
    kalman: Any,
    tuning: Any,
    row: Array,
    reading: float,
    noise: float,
    jump: float,
    pushed: float = 0.0,
    starting: bool = False,
) -> tuple[float, bool]:
    """Correct by one reading, whose own variance is `noise`.

    Returns how far its squared innovation exceeds the expected, and whether it was clipped.
    """
    mean, covariance = kalman.mean.vector, kalman.covariance
    error, cross, spread = sigma_points.compare(mean, covariance, row, reading)
    variance = spread + noise
    # Student's t with four degrees of freedom, since an impact can upset any one reading.
    kalman.likelihood -= math.log(variance) / 2 + 2.5 * math.log(1 + error**2 / variance / 4)
    usual = tuning.outlier**2 * variance
    most = max(jump, math.sqrt(usual)) if tuning.screening else np.inf
    clipped, innovation = abs(error) > most, within(error, most)
    trust = usual / max(usual, innovation**2)
    excess = trust * innovation**2 / variance - 1

    push = pushed * (innovation**2 - usual)
    if push > 0:
        # So soon after the start, it is likelier that the first guess was further off than usual.
        along = cross / spread if starting else kalman.push.vector.copy()
        for state in range(MOVING):
            cross[state] += push * along[state]
            for other in range(MOVING):
                covariance[state, other] += push * along[state] * along[other]
        variance += push
    # An outlier corrects the motion fully. It moves the parameters and shrinks the covariance less.
    sigma_points.correct(mean, covariance, innovation, cross, variance, trust)
    for state in range(MOVING, SIZE):
        mean[state] -= (1 - trust) * cross[state] / variance * innovation
    return excess, clipped


@njit(cache=True, error_model="numpy")
def update(
    kalman: Any,
    tuning: Any,
    voltages: tuple[float, float],
    interval: float,
    readings: tuple[float, float, float],
    push_share: float,
    starting: bool,
) -> None:
    """Let `interval` (s) pass as in `process_model.advance`, then take in the `readings`.

    Those of the gyro and both encoders are NaN if unknown. `push_share` of an outlier of the gyro
    is taken for a push, or while the robot is `starting` for a wrong first guess.
    """
    robots, mean = kalman.ensemble.robots, kalman.mean.vector
    process_model.prepare(robots, MEMBERS, kalman.model, interval)
    process_model.advance(robots, MEMBERS, kalman.model, voltages[0], voltages[1], interval)
    sigma_points.gather(kalman.ensemble.points, mean, kalman.covariance)

    gyro, left, right = readings
    if not math.isnan(gyro + left + right):
        motor_angle, turn, noise = (left + right) / 2, (right - left) / 2, tuning.encoder_error**2
        _, turned = _correct(kalman, tuning, kalman.turn_row.vector, turn, noise, ENCODER_JUMP)
        row = kalman.encoder_row.vector
        _, clipped = _correct(kalman, tuning, row, motor_angle, noise, ENCODER_JUMP)
        kalman.encoder_outliers = kalman.encoder_outliers + 1 if clipped or turned else 0
        noise = kalman.variance_scale * tuning.gyro_error**2
        excess, _ = _correct(
            kalman, tuning, kalman.gyro_row.vector, gyro, noise, GYRO_JUMP, push_share, starting
        )
        scale = kalman.variance_scale * math.exp(tuning.adaptation * excess)
        kalman.variance_scale = min(MOST_SCALE, max(1.0, scale))

    forces = kalman.variance_scale**tuning.force_exponent
    for state in range(SIZE):
        mean[state] = min(
            kalman.highest.vector[state], max(kalman.lowest.vector[state], mean[state])
        )
        added = kalman.drift.vector[state] + forces * kalman.force.vector[state]
        kalman.covariance[state, state] += interval * added
    scatter(kalman)
