"""What `./twipr` does before the command itself: install, build, and enter the workspace.

Each stage leaves a stamp of its inputs when it has finished, so an interrupted stage runs again
and a finished one costs a comparison. Standard library only.
"""

import fcntl
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple, NoReturn

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "twipr_bringup"))

from twipr_bringup import ros_wheels  # noqa: E402

# A sourced ROS install is built upon, and no ROS wheels are installed.
SOURCED_ROS = os.environ.get("ROS_DISTRO", "")
PYTHON_FOLDER = f"lib/python{sys.version_info[0]}.{sys.version_info[1]}/site-packages"
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
INSTALL = VENV / "install"

NEED_EXTRAS = (
    "mujoco",
    "--view",
    "--cluster",
    "speed",
    "identify",
    "--match",
    "tune",
)  # In a command's words.
NEED_LEARNING = "ppo.py:learnt"  # The controller that the command `learn` writes.
TORCH, TORCH_INDEX = "torch==2.13.0+cpu", "https://download.pytorch.org/whl/cpu"
WARM_UP = "from twipr.sweeps.lockstep import compile_kernels; compile_kernels()"


def fail(message: str) -> NoReturn:
    print(f"twipr: {message}", file=sys.stderr)
    sys.exit(2)


def fingerprint(patterns: Iterable[str], *extra: object) -> str:
    """A digest of the files that match, and of `extra`."""
    digest = hashlib.sha256(repr(extra).encode())
    for pattern in patterns:
        for path in sorted(ROOT.glob(pattern)):
            digest.update(os.fsencode(path) + path.read_bytes())
    return digest.hexdigest()


def call(what: str, *command: object, environment: dict[str, str] | None = None) -> None:
    """Run one step of the set-up, with its output in a log."""
    path = VENV / f"{what.split()[0]}.log"
    with path.open("w") as log:
        words = [str(word) for word in command]
        done = subprocess.run(
            words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=ROOT, env=environment
        )
    if done.returncode:
        tail = "".join(path.read_text(errors="replace").splitlines(keepends=True)[-15:])
        fail(f"could not {what}. The end of {path}:\n{tail}")


def check_machine() -> None:
    library, version = platform.libc_ver()
    glibc = library == "glibc" and tuple(map(int, version.split(".")[:2])) >= (2, 28)
    if not SOURCED_ROS and not (platform.machine() == "x86_64" and glibc):
        fail(
            f"ROS 2 wheels exist for x86-64 Linux with glibc 2.28 or later, not for "
            f"{platform.system()} on {platform.machine()}. Source a ROS 2 Jazzy install first, "
            "or use the images in docker/. For all but a live run, `pip install .` is enough."
        )
    if missing := ros_wheels.missing_build_tool():
        fail(f"building the messages needs {missing}")
    if SOURCED_ROS and not shutil.which("colcon"):
        fail("building on your ROS needs colcon: apt install python3-colcon-common-extensions")
    if not (str(VENV).isascii() or os.path.realpath(tempfile.gettempdir()).isascii()):
        fail(
            f"ROS builds messages only under a path that is all ASCII, and neither {ROOT} nor "
            f"the temporary folder {tempfile.gettempdir()} is. Set TMPDIR to one that is."
        )


def create_venv() -> None:
    check_machine()
    for entry in VENV.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        elif entry.name != "lock":
            entry.unlink()
    (VENV / "COLCON_IGNORE").touch()
    shared = ["--system-site-packages"] if SOURCED_ROS else []
    python = os.path.realpath(sys.executable)
    call("create .venv (apt install python3-venv)", python, "-m", "venv", *shared, VENV)
    pins = ROOT / "requirements" / "uv.txt"
    # Over a sourced ROS the system's packages show through, and one of them may be uv.
    options = ["--ignore-installed", "--require-hashes"]
    call("install uv", PYTHON, "-m", "pip", "install", *options, "-r", pins)
    install("run", *([] if SOURCED_ROS else ["ros"]))
    if not SOURCED_ROS:
        ros_wheels.repair_exports(VENV, VENV / PYTHON_FOLDER)


def install(*names: str, options: tuple[object, ...] = ()) -> None:
    files = [word for name in names for word in ("-r", f"requirements/{name}.txt")]
    options = ("--python", PYTHON, "--require-hashes", "--no-config", *options)
    call("install the pinned packages", VENV / "bin" / "uv", "pip", "install", *options, *files)


def install_learning() -> None:
    """Stable-Baselines3 on PyTorch's CPU build, which pip's own sources may or may not have."""
    pip = [PYTHON, "-m", "pip", "install", "--no-deps", "--no-compile", TORCH]
    if subprocess.run(list(map(str, pip)), capture_output=True).returncode:
        call("install PyTorch's CPU build", *pip, "--index-url", TORCH_INDEX)
    install("learning", options=("--no-deps",))


def base_environment() -> dict[str, str]:
    environment = dict(os.environ)
    # Bytecode is made on first use, not at install; without it each start takes seconds longer.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    ros_wheels.prepend(environment, "PATH", [VENV / "bin"])
    if not SOURCED_ROS:
        ros_wheels.activate(environment, VENV, VENV / PYTHON_FOLDER)
        # Another ROS's rclpy would come before ours, and not fit our libraries.
        folders = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
        if any(
            os.path.exists(f"{each}/rclpy") or os.path.exists(f"{each}/rclpy.py")
            for each in folders
        ):
            ros_wheels.prepend(environment, "PYTHONPATH", [VENV / PYTHON_FOLDER])
    return environment


def workspace_environment() -> dict[str, str]:
    """The caller's environment with the built workspace in front."""
    environment = base_environment()
    for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
        ros_wheels.prepend(environment, name, [INSTALL])
    ros_wheels.prepend(environment, "LD_LIBRARY_PATH", [INSTALL / "lib"])
    # The sources come before their installed copies, so that an edit takes effect at once.
    sources = sorted(path.parent for path in ROOT.glob("twipr_*/setup.py"))
    ros_wheels.prepend(environment, "PYTHONPATH", [*sources, INSTALL / PYTHON_FOLDER])
    environment["NUMBA_CACHE_DIR"] = str(VENV / "numba")
    return environment


def build(packages: list[Path], base: Path) -> None:
    """By folder: without a plug-in that the wheels lack, colcon ignores --packages-select."""
    check_machine()
    environment = base_environment()
    environment.setdefault("MAKEFLAGS", f"-j{os.cpu_count() or 1}")
    program = ["colcon"] if SOURCED_ROS else [PYTHON, "-m", "colcon"]
    colcon = [*program, "--log-base", VENV / "log", "build", "--merge-install"]
    places = ["--build-base", base, "--install-base", INSTALL, "--base-paths"]
    cmake = ["--cmake-args", "-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={PYTHON}"]
    command = [*colcon, *places, *packages, *cmake]
    call("build the workspace", *command, environment=environment)


def build_messages() -> None:
    # From nothing, since an interrupted compiler can leave files that look up to date.
    shutil.rmtree(VENV / "build" / "twipr_msgs", ignore_errors=True)
    if str(VENV).isascii():
        build([ROOT / "twipr_msgs"], VENV / "build")
        return
    # rosidl reads its list of generated files as ASCII, and cuts a path at any other character.
    with tempfile.TemporaryDirectory(prefix="twipr-") as folder:
        build([ROOT / "twipr_msgs"], Path(folder).resolve())


def build_packages() -> None:
    folders = sorted(path.parent for path in ROOT.glob("twipr_*/package.xml"))
    # colcon never removes a file, so a module that has moved would still be found in its old place.
    for base in (VENV / "build", INSTALL / PYTHON_FOLDER):
        for stale in base.glob("twipr*"):
            if not stale.name.startswith("twipr_msgs"):
                shutil.rmtree(stale)
    build([each for each in folders if each.name != "twipr_msgs"], VENV / "build")


def kernel_sources() -> list[str]:
    """The files with kernels, and those that they import from, whose constants are compiled in."""
    paths = {path.relative_to(ROOT) for path in ROOT.glob("twipr_*/twipr*/**/*.py")}
    modules = {".".join(path.with_suffix("").parts[1:]): path for path in paths}
    found = set()
    for path in paths:
        if "@njit" in (text := (ROOT / path).read_text("utf-8")):
            found.add(path)
            for package, names in re.findall(r"(?m)^from (twipr\S*) import (.*)", text):
                named = [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
                found |= {modules[name] for name in named if name in modules}
    return sorted(map(str, found))


def compile_kernels() -> None:
    # numba's cache does not notice a change in a function that a cached one calls.
    shutil.rmtree(VENV / "numba", ignore_errors=True)
    call("compile the kernels", PYTHON, "-c", WARM_UP, environment=workspace_environment())


class Stage(NamedTuple):
    """A part of the set-up. It is due unless it has finished before with the same `inputs`."""

    name: str
    inputs: str
    action: Callable[[], None]
    news: str

    def is_due(self) -> bool:
        stamp = VENV / f"{self.name}.stamp"
        return not (stamp.is_file() and stamp.read_text() == self.inputs and PYTHON.exists())

    def catch_up(self) -> None:
        if self.is_due():
            sys.stderr.write(f"twipr: {self.news}\n")
            stamp = VENV / f"{self.name}.stamp"
            stamp.unlink(missing_ok=True)
            self.action()
            stamp.write_text(self.inputs)


def prepare(testing: bool, extras: bool = False, learning: bool = False) -> None:
    pins = fingerprint(["requirements/r*.txt"], sys.version_info[:2], SOURCED_ROS)
    installs = [Stage("venv", pins, create_venv, "installing the pinned packages into .venv")]
    if testing or extras or learning:
        pins = fingerprint(["requirements/extras.txt"])
        installs.append(Stage("extras", pins, lambda: install("extras"), "installing the extras"))
    if testing:
        pins = fingerprint(["requirements/test.txt"])
        installs.append(Stage("test", pins, lambda: install("test"), "installing the test tools"))
    if testing or learning:
        pins = fingerprint(["requirements/learning.txt"], TORCH)
        installs.append(Stage("learning", pins, install_learning, "installing PyTorch for the CPU"))
    definitions = fingerprint(["twipr_msgs/*.*", "twipr_msgs/*/*.*"])
    copied = ["package.xml", "setup.*", "launch/*.py", "config/*", "*/urdf/*", "*/plants/*"]
    layout = fingerprint(f"twipr_*/{pattern}" for pattern in copied)
    builds = [
        Stage("messages", definitions, build_messages, "building the messages"),
        Stage("packages", layout, build_packages, "building the packages"),
    ]
    equations = fingerprint(kernel_sources())
    kernels = Stage("kernels", equations, compile_kernels, "compiling simulator and controllers")
    if not any(stage.is_due() for stage in (*installs, *builds, kernels)):
        return

    from concurrent.futures import ThreadPoolExecutor

    VENV.mkdir(exist_ok=True)
    with (VENV / "lock").open("w") as lock, ThreadPoolExecutor() as pool:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for stage in installs:
            stage.catch_up()
        # Much of the build runs on one core, and the kernels need nothing of it.
        compiling = pool.submit(kernels.catch_up)
        for stage in builds:
            stage.catch_up()
        compiling.result()


def _asks_for_help(arguments: list[str]) -> bool:
    return arguments[:1] in ([], ["help"]) or (
        arguments[0] != "exec" and bool({"-h", "--help"} & set(arguments))
    )


def _help_before_set_up() -> NoReturn:
    """A command's flags come from modules that need the libraries, but the list of commands not."""
    sys.path[:0] = [str(ROOT / f"twipr_{name}") for name in ("lab", "common")]
    from twipr_bringup.cli import COMMANDS

    print("usage: twipr COMMAND ...\n")
    print(*(f"  {name:<10}{purpose}" for name, (_, purpose) in COMMANDS.items()), sep="\n")
    print("\nNothing is installed yet. docs/reference.md has the flags; any command sets twipr up.")
    sys.exit(0)


def main(arguments: list[str]) -> None:
    """Become `twipr ARGUMENTS` in the prepared workspace."""
    home = os.path.expanduser("~")
    if not (os.path.isdir(home) and os.access(home, os.W_OK)):
        for name in ("UV_CACHE_DIR", "MPLCONFIGDIR", "COLCON_HOME"):
            os.environ.setdefault(name, str(VENV / "home" / name.lower()))
    try:
        words = " ".join(arguments).lower()
        extras = arguments[:1] == ["exec"] or any(each in words for each in NEED_EXTRAS)
        learning = arguments[:1] == ["learn"] or NEED_LEARNING in words
        if not _asks_for_help(arguments):
            prepare(testing=arguments[:1] == ["test"], extras=extras, learning=learning)
        elif not (VENV / "packages.stamp").is_file():
            _help_before_set_up()
    except KeyboardInterrupt:
        print("twipr: set-up interrupted; it goes on when you run this again", file=sys.stderr)
        sys.exit(130)
    except OSError as error:
        fail(f"set-up failed: {error}")
    # Not `-m`, which would let a file in the caller's folder shadow a library.
    start = "import sys; del sys.path[0]; from twipr_bringup.cli import main; sys.exit(main())"
    os.execve(PYTHON, [str(PYTHON), "-c", start, *arguments], workspace_environment())
