"""A user's file as bytes or as text, within a limit on its size."""

import codecs
import io
import re
from pathlib import Path
from typing import BinaryIO

from twipr_common.extras import require
from twipr_common.settings import InputError

MAX_TABLE_BYTES = 64 * 1024 * 1024  # Also of a trace or of results in another form.

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".lz4", ".zip", ".tar", ".tgz")
_BYTE_ORDER_MARKS = codecs.BOM_UTF8 + codecs.BOM_UTF16
_ADDED_BY_MACOS = re.compile(r"^__MACOSX/|(^|/)\.(_|DS_Store$)")


def _unpacked(file: BinaryIO, name: str, size: int) -> bytes:
    """The first `size` bytes in a compressed file, or in an archive's only member."""
    # pandas' own unpacking lacks lz4, and refuses the archives that macOS makes.
    from fsspec import compression, filesystem, utils

    name = name.replace(".tgz", ".tar.gz")
    if not name.endswith(".zip"):
        file = compression.compr[utils.infer_compression(name)](file, mode="rb")
    if kind := re.search(r"\.(zip|tar)(\.\w+)?$", name):
        archive = filesystem(kind[1], fo=file)
        members = [each for each in archive.find("") if not _ADDED_BY_MACOS.search(each)]
        if len(members) != 1:
            raise ValueError(f"it holds {len(members)} files; take out the one that you mean")
        file = archive.open(members[0], compression="infer")
    return file.read(size)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's contents, unpacked if its name ends as that of a compressed file does."""
    too_large = f"{path}: larger than the limit of {max_bytes // 1024} KiB"
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if path.stat().st_size > max_bytes:
            raise InputError(too_large)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if path.suffix.lower() in _COMPRESSED:
        require("fsspec", "a compressed file")
        try:
            data = _unpacked(io.BytesIO(data), path.name.lower(), max_bytes + 1)
        except Exception as error:  # Each decompressor has errors of its own.
            raise InputError(f"{path}: cannot be unpacked: {error}") from None
        if len(data) > max_bytes:
            raise InputError(f"{too_large} when unpacked")
    return data


def as_text(path: Path, data: bytes) -> str:
    """The text in the `data` of the file at `path`, with plain line ends and spaces."""
    from bs4 import UnicodeDammit

    if not data.lstrip(_BYTE_ORDER_MARKS):
        return ""  # UnicodeDammit would log a warning.
    # It obeys a byte-order mark, and else takes the first encoding that fits; the last fits all.
    # charset-normalizer guesses by language, and took Windows-1252's micro sign for Chinese.
    text = str(UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "mac-roman"]).unicode_markup)
    if text.startswith("PK\x03\x04") and "[Content_Types].xml" in text:
        raise InputError(f"{path}: not a text file; save the sheet as CSV")
    if "\0" in text:
        raise InputError(
            f"{path}: not a text file; save it as UTF-8, or if it is compressed, end its name "
            "with .gz, .zip or the like"
        )
    return re.sub("\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text, whatever its compression, encoding and line ends."""
    return as_text(path, read_bytes(path, max_bytes))
