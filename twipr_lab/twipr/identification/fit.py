"""Fits the motors, the gears and the gyro on the first half of each run, and scores on the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twipr.identification.prediction_error import Noise, predict
from twipr.identification.samples import GYRO, INTERVAL, MOTOR, VOLTAGE, Samples, usable_samples
from twipr.identification.search import Guess, Likelihood, Unknown
from twipr.identification.unknowns import BACKLASH, Unknowns
from twipr.recordings.recording import Recording
from twipr.statistics.metrics import rms
from twipr_common.settings import InputError
from twipr_description.plant import PLANT_KEYS, Plant, load_plant
from twipr_description.scales import is_another_robot

EXACT_SENSORS = 0.02  # The share of the first noise for a simulated robot that does not round.
MOST_SCANS = 4
WORTH_A_SCAN = 0.15  # Gain in log-likelihood for each sample, after which another is tried.
SHOWN = 0.02  # The gain in log-likelihood for each sample that an effect must bring.
QUIETER = {"voltage": 1, "pitch_rate": 4, "wheel_rate": 2, "gyro": 2}
START_BACKLASHES = (0.01, 0.02, 0.035, 0.05, 0.065, 0.08, 0.1, 0.12, 0.15)
START_TORSIONS = (8.0, 11.0, 15.0, 20.0, 30.0)  # Hz

LEAST_MOTION = 1e-3  # rad of motor angle from sample to sample, RMS
LEAST_EXCITED = 36  # samples
# The robot is no EV3 if the best one predicts so many times worse than a linear regression, or if
# it needs more than these values.
WORST_RATIO = 1.3
EV3_MOST = {"motor_inertia": 2.6e-3, "gyro_lag": 0.04, "coulomb_voltage": 1.4}
REGRESSION_LAGS = 3


class Errors(NamedTuple):
    """RMS errors of predictions one cycle ahead."""

    motor_angle: float  # rad
    gyro_rate: float  # rad/s


@dataclass(frozen=True)
class Identification:
    """What `identify` found. Times are from and to, in s since the first run's loop closed."""

    plant: Plant
    fitted: tuple[str, ...]  # The values that are not the base's.
    fitted_on: tuple[float, float]
    scored_on: tuple[float, float]
    held_out: Errors
    published: Errors  # Of the plant `ideal`, or of a base that is no EV3, on the same samples.
    notes: list[str]


class _Search:
    """The stages of the fit. Each returns a guess and its cost."""

    def __init__(self, samples: Samples, unknowns: Unknowns) -> None:
        self._likelihood, self._unknowns = Likelihood(samples), unknowns
        self._best, self._improve = self._likelihood.best, self._likelihood.improve

    def _with_each_inertia(self, *starts: Guess) -> list[Guess]:
        inertias = self._unknowns.inertias
        return [each.changed(motor_inertia=value) for each in starts for value in inertias]

    def rigid(self, start: Guess) -> tuple[Guess, float]:
        # In a gentle run, friction that is not there would pass for a wrong inertia.
        tries = self._with_each_inertia(start, start.changed(coulomb_voltage=0, gyro_lag=0))
        guess, _ = self._improve(self._best(tries)[0], self._unknowns.rigid, 3)
        guess, _ = self._best([guess, *self._with_each_inertia(guess)])
        return self._improve(guess, self._unknowns.rigid, 2)

    def rigid_again(self, rigid: Guess, rivals: Sequence[Guess]) -> tuple[Guess, float]:
        """With the friction and noise of the `rivals`, such as the fits with backlash.

        With exact sensors the likelihood is a narrow valley, and the first search can stall beside
        it. A backlash would then win only because its search went further.
        """
        names = [each.name for each in self._unknowns.rigid]
        starts = [rigid.changed(**{name: rival[name] for name in names}) for rival in rivals]
        starts += [each.changed(gyro_lag=0) for each in starts]
        start, _ = self._best([rigid, *self._with_each_inertia(*starts)])
        found, _ = self._improve(start, self._unknowns.rigid, 5)
        # Along that valley dry friction stands in for viscous friction, so its end is tried too.
        viscous = (found["viscous_friction"] * np.linspace(1, 1.3, 16)).tolist()
        ends = [found.changed(coulomb_voltage=0, viscous_friction=each) for each in viscous]
        return self._best([found, *ends])

    def geared(self, start: Guess) -> tuple[Guess, float]:
        guess, cost = self._improve(start, self._unknowns.geared, 3)
        # The filter follows the gears only with little noise and about the right backlash. Neither
        # change pays without the other, so no slope leads there.
        for _ in range(MOST_SCANS):
            noises = self._unknowns.noises
            quiet = guess.changed(
                **{
                    each.name: max(guess[each.name] / QUIETER[each.name], each.low)
                    for each in noises
                }
            )
            tries = [each.changed(backlash=b) for each in (guess, quiet) for b in START_BACKLASHES]
            before = cost
            guess, cost = self._improve(self._best([guess, *tries])[0], self._unknowns.geared, 4)
            if before - cost < WORTH_A_SCAN:
                break
        return guess, cost

    def effects(self, geared: Guess, base: Plant) -> tuple[Guess, float, Sequence[Unknown]]:
        """Fit all effects, and then leave out each that the run does not show."""
        kept, quiet = list(self._unknowns.effects), self._unknowns.quiet_noise
        # A soft drive takes up part of what looked like backlash.
        starts = [
            each.changed(torsion_frequency=frequency, backlash=share * geared["backlash"])
            for each in (geared, Guess(geared.plant, quiet))
            for frequency in START_TORSIONS
            for share in (0.5, 0.75, 1)
        ]
        guess, cost = self._improve(self._best(starts)[0], (*self._unknowns.geared, *kept), 6)
        for effect in self._unknowns.effects:
            without = guess.changed(**{effect.name: getattr(base, effect.name)})
            if effect.name == "gyro_dead_time":  # The lag may stand for both.
                without = without.changed(gyro_lag=guess["gyro_lag"] + guess["gyro_dead_time"])
            if (plainer := self._best([without])[1]) < cost + SHOWN:
                guess, cost = without, plainer
                kept.remove(effect)
        return guess, cost, kept


def _best_guess(samples: Samples, base: Plant, noise: Noise) -> tuple[Guess, list[str]]:
    """The likeliest of three kinds of drive, and the names of its unknowns."""
    unknowns = Unknowns(base)
    search, start = _Search(samples, unknowns), Guess(replace(base, **unknowns.start), noise)
    rigid, _ = search.rigid(start)
    motor = ("motor_inertia", "viscous_friction", "coulomb_voltage")
    geared, cost = search.geared(start.changed(backlash=0.03, **{n: rigid[n] for n in motor}))
    richer, richer_cost, effects = search.effects(geared, base)
    smooth = Guess(replace(base, coulomb_voltage=0.0), noise)
    rigid, rigid_cost = search.rigid_again(rigid, [geared, richer, smooth])
    names = [each.name for each in unknowns.geared if each not in unknowns.noises]
    if richer_cost < cost - SHOWN:
        geared, cost, more = richer, richer_cost, [each.name for each in effects]
    else:
        more = []
    # The second is another way to say that there is no backlash.
    if rigid_cost <= cost or geared["backlash"] <= 2 * BACKLASH.low:
        return rigid, names
    return geared, names + more


def _bias(samples: Samples) -> float:
    """A balancing robot stays upright, so the slope of its integrated gyro is the bias."""
    gyro, intervals = samples.table[:, GYRO], samples.table[:, INTERVAL]
    clock, known = np.cumsum(intervals), np.isfinite(gyro)
    angle = np.cumsum(np.interp(clock, clock[known], gyro[known]) * intervals)
    return float(np.polyfit(clock, angle, 1)[0])


def _errors(plant: Plant, noise: Noise, samples: Samples) -> Errors:
    errors = predict(plant, noise, samples).errors[samples.judged & samples.held_out]
    return Errors(*np.sqrt(np.mean(errors**2, axis=0)).tolist())


def _regression_errors(samples: Samples) -> Errors:
    """Those of least squares on the last few cycles, which knows nothing of any robot."""
    moves = np.diff(samples.table[:, MOTOR], prepend=np.nan)
    present = np.column_stack([moves, samples.table[:, [GYRO, VOLTAGE]]])
    past = np.hstack([np.roll(present, lag + 1, axis=0) for lag in range(REGRESSION_LAGS)])
    usable = samples.judged & np.isfinite(np.hstack([past, present])).all(axis=1)
    first, second = usable & ~samples.held_out, usable & samples.held_out
    weights = np.linalg.lstsq(past[first], present[first, :VOLTAGE], rcond=None)[0]
    errors = present[second, :VOLTAGE] - past[second] @ weights
    return Errors(*(rms(each) or np.inf for each in errors.T))


def _rounded(name: str, value: float) -> float:
    (allowed,) = (each for each in PLANT_KEYS if each.name == name)
    return float(f"{np.clip(value, allowed.low, allowed.high):.4g}")


def _no_ev3(name: str) -> InputError:
    return InputError(
        f"{name}: an EV3 does not explain this log; give the robot's masses, lengths and motors as "
        "a plant file with --base, and check the signs and units of motors and gyro"
    )


def _counts_degrees(recording: Recording) -> bool:
    """Whether its encoders move in an EV3's steps. The mean of two moves in half of them."""
    steps = np.diff(recording.balancing()["motor_left"]) / np.radians(0.5)
    return bool(np.nanmean(abs(steps - steps.round()) < 0.1) > 0.9)


def identify(recordings: Sequence[Recording], base: Plant, guessed: bool = False) -> Identification:
    """Fit runs of one robot. Masses, lengths and motor constants are those of `base`.

    If it is only `guessed` that the robot is an EV3, runs that speak against it are refused.
    """
    runs, remarks = zip(*(usable_samples(r, len(recordings)) for r in recordings), strict=True)
    samples, notes = Samples.joined(runs), [note for each in remarks for note in each]
    name, fitted = ", ".join(each.name for each in recordings), samples[~samples.held_out].excited()
    moves = np.diff(samples.table[:, MOTOR], prepend=np.nan)
    first, second = (
        rms(moves[samples.judged & (samples.held_out == half)]) or 0 for half in (False, True)
    )
    if first < LEAST_MOTION or fitted.judged.sum() < LEAST_EXCITED:
        raise InputError(
            f"{name}: the motors hardly move in the first half of the run, which tells "
            "nothing about them; record one with pushes or reference steps"
        )
    if second < LEAST_MOTION:
        notes.append("The motors hardly move in the held-out half, so the score says little.")

    if guessed and not all(map(_counts_degrees, recordings)):
        raise _no_ev3(name)

    noise = usual = Unknowns(base).start_noise
    steps = abs(np.diff(recordings[0].balancing()["motor_left"]))
    if ((steps > 0) & (steps < usual.encoder / 5)).mean() > 0.01 and not is_another_robot(base):
        noise = Noise(*(each * EXACT_SENSORS for each in usual))
    best, names = _best_guess(fitted, base, noise)
    values = {each: best[each] for each in names}
    values["gyro_bias"] = float(np.mean([_bias(each) for each in runs]))
    plant = replace(base, **{each: _rounded(each, value) for each, value in values.items()})

    held_out = _errors(plant, best.noise, samples)
    # On a robot with exact sensors, a regression comes closer than any filter needs to.
    plain = np.maximum(_regression_errors(samples), (usual.encoder / 2, usual.gyro / 10))
    behind = (held_out / plain).min()
    if guessed and (behind > WORST_RATIO or any(values[n] > EV3_MOST[n] for n in EV3_MOST)):
        raise _no_ev3(name)
    if behind > 2 * WORST_RATIO:
        raise InputError(
            f"{name}: no fit predicts this run (motor angle off by {held_out.motor_angle:.2g} rad "
            "a cycle); check the signs and units of motors and gyro, and the values of --base"
        )
    # The published model gets whichever noise suits it, so that the comparison is fair.
    rival = base if is_another_robot(base) else load_plant("ideal")
    noises = (best.noise, usual, usual._replace(voltage=7 * usual.voltage))
    published = min(_errors(rival, each, samples) for each in noises)
    start, middle, end = runs[0].time[[0, np.argmax(runs[0].held_out), -1]].tolist()
    return Identification(
        plant, tuple(values), (start, middle), (middle, end), held_out, published, notes
    )
