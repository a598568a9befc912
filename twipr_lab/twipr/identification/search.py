"""Finds the plant under which the readings are likeliest, by Fisher's scoring.

Gears that knock make the likelihood rough on a fine scale. SciPy's optimisers take that roughness
for slope and stop at once, so slopes are taken here across differences too wide to feel it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from twipr.identification.prediction_error import Noise, Prediction, predict
from twipr.identification.samples import Samples
from twipr.recordings.recording import Array
from twipr_description.plant import Plant

TAILS = 5  # Degrees of freedom of Student's t, so that a push or a slip does not steer the fit.
STRIDES = (0.5, 1.0, 2.0, 4.0)  # Multiples of each scoring step that are tried.
LONGEST_STRIDE = 4.0  # In widths.
SMALL_GAIN = 0.002  # Of log-likelihood for each sample.


class Unknown(NamedTuple):
    """A field of `Plant` or `Noise`. Slopes span `share` of its value plus `floor`, each way."""

    name: str
    low: float
    high: float
    share: float
    floor: float


@dataclass(frozen=True)
class Guess:
    """A plant, and the noise that is assumed around it."""

    plant: Plant
    noise: Noise

    def __getitem__(self, name: str) -> float:
        return float(getattr(self.noise if name in Noise._fields else self.plant, name))

    def changed(self, **values: float) -> "Guess":
        """With these fields of either."""
        noise = {name: values.pop(name) for name in Noise._fields if name in values}
        return Guess(replace(self.plant, **values), self.noise._replace(**noise))


class Likelihood:
    """Judges guesses on one set of samples."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples

    def _predictions(self, guesses: Sequence[Guess]) -> list[Prediction]:
        samples = self._samples
        found = Parallel(n_jobs=-1, prefer="threads")(
            delayed(predict)(guess.plant, guess.noise, samples) for guess in guesses
        )
        return [Prediction(*(part[samples.judged] for part in each)) for each in found]

    @staticmethod
    def _costs(prediction: Prediction) -> Array:
        misfit = (TAILS + 1) / 2 * np.log1p(prediction.whitened**2 / (TAILS - 2))
        return np.asarray((misfit + np.log(prediction.spreads)).sum(axis=1))

    def best(self, guesses: Sequence[Guess]) -> tuple[Guess, float]:
        """The likeliest, and its cost: the negative log-likelihood of a sample, on average."""
        costs = [float(self._costs(each).mean()) for each in self._predictions(guesses)]
        return guesses[int(np.argmin(costs))], min(costs)

    def _slopes(self, guess: Guess, unknowns: Sequence[Unknown]) -> tuple[Array, Array, Array]:
        """The widths, and in their units each sample's gradient and Fisher's information."""
        widths = np.array([each.share * guess[each.name] + each.floor for each in unknowns])
        ends = [
            guess.changed(
                **{each.name: float(np.clip(guess[each.name] + side * width, each.low, each.high))}
            )
            for each, width in zip(unknowns, widths, strict=True)
            for side in (-1, 1)
        ]
        predictions = self._predictions(ends)
        gradients, sensitivities = [], []
        for place, each in enumerate(unknowns):
            low, high = predictions[2 * place : 2 * place + 2]
            span = (ends[2 * place + 1][each.name] - ends[2 * place][each.name]) / widths[place]
            gradients.append((self._costs(high) - self._costs(low)) / span)
            moved = high.whitened * high.spreads - low.whitened * low.spreads
            shift = np.clip(moved / np.sqrt(high.spreads * low.spreads), -3, 3)
            stretch = np.sqrt(2) * np.log(high.spreads / low.spreads)
            sensitivities.append(np.append(shift, stretch) / span)
        information = np.array(sensitivities) @ np.array(sensitivities).T
        # The 1 keeps a value on which nothing depends from making this singular.
        return widths, np.array(gradients), information + np.eye(len(unknowns))

    def improve(
        self, guess: Guess, unknowns: Sequence[Unknown], rounds: int
    ) -> tuple[Guess, float]:
        """A likelier guess and its cost, after at most so many steps."""
        guess, cost = self.best([_moved(guess, unknowns, np.zeros(len(unknowns)))])
        for _ in range(rounds):
            widths, gradients, information = self._slopes(guess, unknowns)
            gradient = gradients.sum(axis=1)
            free = np.array(
                [
                    guess[each.name] > each.low if slope > 0 else guess[each.name] < each.high
                    for each, slope in zip(unknowns, gradient, strict=True)
                ]
            )
            step = np.zeros(len(unknowns))
            step[free] = -np.linalg.solve(information[np.ix_(free, free)], gradient[free])
            candidates = [
                _moved(guess, unknowns, widths * np.clip(k * step, -LONGEST_STRIDE, LONGEST_STRIDE))
                for k in STRIDES
            ]
            better, lower = self.best(candidates)
            gain = cost - lower
            if gain > 0:
                guess, cost = better, lower
            if gain < SMALL_GAIN:
                break
        return guess, cost


def _moved(guess: Guess, unknowns: Sequence[Unknown], changes: Array) -> Guess:
    values = {}
    for each, change in zip(unknowns, changes, strict=True):
        value = guess[each.name]
        # A spread or an inertia moves by factors, so that it cannot overshoot zero.
        moved = value + change if each.floor or not change else value * np.exp(change / value)
        values[each.name] = float(np.clip(moved, each.low, each.high))
    return guess.changed(**values)
