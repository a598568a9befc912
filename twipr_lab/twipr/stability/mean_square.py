"""Mean-square stability of a linear loop that jumps between two matrices as packets are lost."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from twipr.recordings.recording import Array
from twipr.stability.losses import LossChain

LOSS_RESOLUTION = 0.002
POWER_STEPS = 4000


class JumpSystem(NamedTuple):
    """z+ = `received` z in a cycle whose sequence arrives, and `lost` z in any other."""

    received: Array
    lost: Array


def _next_moments(system: JumpSystem, transitions: Array, moments: Array) -> Array:
    """From E[z z'; the chain is in state i] for each i to the same one cycle later."""
    mixed = np.tensordot(transitions.T, moments, 1)
    mixed[0] = system.received @ mixed[0] @ system.received.T
    mixed[1:] = system.lost @ mixed[1:] @ system.lost.T
    return mixed


def growth(system: JumpSystem, chain: LossChain) -> float:
    """The factor on the mean square in each cycle, in the long run. Stable means under 1.

    This is the spectral radius of (P' kron I) blockdiag(A_i kron A_i). That matrix has millions
    of entries, so it is only ever applied.
    """
    # Volts and radians differ a hundredfold, which would cost the eigenvalue its digits.
    _, (scale, _) = matrix_balance(
        abs(system.received) + abs(system.lost), permute=False, separate=True
    )
    balanced = JumpSystem(*(matrix * scale / scale[:, None] for matrix in system))
    # States beyond one that cannot be left by a loss are never reached, and must not count.
    hazards = chain.hazards
    reached = hazards.index(0) + 1 if 0 in hazards else len(hazards)
    transitions = chain.transitions[:reached, :reached]
    start = np.tile(np.eye(len(scale)), (reached, 1, 1))

    def apply(flat: Array) -> Array:
        return _next_moments(balanced, transitions, flat.reshape(start.shape)).ravel()

    moments = start.ravel()
    if moments.size <= 64:
        matrix = np.column_stack([apply(unit) for unit in np.eye(moments.size)])
        return float(max(abs(np.linalg.eigvals(matrix))))
    try:
        # The map keeps covariances positive, so its radius is its rightmost eigenvalue.
        operator = LinearOperator((moments.size,) * 2, apply, dtype=float)
        return float(
            eigs(operator, 1, which="LR", v0=moments, ncv=40, tol=1e-9, maxiter=100)[0][0].real
        )
    except ArpackError:
        logarithms = []
        for _ in range(POWER_STEPS):
            moments = apply(moments)
            logarithms.append(np.log(size := np.linalg.norm(moments)))
            moments /= size
        return float(np.exp(np.mean(logarithms[POWER_STEPS // 2 :])))


def critical_loss(system: JumpSystem) -> float | None:
    """The independent loss rate at which stability ends; None if it is unstable without loss."""
    if max(abs(np.linalg.eigvals(system.received))) >= 1:
        return None
    stable, unstable = 0.0, 1.0
    while unstable - stable > LOSS_RESOLUTION:
        middle = (stable + unstable) / 2
        if growth(system, LossChain.independent(middle)) < 1:
            stable = middle
        else:
            unstable = middle
    return (stable + unstable) / 2


def predicted_squares(
    system: JumpSystem, chain: LossChain, start: Array, watched: int, cycles: int
) -> Array:
    """The mean square of state number `watched` after each cycle, from `start`."""
    transitions = chain.transitions
    moments = np.zeros((len(transitions), len(start), len(start)))
    moments[0] = np.outer(start, start)
    squares = np.empty(cycles)
    for cycle in range(cycles):
        moments = _next_moments(system, transitions, moments)
        squares[cycle] = moments[:, watched, watched].sum()
    return squares


def sampled_squares(
    system: JumpSystem,
    chain: LossChain,
    start: Array,
    watched: int,
    cycles: int,
    runs: int,
    seed: int,
) -> Array:
    """The same by Monte Carlo, before averaging: one row for each cycle, one column a run."""
    draw, hazards = np.random.default_rng(seed), np.array(chain.hazards)
    states, missed = np.tile(start[:, None], runs), np.zeros(runs, int)
    squares = np.empty((cycles, runs))
    for cycle in range(cycles):
        lost = draw.random(runs) < hazards[np.minimum(missed, len(hazards) - 1)]
        missed = np.where(lost, missed + 1, 0)
        states = np.where(lost, system.lost @ states, system.received @ states)
        squares[cycle] = states[watched] ** 2
    return squares
