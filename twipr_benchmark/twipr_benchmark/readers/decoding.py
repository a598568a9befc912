"""From serialised Telemetry or State messages to columns, by the definition in the bag."""

import array
import operator
import re
import struct
from typing import Any

import numpy as np
from backports import zstd
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)

from twipr_benchmark.bag_writer import installed_definition
from twipr_benchmark.readers.bag_contents import Topic
from twipr_benchmark.recording import COLUMNS, Array
from twipr_common.settings import InputError

# Without these, rows cannot be told apart or put in order.
REQUIRED = ("session", "cycle", "step", "phase", "reason", "period", "time")
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_MESSAGE_BYTES = 65536
MAX_DEFINITION_LENGTH = 65536


def _types(type_name: str, definition: str) -> dict[str, Any]:
    parts = re.split(r"^={80}\nIDL: .*\n", definition, flags=re.MULTILINE)
    if len(parts) == 1:
        return get_types_from_msg(definition, type_name)
    return {name: fields for part in parts[1:] for name, fields in get_types_from_idl(part).items()}


class Decoder:
    """Decodes the fields that it knows by name, so that added or moved fields do no harm."""

    def __init__(self, bag: str, type_name: str, definition: str) -> None:
        self._type_name = type_name
        self._store = get_typestore(Stores.EMPTY)
        try:
            definition = definition or installed_definition(type_name)[0]
            self._store.register(_types(type_name, definition[:MAX_DEFINITION_LENGTH]))
            self._store.get_msgdef(type_name)
        except (TypesysError, KeyError, ImportError, RecursionError):
            raise InputError(f"{bag}: it holds no usable definition of {type_name}") from None
        fields: list[tuple[str, Any]] = self._store.fielddefs[type_name][1]
        self._names = [
            name
            for name, (kind, detail) in fields
            if name in COLUMNS and kind == Nodetype.BASE and "string" not in detail[0]
        ]
        if missing := [name for name in REQUIRED if name not in self._names]:
            raise InputError(f"{bag}: its {type_name} lacks the fields {', '.join(missing)}")

    def columns(self, topic: Topic) -> dict[str, Array]:
        """A row for each message that decodes. What is not finite becomes NaN."""
        pick = operator.attrgetter(*self._names)
        values = array.array("d")
        for data in topic.messages:
            try:
                if data.startswith(ZSTD_MAGIC):
                    data = zstd.ZstdDecompressor().decompress(data, MAX_MESSAGE_BYTES)
                values.extend(pick(self._store.deserialize_cdr(data, self._type_name)))
            except (
                SerdeError,
                zstd.ZstdError,
                struct.error,
                AssertionError,
                ValueError,
                IndexError,
            ):
                continue
        table = np.array(values).reshape(-1, len(self._names))
        # No signal of a robot comes near this, and sums of squares below it cannot overflow.
        table[~(abs(table) < 1e12)] = np.nan
        sound = np.isfinite(table[:, [self._names.index(name) for name in REQUIRED]]).all(axis=1)
        return dict(zip(self._names, table[sound].T.copy(), strict=True))
