"""The columns of a long recording, in as few bytes as hold them exactly."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Stored = NDArray[Any]


def narrowest(column: Stored) -> Stored:
    """The same numbers. A robot sends most of them in single precision, and some never change."""
    if len(column) and np.array_equal(column[1:], column[:-1], equal_nan=True):
        return np.broadcast_to(column[:1].copy(), column.shape)
    if column.dtype == np.float64:
        single = column.astype(np.float32)
        if np.array_equal(single, column, equal_nan=True):
            return single
    return column


class PackedColumns(MutableMapping[str, NDArray[np.float64]]):
    """Gives each column as doubles, read-only. A selection of rows shares the stored ones."""

    def __init__(self, stored: Mapping[str, Stored]) -> None:
        self._parts: dict[str, tuple[Stored, Stored | None]] = {
            name: (column, None) for name, column in stored.items()
        }

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        column, rows = self._parts[name]
        values = np.asarray(column if rows is None else column[rows], dtype=float).view()
        values.flags.writeable = False  # It may be a copy, where a change would be lost.
        return values

    def __setitem__(self, name: str, column: NDArray[np.float64]) -> None:
        self._parts[name] = narrowest(column), None

    def __delitem__(self, name: str) -> None:
        del self._parts[name]

    def __contains__(self, name: object) -> bool:
        return name in self._parts

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def select(self, wanted: NDArray[np.bool_]) -> "PackedColumns":
        """The `wanted` rows."""
        picked = np.flatnonzero(wanted).astype(np.int32)
        in_a_row = len(picked) and picked[-1] - picked[0] + 1 == len(picked)
        selection = PackedColumns({})
        composed: dict[int, Stored] = {}
        for name, (column, rows) in self._parts.items():
            if rows is None and in_a_row:
                selection._parts[name] = column[picked[0] : picked[-1] + 1], None
                continue
            if id(rows) not in composed:
                composed[id(rows)] = picked if rows is None else rows[picked]
            selection._parts[name] = column, composed[id(rows)]
        return selection
