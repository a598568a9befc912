"""From settings to a simulated robot and its network, for live runs and lockstep alike."""

import math
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from twipr_common.settings import Setting, resolve
from twipr_description.experiment import EXPERIMENT, Experiment, load_experiment
from twipr_description.plant import Plant, load_family, load_plant
from twipr_simulation.channel.model import Channel, Fate, Station
from twipr_simulation.channel.spec import CHANNEL, load_channel

if TYPE_CHECKING:
    from twipr_simulation.hardware import SimulatedHardware

MAX_ROBOTS = 64
WORLD_SETTINGS = (
    Setting(
        "plant",
        "ev3",
        "the simulated robot: ev3, brick, ideal, matched[:N], family[:N] or a plant file",
    ),
    CHANNEL,
    EXPERIMENT,
    Setting("seed", 0, "seed of the sensor noise, the channel and the plant's draw", 0, 2**31 - 1),
    Setting("randomise", False, "draw the simulated robot's values at random, by the seed"),
    Setting("robots", 1, "how many robots share the channel; at most 10 live", 1, MAX_ROBOTS),
    Setting("engine", "own", "what moves the simulated robot", choices=("own", "mujoco")),
)


def draw_plant(plant: Plant, seed: str) -> Plant:
    """A robot built like `plant` by other hands, with other motors, gyro and battery."""
    draw = random.Random(f"{seed}/plant")
    return replace(
        plant,
        body_mass=plant.body_mass * draw.uniform(0.8, 1.2),
        com_height=plant.com_height * draw.uniform(0.8, 1.2),
        pitch_inertia=plant.pitch_inertia * draw.uniform(0.8, 1.2),
        motor_inertia=draw.uniform(0.7e-3, 2e-3),
        backlash=math.radians(draw.uniform(1, 6)),
        gyro_bias=draw.uniform(-0.02, 0.02),
        gyro_bias_walk=0.001,
        start_pitch_error=math.copysign(0.05, draw.uniform(-1, 1)),
        battery_voltage=draw.uniform(6.8, 8.3),
    )


@dataclass(frozen=True)
class World:
    """Everything about a trial that the controller is not told."""

    plant: Plant
    channel: Channel
    experiment: Experiment
    station: Station
    randomise: bool = False
    step_scale: float = 1.0  # Scales the integration step, to check that nothing hangs on it.
    family: tuple[Plant, ...] = ()  # If there is one, the seed picks its robot in place of `plant`.
    engine: str = "own"

    def hardware(self) -> "SimulatedHardware":
        """A new robot, lying on the floor."""
        # Imported late: numba takes a second to load, and checking settings needs none of it.
        from twipr_simulation.hardware import SimulatedHardware
        from twipr_simulation.mujoco_robot import MujocoRobot
        from twipr_simulation.robot import SimulatedRobot

        seed, plant, kind = self.station.name, self.plant, SimulatedRobot
        if self.family:
            plant = self.family[self.station.seed % len(self.family)]
        if self.randomise:
            plant = draw_plant(plant, seed)
        if self.engine == "mujoco":
            kind = MujocoRobot
        return SimulatedHardware(kind(plant, self.step_scale), seed, self.experiment.pushes)

    def fates(self, period: float) -> Iterator[Fate]:
        """What becomes of each cycle's packets, from the cycle in which the loop closes."""
        return self.channel.fates(self.station, period)


def load_world(
    given: Mapping[str, object],
    index: int = 0,
    open_channel: Callable[[str], Channel] = load_channel,
) -> World:
    """The world of robot number `index`, from values for `WORLD_SETTINGS`."""
    values = resolve(WORLD_SETTINGS, given)
    family = load_family(values["plant"])
    return World(
        load_plant(values["plant"]),
        open_channel(values["channel"]),
        load_experiment(values["experiment"]),
        Station(values["seed"], index, values["robots"]),
        values["randomise"],
        family=family if len(family) > 1 else (),
        engine=values["engine"],
    )
