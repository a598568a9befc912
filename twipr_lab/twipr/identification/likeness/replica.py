"""A recording's experiment, to be run again on any plant."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from twipr.identification.likeness.law import Law, recover_law
from twipr.identification.likeness.loop import run_law
from twipr.identification.likeness.statistics import LEAST_CYCLES, Log
from twipr.recordings.as_channel import trace_of
from twipr.recordings.recording import Recording
from twipr.statistics.metrics import SETTLING_TIME, ending
from twipr.sweeps.lockstep import run_trial
from twipr_common.settings import InputError
from twipr_controller.registry import PRESETS
from twipr_controller.responder import Responder
from twipr_controller.settings import CONTROLLER_SETTINGS
from twipr_description.plant import Plant
from twipr_simulation.network.channel import Channel
from twipr_simulation.network.loss_models import Impaired
from twipr_simulation.world import load_world

FALL_TIME = 1.0  # s before a fall or a fault, which are not balancing any more
MOST_CYCLES = 3500
REFERENCES = ("reference_wheel_rate", "reference_yaw")


def log_of(recording: Recording) -> Log:
    """The cycles of balancing, from the first. Those that were lost are interpolated."""
    rows = recording.balancing()
    signals = [
        rows["gyro_rate"] - rows["gyro_offset"],
        (rows["motor_left"] + rows["motor_right"]) / 2,
        (rows["voltage_left"] + rows["voltage_right"]) / 2,
    ]
    usable = np.isfinite(signals).all(axis=0)
    if ending(recording.last_attempt())[0] in ("fell", "fault"):
        usable &= rows["time"] <= rows["time"].max(initial=0) - FALL_TIME
    if not usable.any():
        return Log(np.zeros(0), np.zeros(0), np.zeros(0), 1.0)
    steps = rows["step"][usable]
    grid = np.arange(steps[0], min(steps[-1] + 1, steps[0] + MOST_CYCLES))
    gyro, motor, voltage = (np.interp(grid, steps, signal[usable]) for signal in signals)
    return Log(gyro, motor, voltage, float(rows["period"][0]))


@dataclass(frozen=True)
class Replica:
    """The recording's controller as `settings` for lockstep, as a linear `law`, or as both."""

    log: Log  # What the recorded robot did, once it had settled.
    skipped: int  # Cycles before that.
    settings: dict[str, Any]
    law: Law | None
    channel: Channel = field(default_factory=Impaired)

    @property
    def controller(self) -> str:
        """In words."""
        return str(self.settings.get("controller") or "the linear law that its log shows")

    @property
    def on_board(self) -> bool:
        """Whether the voltage follows its readings within their cycle."""
        return self.settings.get("mode") == "local" if self.law is None else not self.law.delay

    def run(self, plant: Plant, seed: int, quick: bool = False, engine: str = "own") -> Log:
        """What `plant` logs over the same cycles; fewer of them if it falls.

        With `quick`, the compiled loop runs it if the controller is linear.
        """
        cycles, period = self.skipped + len(self.log.gyro), self.log.period
        if self.law is not None and (quick or not self.settings):
            return run_law(plant, self.law, period, cycles, seed).part(self.skipped)
        start = {"rest_pitch": repr(plant.rest_pitch), "duration": (cycles + 1) * period}
        world = load_world(
            {"seed": seed, "engine": engine, "experiment": self.settings["experiment"]}
        )
        # The channel's delays are the recorded ones, which hold the recorded brick's time already.
        world = replace(world, plant=replace(plant, sample_time=0.0), channel=self.channel)
        return log_of(run_trial(Responder(self.settings | start), world)).part(self.skipped, cycles)

    def stood(self, log: Log) -> bool:
        """Whether that log of `run` is whole."""
        return len(log.gyro) == len(self.log.gyro)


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
    return {"experiment": "balance", "on_exhausted": "stop"} | stored | dict(given)


def _channel(recording: Recording) -> Channel:
    rows = recording.balancing()
    try:
        # Each trial would enter a replay at a place of its own, so one that is all losses is none.
        return trace_of(recording) if np.isfinite(rows["round_trip"]).any() else Impaired()
    except InputError:
        return Impaired()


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
    stands_still = not any(np.nan_to_num(rows[name]).any() for name in REFERENCES)
    law = recover_law(log) if stands_still and not given else None
    settings = _settings(recording, given or {})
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
            "log shows; name it with --controller"
        )
    return Replica(log, skipped, settings, law, _channel(recording))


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
