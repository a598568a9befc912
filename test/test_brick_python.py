"""The agent needs no more than the brick has: Python 3.5 and its standard library."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from interpreters import MISSING, python_3_5

import twipr_brick

PACKAGE = Path(twipr_brick.__file__).parent


def test_the_agent_needs_no_more_than_python_3_5():
    vermin = shutil.which("vermin", path=str(Path(sys.executable).parent)) or shutil.which("vermin")
    if vermin is None:
        pytest.skip("vermin is not installed")
    words = [vermin, "--target=3.5-", "--eval-annotations", "--violations", "-p=1", PACKAGE]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "module", ["__main__", "install", "platforms.ev3dev.probes", "platforms.linux.probes"]
)
def test_python_3_5_loads_it(module):
    if not python_3_5():
        pytest.skip(MISSING)
    words = [python_3_5(), "-S", "-B", "-c", f"import twipr_brick.{module}"]
    done = subprocess.run(words, env={"PYTHONPATH": str(PACKAGE.parent)}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
