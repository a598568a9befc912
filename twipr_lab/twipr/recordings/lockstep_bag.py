"""Stores lockstep recordings as the bag that a live run would have left."""

import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twipr.recordings.bag_writer import BagWriter
from twipr.recordings.message_types import TELEMETRY, TRAFFIC, typestore
from twipr.recordings.recording import COLUMNS, Recording
from twipr_brick.messages import BALANCING, TRAFFIC_FIELDS

_BLOCK = 2000  # Rows that are unpacked at once.


def _serialised(type_name: str, stamp_ns: int, fields: Mapping[str, Any]) -> bytes:
    types = typestore().types
    stamp = types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, 10**9))
    header = types["std_msgs/msg/Header"](stamp, "")
    return bytes(typestore().serialize_cdr(types[type_name](header, **fields), type_name))


def _messages(recording: Recording, start: int) -> Iterator[tuple[str, int, bytes]]:
    """Topic, time (ns) and message."""
    period = round(float(recording["period"][0]) * 1e9)
    kinds: dict[str, Any] = dict(typestore().fielddefs[TELEMETRY][1])
    # A plain field's description is its kind, then its type's name and bound.
    type_names = {name: kinds[name][1][0] for name in COLUMNS}
    blocks, now = np.arange(len(recording)) // _BLOCK, start
    for block in range(blocks[-1] + 1):
        rows = recording.select(blocks == block)
        for values in zip(*(rows[n].astype(type_names[n]).tolist() for n in COLUMNS), strict=True):
            now += period
            fields = dict(zip(COLUMNS, values, strict=True))
            yield "telemetry", now, _serialised(TELEMETRY, now, fields)
        sent = rows.select((rows["phase"] == BALANCING) & np.isfinite(rows["sample_bytes"]))
        if len(sent):
            fields = {name: sent[name].astype(np.float32) for name in TRAFFIC_FIELDS}
            fields |= {"session": int(sent["session"][0]), "first_step": int(sent["step"][0])}
            yield "traffic", now, _serialised(TRAFFIC, now, fields)


def write_bag(folder: Path, recordings: Sequence[Recording]) -> None:
    """Each robot's `telemetry` and `traffic`, in its own namespace if there are several."""
    writer, start = BagWriter(folder), time.time_ns()
    try:
        for recording in recordings:
            prefix = f"/{recording.name}/" if recordings[1:] else "/"
            writer.add_topic(prefix + "telemetry", TELEMETRY, reliable=True)
            writer.add_topic(prefix + "traffic", TRAFFIC, reliable=True)
            for topic, now, message in _messages(recording, start):
                writer.write(prefix + topic, now, message)
    finally:
        writer.close()
