"""Uses an installed twipr as a student would, in a temporary folder. It fails if anything does.

    python tools/try_install.py [--all]

It tries `bench`, `report` and an exercise, and with --all every command that needs no ROS. The
exercise needs nbclient and ipykernel, and --all the extra `search`.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

CONTROLLER = """
import numpy as np
import twipr

class Mine(twipr.Controller):  # Grüße
    def plan(self, sample):
        return np.full((2, 3), 60 * sample.pitch + 9 * sample.pitch_rate + sample.wheel_rate)
"""
TRACE = "".join(
    f"64 bytes from h: icmp_seq={n} ttl=64 time=9 ms\n" for n in range(1, 300) if n % 50
)
# A console that lacks most letters, as on Windows.
ENVIRONMENT = os.environ | {"PYTHONIOENCODING": "cp437", "MPLBACKEND": ""}


def call(*command: object, status: int = 0) -> str:
    """Its standard output, and after a wanted failure its error."""
    print(*(str(word).encode("ascii", "replace").decode() for word in command[1:]), flush=True)
    words = list(map(str, command))
    done = subprocess.run(words, env=ENVIRONMENT, capture_output=True, stdin=subprocess.DEVNULL)
    out, error = (each.decode("cp437") for each in (done.stdout, done.stderr))
    if done.returncode != status or "Traceback" in error:
        raise SystemExit(f"status {done.returncode}\n{out[-2000:]!a}\n{error[-4000:]}")
    return error if status == 2 else out


def twipr(*words: object, status: int = 0) -> str:
    script = Path(sysconfig.get_path("scripts"), "twipr.exe" if os.name == "nt" else "twipr")
    return call(script, *words, status=status)


def expect(holds: object, what: str) -> None:
    if not holds:
        raise SystemExit(f"it is not true that {what}")


def first_steps() -> None:
    (own := Path("übung ≤1", "mine.py").absolute()).parent.mkdir()
    own.write_text(CONTROLLER, "utf-8")
    grid = "--controller=paper", f"--controller={own}:Mine", "--channel=loss:0.01", "--duration=5"
    twipr("bench", *grid, "--trials=4", "--jobs=1", "--out=warm")
    results = json.loads(twipr("bench", *grid, "--trials=40", "--jobs=2", "--out=sweep", "--json"))
    expect(results["results"][0]["falls"] < 20, "most robots stand under the paper's controller")
    twipr("report", "sweep", "--export=figures")
    twipr("replay", "sweep", "--row=1", "--out=replayed")
    (run,) = json.loads(twipr("report", "replayed/bag", "--json", "--out=bag.html"))["runs"]
    expect(run["cycles"] > 100, "the bag holds the trial")
    twipr("exercises")
    execute = "import nbclient, nbformat, sys; nbclient.execute(nbformat.read(sys.argv[1], 4))"
    call(sys.executable, "-c", execute, "exercises/2_loss_and_horizon.ipynb")


def other_commands() -> None:
    twipr("simulate", "--duration=3", "--out=default")
    twipr("simulate", "--controller=paper", "--experiment=balance", "--duration=16", "--out=run")
    expect("paper" in twipr("compare", "sweep", "--baseline=paper"), "compare names its baseline")
    twipr("limit", "burst", "--controller=paper", "--duration=7", "--trials=30")
    (trace := Path("ping.txt").absolute()).write_text("PING h\n" + TRACE)
    twipr("trace", trace, "--interval=35")
    twipr("analyze", "--controller=paper", "--trials=1", "--out=map.png")
    twipr("likeness", "run", "--trials=1")
    twipr("identify", "run", "--quick", "--out=fitted.yaml")
    twipr("simulate", "--controller=paper", "--plant=fitted.yaml", "--duration=1", "--out=fitted")
    if sys.platform != "linux":
        expect("needs ROS 2" in twipr("run", status=2), "run says what it needs")


if __name__ == "__main__":
    home = os.getcwd()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        try:
            first_steps()
            if "--all" in sys.argv:
                other_commands()
        finally:
            os.chdir(home)
    print("all of it works")
