"""Command-line flags made from settings, so that each is declared once."""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from twipr_common.settings import InputError, Setting
from twipr_common.specification import Specification

_Kind = TypeVar("_Kind", bound=Specification)


def add_flags(
    parser: argparse.ArgumentParser, settings: Iterable[Setting], repeatable: bool = False
) -> None:
    """A flag for each setting. Values stay text here; the setting checks them."""
    for setting in settings:
        names = ["--" + setting.name.replace("_", "-")]
        if setting.name.endswith("_ms"):
            names.append(names[0].removesuffix("-ms"))
        text = setting.meaning
        if setting.choices:
            text += f" ({setting.allowed})"
        if setting.default not in ("", (), False, -1):
            text += f" [{setting.default_text}]"
        options: dict[str, Any] = {"dest": setting.name, "help": text.replace("%", "%%")}
        if isinstance(setting.default, bool):
            options |= {"action": "append_const" if repeatable else "store_const", "const": True}
        else:
            options |= {"action": "append" if repeatable else "store"}
            options["metavar"] = {str: "TEXT", int: "N", tuple: "A,B,..."}.get(
                type(setting.default), "X"
            )
        parser.add_argument(*names, **options)


def add_cluster(parser: argparse.ArgumentParser) -> None:
    """The flag that sends trials to other machines."""
    parser.add_argument(
        "--cluster", metavar="ADDRESS", help="run the trials on this Dask scheduler's workers"
    )


def given(arguments: argparse.Namespace, settings: Iterable[Setting]) -> dict[str, Any]:
    """The values of those flags that were used."""
    values = {}
    for setting in settings:
        if (value := getattr(arguments, setting.name)) is None:
            continue
        values[setting.name] = value
        # In a file 20,35 is one number, but here it is more likely meant as two.
        for text in value if isinstance(value, list) else [value]:
            if type(setting.default) in (int, float) and "," in text:
                raise InputError(
                    f"{setting.name} takes one number with a decimal point, not {text!r}; "
                    "in bench, repeat the flag to sweep"
                )
    return values


def refuse_existing(path: Path, flag: str = "--out") -> None:
    """For `--out FILE`: nothing is ever overwritten."""
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already; remove it or choose another {flag}")


def parsed(arguments: argparse.Namespace, kind: type[_Kind]) -> _Kind:
    """The settings of this kind, from the flags that were used."""
    return kind.parse(given(arguments, kind.settings()))
