"""The filter that the agent always runs, and the gain with which it stands by itself."""

import numpy as np
from scipy.linalg import solve_discrete_are

from twipr_controller.interface import Array, OnboardLaw
from twipr_controller.lqr import lqr_gain
from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_ANGLE
from twipr_description.linear import discretise, linearise
from twipr_description.plant import Plant
from twipr_description.scales import scales_of

# The filter's state is the model's in the plane, and the gyro's bias. It has two readings.
BIAS, SIZE = PITCH_RATE + 1, PITCH_RATE + 2
GYRO, ENCODER = range(2)

# Standard deviations. The encoders sit behind the backlash, so the filter trusts the gyro.
ENCODER_ERROR = 0.23  # rad
GYRO_ERROR = 0.046  # rad/s
VOLTAGE_ERROR = 1.7  # V
PITCH_WALK = 0.0006  # rad per root second
BIAS_WALK = 0.004  # rad/s per root second
NOMINAL_PERIOD = 0.035  # s; the errors above are those of one sample at this period.

STATE_WEIGHTS = (0.23, 2600.0, 0.075, 6.6, 60.0, 0.1)
INPUT_WEIGHTS = (1.0, 1.0)


def filter_matrix(model: Plant, period: float) -> Array:
    """The 5 x 8 matrix of a steady-state Kalman filter, as `twipr_brick.estimator` runs it."""
    a, b = discretise(*linearise(model), period)
    transition, drive, sensors = np.eye(SIZE), np.zeros(SIZE), np.zeros((2, SIZE))
    transition[:BIAS, :BIAS], drive[:BIAS] = a[:BIAS, :BIAS], b[:BIAS].sum(axis=1)
    sensors[GYRO, [PITCH_RATE, BIAS]] = 1
    sensors[ENCODER, [WHEEL_ANGLE, PITCH]] = 1, -1
    density = NOMINAL_PERIOD / period
    scales = scales_of(model)
    process = density * (scales.voltage * VOLTAGE_ERROR) ** 2 * np.outer(drive, drive)
    process[PITCH, PITCH] += period * PITCH_WALK**2
    process[BIAS, BIAS] += period * BIAS_WALK**2
    noise = density * np.diag(
        [(GYRO_ERROR / scales.time) ** 2, (ENCODER_ERROR * scales.wheel) ** 2]
    )
    covariance = solve_discrete_are(transition.T, sensors.T, process, noise)
    gain = covariance @ sensors.T @ np.linalg.inv(sensors @ covariance @ sensors.T + noise)
    keep = np.eye(SIZE) - gain @ sensors
    return np.column_stack([keep @ transition, keep @ drive, gain])


def scaled_weights(weights: tuple[float, ...], model: Plant) -> tuple[float, ...]:
    """The six state weights that do for `model` what these do for the EV3."""
    time, wheel, voltage, _ = scales_of(model)
    sizes = np.array([wheel, 1, wheel / time, 1 / time, 1, 1 / time]) / voltage
    return tuple(weights / sizes**2)


def standby_law(
    model: Plant,
    period: float,
    state_weights: tuple[float, ...] = (),
    input_weights: tuple[float, ...] = (),
) -> OnboardLaw:
    """A regulator on the filter's state. It needs no integrator, so it can take over cold."""
    gain = lqr_gain(
        *discretise(*linearise(model), period),
        state_weights or scaled_weights(STATE_WEIGHTS, model),
        input_weights or INPUT_WEIGHTS,
    )
    return OnboardLaw(np.pad(gain, ((0, 0), (1, 0))), use_filter=True)
