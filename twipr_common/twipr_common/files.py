"""YAML files that people write: finding them by name, and reading them with their lines."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import yaml

from twipr_common.settings import InputError, Setting, unknown
from twipr_common.text_files import read_text

FORMAT = 1
MAX_DOCUMENT_BYTES = 256 * 1024
MOST_ERRORS = 12  # More come from a file of another kind.


class Section:
    """A YAML mapping whose errors name the file and the line."""

    def __init__(self, path: Path, node: yaml.Node) -> None:
        self.path = path
        self._line = node.start_mark.line + 1
        self.nodes: dict[str, yaml.Node] = {}
        self._lines: dict[str, int] = {}
        if isinstance(node, yaml.ScalarNode) and not node.value:
            return  # Its keys are all commented out.
        if not isinstance(node, yaml.MappingNode):
            raise self.error("expected 'name: value' lines")
        for key, value in node.value:
            name = re.sub(r"[ -]", "_", str(key.value).strip().lower())
            self._lines[name] = key.start_mark.line + 1
            if name in self.nodes:
                raise self.error(f"'{name}' is given twice", name)
            self.nodes[name] = value

    def __contains__(self, name: str) -> bool:
        return name in self.nodes

    def error(self, cause: object, name: str = "") -> InputError:
        """An error at the line of key `name`, or at the start of this section."""
        return InputError(f"{self.path}:{self._lines.get(name, self._line)}: {cause}")

    def error_at(self, node: yaml.Node, cause: object) -> InputError:
        return InputError(f"{self.path}:{node.start_mark.line + 1}: {cause}")

    def values(self, settings: Sequence[Setting], nested: Iterable[str] = ()) -> dict[str, Any]:
        """The checked values that are given. Keys outside `settings` and `nested` are refused.

        One error names every bad key, a line for each.
        """
        by_name = {each.name: each for each in settings}
        known, values, errors = [*by_name, *nested], {}, []
        for name in self.nodes:
            try:
                if name not in known:
                    raise self.error(unknown("key", name, known), name)
                if name in by_name:
                    values[name] = self.value(by_name[name])
            except InputError as error:
                errors.append(str(error))
        if errors:
            more = [f"and {len(errors) - MOST_ERRORS} more"] * (len(errors) > MOST_ERRORS)
            raise InputError("\n".join(errors[:MOST_ERRORS] + more))
        return {name: values[name] for name in by_name if name in values}

    def value(self, setting: Setting) -> Any:
        """One checked value, or the setting's default."""
        node = self.nodes.get(setting.name)
        if node is None:
            return setting.default
        if isinstance(node, yaml.ScalarNode):
            raw: object = node.value.strip()
        elif isinstance(setting.default, tuple) and all(
            isinstance(item, yaml.ScalarNode) for item in node.value
        ):
            raw = [item.value for item in node.value]
        else:
            raise self.error(f"{setting.name} takes a plain value", setting.name)
        try:
            return setting.parse(raw)
        except InputError as error:
            raise self.error(error, setting.name) from None

    def section(self, name: str) -> "Section":
        """The mapping under `name`."""
        return Section(self.path, self.nodes[name])

    def sections(self, name: str) -> list["Section"]:
        """The list of mappings under `name`; empty where the key is absent."""
        node = self.nodes.get(name)
        if node is None or node.value == "":
            return []
        if not isinstance(node, yaml.SequenceNode):
            raise self.error(f"{name} takes a list, each item starting with '- '", name)
        return [Section(self.path, item) for item in node.value]


# A key with `=`, or with a colon that no space follows. In a list, `- loss:0.1` is a value, so of
# an item's first key only `time` is taken for one.
_LOOSE_KEY = re.compile(r"(?i)^( *[a-z_]\w*| *- +(?:time|[a-z_]\w*(?= +=))) *(?:=|:(?=[^\s#]))")
_LOOSE_KEY_IN_BRACES = re.compile(r"(?i)([{,] *[a-z_]\w*) *(?:=|:(?=[-+.\w]))")


def _with_plain_keys(line: str) -> str:
    """`key:value` and `key = value` as YAML wants them."""
    line = _LOOSE_KEY.sub(r"\1: ", line)
    start = line.find("{")
    if start < 0 or re.search(r"[\"']|{.*\[ *[A-Za-z]", line):  # Text stays as it is.
        return line
    return line[:start] + _LOOSE_KEY_IN_BRACES.sub(r"\1: ", line[start:])


def _syntax_error(path: Path, lines: list[str], error: yaml.MarkedYAMLError) -> InputError:
    """The parser notices a missing colon only on a later line, and calls it something else."""
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    for number, text in enumerate(lines[:line], 1):
        if re.fullmatch(r" *[A-Za-z_]\w*(\s+[^\s:#]+)*\s*(#.*)?|\[\w+\] *", text):
            wanted = f"expected 'name: value', not {text.strip()[:40]!r}"
            return InputError(f"{path}:{number}: {wanted}" + "; # begins a comment" * ("#" in text))
    causes = {
        "mapping values are not allowed": "it is indented too far, or has a second colon",
        "expected <block end>": "its indentation does not match the lines above",
    }
    cause = next((causes[key] for key in causes if key in str(error.problem)), error.problem)
    return InputError(f"{path}:{line}: not valid YAML: {cause}")


def read_document(path: Path, newest_format: int = FORMAT) -> Section:
    """Open a YAML (or JSON) file and check its `format` key, which callers list as nested."""
    text = read_text(path, MAX_DOCUMENT_BYTES)
    if tabbed := re.search(r"^ *\t[ \t]*[^\s#\"{}\[\]]", text, re.MULTILINE):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(f"{path}:{line}: indent with spaces; YAML allows no tabs there")
    lines = list(map(_with_plain_keys, text.expandtabs(4).split("\n")))
    try:
        # BaseLoader keeps scalars as text: YAML 1.1 would not take 1e-3 for a number.
        node = yaml.compose("\n".join(lines), Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, lines, error) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not valid YAML: odd characters or too deep nesting") from None
    if node is None:
        raise InputError(f"{path}: the file is empty")
    document = Section(path, node)
    version = document.value(Setting("format", 1, "format version", 1, 1e6))
    if version > newest_format:
        raise document.error(f"format {version} needs a newer twipr", "format")
    return document


def locate(kind: str, name: str, built_in: Path, also: Iterable[str] = ()) -> Path:
    """The built-in YAML file of that name in folder `built_in`, else the user's file."""
    names = sorted(path.stem for path in built_in.glob("*.yaml"))
    if name in names:
        return built_in / f"{name}.yaml"
    if name.lower() in names and not os.path.lexists(name):
        return built_in / f"{name.lower()}.yaml"
    return existing_path(kind, name, sorted([*names, *also]))


def existing_path(kind: str, name: str, built_in: Iterable[str]) -> Path:
    """`name` as a path that exists, given that it is none of the `built_in` names."""
    try:
        path = Path(name).expanduser()
        if name and path.exists():
            return path
    except (OSError, RuntimeError) as error:
        raise InputError(f"{kind} {name[:80]!r}: {error}") from None
    raise InputError(f"{kind} {name!r} is neither a file nor one of: {', '.join(built_in)}")
