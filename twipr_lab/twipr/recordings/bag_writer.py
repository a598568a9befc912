"""Writes a rosbag2 folder in MCAP that survives a crash or a full disk."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.rosbag2.storage_mcap import McapWriter

from twipr.recordings.message_types import installed_definition


def _qos(reliable: bool, latched: bool) -> interfaces.Qos:
    reliability, durability = interfaces.QosReliability, interfaces.QosDurability
    forever = interfaces.QosTime(9223372036, 854775807)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=10 if reliable else 1,
        reliability=reliability.RELIABLE if reliable else reliability.BEST_EFFORT,
        durability=durability.TRANSIENT_LOCAL if latched else durability.VOLATILE,
        deadline=forever,
        lifespan=forever,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=forever,
        avoid_ros_namespace_conventions=False,
    )


class BagWriter:
    """Creates `folder`, which must not exist. The file is only ever appended to."""

    def __init__(self, folder: Path) -> None:
        try:
            self._writer = Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except WriterError:
            raise FileExistsError(f"{folder} exists already") from None
        # rosbags has no flush of its own, and would keep up to 1 MiB in memory.
        self._storage = cast(McapWriter, self._writer.storage)
        # `ros2 bag reindex` looks only for numbered files. Not every disk has links.
        with contextlib.suppress(OSError):
            (folder / f"{folder.name}_0.mcap").symlink_to(self._storage.path.name)
        self._topics: dict[str, interfaces.Connection] = {}
        self._failure: OSError | None = None

    @contextlib.contextmanager
    def _appending(self) -> Iterator[None]:
        # Bytes that follow half a record would be read as its rest, so one failure is final.
        if self._failure:
            raise self._failure.with_traceback(None)
        try:
            yield
        except OSError as error:
            self._failure = error
            raise

    def add_topic(self, name: str, type_name: str, reliable: bool, latched: bool = False) -> None:
        """Declare a topic of a type such as `twipr_msgs/msg/Telemetry`."""
        definition, type_hash = installed_definition(type_name)
        self._topics[name] = self._writer.add_connection(
            name,
            type_name,
            msgdef=definition,
            rihs01=type_hash,
            offered_qos_profiles=[_qos(reliable, latched)],
        )

    def write(self, name: str, timestamp_ns: int, serialized_bytes: bytes) -> None:
        """Add one message, serialised as CDR."""
        with self._appending():
            self._writer.write(self._topics[name], timestamp_ns, serialized_bytes)

    def flush(self) -> None:
        """Hand everything to the operating system, where the death of this process spares it."""
        with self._appending():
            # After a chunk without messages, some versions of `ros2 bag play` find none at all.
            if self._storage.chunk.msgs:
                self._storage.close_chunk()
            self._storage.bio.flush()

    def close(self) -> None:
        """Write the index and metadata.yaml. After an OSError, just let go of the file."""
        try:
            if self._writer.storage and not self._failure:
                self._writer.close()
        finally:
            with contextlib.suppress(OSError):
                self._writer.abort()
                self._writer.metapath.with_suffix(".yaml.tmp").unlink(missing_ok=True)
