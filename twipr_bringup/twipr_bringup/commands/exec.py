"""`twipr exec`: run anything in the workspace's environment."""

import argparse
import os

from twipr_common.settings import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs=argparse.REMAINDER, metavar="COMMAND...")


def main(arguments: argparse.Namespace) -> int:
    words = arguments.words[1:] if arguments.words[:1] == ["--"] else arguments.words
    if not words:
        raise InputError("exec needs a command to run")
    try:
        os.execvp(words[0], words)
    except OSError as error:
        raise InputError(f"cannot run {words[0]!r}: {error.strerror}") from None
