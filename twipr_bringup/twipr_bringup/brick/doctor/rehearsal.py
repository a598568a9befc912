"""Times whole balancing cycles with the motors off, and says what period and delay they allow."""

import math
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

from twipr_brick import messages
from twipr_brick.cycle import IDLE_PERIOD
from twipr_bringup.brick.doctor.connection import Connection
from twipr_bringup.brick.doctor.findings import Finding
from twipr_bringup.brick.pairing import Brick
from twipr_controller.responder import Responder
from twipr_controller.settings import TIMEOUT_FRACTION
from twipr_driver.link import DriverLink, load_key
from twipr_driver.session import Session

START_TIME = 30.0  # s for the agent to come up on a brick
TOLERATED = 0.05  # The share of cycles that may overrun, or of answers that may be missed.
PERIOD_STEP = 0.005  # s
USABLE_SHARE = 0.85  # Of a period. The kernel needs the rest, for Wi-Fi above all.
IN_TIME = 0.98  # The share of answers that a delay must cover.
LONGEST_ROUND_TRIP = 0.17  # s; the default controller is tested up to this.
# The duty must change in each cycle, or the agent would skip its writes.
IDLE_VOLTAGE = 0.2  # V


def _quantile(values: Sequence[float], share: float) -> float:
    """The value that this share of them does not exceed."""
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def _spread(values: Sequence[float]) -> str:
    """Times (s) in words."""
    return f"median {_quantile(values, 0.5) * 1e3:.1f} ms, worst {max(values) * 1e3:.1f} ms"


def shortest_period(work: Sequence[float]) -> float:
    """The least period (s) that leaves room for cycles that take the processor these times."""
    return PERIOD_STEP * max(1, math.ceil(_quantile(work, 0.9) / USABLE_SHARE / PERIOD_STEP))


def judge_cycle(work: Sequence[float], samples: Sequence[messages.Sample]) -> Finding:
    """`work` is the processor's time (s) for each cycle."""
    overruns, period = samples[-1].overruns - samples[0].overruns, shortest_period(work)
    sent = _quantile([sample.read_time for sample in samples], 0.5)
    text = (
        f"a balancing cycle takes: {_spread(work)}; its sample leaves after {sent * 1e3:.1f} ms; "
        f"{overruns} of {len(samples)} overran"
    )
    if period > IDLE_PERIOD + 1e-9 or overruns > TOLERATED * len(samples):
        longer = max(period, IDLE_PERIOD + PERIOD_STEP) * 1e3
        remedy = f"end other programs on the brick, or run with --period {longer:.0f}"
        return Finding("loop", text, remedy)
    return Finding("loop", text)


def judge_answers(asked: int, trips: Sequence[float], shortest: float) -> list[Finding]:
    """`trips` (s) run from a cycle's start to its answer; `shortest` is the brick's period."""
    lost = max(0, asked - len(trips))
    text = f"round trip: {_spread(trips) if trips else 'none'}; of {asked}, {lost} lost"
    remedy = "come closer, switch off Wi-Fi power saving, or run with --mode local"
    if not trips or _quantile(trips, 0.9) > LONGEST_ROUND_TRIP:
        return [Finding("link", text, remedy)]
    period = max(shortest, IDLE_PERIOD)
    delay = math.floor(_quantile(trips, IN_TIME) / period + 1 - TIMEOUT_FRACTION) + 1
    holds = f"they hold --period {period * 1e3:.0f} with --delay {delay}"
    if delay > 1:
        holds += "; the paper's presets need that flag, and the default measures the delay itself"
    if shortest < period:
        holds += f"; the brick alone would hold {shortest * 1e3:.0f} ms"
    return [Finding("link", text, remedy * (lost > TOLERATED * asked)), Finding("timing", holds)]


def samples_for(link: DriverLink, seconds: float) -> Iterator[messages.Sample]:
    """What the agent sends in the next `seconds`."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        if (packet := link.receive()) and packet[0] == messages.SAMPLE:
            with suppress(messages.MalformedError):
                yield messages.decode_sample(packet[1])


def _open_link(brick: Brick) -> DriverLink:
    """The doctor's own link to the agent."""
    name = f"doctor@{socket.gethostname()}"
    return DriverLink(load_key(brick.key_file), brick.address, brick.port, name)


def _no_answer(brick: Brick) -> Finding:
    """The agent runs, but none of its packets arrives."""
    remedy = (
        f"let UDP port {brick.port} through; if another computer has deployed since, "
        f"run: twipr deploy {brick.host}"
    )
    return Finding("link", f"no answer from {brick.address}:{brick.port}", remedy)


def rehearse(connection: Connection, seconds: float) -> list[Finding]:
    """Drive the lying robot's agent for `seconds` with sequences as long as the default's."""
    plant = connection.brick.values["plant"]
    responder = Responder({"duration": seconds, "model": plant})
    columns = responder.design.horizon + 1
    samples: list[messages.Sample] = []
    with closing(_open_link(connection.brick)) as link, connection.agent("--probe=cycle") as agent:
        session = Session(link.send, autostart=True)
        session.offer_program("doctor", messages.Program(**responder.program))
        deadline = time.monotonic() + START_TIME + seconds
        while agent.poll() is None and time.monotonic() < deadline:
            for sample in filter(session.is_new, samples_for(link, 0.2)):
                session.listens_to("doctor")
                closed = sample.phase == messages.BALANCING
                voltages = [IDLE_VOLTAGE * (-1) ** sample.cycle] * columns * closed
                session.forward(sample.session, sample.cycle, voltages, voltages)
                session.observe(sample, time.monotonic())
                samples += [sample] * closed
        if agent.poll() is None:
            return [_no_answer(connection.brick)]
        result = connection.result(agent, "cycle")
    if len(samples) < 2:
        remedy = "lay the robot down, keep it still, and try again"
        return [Finding("loop", f"no cycle was timed: {result['reason']}", remedy)]
    trips = [sample.round_trip for sample in samples if sample.round_trip >= 0]
    # The last answers were still on their way when the attempt ended.
    asked = samples[-1].step - (samples[-1].age if samples[-1].round_trip >= 0 else 0)
    if not result["work"]:
        return judge_answers(asked, [], IDLE_PERIOD)
    answers = judge_answers(asked, trips, shortest_period(result["work"]))
    return [judge_cycle(result["work"], samples), *answers]
