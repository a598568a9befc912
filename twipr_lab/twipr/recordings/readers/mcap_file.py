"""Reads an MCAP file (https://mcap.dev/spec) from front to back, as far as it is sound.

rosbags needs the index at the end, which a crash omits. The stream reader of mcap 1.6 drops all of
a chunk that is cut off: of one with 2,000 messages, cut at nine tenths, it gave none where this
gives 1,888. It also took four times as long, 0.55 s against 0.13 s for 100,000 messages.
"""

import io
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import lz4.frame

from twipr.recordings.readers.bag_contents import MAX_RECORD_BYTES, Contents, Topic
from twipr.recordings.readers.zstandard import zstd
from twipr_common.settings import InputError

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_RECORD_HEAD = struct.Struct("<BQ")
_CHUNK_HEAD = struct.Struct("<16xQI")
_MESSAGE_HEAD_SIZE = 22


def _strings(record: bytes, offset: int, count: int) -> list[str]:
    found = []
    for _ in range(count):
        (size,) = struct.unpack_from("<I", record, offset)
        found.append(record[offset + 4 : offset + 4 + size].decode(errors="replace"))
        offset += 4 + size
    return found


class _Scanner:
    def __init__(self, contents: Contents) -> None:
        self.intact = True
        self._contents = contents
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, Topic | None] = {}

    def scan(self, stream: BinaryIO, in_chunk: bool = False) -> bool:
        """Take in records as far as they are whole. Returns whether the data's end was seen."""
        while len(head := stream.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
            kind, size = _RECORD_HEAD.unpack(head)
            if kind in (DATA_END, FOOTER):
                return True
            # Zeros are what a power cut leaves at the end of a file.
            if kind == 0 or size > MAX_RECORD_BYTES:
                break
            record = stream.read(size)
            if not in_chunk:
                self._contents.on_read(len(record))
            try:
                if kind == CHUNK and not in_chunk:
                    self.scan(io.BytesIO(self._unpack(record, len(record) == size)), True)
                elif len(record) == size:
                    self._take(kind, record)
            except InputError:
                raise
            except (struct.error, ValueError, RuntimeError, zstd.ZstdError):
                self.intact = False
        return False

    def _take(self, kind: int, record: bytes) -> None:
        if kind == MESSAGE:
            if topic := self._channels.get(record[0] | record[1] << 8 if len(record) > 1 else -1):
                self._contents.add(topic, record[_MESSAGE_HEAD_SIZE:])
        elif kind == SCHEMA:
            name, _, definition = _strings(record, 2, 3)
            self._schemas[struct.unpack_from("<H", record)[0]] = name, definition
        elif kind == CHANNEL:
            channel, schema = struct.unpack_from("<HH", record)
            (name,) = _strings(record, 4, 1)
            self._channels[channel] = self._contents.declare(
                name, *self._schemas.get(schema, ("", ""))
            )

    def _unpack(self, record: bytes, whole: bool) -> bytes:
        """A chunk's records; of a chunk that is cut short, as many as can be had."""
        size, checksum = _CHUNK_HEAD.unpack_from(record)
        (compression,) = _strings(record, _CHUNK_HEAD.size, 1)
        data = record[_CHUNK_HEAD.size + 4 + len(compression) + 8 :]
        size = min(size, MAX_RECORD_BYTES)
        if compression == "zstd":
            data = zstd.ZstdDecompressor().decompress(data, size)
        elif compression == "lz4":
            data = lz4.frame.LZ4FrameDecompressor().decompress(data, size)
        elif compression:
            raise ValueError(compression)
        if compression:
            self._contents.unpacked(len(data))
        if whole and checksum and zlib.crc32(data) != checksum:
            raise ValueError("checksum")
        return data


def read_mcap(path: Path, shown: Path, contents: Contents) -> bool:
    """Add the file's messages to `contents`. Returns whether it is whole. Errors name `shown`."""
    with path.open("rb") as stream:
        if not MAGIC.startswith(stream.read(len(MAGIC))):
            raise InputError(f"{shown}: not an MCAP file")
        scanner = _Scanner(contents)
        return scanner.scan(stream) and scanner.intact
