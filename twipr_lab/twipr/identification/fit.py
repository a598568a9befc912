"""Fits the motors, the gears and the gyro on the first half of a run, and scores on the second."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twipr.identification.learnt import learnt_values
from twipr.identification.prediction_error import Noise, predict
from twipr.identification.samples import GYRO, INTERVAL, MOTOR, Samples, usable_samples
from twipr.identification.search import Guess, Likelihood, Unknown
from twipr.recordings.recording import Recording
from twipr.statistics.metrics import rms
from twipr_common.settings import InputError
from twipr_description.plant import PLANT_KEYS, Plant, load_plant

NOISES = (
    Unknown("voltage", 1e-3, 5, 0.35, 0),
    Unknown("pitch_rate", 1e-4, 2, 0.35, 0),
    Unknown("wheel_rate", 2e-3, 10, 0.35, 0),
    Unknown("gyro", 2e-4, 2, 0.35, 0),
)
FRICTION_AND_LAG = (
    Unknown("viscous_friction", 0, 0.05, 0.05, 8e-4),
    Unknown("coulomb_voltage", 0, 2, 0.1, 0.04),
    Unknown("gyro_lag", 0, 0.06, 0.1, 1.5e-3),
)
RIGID = (Unknown("motor_inertia", 1e-6, 0.02, 0.05, 2e-5), *FRICTION_AND_LAG, *NOISES)
# A lighter rotor behind a backlash would rattle faster than any sample shows.
GEARED = (
    Unknown("motor_inertia", 2e-4, 0.02, 0.05, 2e-5),
    Unknown("backlash", 0.002, 0.25, 0.12, 0.004),
    *FRICTION_AND_LAG,
    *NOISES,
)
# What a robot may have beyond that. Each is kept only if the run shows it.
EFFECTS = (
    Unknown("backlash_friction", 0, 0.02, 0.2, 2e-4),
    Unknown("gyro_dead_time", 0, 0.03, 0.1, 1e-3),
    Unknown("torsion_frequency", 4, 60, 0.08, 0),
    Unknown("pitch_inertia", 1e-3, 1, 0.08, 0),
)
START = {"viscous_friction": 0.003, "coulomb_voltage": 0.1, "gyro_lag": 0.005, "backlash": 0.0}
START_NOISE = Noise(voltage=0.3, pitch_rate=0.08, wheel_rate=0.3, gyro=0.05, encoder=0.005)
EXACT_SENSORS = 0.02  # The share of that noise for a simulated robot whose encoders do not round.
START_INERTIAS = (1e-5, 1e-4, 3e-4, 6e-4, 1e-3, 1.5e-3, 2.2e-3, 3.3e-3, 5e-3)
MOST_SCANS = 4
WORTH_A_SCAN = 0.15  # Gain in log-likelihood for each sample, after which another is tried.
SHOWN = 0.02  # The gain in log-likelihood for each sample that an effect must bring.
QUIET_NOISE = Noise(voltage=0.1, pitch_rate=0.01, wheel_rate=0.08, gyro=0.015, encoder=0.005)
QUIETER = {"voltage": 1, "pitch_rate": 4, "wheel_rate": 2, "gyro": 2}
START_BACKLASHES = (0.01, 0.02, 0.035, 0.05, 0.065, 0.08, 0.1, 0.12, 0.15)

# A value counts as determined where its range reaches no further than this, or than `LOOSE` of it.
CLOSE_ENOUGH = {
    "motor_inertia": 1e-4,
    "viscous_friction": 2e-3,
    "coulomb_voltage": 0.12,
    "backlash": 0.02,  # About one step of the encoder.
    "gyro_lag": 5e-3,
    "gyro_bias": 4e-3,
    "torsion_frequency": 3.0,
    "pitch_inertia": 1e-3,
    "gyro_dead_time": 5e-3,
    "backlash_friction": 7e-4,
}
LOOSE = 0.3
LEAST_BIAS_ERROR = 1.5e-3  # rad/s; the offset that it counts from rests on 1.5 s of readings.
LEAST_MOTION = 1e-3  # rad of motor angle from sample to sample, RMS
LEAST_EXCITED = 36  # Samples: three for each block of the error estimate.
WORST_SHARE = 0.8  # Of the error of guessing no motion. A model of the right robot is far below.


class Estimate(NamedTuple):
    """One fitted value, and the range that the recording allows."""

    value: float
    low: float
    high: float
    determined: bool


class Errors(NamedTuple):
    """RMS errors of predictions one cycle ahead."""

    motor_angle: float  # rad
    gyro_rate: float  # rad/s


@dataclass(frozen=True)
class Identification:
    """What `identify` found. Times are from and to, in s since the loop closed."""

    plant: Plant
    estimates: dict[str, Estimate]
    fitted_on: tuple[float, float]
    scored_on: tuple[float, float]
    held_out: Errors
    published: Errors  # Of the plant `ideal`, on the same samples.
    notes: list[str]


def _start_noise(recording: Recording) -> Noise:
    moves = abs(np.diff(recording.balancing()["motor_left"]))
    exact = ((moves > 0) & (moves < START_NOISE.encoder / 5)).mean() > 0.01
    return Noise(*(each * (EXACT_SENSORS if exact else 1) for each in START_NOISE))


def _with_each_inertia(*starts: Guess) -> list[Guess]:
    return [each.changed(motor_inertia=value) for each in starts for value in START_INERTIAS]


def _fit_rigid(likelihood: Likelihood, start: Guess) -> Guess:
    # In a gentle run, friction that is not there would pass for a wrong inertia.
    tries = _with_each_inertia(start, start.changed(coulomb_voltage=0, gyro_lag=0))
    guess, _ = likelihood.improve(likelihood.best(tries)[0], RIGID, 3)
    return likelihood.improve(likelihood.best([guess, *_with_each_inertia(guess)])[0], RIGID, 2)[0]


def _refit_rigid(
    likelihood: Likelihood, rigid: Guess, rivals: Sequence[Guess]
) -> tuple[Guess, float]:
    """Try rigid gears again, with the friction and noise that the fits with backlash found.

    With exact sensors the likelihood is a narrow valley, and the first search can stall beside it.
    A backlash would then win only because its search went further.
    """
    starts = [rigid.changed(**{each.name: rival[each.name] for each in RIGID}) for rival in rivals]
    starts += [each.changed(gyro_lag=0) for each in starts]
    start, _ = likelihood.best([rigid, *_with_each_inertia(*starts)])
    found, _ = likelihood.improve(start, RIGID, 5)
    # Along that valley dry friction stands in for viscous friction, so its end is tried too.
    viscous = (found["viscous_friction"] * np.linspace(1, 1.3, 16)).tolist()
    ends = [found.changed(coulomb_voltage=0, viscous_friction=each) for each in viscous]
    return likelihood.best([found, *ends])


def _fit_geared(likelihood: Likelihood, start: Guess) -> tuple[Guess, float]:
    guess, cost = likelihood.improve(start, GEARED, 3)
    # The filter follows the gears only with little noise and about the right backlash. Neither
    # change pays without the other, so no slope leads there.
    for _ in range(MOST_SCANS):
        quiet = guess.changed(
            **{each.name: max(guess[each.name] / QUIETER[each.name], each.low) for each in NOISES}
        )
        tries = [each.changed(backlash=b) for each in (guess, quiet) for b in START_BACKLASHES]
        before = cost
        guess, cost = likelihood.improve(likelihood.best([guess, *tries])[0], GEARED, 4)
        if before - cost < WORTH_A_SCAN:
            break
    return guess, cost


def _fit_effects(
    likelihood: Likelihood, start: Guess, base: Plant
) -> tuple[Guess, Sequence[Unknown]]:
    """Fit all of `EFFECTS`, and then leave out each that the run does not show."""
    kept = list(EFFECTS)
    start, _ = likelihood.best([start, Guess(start.plant, QUIET_NOISE)])
    guess, cost = likelihood.improve(start, (*GEARED, *kept), 5)
    for effect in EFFECTS:
        without = guess.changed(**{effect.name: getattr(base, effect.name)})
        if effect.name == "gyro_dead_time":  # The lag may stand for both.
            without = without.changed(gyro_lag=guess["gyro_lag"] + guess["gyro_dead_time"])
        if (plainer := likelihood.best([without])[1]) < cost + SHOWN:
            guess, cost = without, plainer
            kept.remove(effect)
    return guess, (*GEARED, *kept)


def _ranges(
    likelihood: Likelihood, guess: Guess, unknowns: Sequence[Unknown]
) -> dict[str, tuple[float, float]]:
    deviations = likelihood.deviations(guess, unknowns)
    ranges = {"backlash": (0.0, START_BACKLASHES[0])}
    for name, low, high, share, floor in unknowns:
        # The search sees nothing finer than the differences that its slopes span.
        reach = max(2 * deviations[name], 1.5 * (share * guess[name] + floor))
        ranges[name] = max(low, guess[name] - reach), guess[name] + reach
        if guess[name] >= high:
            ranges[name] = low, ranges[name][1]
    return ranges


def _bias(samples: Samples) -> tuple[float, tuple[float, float]]:
    """A balancing robot stays upright, so the slope of its integrated gyro is the bias."""
    gyro, intervals = samples.table[:, GYRO], samples.table[:, INTERVAL]
    clock, known = np.cumsum(intervals), np.isfinite(gyro)
    angle = np.cumsum(np.interp(clock, clock[known], gyro[known]) * intervals)
    line = np.polyfit(clock, angle, 1)
    # What the line leaves is lean and wander, of which each end of the run has its share.
    lean = np.sqrt(2) * np.std(angle - np.polyval(line, clock))
    bias, reach = float(line[0]), 2 * float(np.hypot(lean / clock[-1], LEAST_BIAS_ERROR))
    return bias, (bias - reach, bias + reach)


def _estimate(name: str, value: float, ranges: Sequence[tuple[float, float]]) -> Estimate:
    low, high = float(np.min(ranges)), float(np.max(ranges))
    allowed = next(each for each in PLANT_KEYS if each.name == name)
    inside = float(f"{np.clip(value, allowed.low, allowed.high):.4g}")
    reach = max(inside - low, high - inside)
    return Estimate(inside, low, high, reach <= max(CLOSE_ENOUGH[name], LOOSE * abs(inside)))


def _errors(plant: Plant, noise: Noise, samples: Samples, first: int) -> Errors:
    errors = predict(plant, noise, samples).errors[first:][samples.judged[first:]]
    return Errors(*np.sqrt(np.mean(errors**2, axis=0)).tolist())


def identify(recording: Recording, base: Plant) -> Identification:
    """Fit `CLOSE_ENOUGH`'s values. Masses, lengths and motor constants are those of `base`."""
    samples, notes = usable_samples(recording)
    half = len(samples) // 2
    moves = np.diff(samples.table[:, MOTOR], prepend=np.nan)
    motions = [rms(moves[rows][samples.judged[rows]]) or 0 for rows in np.s_[:half, half:]]
    fitted = samples[:half].excited()
    if motions[0] < LEAST_MOTION or fitted.judged.sum() < LEAST_EXCITED:
        raise InputError(
            f"{recording.name}: the motors hardly move in the first half of the run, which tells "
            "nothing about them; record one with pushes or reference steps"
        )
    if motions[1] < LEAST_MOTION:
        notes.append("The motors hardly move in the held-out half, so the score says little.")
    likelihood = Likelihood(fitted)
    start = Guess(replace(base, **START), _start_noise(recording))
    rigid = _fit_rigid(likelihood, start)
    inertia = max(rigid["motor_inertia"], GEARED[0].low)
    start = start.changed(**{name: rigid[name] for name in ("viscous_friction", "coulomb_voltage")})
    geared, geared_cost = _fit_geared(
        likelihood, start.changed(motor_inertia=inertia, backlash=0.03)
    )
    unknowns: Sequence[Unknown] = GEARED
    learnt = start.changed(**learnt_values(fitted, base))
    richer, more = _fit_effects(likelihood, learnt, base)
    rigid, rigid_cost = _refit_rigid(likelihood, rigid, [geared, richer])
    if (richer_cost := likelihood.best([richer])[1]) < geared_cost - SHOWN:
        geared, geared_cost, unknowns = richer, richer_cost, more
    models = [(rigid, RIGID), (geared, unknowns)][:: 1 if rigid_cost <= geared_cost else -1]
    (best, _), (other, _) = models
    if geared["backlash"] <= 2 * GEARED[1].low:  # Two ways to say that there is no backlash.
        best, models = rigid, [(rigid, RIGID)]
    elif likelihood.clearly_better(best, other):
        del models[1]
    else:
        notes.append("Gears with and without backlash explain this run about equally well.")
    ranges = [_ranges(likelihood, *model) for model in models]
    estimates = {
        name: _estimate(name, best[name], [each[name] for each in ranges if name in each])
        for name in CLOSE_ENOUGH
        if name in ranges[0]
    }
    bias, bias_range = _bias(samples)
    estimates["gyro_bias"] = _estimate("gyro_bias", bias, [bias_range])

    plant = replace(base, **{name: each.value for name, each in estimates.items()})
    held_out = _errors(plant, best.noise, samples, half)
    if held_out.motor_angle > max(WORST_SHARE * motions[1], 2 * START_NOISE.encoder):
        raise InputError(
            f"{recording.name}: no fit predicts this run (motor angle off by "
            f"{held_out.motor_angle:.2g} rad a cycle); check the signs of motors and gyro, "
            "and give the robot's masses and lengths with --base"
        )
    # The published model gets whichever noise suits it, so that the comparison is fair.
    ideal = load_plant("ideal")
    noises = (best.noise, START_NOISE, START_NOISE._replace(voltage=2.0))
    published = min(_errors(ideal, noise, samples, half) for noise in noises)
    first, middle, last = samples.time[[0, half, -1]].tolist()
    return Identification(
        plant, estimates, (first, middle), (middle, last), held_out, published, notes
    )
