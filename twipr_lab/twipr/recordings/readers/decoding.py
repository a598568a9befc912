"""From serialised Telemetry or State messages to columns, by the definition in the bag."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)

from twipr.recordings.interference import event_of
from twipr.recordings.message_types import installed_definition
from twipr.recordings.packed import Stored
from twipr.recordings.readers.bag_contents import Topic
from twipr.recordings.readers.layout import Layout, scalar_type
from twipr.recordings.readers.zstandard import zstd
from twipr.recordings.recording import COLUMNS, Array
from twipr_brick.messages import TRAFFIC_FIELDS
from twipr_common.settings import InputError

Item = TypeVar("Item")

# Without these, rows cannot be told apart or put in order.
REQUIRED = ("session", "cycle", "step", "phase", "reason", "period", "time")
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_MESSAGE_BYTES = 65536
MAX_DEFINITION_LENGTH = 65536
_DAMAGE = (SerdeError, struct.error, AssertionError, ValueError, IndexError, TypeError)


def _decompressed(message: bytes) -> bytes:
    """rosbag2 may compress each message by itself."""
    if not message.startswith(ZSTD_MAGIC):
        return message
    try:
        return zstd.ZstdDecompressor().decompress(message, MAX_MESSAGE_BYTES)
    except zstd.ZstdError:
        return b""


def _types(type_name: str, definition: str) -> dict[str, Any]:
    parts = re.split(r"^={80}\nIDL: .*\n", definition, flags=re.MULTILINE)
    if len(parts) == 1:
        return get_types_from_msg(definition, type_name)
    return {name: fields for part in parts[1:] for name, fields in get_types_from_idl(part).items()}


def _store_for(bag: str, type_name: str, definition: str) -> Any:
    store = get_typestore(Stores.EMPTY)
    try:
        definition = definition or installed_definition(type_name)[0]
        store.register(_types(type_name, definition[:MAX_DEFINITION_LENGTH]))
        store.get_msgdef(type_name)
    except (TypesysError, KeyError, RecursionError):
        raise InputError(f"{bag}: it holds no usable definition of {type_name}") from None
    return store


def _decoded(bag: str, topic: Topic, convert: Callable[[Any], Item]) -> Iterator[Item | None]:
    """Each message of a topic that has few, converted; None for one that cannot be read."""
    try:
        store = _store_for(bag, topic.type_name, topic.definition)
    except InputError:
        yield from [None] * len(topic.messages)
        return
    for data in topic.messages:
        try:
            yield convert(store.deserialize_cdr(_decompressed(data), topic.type_name))
        except (*_DAMAGE, AttributeError):
            yield None


def interference_in(bag: str, topic: Topic) -> list[dict[str, Any]]:
    """The events of an `interference` topic. One that cannot be read still counts."""
    events = _decoded(bag, topic, event_of)
    return [event or {"action": "unreadable", "time": None} for event in events]


def _traffic_rows(message: Any) -> tuple[int, Array]:
    """Its session, and for each step that step's number and the TRAFFIC_FIELDS."""
    columns = [getattr(message, name) for name in TRAFFIC_FIELDS]
    steps = message.first_step + np.arange(len(columns[0]), dtype=float)
    table = np.column_stack([steps, *columns])
    table[~(abs(table) < 1e9)] = np.nan
    return message.session, table


def traffic_in(bag: str, topic: Topic) -> Iterator[tuple[float, Array, Array]]:
    """For each attempt in a `traffic` topic: its session, its steps in order, and their rows."""
    parts: dict[int, list[Array]] = {}
    for session, table in filter(None, _decoded(bag, topic, _traffic_rows)):
        parts.setdefault(session, []).append(table)
    for session, tables in parts.items():
        steps, first = np.unique((table := np.concatenate(tables))[:, 0], return_index=True)
        yield session, steps, table[first, 1:]


class Decoder:
    """Decodes the fields that it knows by name, so that added or moved fields do no harm."""

    def __init__(self, bag: str, type_name: str, definition: str) -> None:
        self._type_name = type_name
        self._store = _store_for(bag, type_name, definition)
        fields: list[tuple[str, Any]] = self._store.fielddefs[type_name][1]
        self._kinds = {
            name: scalar_type(detail[0])
            for name, (kind, detail) in fields
            if name in COLUMNS and kind == Nodetype.BASE and "string" not in detail[0]
        }
        if missing := [name for name in REQUIRED if name not in self._kinds]:
            raise InputError(f"{bag}: its {type_name} lacks the fields {', '.join(missing)}")

    def layout_of(self, message: bytes) -> Layout | None:
        try:
            self._store.deserialize_cdr(message, self._type_name)
            return Layout(self._store.fielddefs, self._type_name, message)
        except _DAMAGE:
            return None

    def decode(self, messages: Sequence[bytes]) -> dict[str, Stored]:
        """A row for each message that decodes, in each field's own type."""
        messages = list(map(_decompressed, messages))
        sizes = np.fromiter(map(len, messages), int, len(messages))
        columns = {name: np.zeros(len(messages), kind) for name, kind in self._kinds.items()}
        sound = np.zeros(len(messages), bool)
        for size in np.unique(sizes[sizes > 0]):
            places = np.flatnonzero(sizes == size)
            joined = b"".join(map(messages.__getitem__, places.tolist()))
            table = np.frombuffer(joined, np.uint8).reshape(-1, size)
            waiting = np.ones(len(places), bool)
            for first in range(len(places)):
                if waiting[first] and (layout := self.layout_of(messages[places[first]])):
                    alike = (table[:, layout.shaping] == table[first, layout.shaping]).all(axis=1)
                    rows, found = table[alike], places[alike]
                    for name, column in columns.items():
                        kind, start = layout.fields[name]
                        column[found] = rows[:, start : start + kind.itemsize].view(kind)[:, 0]
                    waiting[alike], sound[found] = False, True
                    if not waiting.any():
                        break
        for name, column in columns.items():
            # No signal of a robot comes near this, and sums of squares below it cannot overflow.
            implausible = ~(abs(column.astype(float)) < 1e12)
            if column.dtype.kind == "f":
                column[implausible] = np.nan
            if column.dtype.kind != "f" or name in REQUIRED:
                sound &= ~implausible
        return {name: column[sound] for name, column in columns.items()}


class Table:
    """One topic's columns, which grow batch by batch, so that no message has to be kept."""

    def __init__(self) -> None:
        self.messages = 0  # Damaged ones included.
        self._columns: dict[str, tuple[np.dtype[Any], bytearray]] = {}

    def extend(self, batch: dict[str, Stored]) -> None:
        """Add what `Decoder.decode` gave."""
        for name, column in batch.items():
            self._columns.setdefault(name, (column.dtype, bytearray()))[1].extend(column.tobytes())

    def take(self) -> dict[str, Stored]:
        """The columns. The table is empty afterwards."""
        taken, self._columns = self._columns, {}
        return {name: np.frombuffer(data, kind) for name, (kind, data) in taken.items()}
