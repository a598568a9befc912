"""Checks the wheel for systems other than this one.

    ./twipr exec python tools/platforms.py resolve    each library has a wheel on each system
    ./twipr exec python tools/platforms.py wine       runs try_install.py on a Windows Python

The second needs Debian's wine and micromamba, and keeps its files in .venv/wine.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
UV = ROOT / ".venv" / "bin" / "uv"
PYTHONS = ("3.10", "3.11", "3.12", "3.13", "3.14")
SYSTEMS = {
    "x86_64-manylinux_2_34": PYTHONS,
    "aarch64-manylinux_2_34": PYTHONS,
    "aarch64-apple-darwin": PYTHONS,
    "x86_64-apple-darwin": PYTHONS[:-1],  # Numba's last release for it ends at 3.13.
    "x86_64-pc-windows-msvc": PYTHONS,
    "aarch64-pc-windows-msvc": PYTHONS[-1:],  # Numba has no earlier one for it.
}
# joblib wakes its own thread by an empty message, for which Wine's pipes wait for ever.
NO_EMPTY_MESSAGES = """
from multiprocessing.connection import PipeConnection
send = PipeConnection._send_bytes
PipeConnection._send_bytes = lambda pipe, data: send(pipe, data or b" ")
"""
OLD_RPDS = "rpds-py==0.18.0"  # For Jupyter. Later ones need a system library that Wine 8 lacks.
PIP_CHOICE = ("--no-config", "--quiet", "--no-header", "--no-annotate")


def build_wheel(folder: Path) -> Path:
    subprocess.run(
        [UV, "build", "--no-config", "--quiet", "--wheel", "-o", folder, ROOT], check=True
    )
    (wheel,) = folder.glob("twipr-*.whl")
    return wheel


def lacking(wheel: Path, system: str, python: str) -> str:
    """Why an install there would have to compile something; empty if it would not."""
    command = [str(UV), "pip", "compile", "-", *PIP_CHOICE, f"--python-platform={system}"]
    environment, pins = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}, str(wheel)
    # pip takes the newest releases, with a wheel or without. So those are found first. empy,
    # which ROS needs, has no wheel but is pure Python.
    for options in ([], ["--only-binary=:all:", "--no-binary=empy"]):
        with tempfile.NamedTemporaryFile("r") as file:
            words = [*command, f"--python-version={python}", "-o", file.name, *options]
            done = subprocess.run(
                words, input=pins, env=environment, capture_output=True, text=True
            )
            if done.returncode:
                return done.stderr
            pins = Path(file.name).read_text()
    return ""


def resolve() -> int:
    pairs = [(system, python) for system, pythons in SYSTEMS.items() for python in pythons]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(8) as pool:
        wheel = build_wheel(Path(folder))
        causes = list(pool.map(lambda pair: lacking(wheel, *pair), pairs))
    for pair, cause in zip(pairs, causes, strict=True):
        print(*pair, cause or "needs no compiler")
    return any(causes)


def wine() -> int:
    home = ROOT / ".venv" / "wine"
    prefix = home / "python"
    if not (prefix / "python.exe").exists():
        source = ["--platform=win-64", "--override-channels", "--channel=conda-forge"]
        create = ["micromamba", "create", "--yes", "--quiet", f"--prefix={prefix}", *source]
        subprocess.run([*create, "python=3.11"], check=True)
    (prefix / "Lib" / "sitecustomize.py").write_text(NO_EMPTY_MESSAGES)
    # Wine's own C runtime lacks functions that NumPy calls, and conda-forge brings Microsoft's.
    wanted = {"WINEPREFIX": str(home / "drive"), "WINEDLLOVERRIDES": "ucrtbase=n,b"}
    clean = (
        {name: os.environ[name] for name in ("HOME", "PATH")}
        | {"WINEDEBUG": "-all", "LANG": "C.UTF-8"}
        | wanted
    )
    with tempfile.TemporaryDirectory() as folder:
        wheel = build_wheel(Path(folder))
        target = ["--python-platform=windows", "--python-version=3.11", "--no-config", "--quiet"]
        install = [str(UV), "pip", "install", *target, f"--target={prefix}/Lib/site-packages"]
        subprocess.run(
            [*install, f"{wheel}[search]", "nbclient", "ipykernel", "pip", OLD_RPDS], check=True
        )
        # Windows' own pip makes twipr.exe.
        again = [
            "-m",
            "pip",
            "install",
            "-q",
            "--no-index",
            "--no-deps",
            "--force-reinstall",
            wheel,
        ]
        for words in (again, [ROOT / "tools" / "try_install.py", "--all"]):
            # Through pipes, since Python under Wine cannot take over any other kind of stream.
            command = ["wine", str(prefix / "python.exe"), *map(str, words)]
            done = subprocess.run(command, env=clean, input=b"", capture_output=True)
            print((done.stdout + done.stderr).decode(errors="replace"))
            if done.returncode:
                return done.returncode
    return 0


if __name__ == "__main__":
    jobs = {"resolve": resolve, "wine": wine}
    sys.exit(jobs[sys.argv[1]]() if sys.argv[1:] and sys.argv[1] in jobs else __doc__)
