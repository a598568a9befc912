"""Reads a channel file, which gives a loss model's values or names a trace."""

import os
from pathlib import Path
from typing import Any

from twipr_common.files import Section, read_document
from twipr_common.settings import Setting
from twipr_common.text_files import MAX_TABLE_BYTES, read_text
from twipr_simulation.network.loss_models import DIRECTION_KEYS, Direction, Impaired, warn_of_jitter
from twipr_simulation.traces.documents import kind_of_document
from twipr_simulation.traces.source import Source, TraceOptions

FORMAT = 3  # Version 1 has no `trace`, and that of version 2 no `delay_ms` or `trust`.
OUTAGE_KEYS = (
    Setting("time", 0.0, "start, since the loop closed", 0, 86400, unit="s"),
    Setting("duration", 1.0, "length", 0, 86400, unit="s"),
)
_TRACE_FILE = Setting("file", "", "the trace; its path starts from the channel file's folder")


def _direction(document: Section, name: str) -> dict[str, Any]:
    if name not in document:
        return {}
    section = document.section(name)
    values = section.values(DIRECTION_KEYS, nested=("outages",))
    if "outages" in section:
        outages = [outage.values(OUTAGE_KEYS) for outage in section.sections("outages")]
        if any(len(outage) < len(OUTAGE_KEYS) for outage in outages):
            raise section.error("each outage needs a time and a duration", "outages")
        values["outages"] = tuple((outage["time"], outage["duration"]) for outage in outages)
    return values


def _described(path: Path, document: Section) -> Impaired:
    """`uplink` and `downlink` override what `both` gives, but their outages are added."""
    document.values((), nested=("format", "both", "uplink", "downlink", "trace"))
    both = _direction(document, "both")
    ways = []
    for own in (_direction(document, name) for name in ("uplink", "downlink")):
        outages = both.get("outages", ()) + own.get("outages", ())
        ways.append(Direction(**both | own | {"outages": outages}))
    for delay, jitter in {(way.delay_ms, way.jitter_ms) for way in ways}:
        warn_of_jitter(str(path), delay, jitter)
    return Impaired(*ways)


def trace_or_description(path: Path) -> Source | Impaired:
    """A trace, which a channel file may name, is not read yet."""
    if path.suffix.lower() not in (".yaml", ".yml", ".json"):
        return Source(path)
    if path.suffix.lower() == ".json" and kind_of_document(read_text(path, MAX_TABLE_BYTES)):
        return Source(path)
    document = read_document(path, FORMAT)
    if "trace" not in document:
        return _described(path, document)
    for name in ("both", "uplink", "downlink"):
        if name in document:
            raise document.error(f"a channel file holds either a trace or {name}", name)
    document.values((), nested=("format", "trace"))
    values = document.section("trace").values((_TRACE_FILE, *TraceOptions.settings()))
    if not values.get("file"):
        raise document.error("trace needs the name of a file", "trace")
    return Source(path.parent / os.path.expanduser(values.pop("file")), TraceOptions.parse(values))
