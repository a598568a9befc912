"""A ROS 2 bag as one recording for each robot. It needs no metadata.yaml, which a crash omits."""

import contextlib
import functools
import re
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from twipr.recordings.message_types import INTERFERENCE, STATE, TELEMETRY, TRAFFIC
from twipr.recordings.packed import PackedColumns, Stored, narrowest
from twipr.recordings.readers import bag_contents
from twipr.recordings.readers.decoding import Decoder, Table, interference_in, traffic_in
from twipr.recordings.readers.mcap_file import read_mcap
from twipr.recordings.readers.provenance import REAL, SIMULATED, UNKNOWN, StoredRecording
from twipr.recordings.readers.sqlite_file import read_sqlite
from twipr.recordings.readers.zstandard import zstd
from twipr.recordings.traffic import add_traffic, mark_lost_samples
from twipr_brick import messages
from twipr_common.progress import progress
from twipr_common.settings import InputError

PACKED_FROM = 250_000  # With so many messages, a bag's columns stay packed.
_STORAGE_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(mcap|db3)(\.zstd)?", re.IGNORECASE | re.DOTALL)


class NoRobotError(InputError):
    """The bag opens, but holds no topic of ours."""


def is_storage(path: Path) -> bool:
    """Whether the name is that of a bag's file."""
    return bool(_STORAGE_NAME.fullmatch(path.name))


def _name_parts(path: Path) -> tuple[str, int, str, bool]:
    """The bag's name, the file's place in it, its format, and whether it is compressed."""
    match = _STORAGE_NAME.fullmatch(path.name)
    assert match
    return match[1], int(match[2] or 0), match[3].lower(), bool(match[4])


def storage_files(path: Path) -> list[Path]:
    """The files of the bag at `path`, in the order of recording."""
    found = [
        each
        for each in (path.iterdir() if path.is_dir() else [path])
        # macOS leaves ._NAME beside each file on foreign disks.
        if is_storage(each) and each.is_file() and not each.name.startswith("._")
    ]
    # Where a compressed file lies beside its original, the compressor did not finish.
    by_place = {_name_parts(each)[:3]: each for each in sorted(found, key=_name_parts)[::-1]}
    return sorted(by_place.values(), key=_name_parts)


def _read_file(path: Path, contents: bag_contents.Contents) -> bool:
    _, _, kind, compressed = _name_parts(path)
    read = read_mcap if kind == "mcap" else read_sqlite
    if not compressed:
        return read(path, path, contents)
    with tempfile.TemporaryDirectory() as folder:
        plain, whole = Path(folder, "plain"), True
        with zstd.open(path) as source, plain.open("wb") as target:
            try:
                while block := source.read1(1 << 16):
                    contents.unpacked(target.write(block))
            except (EOFError, zstd.ZstdError):
                whole = False
        return read(plain, path, contents) and whole


class _Tables:
    """Decodes the messages of a bag while it is being read."""

    def __init__(self, path: Path) -> None:
        self.contents = bag_contents.Contents(str(path), (TELEMETRY, STATE, INTERFERENCE, TRAFFIC))
        self.contents.on_batch = self.decode_gathered
        self.by_topic: defaultdict[str, Table] = defaultdict(Table)
        # Parsing a definition is slow, and the robots of a fleet share theirs.
        self.decoder = functools.cache(functools.partial(Decoder, str(path)))

    def decode_gathered(self) -> None:
        for name, topic in self.contents.topics.items():
            if topic.type_name in (INTERFERENCE, TRAFFIC):
                continue
            table = self.by_topic[name]
            table.messages += len(topic.messages)
            # A definition that is of no use matters only if its topic is chosen in the end.
            with contextlib.suppress(InputError):
                table.extend(self.decoder(topic.type_name, topic.definition).decode(topic.messages))
            topic.messages.clear()

    def preference(self, name: str) -> tuple[bool, bool]:
        """A topic with messages comes before an empty one, and telemetry before states."""
        return bool(self.by_topic[name].messages), self.contents.topics[name].type_name == TELEMETRY


def _gather(path: Path) -> tuple[_Tables, list[str]]:
    files = storage_files(path)
    size = sum(each.stat().st_size for each in files)
    if size > bag_contents.MAX_BAG_BYTES:
        raise InputError(f"{path}: larger than the limit of {bag_contents.MAX_BAG_BYTES >> 30} GiB")
    if len(names := sorted({_name_parts(each)[0] for each in files})) > 1:
        raise InputError(f"{path}: holds several bags ({', '.join(names[:5])}); name their files")
    tables = _Tables(path)
    compressed = any(_name_parts(each)[3] for each in files)
    with progress(f"reading {path}", None if compressed else size) as tables.contents.on_read:
        notes = [
            f"{each.name} is cut short or damaged; its whole messages were read."
            for each in files
            if not _read_file(each, tables.contents)
        ]
    tables.decode_gathered()
    places = [_name_parts(each)[1] for each in files]
    if path.is_dir() and places and (absent := places[-1] + 1 - len(set(places))):
        notes.append(f"{absent} of the {places[-1] + 1} files of this split bag are missing.")
    return tables, notes


def _put_in_order(columns: dict[str, Stored]) -> None:
    """Each cycle once, sessions as they came and cycles rising: networks repeat and reorder."""
    sessions, first = np.unique(columns["session"], return_index=True)
    keys = first[np.searchsorted(sessions, columns["session"])] << 32
    keys |= columns["cycle"].astype(np.int64)
    if (np.diff(keys) <= 0).any():
        rows = np.unique(keys, return_index=True)[1]
        for name in columns:  # One at a time, so that no second table is made.
            columns[name] = columns[name][rows]


def _recording(
    name: str, type_name: str, columns: dict[str, Stored], packed: bool, notes: list[str]
) -> StoredRecording:
    _put_in_order(columns)
    for key in columns:
        columns[key] = narrowest(columns[key]) if packed else columns[key].astype(float)
    recording = StoredRecording(name, PackedColumns(columns) if packed else columns, notes=notes)
    if len(recording) and type_name == TELEMETRY:
        recording.origin = SIMULATED if recording.simulated else REAL
    elif len(recording):
        recording.origin = UNKNOWN
        notes.append("The bag has no telemetry, so this is the state topic, without the truth.")
    unheard_of = (recording["reason"] < 0) | (recording["reason"] >= len(messages.REASONS))
    if unheard_of.any():
        if unheard_of[-1]:
            recording.ending = "stopped", f"reason {recording['reason'][-1]:g} of a newer twipr"
        recording.columns["reason"] = np.where(unheard_of, messages.NO_REASON, recording["reason"])
    return recording


def read_bag(path: Path, name: str = "") -> list[StoredRecording]:
    """Each robot's telemetry, or else its states. A robot without a namespace gets `name`."""
    tables, notes = _gather(path)
    contents = tables.contents
    if not tables.by_topic:
        others = ", ".join(sorted(contents.other_topics)[:8]) or "none"
        raise NoRobotError(
            " ".join([f"{path}: no topic of type {TELEMETRY} or State (topics: {others}).", *notes])
        )
    name = name or (path.resolve().name if path.is_dir() else _name_parts(path)[0])
    robots: dict[str, list[str]] = {}
    for key in tables.by_topic:
        robots.setdefault(key.rpartition("/")[0].strip("/"), []).append(key)
    packed = sum(table.messages for table in tables.by_topic.values()) >= PACKED_FROM
    recordings = []
    for namespace, keys in robots.items():
        best = max(map(tables.preference, keys))
        chosen = [key for key in keys if tables.preference(key) == best]
        for key in chosen:
            topic, table, remarks = contents.topics[key], tables.by_topic[key], list(notes)
            tables.decoder(topic.type_name, topic.definition)  # Raises if it is of no use.
            columns = table.take()
            if damaged := table.messages - len(columns["cycle"]):
                if damaged == table.messages:
                    raise InputError(f"{path}: no message on {key} fits the type {topic.type_name}")
                remarks.append(f"{damaged} of {table.messages} messages are damaged and left out.")
            label = key.strip("/") if len(chosen) > 1 else namespace or name
            recordings.append(_recording(label, topic.type_name, columns, packed, remarks))
            done = contents.topics.get(key.rpartition("/")[0] + "/interference")
            if done and done.messages and done.type_name == INTERFERENCE:
                recordings[-1].interference = interference_in(str(path), done)
            sent = contents.topics.get(key.rpartition("/")[0] + "/traffic")
            if sent and sent.messages and sent.type_name == TRAFFIC and len(recordings[-1]):
                for attempt in traffic_in(str(path), sent):
                    add_traffic(recordings[-1], *attempt)
                mark_lost_samples(recordings[-1])
    # robot2 comes before robot10.
    return sorted(recordings, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(9), each.name))
