"""NCSbench's two UDP packets, in SI units, and where its programs expect them."""

import math
import re
import socket
import struct
from collections.abc import Sequence
from typing import NamedTuple

from twipr_common.settings import InputError

SAMPLE_PORT = 34543  # The controller listens here, and the robot on the next port.
PERIOD = 0.035  # s; fixed in both programs
COLUMNS = 11
MAX_PACKET = 2048

_SAMPLE = struct.Struct("<11q")
_ANSWER = struct.Struct(f"<{2 + 2 * COLUMNS}q")
_PER_SECOND = 1e7
_PER_VOLT = 1e6
_PER_RADIAN = math.degrees(1e6)
_SAMPLE_SCALES = (*[_PER_SECOND] * 4, *[_PER_RADIAN] * 4, _PER_VOLT, _PER_VOLT)

Column = tuple[float, float]  # Left and right, V.


class Reading(NamedTuple):
    """Robot to controller. The times (s) are the previous cycle's, and 0 for no such event."""

    number: int  # Counts from 1.
    read_at: float
    sent_at: float
    received_at: float
    actuated_at: float
    gyro_rate: float  # rad/s
    motor_left: float  # rad
    motor_right: float
    gyro_offset: float  # rad/s
    voltage_left: float  # V, applied from this sample on
    voltage_right: float


def _whole(value: float) -> int:
    return round(min(9e18, max(-9e18, value))) if math.isfinite(value) else 0


def encode_reading(reading: Reading) -> bytes:
    """The robot's packet."""
    pairs = zip(reading[1:], _SAMPLE_SCALES, strict=True)
    return _SAMPLE.pack(reading.number, *(_whole(value * scale) for value, scale in pairs))


def decode_reading(data: bytes) -> Reading | None:
    """None if `data` is not a robot's packet."""
    if len(data) != _SAMPLE.size:
        return None
    number, *values = _SAMPLE.unpack(data)
    pairs = zip(values, _SAMPLE_SCALES, strict=True)
    return Reading(number, *(value / scale for value, scale in pairs))


def encode_answer(number: int, sent_at: float, columns: Sequence[Column]) -> bytes:
    """The controller's packet. Columns that are not given are zero."""
    volts = [_whole(voltage * _PER_VOLT) for column in columns for voltage in column]
    volts += [0] * (2 * COLUMNS - len(volts))
    return _ANSWER.pack(number, _whole(sent_at * _PER_SECOND), *volts)


def decode_answer(data: bytes) -> tuple[int, list[Column]] | None:
    """The number of the reading that it answers, and its columns; None if it is no answer."""
    if len(data) != _ANSWER.size:
        return None
    number, _, *values = _ANSWER.unpack(data)
    volts = [value / _PER_VOLT for value in values]
    return number, list(zip(volts[::2], volts[1::2], strict=True))


def check_timing(period: float, delay: int) -> None:
    """Refuse a loop that NCSbench's programs cannot take part in."""
    if not math.isclose(period, PERIOD) or delay != 1:
        raise InputError(f"NCSbench works only with period_ms {PERIOD * 1e3:g} and delay 1")


class Peer:
    """A socket towards the NCSbench program at `HOST[:SAMPLE_PORT]`.

    The format has no authentication. So the socket listens on the one interface that faces the
    peer, and drops what comes from other addresses.
    """

    def __init__(self, place: str, is_robot: bool) -> None:
        match = re.fullmatch(r"([\w.-]+)(?::([0-9]{1,5}))?", place, re.ASCII)
        port = int(match[2] or SAMPLE_PORT) if match else 0
        if not match or not 0 < port < 65535:
            raise InputError(f"an NCSbench peer is HOST or HOST:PORT, not {place!r}")
        theirs, ours = (port + 1, port) if is_robot else (port, port + 1)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._address = (socket.gethostbyname(match[1]), theirs)
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as route:
                route.connect(self._address)  # Sends nothing.
                self._socket.bind((route.getsockname()[0], ours))
        except (OSError, UnicodeError) as error:
            self._socket.close()
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot listen for {match[1]} on port {ours}: {cause}") from None

    def close(self) -> None:
        """Release the port."""
        self._socket.close()

    def send(self, data: bytes) -> None:
        """A failure is a lost packet."""
        try:
            self._socket.sendto(data, self._address)
        except OSError:
            return

    def receive(self, timeout: float) -> bytes:
        """Wait at most `timeout` (s) for one datagram. Empty unless it is the peer's."""
        self._socket.settimeout(max(0.0, timeout))
        try:
            data, (host, _) = self._socket.recvfrom(MAX_PACKET)
        except OSError:
            return b""
        return data if host == self._address[0] else b""
