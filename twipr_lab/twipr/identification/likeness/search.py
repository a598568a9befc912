"""Searches for a plant that behaves in closed loop as a recorded robot did."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twipr.identification.likeness.replica import Replica
from twipr.identification.likeness.statistics import LEAST_CYCLES, distance, statistics
from twipr.identification.unknowns import sizes_of
from twipr.recordings.recording import Array
from twipr_common.extras import optional
from twipr_description.plant import Plant
from twipr_description.scales import is_another_robot

FALL_COST = 30.0  # More than the distance of any robot that stands.
POPULATION = 14
CHECK_EVERY = 10  # generations
CHECK_RUNS = 4


class Range(NamedTuple):
    """Where a plant value is sought. It is spread by ratios, unless it starts at zero."""

    low: float
    high: float

    def at(self, place: float) -> float:
        """The value for a `place` from 0 to 1, with four digits."""
        value = self.low * (self.high / self.low) ** place if self.low else self.high * place
        return float(f"{value:.4g}")

    def place(self, value: float) -> float:
        """The reverse of `at`, for the nearest value in the range."""
        value = min(self.high, max(self.low, value))
        if not self.low:
            return value / self.high
        return float(np.log(value / self.low) / np.log(self.high / self.low))


def _wider(base: Plant) -> dict[str, Range]:
    """For a robot that is known only from its data sheets, which its motors may not keep to."""
    sizes = sizes_of(base)

    def about(name: str, factor: float) -> Range:
        return Range(getattr(base, name) / factor, getattr(base, name) * factor)

    found = {
        "backlash": Range(0.004, 0.3),
        "backlash_friction": Range(0, min(0.05, 0.004 * sizes["backlash_friction"])),
        "motor_inertia": about("motor_inertia", 5),
        "coulomb_voltage": Range(0, 0.2 * base.voltage_limit),
        "viscous_friction": Range(0, min(0.1, 0.006 * sizes["viscous_friction"])),
        "com_height": about("com_height", 1.6),
        "pitch_inertia": about("pitch_inertia", 2.5),
        "motor_resistance": about("motor_resistance", 2),
        "gyro_lag": Range(0, 0.015),
        "torsion_frequency": Range(8, 60),
        "torsion_damping": Range(0.03, 1),
    }
    return found | (
        {"back_emf_constant": about("back_emf_constant", 1.6)} if base.back_emf_constant else {}
    )


def ranges(base: Plant, bending_mount: bool, on_board: bool = False) -> dict[str, Range]:
    """Those for a robot like `base`. Something must ring: the drive, or else the gyro's mount."""
    weight = base.body_mass * base.gravity * base.wheel_radius  # N m; it loads the bearings.
    rotor = max(base.motor_inertia, 5e-4)
    found = {
        "backlash": Range(0.02, 0.13),
        "bearing_friction": Range(0.01 * weight, 0.18 * weight),
        "backlash_friction": Range(0, 0.004),
        "motor_inertia": Range(0.55 * rotor, 1.6 * rotor),
        "coulomb_voltage": Range(0.05, 0.9),
        "viscous_friction": Range(0, 0.006),
        "com_height": Range(0.62 * base.com_height, 1.15 * base.com_height),
        "pitch_inertia": Range(0.18 * base.pitch_inertia, 1.1 * base.pitch_inertia),
        "gyro_lag": Range(0, 0.008),
        "gyro_running_noise": Range(0, 0.06),
        "torsion_frequency": Range(8, 30),
        "torsion_damping": Range(0.05, 0.6) if bending_mount else Range(0.003, 0.3),
    }
    if bending_mount:
        found |= {"mount_frequency": Range(11, 28), "mount_damping": Range(0.03, 0.5)}
    if is_another_robot(base):
        found |= _wider(base)
    timing = {"onboard_time": Range(0, 0.025)} if on_board else {"sense_time": Range(5e-4, 4e-3)}
    return found | timing


def misfit(replica: Replica, wanted: Array, seeds: Iterable[int], plant: Plant) -> float:
    """The distance of the plant's mean statistics from those `wanted`. An early fall costs most."""
    found = []
    for seed in seeds:
        log = replica.run(plant, seed)
        if not replica.stood(log):
            return FALL_COST * (2 - len(log.gyro) / max(LEAST_CYCLES, len(replica.log.gyro)))
        found.append(statistics(log))
    return min(FALL_COST, distance(np.mean(found, axis=0), wanted))


Cost = Callable[[Sequence[int], Plant], float]  # Of a plant, in runs with these seeds.


def _total(first: Cost, second: Cost | None, seeds: Sequence[int], plant: Plant) -> float:
    found = first(seeds, plant)
    return found + second(seeds, plant) if second and found < FALL_COST else found


class Budget(NamedTuple):
    """When a search ends."""

    generations: int
    runs: int  # For each candidate.
    enough: float  # A distance at which it stops early.
    hopeless: float = FALL_COST  # It gives up if it is further off after a third of the way.
    scouts: int = 60  # Plants drawn at random, from the best of which it starts.
    first_step: float = 0.2  # Of each range.


def search(
    replica: Replica,
    wanted: Array,
    base: Plant,
    free: Mapping[str, Range],
    budget: Budget,
    seed: int,
    spread: Callable[[Callable[[Plant], float], Sequence[Plant]], Iterable[float]] = map,
    also: Cost | None = None,
) -> tuple[float, Plant]:
    """By CMA-ES, the values in `free` that bring `base` closest to the statistics `wanted`.

    Returns the distance and the plant. `spread` is a `map` that may use several cores. `also`
    holds the plant to other evidence, and counts into the distance.
    """
    cma, draw = optional("cma", "a fit in closed loop"), np.random.default_rng(seed)

    def plant_at(point: Array) -> Plant:
        pairs = zip(free.items(), point, strict=True)
        return replace(base, **{name: span.at(place) for (name, span), place in pairs})

    def costs(points: Sequence[Array], runs: int) -> list[float]:
        # All candidates get the same noise, and each generation new noise.
        seeds = draw.integers(2**31, size=runs).tolist()
        cost = functools.partial(_total, functools.partial(misfit, replica, wanted), also, seeds)
        return list(spread(cost, [plant_at(point) for point in points]))

    scouts = [np.array([span.place(getattr(base, name)) for name, span in free.items()])]
    scouts += list(draw.uniform(size=(budget.scouts, len(free))))
    options = {"bounds": [0, 1], "popsize": POPULATION, "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: draw.standard_normal(shape)
    start = scouts[np.argmin(costs(scouts, 1))]
    strategy = cma.CMAEvolutionStrategy(start, budget.first_step, options)
    best = (np.inf, base)
    for generation in range(1, budget.generations + 1):
        points = strategy.ask()
        strategy.tell(points, costs(points, budget.runs))
        if generation % CHECK_EVERY and generation < budget.generations:
            continue
        centre = strategy.result.xfavorite
        (found,) = costs([centre], CHECK_RUNS * budget.runs)
        if found < best[0]:
            best = found, plant_at(centre)
        late = 3 * generation >= budget.generations
        if best[0] <= budget.enough or (late and best[0] > budget.hopeless):
            break
    return best
