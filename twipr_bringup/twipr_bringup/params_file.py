"""A ROS parameter file, read as rcl reads it, so that its values can be checked before a start."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from twipr_common.files import MAX_DOCUMENT_BYTES
from twipr_common.settings import InputError
from twipr_common.text_files import read_text

_KEY = "ros__parameters"
_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}


def _sections(tree: Any, name: str, path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(tree, dict) or (_KEY in tree and not name):
        raise InputError(f"{path}: expected a node's name, then '{_KEY}:', then the values")
    for key, below in tree.items():
        if key != _KEY:
            yield from _sections(below, f"{name}/{key.strip('/')}", path)
        elif isinstance(below, dict):
            yield name, below
        elif below:
            raise InputError(f"{path}: expected 'name: value' lines under {name}'s {_KEY}")


def _matches(pattern: str, node: str) -> bool:
    parts = (_WILDCARDS.get(part, f"/{re.escape(part)}") for part in pattern.split("/") if part)
    return bool(re.fullmatch("".join(parts), node))


class ParamsFile:
    """The values for each node, as text. An empty `path` stands for a file without any."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._sections: list[tuple[str, dict[str, Any]]] = []
        self._used: set[tuple[str, str]] = set()
        if not path:
            return
        text = read_text(Path(path).expanduser(), MAX_DOCUMENT_BYTES)
        try:
            self._sections = list(_sections(yaml.load(text, yaml.BaseLoader), "", path))
        except (yaml.YAMLError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            place = f"{path}:{mark.line + 1}" if mark else path
            cause = getattr(error, "problem", "odd characters or too deep nesting")
            raise InputError(f"{place}: not valid YAML: {cause}") from None

    def take(self, node: str, names: set[str]) -> dict[str, Any]:
        """Those of `names` that the file gives the node with this full name. The last one wins."""
        values = {}
        for pattern, section in self._sections:
            for name in names & section.keys() if _matches(pattern, node) else ():
                values[name] = section[name]
                self._used.add((pattern, name))
        return values

    def unused(self) -> list[str]:
        """A warning for each section with values that nobody has taken."""
        return [
            f"{self._path}: no node of this launch takes {', '.join(names)} under {pattern}"
            for pattern, section in self._sections
            if (names := [name for name in section if (pattern, name) not in self._used])
        ]
