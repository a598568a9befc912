"""The commands that start ROS's own recorder and plot for a deployment.

As a program, this waits for topics and then runs rqt_plot: `TOPIC,... ARGUMENT...`.
"""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

import yaml

from twipr_bringup.deployment import python_command
from twipr_bringup.topics import recorded_topics
from twipr_common.settings import InputError

PLOTTED = ("filtered_pitch", "wheel_angle", "reference_wheel_angle", "yaw", "reference_yaw", "age")
PLOTTED_OF_A_FLEET = ("filtered_pitch", "age")


def record_command(namespaces: Sequence[str], folder: Path, bag: str) -> list[str]:
    """`ros2 bag record` into `bag`, or a name of its own. Writes the QoS overrides to `folder`.

    Left to itself it takes its QoS from whichever publishers it has found by then, and can miss
    a best-effort topic.
    """
    if bag and Path(bag).exists():
        raise InputError(f"{bag} already exists, and is never overwritten; choose another")
    overrides = {
        topic.name: {
            "history": "keep_last",
            "depth": 100,
            "reliability": "reliable" if topic.reliable else "best_effort",
            "durability": "transient_local" if topic.latched else "volatile",
        }
        for topic in recorded_topics(namespaces)
    }
    path = folder / "qos_overrides.yaml"
    path.write_text(yaml.safe_dump(overrides))
    options = [f"--qos-profile-overrides-path={path}", *([f"--output={bag}"] if bag else [])]
    return ["ros2", "bag", "record", *options, "--topics", *overrides]


def plot_command(namespaces: Sequence[str]) -> list[str]:
    """rqt_plot, once the telemetry exists: it silently drops curves of a topic that does not."""
    fields = PLOTTED if len(namespaces) == 1 else PLOTTED_OF_A_FLEET
    topics = [f"{namespace}/telemetry" for namespace in namespaces]
    curves = [f"{topic}/{field}" for topic in topics for field in fields]
    return [*python_command(__name__), ",".join(topics), "--empty", *curves]


def main() -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    topics = sys.argv.pop(1).split(",")
    try:
        from rqt_plot.main import main as rqt_plot
    except ImportError:
        print("twipr: plot needs rqt_plot: apt install ros-jazzy-rqt-plot", file=sys.stderr)
        return 2
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("waiting_viewer")
        while not all(node.count_publishers(topic) for topic in topics):
            time.sleep(0.2)
        # In this process: a new one would look for the topics before it had discovered them.
        sys.argv[0] = "rqt_plot"
        rqt_plot()
    except KeyboardInterrupt:
        pass
    finally:
        rclpy.try_shutdown()
    return 0
