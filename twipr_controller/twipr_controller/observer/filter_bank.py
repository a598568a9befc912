"""A bank of Kalman filters, one for each kind of drive, of which the likeliest is kept.

A `BELIEF` holds what they share: the voltages, and whether someone still holds the robot.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twipr_controller.observer import kalman_filter
from twipr_controller.observer.tuning import TUNING, as_record, for_sticky_drive
from twipr_controller.sample_record import HISTORY_FIELDS
from twipr_description.compiling import njit
from twipr_description.plant import Plant, load_plant

# No one Gaussian covers all drives. So a filter starts for each kind, and the one that predicts
# the readings best is used.
DRIVES = ("free", "sticky", "late", "direct")
FREE, STICKY, LATE, DIRECT = range(len(DRIVES))
RARE_LOG_PRIOR = -5.0  # Geared motors and a prompt gyro are the rule.
PRUNING_MARGIN = 40.0  # A filter whose log-likelihood is this far below the best is dropped.
SELECTION_TIME = 1.5  # s after which only the best filter runs
# Where the learning starts. These values predicted the robots of the tuning sets best, so they make
# up for what the model lacks. The first two apply only while the user gives no model.
DEFAULT_FREE_ROBOT = {
    "backlash": 0.065, "torsion_frequency": 19.5, "torsion_damping": 0.28,
    "backlash_friction": 0.0005, "motor_inertia": 0.0015, "coulomb_voltage": 0.28,
    "viscous_friction": 0.0015, "com_height": 0.1, "pitch_inertia": 0.0088, "gyro_dead_time": 0.005,
}  # fmt: skip
DEFAULT_STICKY_ROBOT = {"viscous_friction": 0.0008, "com_height": 0.102, "pitch_inertia": 0.0028}
STICKY_DRIVE = {
    "backlash": 0.074, "torsion_frequency": 13.0, "torsion_damping": 0.6,
    "backlash_friction": 0.0017, "gyro_lag": 0.002, "gyro_dead_time": 0.0,
    "mount_frequency": 16.5, "mount_damping": 0.14,
}  # fmt: skip
STICKY_BEARINGS = 0.1  # Their friction, as a share of the weight times the wheels' radius.
LATE_GYRO = 0.02  # s of dead time, as behind a slow driver or a strong filter
# A direct drive is the published model's. It answers a voltage ten times faster than a geared one.
DIRECT_DRIVE = (
    "motor_inertia", "backlash", "coulomb_voltage", "duty_step", "gyro_lag", "gyro_dead_time",
    "torsion_frequency", "backlash_friction", "bearing_friction", "mount_frequency",
)  # fmt: skip

STARTING_TIME = 0.15  # s in which the first readings of a free robot show its pitch
HELD_RATE_ERROR = 0.04  # rad/s; the wheels of a held robot stand still.
RUNNING_PITCH_ERROR, RUNNING_RATE_ERROR = 0.015, 0.5  # rad and rad/s, of the agent's estimates
MOST_HELD_RATE = 1.5  # rad/s; while the robot is held, a faster reading is more likely wrong.

AVERAGING_TIME = 1.0  # s over which the variance scale is averaged
# rad/s of the gyro that the model does not explain. The real robot's stays below the first.
SUSPICIOUS_ERROR, WRONG_ERROR = 0.16, 0.32

# Until the body's top has moved this far, someone may be holding it.
FREE_TRAVEL = 0.007  # m
DRIFT_RATE = 0.02  # rad/s; the gyro's bias makes the top seem to move.
CATCHING_TIME = 0.5  # s in which the wheels move to catch the body, whether it is held or not
LONGEST_HOLD = 15.0  # s

AT_REST = (0.0,) * len(HISTORY_FIELDS)  # One cycle, as `start` and `update` take it.

_NUMBERS = (
    "time",  # s since the filters started
    "waiting",  # 1 until the motors first run, while the robot is held
    "left", "right",  # The voltages that act now.
    "gyro", "motor_angle",  # The last readings.
    "last_step", "last_time", "last_held",  # Of the last sample; its step is -1 if there was none.
    "log_unexplained_variance",  # The mean logarithm of the best filter's variance scale.
    "gyro_pitch", "top_origin", "top_moves",  # For `may_be_held`.
    "wheel_radius", "top_height",  # Constants.
)  # fmt: skip
BELIEF = np.dtype(
    [
        ("tuning", TUNING),
        *((name, float) for name in _NUMBERS),
        # The planner's copies, which it moves through the horizon.
        ("planned", kalman_filter.ENSEMBLE),
        ("planned_mean", kalman_filter.VECTOR),
        ("best", np.int64),
        ("running", np.int64, len(DRIVES)),
    ],
    align=True,
)


def is_default_model(model: Plant) -> bool:
    """Whether the user has given no model, but at most a voltage limit."""
    typical = load_plant("typical")
    return model == replace(typical, voltage_limit=model.voltage_limit)


def drive_models(model: Plant) -> list[Plant]:
    """`model` with each kind of drive. One that has bearing friction is the sticky one itself."""
    published, weight = load_plant("ideal"), model.body_mass * model.gravity * model.wheel_radius
    free = sticky = model
    if is_default_model(model):
        free, sticky = replace(model, **DEFAULT_FREE_ROBOT), replace(model, **DEFAULT_STICKY_ROBOT)
    sticky = replace(sticky, bearing_friction=STICKY_BEARINGS * weight, **STICKY_DRIVE)
    sticky = model if model.bearing_friction else sticky
    return [
        replace(free, bearing_friction=0.0),
        sticky,
        replace(sticky, gyro_dead_time=sticky.gyro_dead_time + LATE_GYRO),
        replace(model, **{name: getattr(published, name) for name in DIRECT_DRIVE}),
    ]


def build(model: Plant, tuning: Mapping[str, float]) -> tuple[Any, Any]:
    """An array of one `BELIEF`, and an array with a `FILTER` for each kind of drive."""
    beliefs, filters = np.zeros(1, BELIEF), np.zeros(len(DRIVES), kalman_filter.FILTER)
    belief = beliefs[0]
    belief["tuning"] = as_record(tuning)
    belief["wheel_radius"], belief["top_height"] = model.wheel_radius, 2 * model.com_height
    for drive, each in enumerate(drive_models(model)):
        own = for_sticky_drive(tuning) if drive in (STICKY, LATE) else tuning
        kalman_filter.build(filters[drive], each, own)
    forget(beliefs, filters)
    return beliefs, filters


@njit(cache=True)
def forget(beliefs: Any, filters: Any) -> None:
    """Know nothing of the robot again."""
    belief = beliefs[0]
    for kalman in filters:
        kalman_filter.forget(kalman)
    filters[LATE].likelihood = filters[DIRECT].likelihood = RARE_LOG_PRIOR
    belief.running[FREE], belief.best, belief.time = True, FREE, 0.0
    belief.log_unexplained_variance = 0.0
    belief.running[STICKY] = belief.tuning.sticky
    belief.running[LATE] = belief.running[DIRECT] = belief.tuning.rival


@njit(cache=True, inline="always")
def _top(belief: Any) -> float:
    """The place of the body's top by the raw readings, m."""
    wheel_angle = belief.motor_angle + belief.gyro_pitch
    return float(belief.wheel_radius * wheel_angle + belief.top_height * belief.gyro_pitch)


@njit(cache=True, error_model="numpy")
def start(
    beliefs: Any, filters: Any, held: bool, pitch: float, motor_rate: float, row: Any
) -> None:
    """Begin `held` or in mid-run, at this pitch (rad) and this `row` as in `update`."""
    belief, (gyro, left, right, on_left, on_right) = beliefs[0], row
    belief.gyro, belief.motor_angle = gyro, (left + right) / 2
    belief.left, belief.right = on_left, on_right
    belief.waiting, belief.gyro_pitch = held and not (on_left or on_right), pitch
    belief.top_origin, belief.top_moves = _top(belief), 0 if held and belief.tuning.hand else np.inf
    rate_error = HELD_RATE_ERROR if held else RUNNING_RATE_ERROR
    for drive, kalman in enumerate(filters):
        if belief.running[drive]:
            pitch_error = kalman.start_pitch_error if held else RUNNING_PITCH_ERROR
            kalman_filter.start(
                kalman, pitch, pitch_error, gyro, left, right, motor_rate, rate_error
            )


@njit(cache=True, inline="always")
def may_be_held(belief: Any) -> bool:
    """Whether the body's top has stayed in its place since the start."""
    # It must have moved twice, since once may be a wrong reading.
    return bool(belief.top_moves < 2 and belief.time < LONGEST_HOLD)


@njit(cache=True, inline="always")
def model_mismatch(belief: Any) -> float:
    """From 0 while the model explains the readings, to 1 once they clearly contradict it."""
    quiet = math.log(belief.tuning.gyro_error / SUSPICIOUS_ERROR)
    excess = belief.log_unexplained_variance / 2 + quiet
    return float(min(1.0, max(0.0, excess / math.log(WRONG_ERROR / SUSPICIOUS_ERROR))))


@njit(cache=True, error_model="numpy")
def _select_best(belief: Any, filters: Any) -> None:
    for drive, kalman in enumerate(filters):
        if belief.running[drive] and kalman.likelihood > filters[belief.best].likelihood:
            belief.best = drive
    least = filters[belief.best].likelihood - PRUNING_MARGIN
    for drive, kalman in enumerate(filters):
        undecided = belief.time < SELECTION_TIME and kalman.likelihood > least
        if drive != belief.best and not undecided:
            belief.running[drive] = False


@njit(cache=True, error_model="numpy")
def update(beliefs: Any, filters: Any, interval: float, row: Any) -> tuple[float, float]:
    """Take in the next cycle, `interval` (s) after the last.

    `row` holds the calibrated gyro rate (rad/s) and both motors' angles (rad), which are NaN if
    unknown, and then both voltages from this cycle on. Returns the best filter's pitch (rad), and
    how many encoder readings in a row it has found far off.
    """
    belief, (gyro, left, right, on_left, on_right) = beliefs[0], row
    plausible = abs(gyro) < MOST_HELD_RATE
    belief.gyro_pitch += interval * gyro if plausible else 0.0
    if belief.waiting:
        # The model knows nothing of being held, so the filters start anew until the motors run.
        rate = gyro if plausible else belief.gyro
        start(
            beliefs, filters, True, belief.gyro_pitch, -rate, (rate, left, right, on_left, on_right)
        )
        return belief.gyro_pitch, 0.0

    belief.time += interval
    motor_angle, voltages = (left + right) / 2, (belief.left, belief.right)
    # The force that holds it is no push, and answering it as one would drive the wheels off.
    starting = belief.time < STARTING_TIME and may_be_held(belief)
    pushed = 1.0 if starting else 0.0 if may_be_held(belief) else belief.tuning.push_share
    for drive, kalman in enumerate(filters):
        if belief.running[drive]:
            readings = gyro, left, right
            kalman_filter.update(
                kalman, belief.tuning, voltages, interval, readings, pushed, starting
            )
    _select_best(belief, filters)
    latest = math.log(filters[belief.best].variance_scale)
    blend = min(1.0, interval / AVERAGING_TIME)
    belief.log_unexplained_variance += blend * (latest - belief.log_unexplained_variance)
    belief.left, belief.right = on_left, on_right
    if not math.isnan(gyro + motor_angle):
        belief.gyro, belief.motor_angle = gyro, motor_angle

    drift = belief.top_height * DRIFT_RATE * belief.time
    belief.top_moves += abs(_top(belief) - belief.top_origin) > FREE_TRAVEL + drift
    best = filters[belief.best]
    return best.mean.of.pitch, best.encoder_outliers
