"""The networked loop as one linear system: plant, estimator, buffer and inputs under way."""

import math
from typing import NamedTuple

import control
import numpy as np

from twipr.recordings.recording import Array
from twipr.stability.linear_forms import LinearForm
from twipr.stability.mean_square import JumpSystem
from twipr_description.dynamics import PITCH, PITCH_RATE, STATE_NAMES, WHEEL_ANGLE, YAW
from twipr_description.linear import discretise, linearise
from twipr_description.plant import Plant

# The model's six states, and the gyro's reading.
GYRO, PLANT_STATES = len(STATE_NAMES), len(STATE_NAMES) + 1
# Margins are sought between these factors on the motors' gain.
LOWEST_GAIN, HIGHEST_GAIN = 0.02, 50.0


class Margins(NamedTuple):
    """How much both motors may differ from the plant's, without loss. None is unbounded."""

    gain_low: float | None
    gain_high: float | None
    phase_deg: float | None
    crossover_hz: float | None


def sampled_plant(plant: Plant, period: float) -> tuple[Array, Array, Array]:
    """A, B and C of the rigid robot with its gyro's lag. C gives gyro rate and motor angles."""
    a, b = linearise(plant)
    a, b = np.pad(a, (0, 1)), np.pad(b, ((0, 1), (0, 0)))
    a[GYRO, [PITCH_RATE, GYRO]] = np.array([1, -1]) / max(
        plant.gyro_lag + plant.gyro_dead_time, 1e-7
    )
    lever = plant.track / (2 * plant.wheel_radius)
    state = np.eye(PLANT_STATES)
    shaft, turn = state[WHEEL_ANGLE] - state[PITCH], lever * state[YAW]
    return *discretise(a, b, period), np.array([state[GYRO], shaft - turn, shaft + turn])


class Loop:
    """The state, at each sample: plant, estimator, schedule, and the controller's assumptions.

    The schedule holds the inputs that the agent will apply from now on. A sequence enters it
    when it is sent, if it is going to arrive, so none has to be kept in flight. Behind its end
    the motors are off. The controller assumes that its last `delay` - 1 sequences arrive.
    """

    def __init__(self, plant: Plant, form: LinearForm, period: float, delay: int) -> None:
        self._a, self._b, self._sensors = sampled_plant(plant, period)
        self._form, self._period, self._delay = form, period, delay

    def _step(self, horizon: int) -> tuple[JumpSystem, Array, Array]:
        """The system, and where the mean voltage of the motors enters and leaves it."""
        form, delay = self._form, self._delay
        sizes = (PLANT_STATES, len(form.estimator), 2 * (delay + horizon), 2 * (delay - 1), 1)
        # Each name is the matrix that picks its part. The last column is a voltage added to both.
        plant, estimate, schedule, assumed, added = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        applied = schedule[:2]
        sequence = form.planner[: 2 * (horizon + 1)] @ np.vstack([estimate, applied, assumed])
        plant = self._a @ plant + self._b @ (applied + added)
        estimate = form.estimator @ np.vstack([estimate, applied, self._sensors @ plant])
        assumed = np.vstack([assumed, sequence[:2]])[2:]
        received = np.vstack([plant, estimate, schedule[2 : 2 * delay], sequence, assumed])
        lost = np.vstack([plant, estimate, schedule[2:], 0 * applied, assumed])
        system = JumpSystem(received[:, :-1].copy(), lost[:, :-1].copy())
        return system, received[:, -1:], applied.mean(axis=0, keepdims=True)[:, :-1]

    def system(self, horizon: int) -> JumpSystem:
        """The loop with sequences cut to `horizon` + 1 inputs."""
        return self._step(horizon)[0]

    def poles(self) -> list[complex]:
        """The poles without loss, largest first, less those at zero that delays bring."""
        poles = np.linalg.eigvals(self.system(0).received).astype(complex).tolist()
        return sorted(
            (pole for pole in poles if abs(pole) > 1e-3), key=lambda z: (-abs(z), -z.imag)
        )

    def margins(self) -> Margins | None:
        """With the loop cut at the motors' common voltage. None if it is unstable as it is."""
        (closed, _), entry, outlet = self._step(0)

        def stable(gain: float) -> bool:
            return bool(max(abs(np.linalg.eigvals(closed + (gain - 1) * entry @ outlet))) < 1)

        def edge(limit: float) -> float | None:
            # The plant is unstable, so the gain has a lower edge too.
            inner = 1.0
            for outer in np.geomspace(1, limit, 80)[1:].tolist():
                if not stable(outer):
                    for _ in range(12):
                        middle = math.sqrt(inner * outer)
                        inner, outer = (middle, outer) if stable(middle) else (inner, middle)
                    return inner
                inner = outer
            return None

        if not stable(1.0):
            return None
        opened = control.ss(closed - entry @ outlet, entry, -outlet, 0, self._period)
        frequencies = np.geomspace(1e-3, 0.999, 600) * math.pi / self._period
        response = control.frd(opened(np.exp(1j * self._period * frequencies)), frequencies)
        _, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
        gains = edge(LOWEST_GAIN), edge(HIGHEST_GAIN)
        if not len(phases):
            return Margins(*gains, None, None)
        least = np.argmin(abs(phases))
        return Margins(*gains, float(abs(phases[least])), float(crossovers[least] / math.tau))
