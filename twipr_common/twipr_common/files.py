"""The one place that reads files written by people: text, YAML documents and number tables."""

import codecs
import csv
import importlib
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

import yaml

from twipr_common.extras import optional
from twipr_common.settings import AMBIGUOUS_COMMA, InputError, Setting, parse_number, unknown

FORMAT = 1
MAX_DOCUMENT_BYTES = 256 * 1024
MAX_TABLE_BYTES = 64 * 1024 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _only_file(names: Iterable[str]) -> str:
    """Of an archive's members, without folders and what macOS adds."""
    files = [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.(_|DS_Store$)", name)]
    if len(files) != 1:
        raise ValueError(f"it holds {len(files)} files; take out the one that you mean")
    return files[0]


def _from_zip(packed: BinaryIO) -> IO[bytes]:
    archive = importlib.import_module("zipfile").ZipFile(packed)
    return cast(IO[bytes], archive.open(_only_file(archive.namelist())))


def _from_tar(packed: BinaryIO) -> IO[bytes]:
    archive = importlib.import_module("tarfile").open(fileobj=packed, mode="r:")
    name = _only_file(member.name for member in archive if member.isfile())
    return cast(IO[bytes], archive.extractfile(name))


def _unpacking(module: str) -> Callable[[BinaryIO], IO[bytes]]:
    return lambda packed: optional(module, "this file").open(packed)


# By a file's first bytes.
_COMPRESSED = {
    rb"\x1f\x8b": _unpacking("gzip"),
    rb"BZh\d1AY&SY": _unpacking("bz2"),
    rb"\xfd7zXZ": _unpacking("lzma"),
    rb"\x28\xb5\x2f\xfd": _unpacking("backports.zstd"),
    rb"\x04\x22\x4d\x18": _unpacking("lz4.frame"),
    rb"PK\x03\x04": _from_zip,
    rb"(?s).{257}ustar(\x0000|  \x00)": _from_tar,
}
_MOST_LAYERS = 3  # As in trace.json.gz inside a .tar.gz.


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's contents, unpacked if it is compressed."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        with path.open("rb") as file:
            data = file.read(min(max_bytes, path.stat().st_size or max_bytes) + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    when = ""
    for _ in range(_MOST_LAYERS):
        unpack = next((each for mark, each in _COMPRESSED.items() if re.match(mark, data)), None)
        if unpack is None or len(data) > max_bytes:
            break
        when = " when unpacked"
        if data.startswith(b"PK") and b"[Content_Types].xml" in data:
            raise InputError(f"{path}: not a text file; save the sheet as CSV")
        try:
            data = unpack(io.BytesIO(data)).read(max_bytes + 1)
        except Exception as error:  # Each library has errors of its own.
            raise InputError(f"{path}: cannot be unpacked: {error}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 1024} KiB{when}")
    return data


def as_text(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    # All keys and numbers are ASCII, so a legacy code page can only touch comments.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it as UTF-8")
    return re.sub("\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text, whatever its compression, byte-order mark and line ends."""
    return as_text(path, read_bytes(path, max_bytes))


class Section:
    """A YAML mapping whose errors name the file and the line."""

    def __init__(self, path: Path, node: yaml.Node) -> None:
        self._path = path
        self._line = node.start_mark.line + 1
        self._nodes: dict[str, yaml.Node] = {}
        self._lines: dict[str, int] = {}
        if isinstance(node, yaml.ScalarNode) and not node.value:
            return  # Its keys are all commented out.
        if not isinstance(node, yaml.MappingNode):
            raise self.error("expected 'name: value' lines")
        for key, value in node.value:
            name = re.sub(r"[ -]", "_", str(key.value).strip().lower())
            self._lines[name] = key.start_mark.line + 1
            if name in self._nodes:
                raise self.error(f"'{name}' is given twice", name)
            self._nodes[name] = value

    def __contains__(self, name: str) -> bool:
        return name in self._nodes

    def error(self, cause: object, name: str = "") -> InputError:
        """An error at the line of key `name`, or at the start of this section."""
        return InputError(f"{self._path}:{self._lines.get(name, self._line)}: {cause}")

    def _error_at(self, node: yaml.Node, cause: object) -> InputError:
        return InputError(f"{self._path}:{node.start_mark.line + 1}: {cause}")

    def values(self, settings: Sequence[Setting], nested: Iterable[str] = ()) -> dict[str, Any]:
        """The checked values that are given. Keys outside `settings` and `nested` are refused."""
        known = [setting.name for setting in settings] + list(nested)
        for name in self._nodes:
            if name not in known:
                raise self.error(unknown("key", name, known), name)
        return {each.name: self.value(each) for each in settings if each.name in self}

    def value(self, setting: Setting) -> Any:
        """One checked value, or the setting's default."""
        node = self._nodes.get(setting.name)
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
        return Section(self._path, self._nodes[name])

    def sections(self, name: str) -> list["Section"]:
        """The list of mappings under `name`; empty where the key is absent."""
        node = self._nodes.get(name)
        if node is None or node.value == "":
            return []
        if not isinstance(node, yaml.SequenceNode):
            raise self.error(f"{name} takes a list, each item starting with '- '", name)
        return [Section(self._path, item) for item in node.value]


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


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line of a table, without quotes and spaces."""
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(" \t'\"") for cell in cells]


def _find_header(lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]] | None:
    for index, line in enumerate(lines[:50]):
        for delimiter in ";\t,|":
            names = [cell.lower() for cell in split_cells(line[:4096], delimiter)]
            if all(column in names for column in columns):
                return index, delimiter, names
    return None


def read_table(
    path: Path, columns: Sequence[str], missing: Iterable[str] = ()
) -> tuple[list[int], list[list[float]]]:
    """Read the named number columns of a CSV file. Returns line numbers and rows.

    Cells whose text is in `missing` become NaN. Titles above the header, blank rows and
    comment lines are passed over.
    """
    lines = read_text(path, MAX_TABLE_BYTES).split("\n")
    header = _find_header(lines, columns)
    if header is None:
        raise InputError(f"{path}:1: expected a header with the columns {', '.join(columns)}")
    start, delimiter, names = header
    places = [names.index(column) for column in columns]
    absent = set(missing)
    numbers, rows = [], []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        try:
            cells = split_cells(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{path}:{number}: {error}") from None
        if not any(cells) or cells[0].startswith("#"):
            continue
        if any(cells[len(names) :]) or len(cells) <= max(places):
            raise InputError(
                f"{path}:{number}: {len(cells)} cells under a header of {len(names)}"
                + ("; with decimal commas, separate cells by ';'" if delimiter == "," else "")
            )
        if delimiter == "," and any(AMBIGUOUS_COMMA.fullmatch(cells[at]) for at in places):
            raise InputError(f"{path}:{number}: a comma here could mark thousands or decimals")
        numbers.append(number)
        rows.append([cell_number(path, number, names[at], cells[at], absent) for at in places])
    return numbers, rows


def cell_number(path: Path, line: int, column: str, text: str, absent: set[str]) -> float:
    """The finite number in a cell; NaN if its text is in `absent`."""
    if text.lower() in absent:
        return math.nan
    try:
        value = parse_number(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}:{line}: {column} must be a number, not {text[:40]!r}")
    return value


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
