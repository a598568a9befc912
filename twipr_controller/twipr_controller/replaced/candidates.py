"""For the first second, several filters run in parallel. The one that predicts best is kept."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from twipr_controller.interface import Array, Design
from twipr_controller.replaced.kalman import KalmanFilter
from twipr_controller.replaced.planner import Planner
from twipr_description.plant import Plant, load_plant

# The lift is integrated from an assumed resting pitch, so it ends some way off upright. The sign
# of that error decides which teeth touch, and one wide guess would blur the two cases together.
LIFT_ERRORS = (0.0, -0.03, 0.03)  # rad
LIFT_SPREAD = 0.018  # rad; the standard deviation that says how likely each is
GUESS_SPREAD = 0.012  # rad; that of each
HELD_RATE_ERROR = 0.04  # rad/s; in the hand the wheels stand still.
RUNNING_PITCH_ERROR = 0.015  # rad; of the agent's filter
RUNNING_RATE_ERROR = 0.5  # rad/s; of its differenced encoders
# Log-likelihoods. The direct drive starts RIVAL_HANDICAP behind the others, and a candidate that
# falls DECISIVE behind the best is dropped.
RIVAL_HANDICAP = 5.0
DECISIVE = 40.0
CONTEST_TIME = 1.0  # s


class Candidate(NamedTuple):
    """One belief: a model's filter and planner, and a guess at the lift's error."""

    filter: KalmanFilter
    planner: Planner
    lift_error: float  # rad
    lift_spread: float  # rad
    handicap: float

    @property
    def score(self) -> float:
        """The logarithm of its probability, up to a constant."""
        return self.filter.likelihood - self.handicap


def with_direct_drive(model: Plant) -> Plant:
    """`model` with the published drive: no backlash, hardly any inertia, friction or lag.

    Such a drive responds ten times faster than a geared motor. The robot would fall before a
    filter that starts from the geared model had learnt that, so it gets a filter of its own.
    """
    published = load_plant("ideal")
    names = (
        "motor_inertia",
        "backlash",
        "coulomb_voltage",
        "duty_step",
        "gyro_lag",
        "gyro_dead_time",
        "torsion_frequency",
        "backlash_friction",
    )
    return replace(model, **{name: getattr(published, name) for name in names})


class Candidates:
    """Acts as one filter. `leader` is the candidate that has explained the readings best."""

    def __init__(self, design: Design, tuning: Mapping[str, float]) -> None:
        model = design.model if tuning["play"] else replace(design.model, backlash=0.0)
        planner = Planner(replace(design, model=model), tuning)
        errors, spread = (LIFT_ERRORS, GUESS_SPREAD) if tuning["guesses"] else ((0.0,), LIFT_SPREAD)
        self._all = [
            Candidate(
                KalmanFilter(model, tuning), planner, error, spread, (error / LIFT_SPREAD) ** 2 / 2
            )
            for error in errors
        ]
        if tuning["rival"] and (rival := with_direct_drive(model)) != model:
            planner = Planner(replace(design, model=rival), tuning)
            self._all.append(
                Candidate(KalmanFilter(rival, tuning), planner, 0.0, LIFT_SPREAD, RIVAL_HANDICAP)
            )
        self.forget()

    @property
    def leader(self) -> Candidate:
        return self._all[self._running[0]]

    def forget(self) -> None:
        """Reset all filters, and run them all again."""
        for candidate in self._all:
            candidate.filter.forget()
        self._running = list(range(len(self._all)))  # Best first.
        self._elapsed = 0.0

    def succeed(self, previous: "Candidates") -> None:
        """Go on with the filters of `previous`, under this one's planners."""
        self._all = [
            own._replace(filter=old.filter)
            for own, old in zip(self._all, previous._all, strict=True)
        ]
        self._running, self._elapsed = previous._running, previous._elapsed

    def hold(self, pitch: float, row: Array) -> None:
        """Start in the hand, at the lift's pitch (rad) and this `row` of history."""
        for index in self._running:
            each = self._all[index]
            rates = (-row[0], -row[0])
            each.filter.start(
                pitch + each.lift_error, each.lift_spread, row, rates, HELD_RATE_ERROR
            )

    def start(self, pitch: float, row: Array, rates: tuple[float, float]) -> None:
        """Start in mid-run; see `KalmanFilter.start`."""
        for index in self._running:
            self._all[index].filter.start(
                pitch, RUNNING_PITCH_ERROR, row, rates, RUNNING_RATE_ERROR
            )

    def update(self, left: float, right: float, interval: float, readings: Array) -> None:
        """See `KalmanFilter.update`."""
        for index in self._running:
            self._all[index].filter.update(left, right, interval, readings)
        if len(self._running) > 1:
            self._elapsed += interval
            best, *others = sorted(self._running, key=lambda index: -self._all[index].score)
            least = self._all[best].score - DECISIVE
            close = [index for index in others if self._all[index].score > least]
            self._running = [best, *close] if self._elapsed < CONTEST_TIME else [best]
