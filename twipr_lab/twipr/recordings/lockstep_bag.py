"""Stores lockstep recordings as the bag that a live run would have left."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from rclpy.serialization import serialize_message

from twipr.recordings.bag_writer import BagWriter
from twipr.recordings.recording import COLUMNS, Recording
from twipr_brick.messages import BALANCING, TRAFFIC_FIELDS
from twipr_msgs.msg import Telemetry, Traffic

_BLOCK = 2000  # Rows that are unpacked at once.


def _messages(recording: Recording, start: int) -> Iterator[tuple[str, int, bytes]]:
    """Topic, time (ns) and message."""
    telemetry, period = Telemetry(), round(float(recording["period"][0]) * 1e9)
    kinds = [type(getattr(telemetry, name)) for name in COLUMNS]
    blocks, now = np.arange(len(recording)) // _BLOCK, start
    for block in range(blocks[-1] + 1):
        rows = recording.select(blocks == block)
        for values in np.column_stack([rows[name] for name in COLUMNS]).tolist():
            for name, kind, value in zip(COLUMNS, kinds, values, strict=True):
                setattr(telemetry, name, kind(value))
            now += period
            telemetry.header.stamp.sec, telemetry.header.stamp.nanosec = divmod(now, 10**9)
            yield "telemetry", now, serialize_message(telemetry)
        sent = rows.select((rows["phase"] == BALANCING) & np.isfinite(rows["sample_bytes"]))
        if len(sent):
            place = {"session": int(sent["session"][0]), "first_step": int(sent["step"][0])}
            columns = {name: sent[name].tolist() for name in TRAFFIC_FIELDS}
            yield "traffic", now, serialize_message(Traffic(**place, **columns))


def write_bag(folder: Path, recordings: Sequence[Recording]) -> None:
    """Each robot's `telemetry` and `traffic`, in its own namespace if there are several."""
    writer, start = BagWriter(folder), time.time_ns()
    try:
        for recording in recordings:
            prefix = f"/{recording.name}/" if recordings[1:] else "/"
            for topic in ("telemetry", "traffic"):
                writer.add_topic(prefix + topic, f"twipr_msgs/msg/{topic.title()}", reliable=True)
            for topic, now, message in _messages(recording, start):
                writer.write(prefix + topic, now, message)
    finally:
        writer.close()
