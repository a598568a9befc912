"""Makes ROS usable where pip has installed twipr: the first live run builds the messages."""

import hashlib
import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from twipr_bringup import ros_wheels
from twipr_common.progress import progress
from twipr_common.settings import InputError

SOURCE = Path(__file__).with_name("messages")  # A wheel's copy of the package twipr_msgs.
_PREFIX, _SITE_PACKAGES = Path(sys.prefix), Path(sysconfig.get_path("platlib"))
_ENTERED = "_TWIPR_MESSAGES"  # In the environment, once it has them.
_SHORTEST_WAYS = {
    "Windows": "Run `wsl --install`, and install twipr in that Ubuntu",
    "Darwin": "Use Docker, with the image `host` of twipr's docker/Dockerfile",
}


def _refuse(command: str) -> InputError:
    way = _SHORTEST_WAYS.get(
        platform.system(), "Install and source ROS 2 Jazzy, or use Docker with docker/Dockerfile"
    )
    return InputError(
        f"{command} needs ROS 2, which pip has only for x86-64 Linux with Python 3.10 to 3.13. "
        f"{way}. `twipr simulate` and `twipr bench` need no ROS."
    )


def _environment() -> dict[str, str]:
    """With a sourced ROS, or else with the wheels'."""
    environment = dict(os.environ)
    ros_wheels.prepend(environment, "PATH", [Path(sysconfig.get_path("scripts"))])
    if not environment.get("ROS_DISTRO"):
        ros_wheels.activate(environment, _PREFIX, _SITE_PACKAGES)
        return environment
    # The wheels have put their own libraries on that path, in any order.
    folders = environment.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    others = (each for each in folders if not Path(each).is_relative_to(_PREFIX.resolve()))
    return environment | {"LD_LIBRARY_PATH": os.pathsep.join(others)}


def _cache() -> Path:
    """One folder for each version of the messages, of Python and of ROS."""
    ros = importlib.util.find_spec("rclpy")
    digest = hashlib.sha256(repr((sys.version_info[:2], ros and ros.origin)).encode())
    for path in sorted(filter(Path.is_file, SOURCE.rglob("*"))):
        digest.update(path.read_bytes())
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home / "twipr" / f"messages-{digest.hexdigest()[:12]}"


def _build(target: Path, environment: dict[str, str]) -> None:
    """The folder appears whole or not at all, so two first runs may build at once."""
    if missing := ros_wheels.missing_build_tool():
        raise InputError(f"the first live run builds ROS messages, which needs {missing}")
    if not environment.get("ROS_DISTRO"):
        ros_wheels.repair_exports(_PREFIX, _SITE_PACKAGES)
    target.parent.mkdir(parents=True, exist_ok=True)
    log = target.with_suffix(".log")
    with (
        tempfile.TemporaryDirectory(prefix="twipr-") as build,
        tempfile.TemporaryDirectory(dir=target.parent) as draft,
        log.open("w") as output,
        progress("building the ROS messages, once, in about a minute"),
    ):
        # From a copy, since rosidl takes only paths that are all ASCII.
        source, install = shutil.copytree(SOURCE, Path(build, "source")), Path(draft, "install")
        options = (
            f"-DCMAKE_INSTALL_PREFIX={install}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
        )
        for words in (
            ["-S", str(source), "-B", build, *options],
            ["--build", build, "--target", "install", "--parallel", str(os.cpu_count() or 1)],
        ):
            done = subprocess.run(["cmake", *words], env=environment, stdout=output, stderr=output)
            if done.returncode:
                raise InputError(f"could not build the ROS messages; {log} says why")
        if not target.exists():
            install.rename(target)


def enter(command: str, words: list[str]) -> None:
    """Return if ROS and the messages are there. Else become `twipr WORDS` again, with them."""
    if sys.platform != "linux" or importlib.util.find_spec("rclpy") is None:
        raise _refuse(command)
    asks_for_help = command == "run" and {"-h", "--help"} & set(words)
    if _ENTERED in os.environ or asks_for_help or not SOURCE.is_dir():
        return  # Without `SOURCE`, a checkout or colcon has built them.
    environment, cache = _environment(), _cache()
    if not cache.is_dir():
        _build(cache, environment)
    ros_wheels.prepend(environment, "LD_LIBRARY_PATH", [cache / "lib"])
    ros_wheels.prepend(environment, "PYTHONPATH", cache.glob("**/python*/*-packages"))
    ros_wheels.prepend(environment, "AMENT_PREFIX_PATH", [cache])
    environment["AMENT_PREFIX_PATH"] += os.pathsep + sys.prefix  # It has the launch files.
    start = "import sys; del sys.path[0]; from twipr_bringup.cli import main; sys.exit(main())"
    environment[_ENTERED] = str(cache)
    os.execve(sys.executable, [sys.executable, "-c", start, *words], environment)
