"""Finds the brick's own version of Python, which `./twipr test` installs where it can."""

import functools
import shutil
import subprocess
import sys

MISSING = "Python 3.5 is not on the path, and there is no micromamba to fetch it from conda-forge"


@functools.cache
def python_3_5():
    """Its path, or None."""
    for path in (f"{sys.prefix}/python3.5/bin", None):
        found = shutil.which("python3.5", path=path)
        # A version manager may offer the name and not have the program.
        if found and not subprocess.run([found, "-V"], capture_output=True, env={}).returncode:
            return found
    return None
