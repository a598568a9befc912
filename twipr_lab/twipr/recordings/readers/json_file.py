"""Opens the JSON files that twipr wrote: summary.json and results.json."""

import json
from pathlib import Path
from typing import Any

from twipr_common.settings import InputError
from twipr_common.text_files import MAX_TABLE_BYTES, read_text


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """The object in the file. NaN and Infinity, which JSON does not have, become None."""
    text = read_text(path, MAX_TABLE_BYTES)
    try:
        document = json.loads(text, parse_constant=lambda _: None)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid JSON: too deep, or too long a number") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}:1: expected a JSON object")
    if document.get("format", 1) not in range(1, newest_format + 1):
        raise InputError(f"{path}: format {document['format']!r} needs a newer twipr")
    return document
