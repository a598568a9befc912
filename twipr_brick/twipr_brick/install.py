"""What `twipr deploy` runs on the brick, from standard input: it writes its files in ~/.twipr."""

import base64
import io
import os
import py_compile
import shutil
import sys
import tempfile
import time
import zipfile
from typing import Dict, Optional


def _compiled(name: str, source: bytes, stamp: float) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "module.py")
        with open(path, "wb") as file:
            file.write(source)
        # Python uses the compiled form only if it carries the time of the source in the archive.
        os.utime(path, (stamp, stamp))
        py_compile.compile(path, path + "c", name, doraise=True)
        with open(path + "c", "rb") as result:
            return result.read()


def _with_bytecode(archive: bytes) -> bytes:
    """Python cannot cache what it imports from an archive, and compiling is slow on the brick."""
    buffer = io.BytesIO(archive)
    with zipfile.ZipFile(buffer, "a") as bundle:
        for entry in list(bundle.infolist()):
            stamp = time.mktime(entry.date_time + (0, 0, -1))
            code = _compiled(entry.filename, bundle.read(entry), stamp)
            bundle.writestr(zipfile.ZipInfo(entry.filename + "c", entry.date_time), code)
    return buffer.getvalue()


def _replace(path: str, data: bytes) -> None:
    """All or nothing, for a brick's battery may give out at any time."""
    handle, temporary = tempfile.mkstemp(dir=os.path.dirname(path))
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(handle)
        os.replace(temporary, path)
    except OSError:
        os.unlink(temporary)
        raise


def _store_own(folder: str, files: Dict[str, str]) -> None:
    """Whatever an earlier deploy left there goes, or it could be imported by mistake."""
    shutil.rmtree(folder, ignore_errors=True)
    for name, data in files.items():
        os.makedirs(os.path.dirname(os.path.join(folder, name)), 0o700, exist_ok=True)
        _replace(os.path.join(folder, name), base64.b64decode(data))


def install(archive: str, key: str, own: Optional[Dict[str, str]] = None) -> None:
    """Store the agent, the key and a user's `own` hardware files. Only their owner can read them.

    The files are given in base 64.
    """
    version = sys.version_info[:3]
    if version < (3, 5):
        sys.exit("it has Python %d.%d.%d and needs 3.5; use ev3dev-stretch" % version)
    folder = os.path.expanduser("~/.twipr")
    try:
        os.makedirs(folder, 0o700, exist_ok=True)
        _replace(os.path.join(folder, "agent.pyz"), _with_bytecode(base64.b64decode(archive)))
        _replace(os.path.join(folder, "key"), key.encode())
        _store_own(os.path.join(folder, "hardware"), own or {})
    except OSError as error:
        sys.exit("cannot write in %s: %s" % (folder, error.strerror))
    print("installed for Python %d.%d.%d" % version)
