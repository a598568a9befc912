"""The ROS 2 message types that a bag may hold, without ROS.

rosbags knows the standard ones. `msg/` holds links to the files of twipr_msgs. A wheel or a
colcon install has copies.
"""

import functools
from pathlib import Path

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

TELEMETRY, STATE = "twipr_msgs/msg/Telemetry", "twipr_msgs/msg/State"
TRAFFIC, INTERFERENCE = "twipr_msgs/msg/Traffic", "twipr_msgs/msg/Interference"
OWN_DEFINITIONS = Path(__file__).parent / "msg"
_NEXT_TYPE = "=" * 80  # Stands before each type that is inside another.


@functools.cache
def _own_texts() -> dict[str, str]:
    files = OWN_DEFINITIONS.glob("*.msg")
    return {f"twipr_msgs/msg/{file.stem}": file.read_text("utf-8") for file in files}


@functools.cache
def typestore() -> Typestore:
    """The standard types and those of twipr_msgs."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in _own_texts().items():
        store.register(get_types_from_msg(text, name))
    return store


def installed_definition(type_name: str) -> tuple[str, str]:
    """A message's text with that of every type inside it, as bags embed it, and its hash."""
    generated = typestore().generate_msgdef(type_name, ros_version=2)[0]
    fields, mark, inner_types = generated.partition(_NEXT_TYPE)
    # Our own text has the comments, which give the units.
    text = _own_texts().get(type_name, fields)
    return f"{text}\n{mark}{inner_types}", typestore().hash_rihs01(type_name)
