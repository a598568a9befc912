"""Says where in a user's own code a controller failed."""

import sysconfig
import traceback
from pathlib import Path

_LIBRARIES = (sysconfig.get_path("stdlib"), "<frozen")
_NOT_THE_USERS = {
    "site-packages",
    "dist-packages",
    "twipr_controller",
    "twipr_description",
    "twipr_common",
}


def _is_the_users(file: str) -> bool:
    if file.endswith((".pyx", ".pxd")) or file.startswith(_LIBRARIES):
        return False
    return not _NOT_THE_USERS & set(Path(file).parts) and Path(file).parent.name != "twipr"


def failure_text(error: BaseException) -> str:
    """` at FILE:LINE: Kind: message`, for the last line of the user's own that was running."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if _is_the_users(frame.filename)]
    # An installed controller is the first code after ours. If our call itself fails, there is none.
    others = [
        frame
        for frame in frames[1:]
        if "twipr_controller" not in frame.filename and not frame.filename.startswith(_LIBRARIES)
    ]
    places = own[-1:] or others[:1]
    where = f" at {places[0].filename}:{places[0].lineno}" if places else ""
    if isinstance(error, SystemExit):
        return f"{where}: it called sys.exit({'' if error.code is None else repr(error.code)})"
    return f"{where}: {type(error).__name__}: {error}"
