"""The driver's end of the authenticated link. `twipr_brick.link` describes the protocol."""

import contextlib
import socket
import struct
import threading
import time
from pathlib import Path

from twipr_brick import messages
from twipr_brick.link import MAX_PACKET, VERSION, Envelope, Packet, random_token, read_key
from twipr_common.settings import InputError
from twipr_driver.compact_samples import CompactSamples

SILENCE = 0.5  # s without a packet after which the driver greets again
GREETING_INTERVAL = 0.1  # s


def load_key(path: str | Path) -> bytes:
    """The key in a key file."""
    try:
        return read_key(str(path))
    except (OSError, ValueError) as error:
        raise InputError(f"key file {str(path)!r}: {getattr(error, 'strerror', error)}") from None


def deploy_again(host: str) -> InputError:
    """The error for an agent with which this twipr cannot work."""
    return InputError(f"the agent on {host} is from another release of twipr; deploy again")


class DriverLink:
    """Connects to one agent, and connects again whenever that falls silent.

    It hands on whole samples, also where the agent sent compact ones.
    """

    def __init__(self, key: bytes, address: str, port: int, name: str) -> None:
        self.held_by = ""  # The driver that the agent last said it obeys, if another one.
        # What came with the last packet: see `messages.STATUS_LAYOUT`.
        self.late_total = self.faults = 0
        self._compact = CompactSamples()
        self._address, self._name = address, name.encode()
        self._granted = 0.0  # s for which the agent may withhold its samples
        self._envelope = Envelope(key)
        self._sending = threading.Lock()
        self._heard = self._greeted = -SILENCE
        self._asking = 0  # The nonce of the greeting that awaits its answer.
        try:
            self._agent = (socket.gethostbyname(address), port)
        except (OSError, UnicodeError):
            raise InputError(f"cannot resolve the robot's address {address!r}") from None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.settimeout(GREETING_INTERVAL)
        self._routed = False

    def close(self) -> None:
        """Release the socket."""
        self._socket.close()

    def _transmit(self, data: bytes) -> None:
        # No route, or nobody listening, is a lost packet: the network may come back.
        with contextlib.suppress(OSError):
            if not self._routed:
                self._socket.connect(self._agent)
                self._routed = True
            self._socket.send(data)

    def send(self, kind: int, body: bytes) -> None:
        """Send to the agent. Safe from any thread."""
        with self._sending:
            if self._envelope.token:
                self._transmit(self._envelope.seal(kind, body))

    def expect_silence(self, seconds: float) -> None:
        """The agent may withhold its samples for so long."""
        self._granted = seconds

    def receive(self) -> Packet | None:
        """Wait a moment for the agent's next packet, and keep up the handshake.

        Raises InputError if the agent speaks another version of the link.
        """
        now = time.monotonic()
        if now - self._heard > SILENCE + self._granted and now - self._greeted >= GREETING_INTERVAL:
            self._greeted = now
            self._asking = self._asking or random_token()
            self._transmit(self._envelope.greeting(messages.HELLO, 0, self._asking, self._name))
        try:
            opened = self._envelope.open(self._socket.recv(MAX_PACKET))
        except OSError:
            return None
        if opened is None:
            return None
        kind, token, nonce, body = opened
        if kind in (messages.SAMPLE, messages.COMPACT_SAMPLE, messages.TRUTH, messages.TRAFFIC):
            self._heard, self._asking, self.held_by = time.monotonic(), 0, ""
            return self._unpack(kind, body)
        if self._asking and nonce == self._asking:
            if self._envelope.peer_version != VERSION:
                raise deploy_again(self._address)
            if kind == messages.BUSY:
                self.held_by = body.decode(errors="replace")
            elif kind == messages.CHALLENGE:
                with self._sending:
                    self._envelope.connect(token, nonce)
                self._transmit(self._envelope.greeting(messages.HELLO, token, nonce, self._name))
                self._heard, self._asking, self.held_by = time.monotonic(), 0, ""
        return None

    def _unpack(self, kind: int, body: bytes) -> Packet | None:
        try:
            if kind == messages.COMPACT_SAMPLE:
                sample = self._compact.expand(body)
                # An agent with a failed device would have stopped.
                self.late_total, self.faults = self._compact.late_total, 0
                return messages.SAMPLE, sample
            self.late_total, self.faults = messages.STATUS_LAYOUT.unpack_from(body)
            body = body[messages.STATUS_LAYOUT.size :]
        except (struct.error, messages.MalformedError):
            return None
        if kind == messages.SAMPLE:
            self._compact.note(body)
        return kind, body
