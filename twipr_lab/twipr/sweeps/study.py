"""A study file: a grid with its labels, trials and seeds, and the table to make of it."""

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from twipr.statistics.tables import DEFAULT_FIGURES, FIGURES
from twipr.sweeps.settings import BENCH_SETTINGS, GRID_SETTINGS
from twipr_common.files import Section, read_document
from twipr_common.settings import InputError, Setting, unknown

FORMAT = 1
STUDY_KEYS = (
    Setting("title", "", "heads the report and the tables"),
    *(each for each in BENCH_SETTINGS if each.name != "jobs"),
    Setting("across", "", "an axis whose labels head the table's columns; else figures do"),
)
_SETTINGS = {each.name: each for each in GRID_SETTINGS}
_Values = dict[str, Any]  # Settings, and perhaps `figures`.


@dataclass(frozen=True)
class Study:
    """One choice of settings and one set of labels for each cell."""

    path: Path
    options: dict[str, Any]  # `trials` and `seed`, where the file gives them.
    choices: list[dict[str, object]]
    labels: list[dict[str, str]]
    described: dict[str, Any]  # What results.json says of it.


def _figures(section: Section) -> list[str]:
    node = section.nodes["figures"]
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    names = [word.strip().lower() for item in items for word in str(item.value).split(",")]
    for name in names:
        if name not in FIGURES:
            raise section.error(unknown("figure", name[:40], FIGURES), "figures")
    return names


def _value(section: Section, name: str, node: yaml.Node) -> object:
    """One value of setting `name`, checked but as it was written."""
    if name not in _SETTINGS:
        raise section.error(unknown("setting", name, _SETTINGS), name)
    parts = node.value if isinstance(node, yaml.SequenceNode) else [node]
    listed = isinstance(_SETTINGS[name].default, tuple)
    if not all(isinstance(each, yaml.ScalarNode) for each in (parts if listed else [node])):
        raise section.error_at(
            node, f"{name} takes a plain value here, such as paper or loss:0.1 without a space"
        )
    text = " ".join(str(each.value).strip() for each in parts)
    try:
        _SETTINGS[name].parse(text)
        if name in ("controller", "channel") and ", " in text and not os.path.exists(text):
            raise InputError(f"write several values as a list: [{text}]")
    except InputError as error:
        raise section.error_at(node, error) from None
    return text


def _settings(section: Section) -> _Values:
    return {
        name: _figures(section) if name == "figures" else _value(section, name, node)
        for name, node in section.nodes.items()
    }


def _axis(grid: Section, name: str) -> dict[str, _Values]:
    """By label. An axis that is no setting gives several settings under each label."""
    node, axis = grid.nodes[name], dict[str, _Values]()
    if isinstance(node, yaml.MappingNode):
        pairs = [(key, str(key.value).strip(), value) for key, value in node.value]
    else:
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        weights = name in _SETTINGS and isinstance(_SETTINGS[name].default, tuple)
        if weights and all(isinstance(item, yaml.ScalarNode) for item in items):
            items = [node]
        pairs = [(item, str(_value(grid, name, item)), item) for item in items]
    for place, label, value in pairs:
        if label in axis:
            raise grid.error_at(place, f"{label!r} is given twice")
        if isinstance(value, yaml.MappingNode):
            axis[label] = _settings(Section(grid.path, value))
        else:
            axis[label] = {name: _value(grid, name, value)} if value.value else {}
        if name in _SETTINGS and name not in axis[label]:  # Else the label would lie.
            axis[label][name] = _value(grid, name, place)
    if not axis:
        raise grid.error(f"{name} is given no value", name)
    return axis


def _joined(grid: Section, parts: Mapping[str, _Values]) -> _Values:
    joined, origins = dict[str, Any](), dict[str, str]()
    for axis, values in parts.items():
        for name in values.keys() & joined.keys():
            raise grid.error(f"both {origins[name]} and {axis} set {name}", axis)
        joined, origins = joined | values, origins | dict.fromkeys(values, axis)
    return joined


def read_study(path: Path, most_cells: int) -> Study:
    """An axis overrides what `settings` gives."""
    document = read_document(path, FORMAT)
    values = document.values(STUDY_KEYS, nested=("format", "settings", "grid", "figures"))
    if "grid" not in document:
        raise document.error("a study needs a grid")
    grid = document.section("grid")
    axes = {name: _axis(grid, name) for name in grid.nodes}
    if (count := math.prod(map(len, axes.values()))) > most_cells:
        raise document.error(f"the grid has {count} cells; the limit is {most_cells}", "grid")
    common = _settings(document.section("settings")) if "settings" in document else {}
    common["figures"] = _figures(document) if "figures" in document else list(DEFAULT_FIGURES)
    places = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    choices = [
        common | _joined(grid, {axis: axes[axis][label] for axis, label in place.items()})
        for place in places
    ]
    varying = [axis for axis in axes if len(axes[axis]) > 1] or list(axes)[:1]
    if (across := values.get("across", "").lower().replace(" ", "_")) and across not in varying:
        raise document.error(unknown("axis with several labels:", across, varying), "across")
    described = {"file": path.name, "title": values.get("title", ""), "across": across}
    return Study(
        path.absolute(),
        {name: values[name] for name in ("trials", "seed") if name in values},
        choices,
        [{axis: place[axis] for axis in varying} for place in places],
        described | {"figures": [choice.pop("figures") for choice in choices]},
    )
