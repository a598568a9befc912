"""`twipr trace`: what a measured trace holds, as `--channel FILE` would read it."""

import argparse
import json
import os
import sys
from dataclasses import replace
from pathlib import Path

import yaml

from twipr.commands import flags
from twipr_common.settings import InputError
from twipr_simulation.channel_file import FORMAT, trace_or_description
from twipr_simulation.traces.source import Source, TraceOptions

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a trace, or a channel file that names one")
    flags.add_flags(parser, TraceOptions.settings())
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw it, as PNG, PDF or SVG")
    parser.add_argument(
        "--out", type=Path, metavar="FILE.yaml", help="save these flags as a file for --channel"
    )


def _check_outputs(arguments: argparse.Namespace) -> None:
    for flag, endings in (("plot", _PICTURES), ("out", (".yaml", ".yml"))):
        if path := getattr(arguments, flag):
            if path.suffix.lower() not in endings:
                raise InputError(f"{path}: --{flag} must end in {' or '.join(endings)}")
            flags.refuse_existing(path, f"--{flag}")


def _save(source: Source, path: Path) -> None:
    usual = TraceOptions.parse({}).values()
    own = {name: value for name, value in source.options.values().items() if value != usual[name]}
    file = os.path.relpath(source.path.resolve(), path.resolve().parent)
    text = yaml.safe_dump({"format": FORMAT, "trace": {"file": file, **own}}, sort_keys=False)
    path.write_text(text, "utf-8")
    print(f"twipr: use it as --channel {path}", file=sys.stderr)


def main(arguments: argparse.Namespace) -> int:
    from twipr.report.export import write_figure
    from twipr.report.trace import inspect

    _check_outputs(arguments)
    source = trace_or_description(arguments.file.expanduser())
    if not isinstance(source, Source):
        raise InputError(f"{arguments.file}: describes a channel, and names no trace")
    given = flags.given(arguments, TraceOptions.settings())
    source = replace(source, options=source.options.changed(given))
    found = inspect(source)
    if arguments.json:
        for doubt in source.doubts:
            print(f"twipr: warning: {source.path}: {doubt}", file=sys.stderr)
    print(json.dumps(found.figures, indent=2) if arguments.json else found.text())
    if arguments.plot:
        write_figure(found.figure(), [arguments.plot])
    if arguments.out:
        _save(source, arguments.out)
    return 0
