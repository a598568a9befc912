"""The topics that a recording holds, and those of the live page."""

from collections.abc import Sequence
from typing import NamedTuple


class Topic(NamedTuple):
    name: str
    type_name: str
    reliable: bool = True
    latched: bool = False


LOOP_TOPICS = (
    Topic("telemetry", "twipr_msgs/msg/Telemetry"),
    Topic("state", "twipr_msgs/msg/State", reliable=False),
    Topic("control_sequence", "twipr_msgs/msg/ControlSequence", reliable=False),
    Topic("triggered_sequence", "twipr_msgs/msg/TriggeredSequence", reliable=False),
    Topic("traffic", "twipr_msgs/msg/Traffic"),
    Topic("program", "twipr_msgs/msg/Program", latched=True),
    Topic("interference", "twipr_msgs/msg/Interference", latched=True),
)
OUTPUT_TOPICS = (
    Topic("joint_states", "sensor_msgs/msg/JointState"),
    Topic("imu/data_raw", "sensor_msgs/msg/Imu"),
    Topic("odom", "nav_msgs/msg/Odometry"),
    Topic("battery_state", "sensor_msgs/msg/BatteryState"),
    Topic("robot_description", "std_msgs/msg/String", latched=True),
)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
TRANSFORMS = (
    Topic("/tf", "tf2_msgs/msg/TFMessage"),
    Topic("/tf_static", "tf2_msgs/msg/TFMessage", latched=True),
)
# Between `twipr run` and its live page.
PAGES_TOPIC = "view/pages"  # How many browsers have the page open.
END_TOPIC = "view/end"  # The page asks the run to end.


def recorded_topics(namespaces: Sequence[str]) -> list[Topic]:
    """By their full names. A fleet leaves out the outputs, which follow from its telemetry."""
    alone = len(namespaces) == 1
    each = LOOP_TOPICS + OUTPUT_TOPICS if alone else LOOP_TOPICS
    topics = [
        topic._replace(name=f"{namespace}/{topic.name}")
        for namespace in namespaces
        for topic in each
    ]
    return [*topics, DIAGNOSTICS, *(TRANSFORMS if alone else ())]
