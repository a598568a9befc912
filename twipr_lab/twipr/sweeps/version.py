"""All that a figure depends on besides its settings, so that two versions are never mixed."""

import functools
import hashlib
import importlib.util
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

PACKAGES = (
    "twipr_common", "twipr_description", "twipr_brick", "twipr_controller", "twipr_driver",
    "twipr_simulation", "twipr",
)  # fmt: skip
LIBRARIES = ("numpy", "scipy", "numba", "control")


@functools.cache
def version() -> dict[str, str]:
    """A digest of twipr's code and built-in files, and the versions of Python and libraries."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        spec = importlib.util.find_spec(package)
        assert spec is not None and spec.origin is not None
        folder = Path(spec.origin).parent
        for path in sorted(folder.rglob("*")):
            if path.suffix in (".py", ".yaml", ".csv"):
                digest.update(str(path.relative_to(folder.parent)).encode() + path.read_bytes())
    found = {"twipr": digest.hexdigest()[:12], "Python": platform.python_version()}
    found["Python"] = found["Python"].rpartition(".")[0]
    return found | {name: metadata.version(name) for name in LIBRARIES}


def difference(other: Mapping[str, str], own: Mapping[str, str]) -> str:
    """The first in which `other` differs, as `numpy 2.1.0, not 2.2.0`; empty if there is none."""
    for name, value in own.items():
        if other.get(name) != value:
            return f"{name} {other.get(name)}, not {value}"
    return ""
