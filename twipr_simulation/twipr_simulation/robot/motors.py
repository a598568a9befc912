"""The motor model: a DC motor with back-EMF and dry friction, on a battery that sags."""

import math

from twipr_description.compiling import njit
from twipr_description.dynamics import DAMPING, PER_VOLT, ROTOR
from twipr_simulation.robot.gears import clipped
from twipr_simulation.robot.indices import BACK_EMF, COULOMB, MISMATCH, SAG, SUPPLY, Numbers

SLIP_RATE = 0.05  # rad/s; smoothed dry friction builds up linearly to this speed.


@njit(cache=True, inline="always")
def acting_voltages(
    values: Numbers, left: float, right: float, left_rate: float, right_rate: float
) -> tuple[float, float]:
    """What is left of two voltages, given a battery that sags under load and motors that differ."""
    if values[SAG]:
        # The supply's current is each motor's, times its duty.
        load = left * (left - values[BACK_EMF] * left_rate)
        load += right * (right - values[BACK_EMF] * right_rate)
        fraction = 1 - values[SAG] * load / values[SUPPLY] ** 2
        left, right = left * fraction, right * fraction
    return left * (1 - values[MISMATCH]), right * (1 + values[MISMATCH])


@njit(cache=True, inline="always")
def motor_torque(values: Numbers, voltage: float, rate: float) -> float:
    """N m at `rate` (rad/s), with the dry friction smoothed."""
    slip = rate / SLIP_RATE if abs(rate) < SLIP_RATE else math.copysign(1.0, rate)
    return float(values[PER_VOLT] * voltage - values[DAMPING] * rate - values[COULOMB] * slip)


@njit(cache=True, inline="always")
def stepped_inertia(inertia: float, damping: float, step: float) -> float:
    """What a rotor opposes to the impulse of one step, kg m^2.

    Half of its damping is taken at the step's end. A rotor that settles within the step gets its
    steady rate at once.
    """
    return max(inertia + step * damping / 2, step * damping)


@njit(cache=True, inline="always")
def next_motor_rate(
    values: Numbers, rate: float, voltage: float, load: float, step: float
) -> float:
    """After `step` (s) against `load` (N m). Dry friction can stop a motor, but not reverse it."""
    mobility = step / stepped_inertia(values[ROTOR], values[DAMPING], step)
    rate += mobility * (values[PER_VOLT] * voltage - values[DAMPING] * rate - load)
    return float(rate - clipped(rate, mobility * values[COULOMB]))
