"""From settings to a simulated robot and its network, for live runs and lockstep alike."""

import copy
import math
import os
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from twipr_common.settings import InputError, unknown
from twipr_common.specification import Labelled, Specification, declared, setting
from twipr_description.experiment import EXPERIMENT, Experiment, load_experiment
from twipr_description.plant import Plant, load_family, load_plant
from twipr_simulation.channel_text import CHANNEL, load_channel
from twipr_simulation.events import EventQueue
from twipr_simulation.network.channel import Channel, CycleDelays, Station
from twipr_simulation.network.medium.runner import Medium
from twipr_simulation.network.medium.schedulers import SCHEDULERS
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.parts import heeds_the_fleet, is_ours
from twipr_simulation.own_dynamics import OwnPlant, Source, load_own_plant, names_a_class
from twipr_simulation.traces.coverage import from_trials_start

if TYPE_CHECKING:
    from twipr_simulation.hardware import SimulatedHardware


MAX_ROBOTS = 64


def plant_names(text: str) -> list[str]:
    """Those that commas separate in `text`. A file's name may have a comma of its own."""
    file = text.rpartition(":")[0] if names_a_class(text) else text
    return [text] if os.path.lexists(file) else [name.strip() for name in text.split(",")]


def _load_kind(name: str) -> tuple[Plant, ...]:
    if names_a_class(name):
        return (load_own_plant(name),)
    if name.rstrip(":").endswith(".py"):
        raise InputError(f"plant {name!r} names no class; write {name.rstrip(':')}:Class")
    return load_family(name) or (load_plant(name),)


def load_robots(text: str) -> tuple[tuple[Plant, ...], ...]:
    """For each name in `text`, its one plant or its family. A user's class is an `OwnPlant`."""
    return tuple(map(_load_kind, plant_names(text)))


def _scheduler_source(text: str) -> str:
    if text.strip().lower() in SCHEDULERS:
        return text.strip().lower()
    if ":" not in text:
        raise unknown("scheduler", text, [*SCHEDULERS, "FILE.py:Class"])
    return text


@dataclass(frozen=True)
class WorldSpecification(Specification):
    plant: Labelled[Plant | tuple[tuple[Plant, ...], ...]] = setting(
        "twin",
        "the simulated robot: twin, ev3, brick, ideal, matched[:N], family[:N], a plant file or "
        "FILE.py:Class; several, with commas, take turns through the fleet",
        load=load_robots,
    )
    channel: Labelled[Channel] = declared(CHANNEL, load_channel)
    experiment: Labelled[Experiment] = declared(EXPERIMENT, load_experiment)
    seed: int = setting(
        0, "seed of the sensor noise, the channel and the plant's draw", 0, 2**31 - 1
    )
    randomise: bool = setting(False, "draw the simulated robot's values at random, by the seed")
    robots: int = setting(1, "how many robots share the channel; at most 10 live", 1, MAX_ROBOTS)
    engine: str = setting("own", "what moves the simulated robot", choices=("own", "mujoco"))

    scheduler: Labelled[object] = setting(
        "round-robin",
        f"who sends in each slot of channel slots: {', '.join(SCHEDULERS)} or FILE.py:Class",
        load=_scheduler_source,
    )

    def world(self, number: int = 0, model: Plant | None = None) -> "World":
        """That of the robot with this place in the fleet. `model` describes a user's class."""
        robots, channel = self.plant.value, self.channel.value
        kinds = robots if isinstance(robots, tuple) else ((robots,),)
        if len(kinds) > self.robots:
            raise InputError(f"plant names {len(kinds)} robots, but robots is {self.robots}")
        if isinstance(channel, SharedChannel):
            channel = channel.scheduled_by(self.scheduler.label, self.scheduler.value)
        world = World(
            kinds[0][0],
            channel,
            self.experiment.value,
            Station(self.seed, number, self.robots),
            self.randomise,
            family=kinds[0] if len(kinds) == 1 < len(kinds[0]) else (),
            engine=self.engine,
            kinds=kinds if len(kinds) > 1 else (),
        )
        return world.with_own_plants(lambda plant: OwnPlant.of(plant.source, model))


WORLD_SETTINGS = WorldSpecification.settings()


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
    engine: str = "own"  # Or `mujoco`. It becomes `class` if a user's class moves a robot.
    # If there are some, the robot's place in the fleet picks one in place of `family`.
    kinds: tuple[tuple[Plant, ...], ...] = ()

    def __post_init__(self) -> None:
        if self.engine != "mujoco":
            object.__setattr__(self, "engine", "class" if self.sources else "own")

    @property
    def plants(self) -> list[Plant]:
        """One of each kind in the fleet."""
        return [kind[0] for kind in self.kinds] or [self.plant]

    @property
    def sources(self) -> list[Source]:
        """Those of the fleet's robots that a user's class moves."""
        return [plant.source for plant in self.plants if isinstance(plant, OwnPlant)]

    def with_own_plants(self, change: Callable[[OwnPlant], Plant]) -> "World":
        """With `change` applied to each plant that is a user's class."""

        def changed(plant: Plant) -> Plant:
            return change(plant) if isinstance(plant, OwnPlant) else plant

        if not self.sources:
            return self
        kinds = tuple(tuple(map(changed, kind)) for kind in self.kinds)
        return replace(self, plant=changed(self.plant), kinds=kinds)

    def own_plant(self) -> Plant:
        """This robot's, before any `randomise`."""
        seed, number, fleet = self.station
        family = self.kinds[number % len(self.kinds)] if self.kinds else self.family
        if heeds_the_fleet(self.channel):  # Robots that run together are different ones.
            count = len(self.kinds) or 1
            seed = seed * -(-fleet // count) + number // count
        return family[seed % len(family)] if family else self.plant

    def drawn_plant(self) -> Plant:
        """This robot's."""
        plant = self.own_plant()
        drawn = self.randomise and not isinstance(plant, OwnPlant)
        return draw_plant(plant, self.station.name) if drawn else plant

    def hardware(self) -> "SimulatedHardware":
        """A new robot, lying on the floor."""
        # Imported late: numba takes a second to load, and checking settings needs none of it.
        from twipr_simulation.hardware import SimulatedHardware
        from twipr_simulation.robot.dynamics_robot import DynamicsRobot
        from twipr_simulation.robot.mujoco_dynamics import MujocoDynamics
        from twipr_simulation.robot.simulated import SimulatedRobot

        plant, station = self.drawn_plant(), self.station
        robot: SimulatedRobot | DynamicsRobot
        if isinstance(plant, OwnPlant):
            robot = DynamicsRobot(plant, plant.source.new(), plant.source.name, station)
        elif self.engine == "mujoco":
            robot = DynamicsRobot(plant, MujocoDynamics(plant), "in MuJoCo", station)
        else:
            robot = SimulatedRobot(plant, self.step_scale)
        return SimulatedHardware(robot, station.name, self.experiment.pushes)

    def fates(self, period: float, duration: float) -> Iterator[CycleDelays]:
        """The channel's, from the cycle in which the loop closes, for a trial of `duration` (s).

        Each seed meets another part of a trace that outlasts the trial.
        """
        channel = from_trials_start(self.channel, self.station.seed, period, duration)
        return channel.fates(self.station, period)


def with_own_channel(world: World) -> World:
    """A user's channel is copied, so that what one trial does to it reaches no other."""
    if is_ours(world.channel):
        return world
    try:
        return replace(world, channel=copy.deepcopy(world.channel))
    except Exception:  # Such as a socket or a generator. Repeating a trial shows if that matters.
        return world


def new_queue(world: World) -> EventQueue:
    """For one trial of all the robots that share the medium of `world`, if it has one."""
    queue, channel = EventQueue(), world.channel
    if isinstance(channel, SharedChannel):
        station = world.station._replace(number=0)
        queue.medium = Medium(channel.name, channel.new_network(), station, queue.at)
    return queue


def load_world(
    given: Mapping[str, object],
    index: int = 0,
    open_channel: Callable[[str], Channel] = load_channel,
) -> World:
    """The world of robot number `index`, from values for `WORLD_SETTINGS`."""
    return WorldSpecification.parse(given, {"channel": open_channel}).world(index)
