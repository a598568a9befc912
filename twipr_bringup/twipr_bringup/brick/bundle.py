"""The agent as one file that Python can run."""

import base64
import hashlib
import io
import zipfile
from pathlib import Path

import twipr_brick

_PACKAGE = Path(twipr_brick.__file__).parent
_INSTALLER = _PACKAGE / "install.py"
_ENTRY = b"import sys\nfrom twipr_brick.__main__ import main\nsys.exit(main(sys.argv[1:]))\n"


def _sources() -> dict[str, bytes]:
    paths = sorted(set(_PACKAGE.rglob("*.py")) - {_INSTALLER})
    modules = {str(path.relative_to(_PACKAGE.parent)): path.read_bytes() for path in paths}
    return {"__main__.py": _ENTRY, **modules}


def digest() -> str:
    """Changes whenever the agent does."""
    return hashlib.sha256(repr(_sources()).encode()).hexdigest()[:16]


def archive() -> bytes:
    """The agent's sources as a zip application."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as bundle:
        for name, source in _sources().items():
            # A fixed date, since the brick's clock may show any.
            entry = zipfile.ZipInfo(name, (2020, 1, 1, 12, 0, 0))
            bundle.writestr(entry, source, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _own_files(hardware: str) -> dict[str, str]:
    """The file of `FILE.py:Class` and the modules beside it that it imports, in base 64."""
    from twipr.sweeps.own_files import imported_by

    first = Path(hardware.rpartition(":")[0])
    found, waiting = {}, [first]
    while waiting:
        path = waiting.pop()
        if path.is_file() and (name := str(path.relative_to(first.parent))) not in found:
            found[name] = base64.b64encode(path.read_bytes()).decode()
            waiting += imported_by(path)
    return found


def installer(key: str, hardware: str = "") -> str:
    """A script for `python3 -` that stores the agent and `key`, so no command line shows it."""
    arguments = base64.b64encode(archive()).decode(), key, _own_files(hardware) if hardware else {}
    return f"{_INSTALLER.read_text()}\ninstall{arguments!r}\n"
