"""`twipr exercises`: copy the course's notebooks to where a student can change them."""

import argparse
import shutil
from pathlib import Path

from twipr.folders import new_folder
from twipr_common.words import as_typed

NOTEBOOKS = Path(__file__).parents[1] / "exercises"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", default="exercises", metavar="DIR", help="[exercises]")


def main(arguments: argparse.Namespace) -> int:
    folder = new_folder(arguments.folder, "exercises")
    for notebook in sorted(NOTEBOOKS.glob("*.ipynb")):
        print(shutil.copyfile(notebook, folder / notebook.name))
    print(f"Open them with: {as_typed('jupyter', 'lab', folder)}")
    return 0
