"""The loop's messages as tuples, packed straight into the bytes that DDS carries (CDR).

rclpy converts a message through one Python attribute for each field, which is slow with the caches
gone cold between samples. In one live run that changed between the two every 16 cycles, the median
round trip was 1.72 ms with this module and 2.20 ms with the generated messages: 1.7 and 2.2 times a
bare echo. The layout comes from the generated type, so other nodes see ordinary messages.
"""

import itertools
import re
import struct
from collections import namedtuple
from collections.abc import Sequence
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message

# A named tuple of a message's fields, with `sec`, `nanosec` and `frame_id` for its header.
Record = Any

LITTLE_ENDIAN = b"\x00\x01\x00\x00"  # Alignment counts from the end of this prefix.
_CODES = {"boolean": "?", "uint8": "B", "int32": "i", "uint32": "I", "double": "d"}
_HEADER = {"sec": "int32", "nanosec": "uint32", "frame_id": "string"}
_LENGTH = struct.Struct("<I")


class _Scalars:
    """Fields of fixed size in a row, laid out for each offset at which they may start."""

    def __init__(self, kinds: Sequence[str]) -> None:
        self.count = len(kinds)
        self._layouts = []
        for start in range(8):
            text = "<"
            for code in (_CODES[kind] for kind in kinds):
                text += "x" * (-(start + struct.calcsize(text)) % struct.calcsize(code)) + code
            self._layouts.append(struct.Struct(text))

    def write(self, body: bytearray, values: Sequence[Any]) -> None:
        body += self._layouts[len(body) % 8].pack(*values)

    def read(self, body: bytes, offset: int, values: list[Any]) -> int:
        layout = self._layouts[offset % 8]
        values += layout.unpack_from(body, offset)
        return offset + layout.size


class _Counted:
    """A string or a sequence of doubles: its length, and then its elements."""

    count = 1

    def __init__(self, kind: str) -> None:
        match = re.fullmatch(r"string(?:<(\d+)>)?|sequence<double, (\d+)>", kind)
        if match is None:
            raise TypeError(f"no layout for fields of type {kind}")
        self._text = match[2] is None
        # A string's length counts its closing zero.
        self._longest = int(match[1] or match[2] or 2**31) + self._text

    def write(self, body: bytearray, values: Sequence[Any]) -> None:
        value = values[0].encode() + b"\0" if self._text else values[0]
        body += bytes(-len(body) % 4) + _LENGTH.pack(len(value))
        if self._text:
            body += value
        elif len(value):
            body += bytes(-len(body) % 8) + struct.pack(f"<{len(value)}d", *value)

    def read(self, body: bytes, offset: int, values: list[Any]) -> int:
        offset += -offset % 4
        length: int = _LENGTH.unpack_from(body, offset)[0]
        offset += 4
        if length > self._longest:
            raise struct.error("a field is longer than its bound")
        if self._text:
            (text,) = struct.unpack_from(f"{length}s", body, offset)
            values.append(text[:-1].decode(errors="replace"))
            return offset + length
        offset += -offset % 8 if length else 0
        values.append(struct.unpack_from(f"<{length}d", body, offset))
        return offset + 8 * length


class Codec:
    """For a message type of a header and flat fields."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        fields = _HEADER | kind.get_fields_and_field_types()
        del fields["header"]
        self._record: Any = namedtuple("Record", list(fields))  # type: ignore[misc]
        self._parts: list[_Scalars | _Counted] = []
        for fixed, group in itertools.groupby(fields.values(), _CODES.__contains__):
            kinds = list(group)
            self._parts += [_Scalars(kinds)] if fixed else map(_Counted, kinds)

    def encode(self, time_ns: int, *values: Any) -> bytes:
        """The message with this stamp and these fields, in their order."""
        values, body, first = (*divmod(time_ns, 10**9), "", *values), bytearray(), 0
        if len(values) != len(self._record._fields):
            raise TypeError(f"wrong number of fields for {self._kind.__name__}")
        for part in self._parts:
            part.write(body, values[first : first + part.count])
            first += part.count
        return LITTLE_ENDIAN + body

    def decode(self, data: bytes) -> Record | None:
        """The message; None if `data` is not one."""
        try:
            if data[:2] != LITTLE_ENDIAN[:2]:
                data = serialize_message(deserialize_message(data, self._kind))
            body, offset = data[4:], 0
            values: list[Any] = []
            for part in self._parts:
                offset = part.read(body, offset, values)
        except (struct.error, RuntimeError):
            return None
        return self._record._make(values)
