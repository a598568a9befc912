"""A recording's experiment, to be run again on any plant."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from twipr.identification.likeness.law import Law, recover_law, reference_terms
from twipr.identification.likeness.law_controller import LawController, timed_for
from twipr.identification.likeness.statistics import LEAST_CYCLES, Log
from twipr.recordings.as_channel import trace_of
from twipr.recordings.readers.provenance import StoredRecording
from twipr.recordings.recording import Array, Recording
from twipr.statistics.metrics import SETTLING_TIME, ending
from twipr.sweeps.lockstep import in_engine
from twipr_brick.messages import BALANCING, COMPLETED
from twipr_common.settings import InputError
from twipr_common.specification import Labelled
from twipr_controller.registry import PRESETS
from twipr_controller.responder import Responder
from twipr_controller.settings import CONTROLLER_SETTINGS, ControllerSpecification
from twipr_description.plant import PLANT_KEYS, Plant
from twipr_simulation.engine.batch import Batch, takes_controller, takes_world
from twipr_simulation.lockstep import run_loops
from twipr_simulation.network.channel import Channel
from twipr_simulation.network.loss_models import Impaired
from twipr_simulation.trial_log import TrialLog
from twipr_simulation.world import World, load_world

FALL_TIME = 1.0  # s before a fall or a fault, which are not balancing any more
MOST_CYCLES = 4000
STANDING = {"experiment": "balance", "on_exhausted": "stop"}
(_MOST_VOLTAGE,) = (key.high for key in PLANT_KEYS if key.name == "voltage_limit")


def _signals(rows: Any) -> list[Array]:
    """Those of a `Log`, from a `Recording` or from a `TrialLog`'s rows."""
    return [
        np.subtract(rows["gyro_rate"], rows["gyro_offset"], dtype=float),
        np.add(rows["motor_left"], rows["motor_right"], dtype=float) / 2,
        np.add(rows["voltage_left"], rows["voltage_right"], dtype=float) / 2,
    ]


def log_of(recording: Recording) -> Log:
    """The cycles of balancing, from the first. Those that were lost are interpolated."""
    rows = recording.balancing()
    signals = _signals(rows)
    usable = np.isfinite(signals).all(axis=0)
    if ending(recording.last_attempt())[0] in ("fell", "fault"):
        usable &= rows["time"] <= rows["time"].max(initial=0) - FALL_TIME
    if not usable.any():
        return Log(np.zeros(0), np.zeros(0), np.zeros(0), 1.0)
    steps = rows["step"][usable]
    grid = np.arange(steps[0], min(steps[-1] + 1, steps[0] + MOST_CYCLES))
    gyro, motor, voltage = (np.interp(grid, steps, signal[usable]) for signal in signals)
    return Log(gyro, motor, voltage, float(rows["period"][0]))


def _in_ms(period: float) -> float:
    return round(1e3 * period, 3)


def _log_of_trial(trial: TrialLog, period: float) -> Log:
    """As `log_of`, without the cost of a `Recording`."""
    rows = trial.rows
    usable = rows["phase"] == BALANCING
    if rows["reason"][-1] != COMPLETED:
        usable &= rows["time"] <= rows["time"].max(initial=0, where=usable) - FALL_TIME
    gyro, motor, voltage = (signal[usable] for signal in _signals(rows))
    return Log(gyro, motor, voltage, period)


@dataclass(frozen=True, eq=False)
class Replica:
    """The recording's controller: that of its `settings`, or without any the linear `law`."""

    log: Log  # What the recorded robot did, once it had settled.
    skipped: int  # Cycles before that.
    settings: dict[str, Any]
    law: Law | None  # If its log shows one.
    references: Array  # The `reference_terms` of all cycles, the skipped ones too.
    moves: bool  # Whether any reference does.
    channel: Channel = field(default_factory=Impaired)

    @property
    def controller(self) -> str:
        """In words."""
        return str(self.settings.get("controller") or "the linear law that its log shows")

    @property
    def on_board(self) -> bool:
        """Whether the voltage follows its readings within their cycle."""
        return self.settings.get("mode") == "local" if self.law is None else not self.law.delay

    @property
    def is_compiled(self) -> bool:
        """Whether the engine can run its controller."""
        return not self.settings or takes_controller(_kept_responder(self, ""))

    def responder(self, rest_pitch: str) -> Responder:
        """A new one. `rest_pitch` is that setting's text."""
        settings, period = self.settings, self.log.period
        if not settings:
            assert self.law is not None
            fed = self.references @ self.law.reference
            law = Labelled(self.controller, functools.partial(LawController, law=self.law, fed=fed))
            # The plant's own limit is then the only one on the voltage.
            rest = {"model": "ev3", "horizon": 0, "voltage_limit": repr(_MOST_VOLTAGE)}
            settings = {**STANDING, "controller": law, "period_ms": _in_ms(period), **rest}
        duration = (self.skipped + len(self.log.gyro) + 1) * period
        return Responder(settings | {"rest_pitch": rest_pitch, "duration": duration})

    def _trial(self, world: World) -> TrialLog:
        rest_pitch = repr(world.plant.rest_pitch)
        if not (self.is_compiled and takes_world(world)):
            return run_loops([self.responder(rest_pitch)], [world])[0].log()
        responder = _kept_responder(self, rest_pitch)
        if not isinstance(responder.controller, LawController):
            return in_engine(responder, [world])[0]
        batch = Batch(responder.program, [world])
        responder.controller.rollout(batch)
        return batch.log(0)

    def run(self, plant: Plant, seed: int, engine: str = "own") -> Log:
        """What `plant` logs over the same cycles; fewer of them if it falls."""
        period, experiment = self.log.period, _kept_responder(self, "").specification.experiment
        robot, channel = Labelled("", plant), Labelled("", self.channel)
        world = load_world(
            {"plant": robot, "channel": channel, "experiment": experiment}
            | {"seed": seed, "engine": engine}
        )
        # The channel's delays are the recorded ones, which hold the recorded brick's time already.
        plant, law = replace(world.plant, sample_time=0.0), None if self.settings else self.law
        world = replace(world, plant=plant if law is None else timed_for(law, plant, period))
        log = _log_of_trial(self._trial(world), period)
        if law is not None and not law.delay:  # Each voltage is in the row after its readings.
            log = Log(log.gyro[:-1], log.motor[:-1], log.voltage[1:], period)
        return log.part(self.skipped, self.skipped + len(self.log.gyro))

    def stood(self, log: Log) -> bool:
        """Whether that log of `run` is whole."""
        return len(log.gyro) == len(self.log.gyro)


# A fit needs thousands of runs, and designing a controller takes as long as a run.
_kept_responder = functools.lru_cache(8)(Replica.responder)


def _settings(recording: Recording, given: Mapping[str, object]) -> dict[str, Any]:
    """Those of the recording's controller; none if it cannot be built."""
    stored = {
        each.name: recording.config[each.name]
        for each in CONTROLLER_SETTINGS
        if each.name in recording.config
    }
    # A recording is data, so a controller's file is run only if the user names it.
    if "controller" not in given and str(stored.get("controller")) not in PRESETS:
        return {}
    return STANDING | stored | dict(given)


def _channel(recording: Recording) -> Channel:
    rows = recording.balancing()
    try:
        # Each trial would enter a replay at a place of its own, so one that is all losses is none.
        return trace_of(recording) if np.isfinite(rows["round_trip"]).any() else Impaired()
    except InputError:
        return Impaired()


def _law_of(recording: Recording, log: Log, steps: Array, references: Array) -> Law | None:
    hold = recording.reversal_hold if isinstance(recording, StoredRecording) else None
    if hold is None:
        return recover_law(log, references)
    asked = log._replace(voltage=np.interp(steps, recording["step"], hold.asked))
    law = recover_law(asked, references)
    return law and law._replace(reversal_hold=hold.duration)


def replica_of(recording: Recording, given: Mapping[str, object] | None = None) -> Replica:
    """`given` holds controller settings that the recording lacks, or has wrong."""
    whole = log_of(recording)
    skipped = round(SETTLING_TIME / whole.period)
    log = whole.part(skipped)
    if len(log.gyro) < 2 * LEAST_CYCLES:
        raise InputError(
            f"{recording.name}: {len(log.gyro)} cycles of balancing follow the first "
            f"{SETTLING_TIME:g} s, and a likeness needs {2 * LEAST_CYCLES}"
        )
    rows = recording.balancing()
    steps = rows["step"][0] + np.arange(len(whole.gyro))
    references = reference_terms(np.interp(steps, rows["step"], rows["reference_wheel_angle"]))
    references, turns = np.nan_to_num(references), np.nan_to_num(rows["reference_yaw"]).any()
    settings, moves = _settings(recording, given or {}), bool(turns or references.any())
    sought = not (given or turns or (settings and moves))
    law = _law_of(recording, log, steps[skipped:], references[skipped:]) if sought else None
    if settings:
        try:
            Responder(settings)
        except InputError as error:
            if law is None:
                raise InputError(f"{recording.name}: cannot run its controller: {error}") from None
            settings = {}
    if not settings and law is None:
        raise InputError(
            f"{recording.name}: its controller is neither one of ours nor a linear law that the "
            "log shows; name it with --controller, or give a moving reference with --column"
        )
    if settings:
        return Replica(log, skipped, settings, law, references, moves, _channel(recording))
    periods = ControllerSpecification.declaration("period_ms")
    if not periods.low <= _in_ms(log.period) <= periods.high:
        raise InputError(
            f"{recording.name}: its period is {1e3 * log.period:g} ms, and a simulated robot's is "
            f"from {periods.low:g} to {periods.high:g} ms"
        )
    # A log does not show what its law does without an answer, so none is lost.
    return Replica(log, skipped, settings, law, references, moves)


def coarser_encoder(log: Log, base: Plant) -> dict[str, float]:
    """The `encoder_step` of a robot whose program keeps fewer digits than its encoders give."""
    moves = abs(np.diff(log.motor))
    step = float(np.quantile(moves[moves > 1e-9], 0.1)) if moves.max() > 1e-9 else 0.0
    on_grid = step and np.mean(abs(moves / step - np.round(moves / step)) < 0.1) > 0.9
    return (
        {"encoder_step": float(f"{step:.4g}")} if on_grid and step > 1.2 * base.encoder_step else {}
    )


def measured_values(recording: Recording, log: Log) -> dict[str, float]:
    """The plant values that a recording shows without a fit: its timing and its gyro's bias."""
    rows = recording.balancing()
    intervals = (np.diff(rows["time"]) / log.period)[np.diff(rows["step"]) == 1]
    # A balancing robot stays upright, so the slope of its integrated gyro is the bias.
    bias = np.polyfit(np.arange(len(log.gyro)), np.cumsum(log.gyro), 1)[0]
    values = {"period_stretch": intervals.mean() - 1, "period_jitter": intervals.std()}
    return {
        name: round(float(np.clip(value, -0.2, 0.2)), 4) + 0.0
        for name, value in (values | {"gyro_bias": bias}).items()
    }
