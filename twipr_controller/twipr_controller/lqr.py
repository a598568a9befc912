"""The linear-quadratic regulator."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve, solve_discrete_are

from twipr_common.settings import InputError
from twipr_controller.interface import Array

# The paper's weights, on wheel angle, pitch, wheel rate, pitch rate, yaw and yaw rate.
PRINTED_STATE_WEIGHTS = (1.0, 1e3, 1.0, 1.0, 1e6, 1.0)
PRINTED_INPUT_WEIGHTS = (1e4, 1e4)
# With this weight on the wheel angle's integral, the gain is the one that NCSbench runs.
INTEGRAL_WEIGHT = 800.0


def lqr_gain(a: Array, b: Array, q: Sequence[float], r: Sequence[float]) -> Array:
    """K of u = -K x that minimises the sum of x' diag(q) x + u' diag(r) u for x+ = a x + b u."""
    for name, weights, size in (("state_weights", q, len(a)), ("input_weights", r, b.shape[1])):
        if len(weights) != size:
            raise InputError(f"{name} needs {size} numbers for this controller, not {len(weights)}")
    # As python-control's `dlqr` has it. Loading that library would double each process's start.
    on_state, on_input = np.diag(np.array(q, float)), np.diag(np.array(r, float))
    try:
        cost = solve_discrete_are(a, b, on_state, on_input, s=np.zeros(b.shape))
        gain = solve(b.T @ cost @ b + on_input, b.T @ cost @ a)
        poles = np.linalg.eigvals(a - b @ gain)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"state_weights and input_weights give no regulator: {error}") from None
    if not np.isfinite(gain).all() or max(abs(poles)) >= 1 - 1e-12:
        raise InputError("state_weights and input_weights give no stabilising regulator")
    return np.ascontiguousarray(gain, dtype=float)
