"""A batch of robots in the engine: one program, and for each robot a world of its own."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twipr_brick import balance, lift, messages
from twipr_brick.limits import Limits
from twipr_brick.playback import REMEMBERED
from twipr_controller.baselines import Ncsbench, Paper, Printed
from twipr_controller.observer.controller import Observer
from twipr_controller.responder import Responder
from twipr_description.dynamics import Array
from twipr_description.experiment import Push, Step
from twipr_description.plant import Plant, agent_limits
from twipr_simulation.engine import cycle, loop, rollouts, state
from twipr_simulation.network.channel import CycleDelays
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.robot import motion
from twipr_simulation.trial_log import ROW, SESSION, TrialLog
from twipr_simulation.world import World

# A robot that falls at once should not pay for a whole trial's delays, so their draws double.
_FIRST_DRAW, _LARGEST_DRAW = 32, 4096  # steps
_HISTORY_ROW = messages.HISTORY_ROW.size // 4


def takes_world(world: World) -> bool:
    """Whether the engine can run it. A shared medium sees each packet, and is written in Python."""
    return world.engine == "own" and not isinstance(world.channel, SharedChannel)


def takes_controller(responder: Responder) -> bool:
    """Whether `Batch.rollout` can run it. A subclass of a preset may plan in its own way."""
    built_in = type(responder.controller) in (Paper, Printed, Ncsbench, Observer)
    timed = responder.specification.compute_ms.value is not None
    return timed and (responder.program["local"] or (built_in and not responder.design.trigger))


def _program_record(body: bytes, compute_time: float) -> tuple[Any, Array]:
    """The `PROGRAM` and the steps, as the agent works them out from what it is sent."""
    program, record = messages.decode_program(body), np.zeros(1, state.PROGRAM)[0]
    period, delay = program.period, program.delay
    values = program._asdict() | {
        "id": messages.program_id(body),
        "gain": np.reshape(program.gain, record["gain"].shape),
        "filter": np.reshape(program.filter, record["filter"].shape),
        "takes_late": program.timeout >= period,
        "deadline": (delay - 1) * period + program.timeout,
        "blend": 1 - math.exp(-period / program.filter_time),
        "yaw_per_radian": program.wheel_radius / program.track,
        "encoder_jump": balance.ENCODER_JUMP * max(1.0, period / 0.035),
        "last_open_step": max(1, round(program.duration / period)) - 1,
        "stale_age": max(0, int(balance.STALE_TIME / period) - delay),
        "old_age": max(0, int(balance.OLD_TIME / period) - delay),
        "fresh_age": max(0, int(balance.FRESH_TIME / period) - delay),
        "compute_time": compute_time,
    }
    for name in record.dtype.names:
        record[name] = values[name]
    steps = [(round(time / period), *others) for time, *others in messages.rows(program.steps, 3)]
    return record, np.array(steps, float).reshape(-1, len(Step._fields))


@functools.lru_cache(256)
def _blank(plant: Plant, step_scale: float, program: bytes) -> NDArray[np.uint8]:
    """A `LOOP` before it has a seed. As bytes, since NumPy copies a record field by field."""
    loops = np.zeros(1, state.LOOP)
    loops["robot"] = motion.built(plant, step_scale)
    loops["agent"]["program"] = np.frombuffer(program, state.PROGRAM)
    loops["agent"]["limits"] = tuple(Limits(**agent_limits(plant)))
    return loops.view(np.uint8)


class Batch:
    """`program` is a `Responder`'s, and each answer takes `compute_time` (s).

    The worlds share one experiment. Sequences have at most `columns` columns.
    """

    def __init__(
        self,
        program: Mapping[str, Any],
        worlds: Sequence[World],
        compute_time: float = 0.0,
        columns: int = messages.MAX_COLUMNS,
    ) -> None:
        self._program, self._compute_time = program, compute_time
        body = messages.encode_program(messages.Program(**program))
        self._record, script = _program_record(body, compute_time)
        count, steps = len(worlds), int(self._record["last_open_step"]) + 2
        cycles = steps + round((lift.CALIBRATION_TIME + lift.LIFT_TIME) / program["period"]) + 8
        # Pages that a short trial never touches take no memory.
        self.arrays = state.Arrays(
            loops=np.zeros(count, state.LOOP),
            rows=np.zeros((count, cycles), ROW),
            late=np.zeros((count, cycles), np.uint32),
            history=np.zeros((count, steps, _HISTORY_ROW), np.float32),
            traffic=np.zeros((count, steps), state.TRAFFIC),
            compute_times=np.zeros((count, steps), np.float32),
            delays=np.zeros((count, steps, 2, 1)),
            sequences=np.zeros((count, REMEMBERED, 2, columns), np.float32),
            events=np.zeros((count, steps + 1), state.EVENT),
            steps=script,
            pushes=np.array(worlds[0].experiment.pushes, float).reshape(-1, len(Push._fields)),
        )
        self._fates: dict[int, Iterator[CycleDelays]] = {}
        for number, world in enumerate(worlds):
            self.reset(number, world)

    def reset(self, number: int, world: World) -> None:
        """Lay a new robot on the floor in this place."""
        loops, program = self.arrays.loops, self._record.tobytes()
        loops[number : number + 1].view(np.uint8)[:] = _blank(
            world.drawn_plant(), world.step_scale, program
        )
        motion.seed_sensors(loops[number]["robot"], f"{world.station.name}/{SESSION}")
        cycle.start(loops, number)
        if self._program["local"]:  # Nothing crosses the network.
            self._fates[number] = itertools.repeat(((), ()))
        else:
            self._fates[number] = world.fates(self._program["period"], self._program["duration"])
        self._draw(number)

    def _draw(self, number: int) -> None:
        """More of this robot's delays."""
        arrays, own = self.arrays, self.arrays.loops[number]
        drawn, steps = int(own["drawn"]), arrays.delays.shape[1]
        # The last cycle sends nothing, and a user's channel need not last beyond the trial.
        count = min(max(_FIRST_DRAW, min(drawn, _LARGEST_DRAW)), steps - 1 - drawn)
        ways = list(itertools.chain.from_iterable(itertools.islice(self._fates[number], count)))
        if (more := max(map(len, ways)) - arrays.delays.shape[-1]) > 0:  # Packets come in copies.
            delays = np.pad(arrays.delays, [(0, 0)] * 3 + [(0, more)], constant_values=math.nan)
            # A step has at most all copies of its answer under way, and all but one of its sample.
            events = np.zeros((len(delays), steps * (2 * delays.shape[-1] - 1) + 1), state.EVENT)
            events[:, : arrays.events.shape[1]] = arrays.events
            self.arrays = arrays = arrays._replace(delays=delays, events=events)
        by_copy = arrays.delays[number, drawn : drawn + count].reshape(len(ways), -1).T
        for copy, places in enumerate(by_copy):
            ways = [way[1:] for way in ways] if copy else ways
            places[:] = [way[0] if way else math.nan for way in ways]
        own["drawn"] = steps if drawn + count == steps - 1 else drawn + count

    def run(self, kernel: Callable[[], None]) -> None:
        """Call `kernel` until each robot has stopped, or has a sample at the host."""
        loops = self.arrays.loops
        while True:
            kernel()
            waiting = np.flatnonzero(~(self.stopped | loops["at_host"]))
            if not len(waiting):
                return
            for number in waiting.tolist():
                self._draw(number)

    @property
    def stopped(self) -> NDArray[np.bool_]:
        """For each robot, whether its agent has ended its attempt."""
        return self.arrays.loops["agent"]["phase"] == messages.IDLE  # type: ignore[no-any-return]

    def step(self, sequences: Array, answered: NDArray[np.bool_]) -> None:
        """For a policy outside: answer the samples at the host, and run on to the next ones.

        `sequences` has 2 x (M + 1) voltages for each robot. A robot that is not `answered` stays at
        its sample. One that was reset since the last step runs to its first sample.
        """
        loop.step_all(self.arrays, sequences, answered)
        if not (self.stopped | self.arrays.loops["at_host"]).all():
            self.run(lambda: loop.step_all(self.arrays, sequences, np.zeros_like(answered)))

    def rollout(self, responder: Responder) -> None:
        """Run each robot to its end, under a copy of a controller that `takes_controller`."""
        controller, count = responder.controller, len(self.arrays.loops)
        responder.reset()
        if self._program["local"]:
            self.step(np.zeros((count, 2, 1)), np.zeros(count, bool))
        elif isinstance(controller, Paper):
            memories = np.repeat(controller.kernel_memory, count)
            self.run(
                lambda: rollouts.under_baseline(self.arrays, memories, controller.scripted_rates)
            )
        else:
            assert isinstance(controller, Observer)
            own = controller.filter.beliefs, controller.filter.filters, controller.laws
            beliefs, filters, laws = (np.tile(each, (count, 1)) for each in own)
            memories = np.repeat(controller.kernel_memory, count)
            arguments = memories, beliefs, filters, laws, controller.scripted_rates
            self.run(lambda: rollouts.under_observer(self.arrays, *arguments))
            if memories["contradicted"].any():
                controller.warn_of_its_model()

    def log(self, number: int) -> TrialLog:
        """This robot's cycles so far. They are a view, which `reset` overwrites."""
        arrays, own = self.arrays, self.arrays.loops[number]
        agent = own["agent"]
        rows = arrays.rows[number, : agent["cycle"]]
        sent = np.count_nonzero(rows["phase"] == messages.BALANCING)
        traffic = arrays.traffic[number, : 0 if self._program["local"] else sent]
        return TrialLog(
            program=self._program,
            compute_time=self._compute_time,
            rows=rows,
            late=arrays.late[number, : len(rows)],
            traffic=traffic.view("f4").reshape(-1, len(messages.TRAFFIC_FIELDS)),
            compute_times=arrays.compute_times[number, : own["answers"]],
        )
