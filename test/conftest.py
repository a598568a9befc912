import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A run, a benchmark's results and a pairing, as the first release stored them."""
    folder = tmp_path_factory.mktemp("stored")
    archive = Path(__file__).parent / "released" / "stored.tar.xz"
    subprocess.run(["tar", "-xf", archive, "-C", folder], check=True)
    return folder
