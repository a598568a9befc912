"""What the two storage formats of rosbag2 have in common."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from twipr_common.settings import InputError

MAX_MESSAGES = 2_000_000  # Of the wanted types, in one bag.
MAX_BAG_BYTES = 4 * 1024**3  # On disk, and again once decompressed.
MAX_RECORD_BYTES = 256 * 1024**2  # One chunk or message.
BATCH_BYTES = 4 * 1024**2  # So many bytes of messages are gathered before they are decoded.


@dataclass
class Topic:
    """One topic's serialised messages, in the order of recording."""

    type_name: str
    definition: str  # Empty where the bag has none.
    messages: list[bytes] = field(default_factory=list)


class Contents:
    """Gathers the topics of the wanted types from all files of a bag, within the limits.

    `on_batch` may take the messages out of the topics. `on_read` counts the bytes that are read.
    """

    def __init__(self, name: str, wanted: Collection[str]) -> None:
        self.name = name
        self.topics: dict[str, Topic] = {}
        self.other_topics: set[str] = set()
        self._wanted = wanted
        self._messages = self._unpacked = self._gathered = 0
        self.on_batch: Callable[[], object] = lambda: None
        self.on_read: Callable[[int], object] = lambda _: None

    def declare(self, name: str, type_name: str, definition: str) -> Topic | None:
        """The topic to add messages to; None for a type that is not wanted."""
        if type_name not in self._wanted:
            self.other_topics.add(name)
            return None
        return self.topics.setdefault(name, Topic(type_name, definition))

    def add(self, topic: Topic, message: bytes) -> None:
        """Keep one message."""
        self._messages += 1
        if self._messages > MAX_MESSAGES:
            raise InputError(
                f"{self.name}: more than the limit of {MAX_MESSAGES} messages; "
                "give the files of a split bag one at a time"
            )
        topic.messages.append(message)
        self._gathered += len(message)
        if self._gathered >= BATCH_BYTES:
            self._gathered = 0
            self.on_batch()

    def unpacked(self, size: int) -> None:
        """Count bytes that came out of a decompressor."""
        self._unpacked += size
        if self._unpacked > MAX_BAG_BYTES:
            raise InputError(
                f"{self.name}: unpacks to more than the limit of {MAX_BAG_BYTES >> 30} GiB"
            )
