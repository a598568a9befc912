import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from twipr_bringup import cli


def pytest_configure():
    # A background job ignores SIGINT, and so would each process that a test starts.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A run, a benchmark's results and a pairing, as the first release stored them."""
    folder = tmp_path_factory.mktemp("stored")
    archive = Path(__file__).parent / "released" / "stored.tar.xz"
    subprocess.run(["tar", "-xf", archive, "-C", folder], check=True)
    return folder


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not found:
        pytest.skip("no Chromium on PATH")
    with playwright.sync_playwright() as driver:
        # The live page needs WebGL, and a test machine has no graphics card.
        yield driver.chromium.launch(executable_path=found, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `twipr` in an empty folder. Gives the status, and what was printed to both streams."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    # What is printed must not depend on how long the command takes.
    monkeypatch.setattr("twipr_common.progress.IN_A_LOG", (3600.0, 3600.0))
    return lambda *words: (cli.main(list(map(str, words))), *capsys.readouterr())
