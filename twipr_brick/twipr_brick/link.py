"""The authenticated UDP link between one agent and one driver.

A greeting is a header (magic, format, kind, token, nonce, version), a body, and a tag: the first 16
bytes of an HMAC-SHA256 over both. The driver picks the nonce and the agent the token, afresh for
each connection, so a recorded packet is worthless in any other.

    driver                              agent
    HELLO (token 0, name)       ->
                                <-      CHALLENGE (token), or BUSY (the holder's name)
    HELLO (token, name)         ->
                                <-      SAMPLE, SAMPLE, ...

Both sides must speak the same version. Greetings have one layout in all versions, so that each side
can tell its user when they differ.

The packets after the greetings have a shorter header and a cheaper tag. The header is only kind,
part of the token, and a counter, which must rise for each kind. Both sides derive a key for the
connection, as the HMAC of version, token and nonce, and pad it to one block of SHA-256. The tag is
the first 16 bytes of the SHA-256 of that block and the packet.

This construction, a keyed hash that is then truncated, is known as AMAC (Bellare, Bernstein and
Tessaro, IACR ePrint 2016/142). It needs one hash for each packet where HMAC needs two, and the
brick is short of time. HMAC's second hash keeps a forger from extending a hash that was sent. In
AMAC the truncation does that, since a forger lacks the other 16 bytes. So never send them.
"""

import binascii
import hashlib
import hmac
import os
import select
import socket
import struct
import time
from typing import Optional, Tuple

try:
    # Python's own SHA-256 takes the brick less time for a short packet than OpenSSL's does.
    from _sha256 import sha256
except ImportError:
    from hashlib import sha256

from twipr_brick.messages import (
    BUSY,
    CHALLENGE,
    COMPACT_SAMPLE,
    HELLO,
    ORDER,
    PROGRAM,
    PUSH,
    SAMPLE,
    SEQUENCE,
    TRIGGERED_SEQUENCE,
    WITHHELD,
)

VERSION = 3
DEFAULT_PORT = 34600
MAGIC = b"TW"
GREETING_FORMAT = 1
HEADER = struct.Struct("<2sBBQQI")
SHORT_HEADER = struct.Struct("<BII")
TAG_SIZE = 16
SHORTEST_PACKET = SHORT_HEADER.size + TAG_SIZE
_SIGNED, _TAG, _TAG_OF_DIGEST = slice(-TAG_SIZE), slice(-TAG_SIZE, None), slice(TAG_SIZE)
_BODY = slice(SHORT_HEADER.size, None)
MAX_PACKET = 1472  # One Ethernet frame.
HOLD_TIME = 1.0  # s of silence after which another driver may connect
STRANGERS_PER_CYCLE = 4  # Packets from other addresses that the agent looks at in one cycle.
# A driver shows the holder's name after "the robot already obeys".
OTHER_VERSION = b"another release of twipr; run twipr deploy again from this computer"

GREETINGS = (HELLO, CHALLENGE, BUSY)
FROM_DRIVER = (SEQUENCE, TRIGGERED_SEQUENCE, PROGRAM, ORDER, PUSH, WITHHELD)

Packet = Tuple[int, bytes]


def new_key() -> str:
    """A random key, as a key file holds it."""
    return binascii.hexlify(os.urandom(32)).decode() + "\n"


def read_key(path: str) -> bytes:
    """The key in a key file. Raises OSError or ValueError."""
    with open(path, "rb") as file:
        text = file.read(1024).strip()
    if len(text) != 64 or text.strip(b"0123456789abcdefABCDEF"):
        raise ValueError("not a twipr key (64 hexadecimal digits)")
    return binascii.unhexlify(text)


def random_token() -> int:
    """An unpredictable number other than zero."""
    return int.from_bytes(os.urandom(8), "little") | 1


class Envelope:
    """Seals and opens the packets of one side of the link."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self.peer_version = 0  # As the last greeting gave it.
        self.connect(0, 0)

    def connect(self, token: int, nonce: int) -> None:
        """Begin a connection. A token of 0 stands for none."""
        self.token, self.nonce = token, nonce
        self._sent = [0] * 256
        self._seen = [0] * 256
        self._mark = token & 0x3FFFFFFF if token else -1
        secret = self._hmac(HEADER.pack(MAGIC, VERSION, 0, token, nonce, 0))
        self._keyed = sha256(secret.ljust(64, b"\0"))  # A whole block, so it is hashed only once.

    def _hmac(self, data: bytes) -> bytes:
        return hmac.new(self._key, data, hashlib.sha256).digest()

    def greeting(self, kind: int, token: int, nonce: int, body: bytes = b"") -> bytes:
        """A packet of the handshake."""
        data = HEADER.pack(MAGIC, GREETING_FORMAT, kind, token, nonce, VERSION) + body
        return data + self._hmac(data)[:TAG_SIZE]

    def seal(self, kind: int, body: bytes) -> bytes:
        """A packet of the present connection."""
        # 30 bits are one digit of the brick's Python integers. The counter takes weeks to wrap,
        # and then the driver connects anew.
        self._sent[kind] = counter = (self._sent[kind] + 1) & 0x3FFFFFFF
        data = SHORT_HEADER.pack(kind, self._mark, counter) + body
        digest = self._keyed.copy()
        digest.update(data)
        return data + digest.digest()[_TAG_OF_DIGEST]  # type: ignore[no-any-return]

    def open(self, data: bytes) -> Optional[Tuple[int, int, int, bytes]]:
        """Kind, token, nonce and body; None for a forged, foreign or replayed packet."""
        if len(data) < SHORTEST_PACKET:
            return None
        kind, mark, counter = SHORT_HEADER.unpack_from(data)
        if kind > WITHHELD:  # As the magic's first byte is.
            return self._open_greeting(data)
        # The cheap checks come first, so that junk costs little.
        if mark != self._mark or counter <= self._seen[kind] or kind < SAMPLE:
            return None
        signed, digest = data[_SIGNED], self._keyed.copy()
        digest.update(signed)
        if not hmac.compare_digest(digest.digest()[_TAG_OF_DIGEST], data[_TAG]):
            return None
        self._seen[kind] = counter
        return kind, self.token, self.nonce, signed[_BODY]

    def _open_greeting(self, data: bytes) -> Optional[Tuple[int, int, int, bytes]]:
        if len(data) < HEADER.size + TAG_SIZE:
            return None
        magic, form, kind, token, nonce, version = HEADER.unpack_from(data)
        if magic != MAGIC or form != GREETING_FORMAT or kind not in GREETINGS:
            return None
        if not hmac.compare_digest(self._hmac(data[_SIGNED])[:TAG_SIZE], data[_TAG]):
            return None
        self.peer_version = version
        return kind, token, nonce, data[HEADER.size : -TAG_SIZE]


class AgentLink:
    """The agent's end. It obeys one driver at a time."""

    def __init__(self, key: bytes, address: str, port: int) -> None:
        self.rejected = 0
        self.driver_name = b""
        self.compact_sent_at = 0.0  # s, by `time.monotonic`
        self.timed_out = False  # Whether the last `receive` waited its whole time.
        self._envelope = Envelope(key)
        self._challenge = random_token()
        self._heard = -HOLD_TIME
        self.strangers = 0  # Packets from other addresses in this cycle.
        self._listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._listener.setblocking(False)
        self._listener.bind((address, port))
        # Set only after binding: the driver's socket may share the port, a second agent may not.
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._driver = None  # type: Optional[socket.socket]
        self._driver_address = ("", 0)
        # By number, the driver's first, since `select` would otherwise ask each socket for it.
        self._files = [self._listener.fileno()]
        self.port = self._listener.getsockname()[1]

    def close(self) -> None:
        """Release the port."""
        self._listener.close()
        if self._driver is not None:
            self._driver.close()

    def begin_cycle(self) -> None:
        """Renew the allowance for packets from other addresses than the driver's."""
        self.strangers = 0

    def send(self, kind: int, body: bytes) -> None:
        """Send to the driver, if there is one. A failure is a lost packet."""
        if self._driver is not None:
            try:
                self._driver.send(self._envelope.seal(kind, body))
            except OSError:
                return

    def send_compact(self, sample: bytes) -> None:
        """`send` for a compact sample, with the least work."""
        if self._driver is not None:
            try:  # noqa: SIM105 (`suppress` would cost the brick as much as the sending)
                self._driver.send(self._envelope.seal(COMPACT_SAMPLE, sample))
            except OSError:
                pass
        self.compact_sent_at = time.monotonic()

    def watched_files(self) -> "list[int]":
        """The files on which `receive` would wait, for a loop that serves several links."""
        return self._files if self.strangers < STRANGERS_PER_CYCLE else self._files[:-1]

    def receive(self, timeout: float, now: float) -> Optional[Packet]:
        """Block for at most `timeout` (s) and one datagram. Returns it if it is the driver's."""
        files = self._files if self.strangers < STRANGERS_PER_CYCLE else self._files[:-1]
        ready = select.select(files, (), (), timeout)[0]
        self.timed_out = not ready
        if not ready:
            return None
        try:
            if self._driver is not None and ready[0] == files[0]:
                data, address = self._driver.recv(MAX_PACKET), self._driver_address
            else:
                self.strangers += 1
                data, address = self._listener.recvfrom(MAX_PACKET)
        except OSError:
            return None
        opened = self._envelope.open(data)
        if opened is None:
            self.rejected += 1
            return None
        kind, token, nonce, body = opened
        # The agent's own packets carry a valid tag too, and must not count if reflected.
        if kind in FROM_DRIVER:
            self._heard = now
            return kind, body
        if kind == HELLO:
            self._greet(token, nonce, body, address, now)
        return None

    def _greet(
        self, token: int, nonce: int, name: bytes, address: Tuple[str, int], now: float
    ) -> None:
        try:
            if nonce == self._envelope.nonce:
                return
            if self._envelope.peer_version != VERSION:
                reply = self._envelope.greeting(BUSY, 0, nonce, OTHER_VERSION)
                self._listener.sendto(reply, address)
            elif self._driver is not None and now - self._heard < HOLD_TIME:
                reply = self._envelope.greeting(BUSY, 0, nonce, self.driver_name)
                self._listener.sendto(reply, address)
            elif token != self._challenge:
                reply = self._envelope.greeting(CHALLENGE, self._challenge, nonce)
                self._listener.sendto(reply, address)
            else:
                self._accept(address)
                self._envelope.connect(token, nonce)
                self._challenge = random_token()
                self.driver_name, self._heard = name[:128], now
        except OSError:
            return

    def _accept(self, address: Tuple[str, int]) -> None:
        # A connected socket has a queue of its own, which a flood from elsewhere cannot fill.
        if self._driver is not None:
            self._driver.close()
        self._driver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._driver_address = address
        self._files = [self._driver.fileno(), self._listener.fileno()]
        self._driver.setblocking(False)
        self._driver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._driver.bind(self._listener.getsockname())
        self._driver.connect(address)
