"""What hatchling needs to make one pure wheel of all packages."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tools"))

import version_ranges  # noqa: E402

_WITH_ROS = "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version < '3.14'"
_ROS_BUILDERS = ("catkin_pkg", "cmake<4", "setuptools<80")
_ONLY = {"backports.zstd": "python_version < '3.14'", "mfusepy": "sys_platform == 'linux'"}
# Later releases have no wheel there, so pip would try to compile them.
_LAST_WHEELS = ("numba<0.63; sys_platform == 'darwin' and platform_machine == 'x86_64'",)


def _requirements(name: str) -> list[str]:
    lines = (ROOT / "requirements" / name).read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def _ros() -> list[str]:
    # Every one pinned: the messages are compiled against them, and some would resolve to Kilted.
    return [line for line in _requirements("versions.txt") if line.startswith("ros-")]


class Dependencies(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        ranges = version_ranges.ranges()

        def bounded(line: str) -> str:
            if (name := version_ranges.name_of(line)) not in ranges:
                raise SystemExit(f"twipr: tools/ranges.txt gives no versions for {name}")
            return "; ".join(filter(None, (ranges[name], _ONLY.get(name))))

        metadata["dependencies"] = [
            *map(bounded, _requirements("run.in")),
            *_LAST_WHEELS,
            *(f"{each}; {_WITH_ROS}" for each in (*_ros(), *_ROS_BUILDERS)),
        ]
        lines = _requirements("extras.in")
        extras = {line.partition("  # ")[2]: [bounded(line)] for line in lines}
        extras["all"] = list(map(bounded, lines))
        # Apart from the rest: one takes minutes to build, and the other may bring all of CUDA.
        metadata["optional-dependencies"] = extras | {
            "ns3": ["ns3>=3.44"],
            "learn": [*extras["gym"], bounded("stable-baselines3")],
        }


class Commit(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        # Results name the commit, and a wheel has no repository to ask.
        describe = ["git", "describe", "--always", "--abbrev=40", "--dirty", "--exclude=*"]
        if (ROOT / ".git").exists() and shutil.which("git"):
            said = subprocess.run(describe, cwd=ROOT, capture_output=True)
            (commit := Path(self._folder.name, "commit.txt")).write_bytes(said.stdout)
            # As in the checkout: hatchling strips the package's outer folder.
            build_data["force_include"][str(commit)] = "twipr_common/twipr_common/commit.txt"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
