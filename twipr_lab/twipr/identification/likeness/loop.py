"""A plant under a linear law, compiled from end to end, since a fit needs thousands of runs.

It moves the robot with the simulator's own code. It has no lift, agent or network, and no wrong
readings: the robot starts upright, and the caller says which answers are lost.
"""

import math

import numpy as np
from numpy.typing import NDArray

from twipr.identification.likeness.law import Law
from twipr.identification.likeness.statistics import Log
from twipr.recordings.recording import Array
from twipr_controller.interface import LEFT, RIGHT
from twipr_description import dynamics
from twipr_description.compiling import njit
from twipr_description.plant import Plant
from twipr_simulation.robot import impulses, indices, physics

GYRO, MOTOR, VOLTAGE, PITCH, COLUMNS = range(5)  # Of the rows that `_balance` gives.
FALL_PITCH = 0.6  # rad
# A log holds only the mean voltage, so every law keeps the heading as NCSbench's does.
HEADING_GAIN = 1.9  # V for each rad between the motors
PAST = 64  # Cycles of zeros before the first, for the law and the delays to look back on.


@njit(cache=True, inline="always")
def _rounded(value: float, step: float) -> float:
    return float(np.rint(value / step) * step) if step else value


@njit(cache=True, error_model="numpy")
def _balance(
    laws: tuple[Law, ...],
    ages: NDArray[np.int_],
    body: tuple[Array, Array, bool, float],
    timing: tuple[float, float, float],
    steps: tuple[float, float, float],
    limit: float,
    paces: Array,
    gyro_errors: Array,
) -> Array:
    """Rows of gyro, motor angle, the voltage decided and the true pitch, up to any fall."""
    (values, extras, by_impulses, step), (period, latency, dead_time) = body, timing
    gyro_step, encoder_step, voltage_step = steps
    x, rows = np.zeros(indices.STATE_SIZE), np.zeros((PAST + len(paces), COLUMNS))
    voltages, felt = np.zeros((len(rows), 2)), np.zeros(len(rows) + 1)
    # Within a cycle that starts with a reading: when a voltage starts, and when the gyro feels.
    late, switch = min(PAST - 1, int(latency / period)), latency % period
    stale, feel = min(PAST, int(dead_time / period)), period - dead_time % period
    tilt, tilt_sum, motor_sum = np.zeros((3, len(rows)))
    for now in range(PAST, len(rows)):
        left = _rounded(x[indices.MOTOR_LEFT], encoder_step)
        right = _rounded(x[indices.MOTOR_RIGHT], encoder_step)
        rows[now, GYRO] = _rounded(felt[now - stale] + gyro_errors[now - PAST], gyro_step)
        rows[now, MOTOR] = (left + right) / 2
        rows[now, PITCH] = x[dynamics.PITCH]
        law, then = laws[ages[now - PAST]], now - ages[now - PAST]
        tilt[now] = rows[now, GYRO] + (1 - law.leak) * tilt[now - 1]
        tilt_sum[now] = tilt_sum[now - 1] + tilt[now]
        motor_sum[now] = motor_sum[now - 1] + rows[now, MOTOR]
        on_tilt, on_tilt_sum, on_motor_sum = law.sums
        mean = on_tilt * tilt[then] + on_tilt_sum * tilt_sum[then] + on_motor_sum * motor_sum[then]
        for signal, weights in enumerate((law.gyro, law.motor, law.voltage)):
            for lag, weight in enumerate(weights):
                mean += weight * rows[then - lag - (signal == VOLTAGE), signal]
        for side, sign in enumerate((1, -1)):
            wanted = min(limit, max(-limit, mean + sign * HEADING_GAIN * (right - left)))
            voltages[now, side] = _rounded(wanted, voltage_step)
        rows[now, VOLTAGE] = (voltages[now, LEFT] + voltages[now, RIGHT]) / 2

        start = 0.0
        for end in (min(switch, feel), max(switch, feel), period):
            source, duration = now - late - (start < switch), (end - start) * paces[now - PAST]
            left, right = voltages[source, LEFT], voltages[source, RIGHT]
            if by_impulses:
                impulses.integrate(values, x, extras, left, right, 0.0, duration, step)
            elif duration > 0:
                physics.integrate(values, x, left, right, 0.0, duration, step)
            if end == feel:
                felt[now + 1] = x[indices.GYRO]
            start = end
        if not abs(x[dynamics.PITCH]) < FALL_PITCH:
            return rows[PAST:now]
    return rows[PAST:]


def run_sequences(
    plant: Plant, laws: tuple[Law, ...], ages: NDArray[np.int_], period: float, seed: int
) -> tuple[Log, Array]:
    """What `plant` logs, and its true pitch (rad). Both end early if it falls.

    `laws` has one for each column of a sequence. `ages` has, for each cycle of `period` (s), how
    many answers in a row have been lost.
    """
    law, cycles, by_impulses = laws[0], len(ages), impulses.is_needed(plant)
    step = (impulses if by_impulses else physics).stable_step(plant)
    acts_at = law.delay * period + plant.write_time if law.delay else plant.onboard_time
    draw, noise = (
        np.random.default_rng(seed),
        math.hypot(plant.gyro_noise, plant.gyro_running_noise),
    )
    gyro, motor, decided, pitch = _balance(
        laws,
        ages,
        (physics.constants(plant), impulses.extras(plant), by_impulses, step),
        (period, max(0.0, acts_at - plant.sense_time), float(plant.gyro_dead_time)),
        (
            float(plant.gyro_step),
            float(plant.encoder_step),
            plant.duty_step * plant.battery_voltage,
        ),
        float(min(plant.voltage_limit, plant.battery_voltage)),
        draw.normal(1 + plant.period_stretch, plant.period_jitter, cycles).clip(0.1),
        draw.normal(plant.gyro_bias, noise, cycles),
    ).T
    return Log(gyro, motor, np.append(np.zeros(law.delay), decided)[: len(gyro)], period), pitch


def run_law(plant: Plant, law: Law, period: float, cycles: int, seed: int) -> Log:
    """The log of so many cycles in which every answer arrives."""
    return run_sequences(plant, (law,), np.zeros(cycles, int), period, seed)[0]
