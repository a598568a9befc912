"""The model linearised about upright, in continuous and in discrete time."""

import warnings

import numpy as np
from scipy.linalg import expm

from twipr_description.dynamics import (
    PITCH,
    PITCH_RATE,
    WHEEL_ANGLE,
    WHEEL_RATE,
    YAW,
    YAW_RATE,
    Array,
    coefficients,
)
from twipr_description.plant import Plant


def linearise(plant: Plant) -> tuple[Array, Array]:
    """A (6 x 6) and B (6 x 2) of dx/dt = A x + B u. Backlash and dry friction are left out."""
    rolling, coupling, tipping, weight, turning, _, lever, rotor, per_volt, damping = coefficients(
        plant
    )
    # Each motor's speed from the wheel, pitch and yaw rates.
    shafts = np.array([[1, -1, -lever], [1, -1, lever]])
    inertia = np.array([[rolling, coupling, 0], [coupling, tipping, 0], [0, 0, turning]])
    inverse = np.linalg.inv(inertia + rotor * shafts.T @ shafts)
    angles, rates = [WHEEL_ANGLE, PITCH, YAW], [WHEEL_RATE, PITCH_RATE, YAW_RATE]
    a, b = np.zeros((6, 6)), np.zeros((6, 2))
    a[angles, rates] = 1
    a[rates, PITCH] = inverse[:, angles.index(PITCH)] * weight
    a[np.ix_(rates, rates)] = -damping * inverse @ shafts.T @ shafts
    b[rates] = per_volt * inverse @ shafts.T
    return a, b


def with_wheel_integral(a: Array, b: Array) -> tuple[Array, Array]:
    """The continuous model with the integral of the wheel angle as a new first state."""
    wide = np.pad(a, ((1, 0), (1, 0)))
    wide[0, 1 + WHEEL_ANGLE] = 1
    return wide, np.pad(b, ((1, 0), (0, 0)))


def discretise(a: Array, b: Array, period: float, method: str = "zoh") -> tuple[Array, Array]:
    """Ad and Bd at `period` (s), by zero-order hold (`zoh`) or forward Euler (`euler`)."""
    states = len(a)
    if method == "euler":
        poles = np.linalg.eigvals(a)
        spoilt = poles[(poles.real < -1e-9) & (abs(1 + period * poles) > 1)]
        if len(spoilt):
            warnings.warn(
                f"forward Euler at {period * 1e3:g} ms turns the stable pole "
                f"{spoilt.real.min():.1f} unstable, so predictions diverge; use zoh",
                stacklevel=2,
            )
        return np.eye(states) + period * a, period * b
    if method != "zoh":
        raise ValueError(f"unknown discretisation {method!r}")
    held = expm(period * np.pad(np.hstack([a, b]), ((0, b.shape[1]), (0, 0))))
    return held[:states, :states].copy(), held[:states, states:].copy()
