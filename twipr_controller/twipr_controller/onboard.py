"""The filter that the agent always runs, and the gain with which it stands by itself."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are

from twipr_controller.interface import Array, OnboardLaw
from twipr_controller.lqr import lqr_gain
from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_ANGLE
from twipr_description.linear import discretise, linearise
from twipr_description.plant import Plant, load_plant
from twipr_description.scales import is_another_robot, scales_of

# The filter's state is the model's in the plane, and the gyro's bias. It has two readings.
BIAS, SIZE = PITCH_RATE + 1, PITCH_RATE + 2
GYRO, ENCODER = range(2)

# Standard deviations: of the encoders (rad), the gyro (rad/s), the voltage (V), the pitch's walk
# (rad per root second) and that of the bias (rad/s per root second). The encoders sit behind the
# backlash, so this general filter trusts the gyro.
ERRORS = (0.23, 0.046, 1.7, 0.0006, 0.004)
NOMINAL_PERIOD = 0.035  # s; the errors above are those of one sample at this period.
STATE_WEIGHTS = (0.23, 2600.0, 0.075, 6.6, 60.0, 0.1)
INPUT_WEIGHTS = (1.0, 1.0)

# An EV3's bearings stick, and its brick acts half a period late, which that design does not know.
# So it has values of its own, which held the robots of the tuning sets best, at 20 and 35 ms.
EV3_ERRORS = (0.027, 0.5, 1.9, 0.003, 0.006)
EV3_FILTERED = {"pitch_inertia": 0.0058, "motor_inertia": 0.0022, "viscous_friction": 0.0}
EV3_GAIN_FACTORS = (0.97, 0.64, 0.785, 0.86)  # On those of `ev3`, in the plane.


def filter_matrix(model: Plant, period: float, general: bool = False) -> Array:
    """The 5 x 8 matrix of a steady-state Kalman filter, as `twipr_brick.estimator` runs it."""
    errors = ERRORS
    if not (general or is_another_robot(model)):
        model, errors = replace(load_plant("ev3"), **EV3_FILTERED), EV3_ERRORS
    encoder_error, gyro_error, voltage_error, pitch_walk, bias_walk = errors
    a, b = discretise(*linearise(model), period)
    transition, drive, sensors = np.eye(SIZE), np.zeros(SIZE), np.zeros((2, SIZE))
    transition[:BIAS, :BIAS], drive[:BIAS] = a[:BIAS, :BIAS], b[:BIAS].sum(axis=1)
    sensors[GYRO, [PITCH_RATE, BIAS]] = 1
    sensors[ENCODER, [WHEEL_ANGLE, PITCH]] = 1, -1
    density = NOMINAL_PERIOD / period
    scales = scales_of(model)
    process = density * (scales.voltage * voltage_error) ** 2 * np.outer(drive, drive)
    process[PITCH, PITCH] += period * pitch_walk**2
    process[BIAS, BIAS] += period * bias_walk**2
    noise = density * np.diag(
        [(gyro_error / scales.time) ** 2, (encoder_error * scales.wheel) ** 2]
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
    general: bool = False,
    state_weights: tuple[float, ...] = (),
    input_weights: tuple[float, ...] = (),
) -> OnboardLaw:
    """A regulator on the filter's state. It needs no integrator, so it can take over cold."""
    for_ev3 = not (general or is_another_robot(model))
    gain = lqr_gain(
        *discretise(*linearise(load_plant("ev3") if for_ev3 else model), period),
        state_weights or scaled_weights(STATE_WEIGHTS, model),
        input_weights or INPUT_WEIGHTS,
    )
    if for_ev3 and not (state_weights or input_weights):
        gain[:, :BIAS] *= EV3_GAIN_FACTORS
    return OnboardLaw(np.pad(gain, ((0, 0), (1, 0))), use_filter=True)
