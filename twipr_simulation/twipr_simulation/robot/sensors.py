"""The gyro, the encoders and the battery's gauge: bias, noise, dead time, steps and glitches.

The gyro's lag is part of the state, so the integrators work it out.
"""

import math
import random
from collections import deque

from twipr_description.dynamics import Array
from twipr_description.plant import Plant
from twipr_simulation.robot.indices import GYRO, MOTOR_LEFT, MOTOR_RIGHT

Reading = tuple[float, float, float, float]  # Gyro (rad/s), left and right motor (rad), battery (V)


class Sensors:
    """Those of one attempt. `draw` gives their noise. Each `now` is the robot's clock, s."""

    def __init__(self, plant: Plant, draw: random.Random, seed: str) -> None:
        self._plant, self._draw = plant, draw
        self._gyro_bias, self._gyro_noise = 0.0, plant.gyro_noise
        self._gyro_history = deque([(0.0, 0.0)])  # Time and value, over the dead time.
        # Numbers of their own, so that wrong readings change no other noise.
        self._glitches = random.Random(f"{seed}/glitches")
        self._next_glitch, self._glitch_count = math.inf, 0

    def start_running(self, now: float) -> None:
        """With the motors on, the gyro has a bias and more noise, and the glitches begin."""
        plant = self._plant
        self._gyro_bias = plant.gyro_bias
        self._gyro_noise = math.hypot(plant.gyro_noise, plant.gyro_running_noise)
        if plant.glitch_interval:
            self._next_glitch = now + plant.glitch_interval * self._glitches.random()

    def come_to_rest(self) -> None:
        """The robot has fallen."""
        self._gyro_noise = self._plant.gyro_noise

    def drift(self, duration: float) -> None:
        """Let the gyro's bias walk for `duration` (s)."""
        self._gyro_bias += self._draw.gauss(0, self._plant.gyro_bias_walk * math.sqrt(duration))

    def remember(self, now: float, state: Array) -> None:
        """Note what a gyro with a dead time is to show later."""
        self._gyro_history.append((now, state.item(GYRO)))

    def _delayed_gyro(self, now: float) -> float:
        history, then = self._gyro_history, now - self._plant.gyro_dead_time
        while len(history) > 1 and history[1][0] <= then:
            history.popleft()
        if len(history) < 2 or then <= history[0][0]:
            return history[0][1]
        (start, first), (end, second) = history[0], history[1]
        return first + (second - first) * (then - start) / (end - start)

    def _glitch(self, now: float) -> list[float]:
        """The errors of a `Reading`. The faulty sensors take turns."""
        plant = self._plant
        sizes = plant.gyro_glitch, plant.encoder_glitch, plant.encoder_glitch, plant.battery_glitch
        errors = [0.0] * len(sizes)
        if faulty := [place for place, size in enumerate(sizes) if size]:
            place = faulty[self._glitch_count % len(faulty)]
            errors[place] = self._glitches.choice((-1, 1)) * sizes[place]
        self._next_glitch = now + plant.glitch_interval
        self._glitch_count += 1
        return errors

    def read(self, now: float, state: Array) -> Reading:
        """What they show of the true `state`."""
        plant, x = self._plant, state.tolist()
        gyro = self._delayed_gyro(now) if plant.gyro_dead_time else x[GYRO]
        gyro += self._gyro_bias + self._draw.gauss(0.0, self._gyro_noise)
        left, right, battery = x[MOTOR_LEFT], x[MOTOR_RIGHT], plant.battery_voltage
        if now >= self._next_glitch:
            on_gyro, on_left, on_right, on_battery = self._glitch(now)
            gyro, left, right = gyro + on_gyro, left + on_left, right + on_right
            battery += on_battery
        if step := plant.gyro_step:
            gyro = round(gyro / step) * step
        if step := plant.encoder_step:
            left, right = round(left / step) * step, round(right / step) * step
        return gyro, left, right, battery
