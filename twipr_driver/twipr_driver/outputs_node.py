"""Publishes the standard outputs. A process of its own, so that they never delay the loop."""

import os
import sys
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from sensor_msgs.msg import BatteryState, Imu, JointState
from std_msgs.msg import String

from twipr_brick.messages import BATTERY, GYRO, LEFT_MOTOR, RIGHT_MOTOR
from twipr_common.ros.cdr import Record
from twipr_common.ros.nodes import LATCHED_QOS, TELEMETRY_QOS, TwiprNode, run_node
from twipr_description.plant import agent_limits, load_plant
from twipr_description.robot_description import urdf
from twipr_driver.changes import ERROR, WARNING, Changes
from twipr_driver.diagnostics import diagnose
from twipr_driver.outputs import Outputs
from twipr_driver.settings import OutputsSpecification
from twipr_msgs.msg import Program, Telemetry

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # The ROS wheels do not include it.
    TFMessage = None


MOTORS = LEFT_MOTOR | RIGHT_MOTOR
SHORTEST_INTERVAL = 0.03  # s; at shorter periods the outputs skip cycles, to spare the processor.


class OutputsNode(TwiprNode[OutputsSpecification]):
    """Turns `telemetry` into joint states, IMU, odometry, battery, transforms and diagnostics.

    It also logs each change of the robot's state.
    """

    def __init__(self) -> None:
        super().__init__("outputs", OutputsSpecification)
        plant = load_plant(self.settings.plant)
        namespace = self.get_namespace().strip("/")
        self._prefix = prefix = f"{namespace}/" if namespace else ""
        self._robot = namespace or "twipr"
        self._outputs = outputs = Outputs(plant, prefix)
        self._recent: list[Record] = []
        self._changes = Changes()
        self._each_cycle = [
            (self.create_publisher(JointState, "joint_states", 10), outputs.joint_states, MOTORS),
            (self.create_publisher(Imu, "imu/data_raw", 10), outputs.imu, GYRO),
            (self.create_publisher(Odometry, "odom", 10), outputs.odometry, MOTORS | GYRO),
        ]
        self._battery = self.create_publisher(BatteryState, "battery_state", 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._description = self.create_publisher(String, "robot_description", LATCHED_QOS)
        self._description.publish(String(data=urdf(plant, prefix)))
        if TFMessage is not None:
            moving = self.create_publisher(TFMessage, "/tf", 100)
            self._each_cycle.append(
                (moving, lambda: TFMessage(transforms=outputs.transforms()), MOTORS | GYRO)
            )
            fixed = self.create_publisher(TFMessage, "/tf_static", LATCHED_QOS)
            fixed.publish(TFMessage(transforms=outputs.static_transforms()))
        self.serve_directly(Telemetry, "telemetry", self._on_telemetry, TELEMETRY_QOS)
        self.every(1.0, self._each_second)
        if self.settings == OutputsSpecification.parse({}):
            self.create_subscription(Program, "program", self._on_program, LATCHED_QOS)

    def _on_program(self, program: Program) -> None:
        """The model may have been given on another host, where only the controller runs."""
        sizes = {"wheel_radius": program.wheel_radius, "track": program.track}
        plant = replace(self._outputs.plant, **sizes)
        if plant != self._outputs.plant and all(0 < size < 10 for size in sizes.values()):
            self._outputs.plant = plant
            self._description.publish(String(data=urdf(plant, self._prefix)))

    def _log(self, lines: list[tuple[str, str]]) -> None:
        for level, text in lines:
            # rclpy ties each place of a call to one severity.
            if level == ERROR:
                self.get_logger().error(text)
            elif level == WARNING:
                self.get_logger().warning(text)
            else:
                self.get_logger().info(text)

    def _on_telemetry(self, telemetry: Record) -> None:
        self._log(self._changes.hear(telemetry))
        self._recent.append(telemetry)
        self._outputs.update(telemetry)
        if telemetry.cycle % max(1, round(SHORTEST_INTERVAL / max(telemetry.period, 1e-3))):
            return
        for publisher, build, devices in self._each_cycle:
            # Nothing goes out with a fresh stamp that was not freshly read.
            if publisher.get_subscription_count() and self._outputs.is_fresh(devices):
                publisher.publish(build())

    def _each_second(self) -> None:
        self._log(self._changes.each_second())
        recent, self._recent = self._recent, []
        report = DiagnosticArray(
            status=diagnose(self._robot, recent, agent_limits(self._outputs.plant)["flat_voltage"])
        )
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
        if recent and self._outputs.is_fresh(BATTERY):
            self._battery.publish(self._outputs.battery_state())


def main() -> int:
    os.nice(10)
    return run_node(OutputsNode)


if __name__ == "__main__":
    sys.exit(main())
