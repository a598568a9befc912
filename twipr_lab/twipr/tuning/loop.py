"""A trial of the default controller, compiled from end to end, since tuning needs very many.

It runs the controller's and the simulator's own code, and takes the lift from lockstep. It leaves
out the agent and the packets: every sample arrives, and an answer is lost or acts on time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twipr.recordings.recording import Array
from twipr_controller.interface import LEFT, RIGHT
from twipr_controller.observer import filter_bank, law
from twipr_controller.observer.process_model import within
from twipr_description.compiling import njit
from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_ANGLE, YAW
from twipr_description.plant import Plant
from twipr_simulation.lockstep import Lockstep
from twipr_simulation.robot import impulses, indices, physics
from twipr_simulation.world import World

PERIOD = 0.035  # s
FALL_PITCH = 0.5  # rad
GYRO, ENCODER = range(2)  # The columns of `Trial.errors`.
FIGURES = ("pitch", "wheel_angle", "yaw", "voltage")


class Trial(NamedTuple):
    """All that does not depend on the controller. Most arrays have a row for each cycle."""

    values: Array  # `physics.constants`
    extras: Array  # `impulses.extras`
    step: float  # s
    state: Array  # When the robot is let go.
    believed_pitch: float  # rad; what the lift's integral says then
    steps: Array  # Of the gyro (rad/s), the encoders (rad) and the voltage (V).
    timing: Array  # From a reading until the next voltage acts, the gyro's dead time, the hold; s
    delay: int  # periods
    lost: NDArray[np.bool_]  # Where the answer is lost.
    references: Array
    pushes: Array  # N
    errors: Array  # Of the gyro (rad/s) and of the left encoder (rad).
    paces: Array


def lifted(world: World, program: dict[str, Any]) -> tuple[Array, float]:
    """The state at which the robot is let go in lockstep, and the pitch that the agent believes."""
    trial = Lockstep(program, world)
    sample = trial.next_sample()
    assert sample is not None
    robot = trial.hardware.robot
    robot.advance(PERIOD)
    state = robot.state.copy()
    # The agent counts the motors' angles from here.
    origin = (state[indices.MOTOR_LEFT] + state[indices.MOTOR_RIGHT]) / 2
    state[[WHEEL_ANGLE, indices.MOTOR_LEFT, indices.MOTOR_RIGHT]] -= origin
    return state, sample.pitch + PERIOD * sample.pitch_rate


def make_trial(
    plant: Plant,
    seed: int,
    lift: tuple[Array, float],
    lost: NDArray[np.bool_],
    references: Array,
    pushes: Array,
    delay: int = 1,
) -> Trial:
    """A trial with as many cycles as `lost` has. `lift` is from `lifted`."""
    draw, cycles = np.random.default_rng(seed), len(lost)
    errors = np.zeros((cycles, 2))
    noise = math.hypot(plant.gyro_noise, plant.gyro_running_noise)
    errors[:, GYRO] = draw.normal(plant.gyro_bias, noise, cycles)
    if every := round(plant.glitch_interval / PERIOD):
        for sensor, size in enumerate((plant.gyro_glitch, plant.encoder_glitch)):
            wrong = errors[every * (sensor + 1) :: 2 * every, sensor]
            wrong += size * draw.choice((-1, 1), len(wrong))
    return Trial(
        physics.constants(plant),
        impulses.extras(plant),
        impulses.stable_step(plant),
        *lift,
        np.array([plant.gyro_step, plant.encoder_step, plant.duty_step * plant.battery_voltage]),
        np.array([plant.write_time - plant.sense_time, plant.gyro_dead_time, plant.hold_time]),
        delay,
        lost,
        references,
        pushes,
        errors,
        draw.normal(1 + plant.period_stretch, plant.period_jitter, cycles),
    )


@njit(cache=True, inline="always")
def _rounded(value: float, step: float) -> float:
    return float(np.rint(value / step) * step) if step else value


@njit(cache=True, error_model="numpy")
def run(trial: Trial, beliefs: Any, filters: Any, laws: Any, horizon: int) -> Array:
    """The true pitch, wheel angle and yaw and the left voltage, for each cycle that it stands."""
    values, extras, x = trial.values.copy(), trial.extras.copy(), trial.state.copy()
    cycles, delay, battery = len(trial.lost), trial.delay, values[indices.SUPPLY]
    (gyro_step, encoder_step, voltage_step), (latency, dead_time, hold) = trial.steps, trial.timing
    values[indices.HELD_PITCH], values[indices.HELD_WHEEL] = x[PITCH], x[WHEEL_ANGLE]
    rows, felt = np.zeros((cycles, len(FIGURES))), x[PITCH_RATE]
    applied = np.zeros((2, cycles + delay + horizon + 1))
    unwanted = np.empty((2, 0))
    switch, feel = latency % PERIOD, PERIOD - dead_time

    # The first answer is planned while the robot is held, and it is let go when it acts.
    filter_bank.forget(beliefs, filters)
    for now in range(-delay, cycles):
        if now <= 0:
            filter_bank.start(
                beliefs, filters, True, trial.believed_pitch, -felt,
                (felt, 0.0, 0.0, applied[LEFT, 0], applied[RIGHT, 0]),
            )  # fmt: skip
            beliefs[0].waiting = now < 0
        else:
            row = (
                _rounded(felt + trial.errors[now, GYRO], gyro_step),
                _rounded(x[indices.MOTOR_LEFT] + trial.errors[now, ENCODER], encoder_step),
                _rounded(x[indices.MOTOR_RIGHT], encoder_step),
                applied[LEFT, now],
                applied[RIGHT, now],
            )
            filter_bank.update(beliefs, filters, PERIOD, row)
        first = max(0, now)
        if now < 0 or not trial.lost[now]:
            # Only the columns that will be used are worked out.
            columns = 1
            while (
                now >= -1
                and now + columns < cycles
                and trial.lost[now + columns]
                and columns <= horizon
            ):
                columns += 1
            committed, inputs = applied[:, first : now + delay].copy(), np.empty((2, columns))
            references = trial.references[first:]
            law.plan(beliefs, filters, laws, committed, references, battery, inputs, unwanted)
            for column in range(columns):
                for side in range(2):
                    voltage = within(_rounded(inputs[side, column], voltage_step), battery)
                    applied[side, now + delay + column] = voltage
        if now < 0:
            continue

        rows[now] = x[PITCH], x[WHEEL_ANGLE], x[YAW], applied[LEFT, now]
        values[indices.HELD], start = now * PERIOD < hold, 0.0
        for end in (min(switch, feel), max(switch, feel), PERIOD):
            source = max(0, now + (latency < 0) - (start < switch))
            left, right, duration = applied[LEFT, source], applied[RIGHT, source], end - start
            impulses.integrate(
                values,
                x,
                extras,
                left,
                right,
                trial.pushes[now],
                duration * trial.paces[now],
                trial.step,
            )
            felt, start = x[indices.GYRO] if end == feel else felt, end
        if not abs(x[PITCH]) < FALL_PITCH:
            return rows[:now]
    return rows
