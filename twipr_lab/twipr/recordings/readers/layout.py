"""Where the fields lie in a serialised message (CDR), so that many can be read at once.

rosbags takes 1.5 s to decode 100,000 Telemetry messages one by one. With this, reading their whole
bag takes 0.3 s.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from rosbags.interfaces import Nodetype

PREFIX = 4  # Bytes that name the byte order. Alignment counts from their end.
_CODES = {"bool": "?", "byte": "i1", "char": "u1", "octet": "u1"}


def scalar_type(name: str) -> np.dtype[Any]:
    """The NumPy type of a field of a plain ROS type."""
    return np.dtype(_CODES.get(name, name))


class Layout:
    """That of one sound message. Another of its size has it too, if its `shaping` bytes agree."""

    def __init__(self, definitions: Mapping[str, Any], type_name: str, message: bytes) -> None:
        self._definitions, self._message = definitions, message
        self._order: Literal["<", ">"] = "<" if message[1] & 1 else ">"
        self._offset = PREFIX
        self.shaping = [0, 1]  # The byte order, and the length of each string and sequence.
        self.fields: dict[str, tuple[np.dtype[Any], int]] = {}  # The plain ones: type and offset.
        for name, node in definitions[type_name][1]:
            if place := self._pass(node):
                self.fields[name] = place

    def _scalars(self, name: str, count: int = 1) -> tuple[np.dtype[Any], int]:
        kind = scalar_type(name).newbyteorder(self._order)
        start = self._offset + (-(self._offset - PREFIX) % kind.itemsize if count else 0)
        self._offset = start + count * kind.itemsize
        return kind, start

    def _length(self) -> int:
        kind, start = self._scalars("uint32")
        self.shaping += range(start, self._offset)
        return int(np.frombuffer(self._message, kind, 1, start)[0])

    def _pass(self, node: tuple[Nodetype, Any]) -> tuple[np.dtype[Any], int] | None:
        kind, detail = node
        if kind == Nodetype.NAME:
            for _, inner in self._definitions[detail][1]:
                self._pass(inner)
        elif kind != Nodetype.BASE:
            element, count = detail[0], detail[1] if kind == Nodetype.ARRAY else self._length()
            if element[0] == Nodetype.BASE and "string" not in element[1][0]:
                self._scalars(element[1][0], count)
            else:
                for _ in range(count):
                    self._pass(element)
        elif "string" in detail[0]:
            self._scalars("uint8", self._length())
        else:
            return self._scalars(detail[0])
        return None
