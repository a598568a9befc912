"""A ROS 2 bag as one recording for each robot. It needs no metadata.yaml, which a crash omits."""

import functools
import re
import tempfile
from pathlib import Path

import numpy as np
from backports import zstd

from twipr_benchmark.readers import bag_contents
from twipr_benchmark.readers.decoding import Decoder
from twipr_benchmark.readers.mcap_file import read_mcap
from twipr_benchmark.readers.provenance import REAL, SIMULATED, UNKNOWN, StoredRecording
from twipr_benchmark.readers.sqlite_file import read_sqlite
from twipr_benchmark.recording import Array
from twipr_brick import messages
from twipr_common.settings import InputError

TELEMETRY, STATE = "twipr_msgs/msg/Telemetry", "twipr_msgs/msg/State"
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


def _gather(path: Path) -> tuple[bag_contents.Contents, list[str]]:
    files = storage_files(path)
    if sum(each.stat().st_size for each in files) > bag_contents.MAX_BAG_BYTES:
        raise InputError(f"{path}: larger than the limit of {bag_contents.MAX_BAG_BYTES >> 30} GiB")
    if len(names := sorted({_name_parts(each)[0] for each in files})) > 1:
        raise InputError(f"{path}: holds several bags ({', '.join(names[:5])}); name their files")
    contents = bag_contents.Contents(str(path), (TELEMETRY, STATE))
    notes = [
        f"{each.name} is cut short or damaged; its whole messages were read."
        for each in files
        if not _read_file(each, contents)
    ]
    places = [_name_parts(each)[1] for each in files]
    if path.is_dir() and places and (absent := places[-1] + 1 - len(set(places))):
        notes.append(f"{absent} of the {places[-1] + 1} files of this split bag are missing.")
    return contents, notes


def _in_order(columns: dict[str, Array]) -> dict[str, Array]:
    """Each cycle once, sessions as they came and cycles rising: networks repeat and reorder."""
    _, first, session = np.unique(columns["session"], return_index=True, return_inverse=True)
    _, rows = np.unique(first[session] << 32 | columns["cycle"].astype(np.int64), return_index=True)
    return {name: column[rows] for name, column in columns.items()}


def _recording(
    name: str, topic: bag_contents.Topic, columns: dict[str, Array], notes: list[str]
) -> StoredRecording:
    if undecoded := len(topic.messages) - len(columns["cycle"]):
        notes.append(f"{undecoded} of {len(topic.messages)} messages are damaged and left out.")
    recording = StoredRecording(name, _in_order(columns), notes=notes)
    if len(recording) and topic.type_name == TELEMETRY:
        recording.origin = SIMULATED if recording.simulated else REAL
    elif len(recording):
        recording.origin = UNKNOWN
        notes.append("The bag has no telemetry, so this is the state topic, without the truth.")
    unheard_of = (recording["reason"] < 0) | (recording["reason"] >= len(messages.REASONS))
    if unheard_of.any():
        if unheard_of[-1]:
            recording.ending = "stopped", f"reason {recording['reason'][-1]:g} of a newer twipr"
        recording["reason"][unheard_of] = messages.NO_REASON
    return recording


def read_bag(path: Path, name: str = "") -> list[StoredRecording]:
    """Each robot's telemetry, or else its states. A robot without a namespace gets `name`."""
    contents, notes = _gather(path)
    if not contents.topics:
        others = ", ".join(sorted(contents.other_topics)[:8]) or "none"
        raise NoRobotError(
            " ".join([f"{path}: no topic of type {TELEMETRY} or State (topics: {others}).", *notes])
        )
    name = name or (path.resolve().name if path.is_dir() else _name_parts(path)[0])
    robots: dict[str, dict[str, bag_contents.Topic]] = {}
    for topic_name, topic in contents.topics.items():
        robots.setdefault(topic_name.rpartition("/")[0].strip("/"), {})[topic_name] = topic
    # Parsing a definition is slow, and the robots of a fleet share theirs.
    decoder = functools.cache(functools.partial(Decoder, str(path)))
    recordings = []
    for namespace, topics in robots.items():
        best = max(map(_worth, topics.values()))
        chosen = {key: topic for key, topic in topics.items() if _worth(topic) == best}
        for key, topic in chosen.items():
            columns = decoder(topic.type_name, topic.definition).columns(topic)
            if topic.messages and not len(columns["cycle"]):
                raise InputError(f"{path}: no message on {key} fits the type {topic.type_name}")
            label = key.strip("/") if len(chosen) > 1 else namespace or name
            recordings.append(_recording(label, topic, columns, list(notes)))
    # robot2 comes before robot10.
    return sorted(recordings, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(9), each.name))


def _worth(topic: bag_contents.Topic) -> tuple[bool, bool]:
    return bool(topic.messages), topic.type_name == TELEMETRY
