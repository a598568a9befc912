"""The commands that start ROS's own recorder and plot for a deployment.

As a program, this waits for topics and then runs rqt: `TOPIC,... CURVE...`.
"""

import json
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import yaml

from twipr_bringup.process import python_command
from twipr_bringup.topics import recorded_topics
from twipr_common.settings import InputError

# The curves of each plot, and the first range of its axis. They differ too much in size to share.
PLOTS = {
    ("filtered_pitch",): (-0.03, 0.03),
    ("pitch_rate",): (-0.3, 0.3),
    ("wheel_angle", "reference_wheel_angle"): (-1.0, 1.0),
    ("wheel_rate", "reference_wheel_rate"): (-3.0, 3.0),
    ("yaw", "reference_yaw"): (-0.1, 0.1),
    ("yaw_rate", "reference_yaw_rate"): (-0.5, 0.5),
    ("age",): (0.0, 4.0),
    ("voltage_left", "voltage_right"): (-2.0, 2.0),
}
PLOTTED = tuple(field for fields in PLOTS for field in fields)
PLOTTED_OF_A_FLEET = tuple(fields[0] for fields in PLOTS)
SECONDS_SHOWN = 10.0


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
    """rqt's plots, once the telemetry exists: it silently drops curves of a topic that does not."""
    fields = PLOTTED if len(namespaces) == 1 else PLOTTED_OF_A_FLEET
    topics = [f"{namespace}/telemetry" for namespace in namespaces]
    curves = [f"{topic}/{field}" for topic in topics for field in fields]
    return [*python_command(__name__), ",".join(topics), *curves]


def perspective(curves: Sequence[str], shipped: Path) -> str:
    """The text of the `shipped` layout, with each of `curves` in the plot for its field."""
    layout = json.loads(shipped.read_text())
    plots = layout["groups"]["pluginmanager"]["groups"]
    for number, (fields, limits) in enumerate(PLOTS.items(), 1):
        own = [curve for curve in curves if curve.rpartition("/")[2] in fields]
        values = {
            "autoscroll": True,
            "topics": own,
            "x_limits": [0.0, SECONDS_SHOWN],
            "y_limits": list(limits),
        }
        keys = {name: {"type": "repr", "repr": repr(value)} for name, value in values.items()}
        plugin = {"keys": {}, "groups": {"plugin": {"keys": keys, "groups": {}}}}
        plots[f"plugin__rqt_plot__Plot__{number}"] = plugin
    return json.dumps(layout, indent=1) + "\n"


def main() -> int:
    import rclpy
    from ament_index_python import get_package_share_path
    from rclpy.signals import SignalHandlerOptions

    topics, curves = sys.argv[1].split(","), sys.argv[2:]
    try:
        from rqt_gui.main import Main
        from rqt_plot.data_plot import DataPlot
    except ImportError:
        print("twipr: plot needs rqt_plot: apt install ros-jazzy-rqt-plot", file=sys.stderr)
        return 2
    import matplotlib

    matplotlib.rcParams["font.size"] = 7  # Or the legends would hide the curves.
    # By default an axis only ever grows, so after the lift the pitch would be a flat line.
    DataPlot.SCALE_EXTEND = 0
    shipped = get_package_share_path("twipr_bringup") / "config" / "twipr.perspective"
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("waiting_viewer")
        while not all(node.count_publishers(topic) for topic in topics):
            time.sleep(0.2)
        with tempfile.NamedTemporaryFile("w", prefix="twipr-", suffix=".perspective") as file:
            file.write(perspective(curves, shipped))
            file.flush()
            # In this process: a new one would look for the topics before it had discovered them.
            sys.argv[:] = ["rqt", "--perspective-file", file.name]
            Main(filename="twipr").main()
    except KeyboardInterrupt:
        pass
    finally:
        rclpy.try_shutdown()
    return 0
