"""Measures the idle loop and the link of an agent that is too old to rehearse a whole cycle."""

import select
import socket
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

from twipr_brick import messages
from twipr_brick.cycle import IDLE_PERIOD
from twipr_brick.link import MAX_PACKET, Envelope, random_token
from twipr_bringup.brick.doctor.connection import Connection
from twipr_bringup.brick.doctor.findings import Finding
from twipr_bringup.brick.pairing import Brick
from twipr_controller.settings import TIMEOUT_FRACTION
from twipr_driver.link import DriverLink, load_key

START_TIME = 30.0  # s for the agent to come up on a brick
STRAGGLER_TIME = 0.5  # s
TOLERATED = 0.05  # The share of cycles that may overrun, or of answers that may be missed.
# A balancing cycle does several times the work of an idle one.
MAX_IDLE_SHARE = 0.3


def _round_trips(brick: Brick, key: bytes, seconds: float) -> tuple[int, list[float]]:
    """How many greetings were sent, one a period, and how long each answer took (s).

    The agent answers a greeting at once and names its nonce, which makes it a signed ping.
    """
    envelope, count = Envelope(key), round(seconds / IDLE_PERIOD)
    waiting: dict[int, float] = {}
    trips = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as channel:
        channel.connect((brick.address, brick.port))
        for index in range(count):
            nonce = random_token()
            waiting[nonce] = time.monotonic()
            until = waiting[nonce] + (IDLE_PERIOD if index < count - 1 else STRAGGLER_TIME)
            with suppress(OSError):
                channel.send(envelope.greeting(messages.HELLO, 0, nonce))
            while select.select([channel], (), (), max(0.0, until - time.monotonic()))[0]:
                with suppress(OSError):
                    opened = envelope.open(channel.recv(MAX_PACKET))
                    if opened and opened[2] in waiting:
                        trips.append(time.monotonic() - waiting.pop(opened[2]))
    return count, trips


def samples_for(link: DriverLink, seconds: float) -> Iterator[messages.Sample]:
    """What the agent sends in the next `seconds`."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        if (packet := link.receive()) and packet[0] == messages.SAMPLE:
            with suppress(messages.MalformedError):
                yield messages.decode_sample(packet[1])


def quantile(values: Sequence[float], share: float) -> float:
    """The value that this share of them does not exceed."""
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def spread(values: Sequence[float]) -> str:
    """Times (s) in words."""
    return f"median {quantile(values, 0.5) * 1e3:.1f} ms, worst {max(values) * 1e3:.1f} ms"


def judge_loop(samples: Sequence[messages.Sample]) -> Finding:
    """From the samples of an idle agent."""
    work = [sample.read_time for sample in samples]
    overruns = samples[-1].overruns - samples[0].overruns
    text = f"an idle cycle takes: {spread(work)}; {overruns} of {len(samples)} overran"
    if overruns > TOLERATED * len(samples) or quantile(work, 0.5) > MAX_IDLE_SHARE * IDLE_PERIOD:
        return Finding("loop", text, "end other programs on the brick, or run with --period 50")
    return Finding("loop", text)


def judge_link(sent: int, trips: Sequence[float], work: float) -> Finding:
    """`work` (s) is the part of a cycle that passes before its sample leaves."""
    late = sum(trip + work > TIMEOUT_FRACTION * IDLE_PERIOD for trip in trips)
    lost = sent - len(trips)
    text = f"round trip: {spread(trips) if trips else 'none'}; of {sent}, {lost} lost, {late} late"
    if lost + late <= TOLERATED * sent:
        return Finding("link", text)
    remedy = "come closer, switch off Wi-Fi power saving, or run with --mode local"
    if late > lost:
        remedy += f" or --delay {int((quantile(trips, 0.95) + work) / IDLE_PERIOD + 0.1) + 1}"
    return Finding("link", text, remedy)


def open_link(brick: Brick) -> DriverLink:
    """The doctor's own link to the agent."""
    name = f"doctor@{socket.gethostname()}"
    return DriverLink(load_key(brick.key_file), brick.address, brick.port, name)


def no_answer(brick: Brick) -> Finding:
    """The agent runs, but none of its packets arrives."""
    remedy = (
        f"let UDP port {brick.port} through; if another computer has deployed since, "
        f"run: twipr deploy {brick.host}"
    )
    return Finding("link", f"no answer from {brick.address}:{brick.port}", remedy)


def check_timing(connection: Connection, seconds: float) -> list[Finding]:
    """Start the agent, and listen to it for `seconds`."""
    brick = connection.brick
    key, link = load_key(brick.key_file), open_link(brick)
    samples: list[messages.Sample] = []
    with closing(link), connection.agent() as agent, ThreadPoolExecutor(1) as pool:
        deadline = time.monotonic() + START_TIME
        while not samples and agent.poll() is None and time.monotonic() < deadline:
            if first := next(samples_for(link, 0.2), None):
                samples.append(first)
        if not samples:
            return [no_answer(brick)]
        pings = pool.submit(_round_trips, brick, key, seconds)
        samples += samples_for(link, seconds)
        work = quantile([sample.read_time for sample in samples], 0.5)
        return [judge_loop(samples), judge_link(*pings.result(), work)]
