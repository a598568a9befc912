"""Telemetry as the standard messages that ROS tools expect (REP 103, 105 and 145)."""

import math

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import BatteryState, Imu, JointState
from std_msgs.msg import Header

from twipr_brick import messages
from twipr_common.ros.cdr import Codec, Record
from twipr_description.plant import Plant
from twipr_msgs.msg import Telemetry

# Coarse standard deviations: backlash dominates, and the wheels may slip.
POSITION_ERROR = 0.02  # m
ANGLE_ERROR = 0.05  # rad
SPEED_ERROR = 0.05  # m/s
RATE_ERROR = 0.2  # rad/s
UNMEASURED = 1e6  # The variance given to an axis that has no sensor.


def _diagonal(variances: list[float]) -> list[float]:
    size = len(variances)
    return [variances[i] if i == j else 0.0 for i in range(size) for j in range(size)]


def _rotation(pitch: float, yaw: float = 0.0) -> Quaternion:
    sin_pitch, cos_pitch = math.sin(pitch / 2), math.cos(pitch / 2)
    sin_yaw, cos_yaw = math.sin(yaw / 2), math.cos(yaw / 2)
    return Quaternion(
        x=-sin_yaw * sin_pitch, y=cos_yaw * sin_pitch, z=sin_yaw * cos_pitch, w=cos_yaw * cos_pitch
    )


class Outputs:
    """Follows the telemetry with `update`; the other methods describe its latest cycle."""

    def __init__(self, plant: Plant, prefix: str) -> None:
        self.plant = plant
        self._prefix = prefix  # Before every frame and joint name, to keep a fleet apart.
        self._now: Record = Codec(Telemetry).decode(serialize_message(Telemetry()))
        self._x = self._y = self._yaw = self._speed = 0.0
        self._motor_rates = [0.0, 0.0]

    def update(self, now: Record) -> None:
        """Move on to this cycle. The pose carries over from one attempt to the next."""
        last, self._now = self._now, now
        self._speed, self._motor_rates = 0.0, [0.0, 0.0]
        elapsed = now.time - last.time
        if now.session != last.session or last.phase != Telemetry.BALANCING or elapsed <= 0:
            return
        left, right = now.motor_left - last.motor_left, now.motor_right - last.motor_right
        if not math.isfinite(left + right):
            return
        self._motor_rates = [left / elapsed, right / elapsed]
        rolled = (left + right) / 2 + now.filtered_pitch - last.filtered_pitch
        distance, turned = rolled * self.plant.wheel_radius, now.yaw - last.yaw
        self._x += distance * math.cos(self._yaw + turned / 2)
        self._y += distance * math.sin(self._yaw + turned / 2)
        self._yaw += turned
        self._speed = distance / elapsed

    def is_fresh(self, devices: int) -> bool:
        """Whether these devices (bits of `messages`) were read in the latest cycle."""
        now = self._now
        readings = {
            messages.GYRO: now.gyro_rate,
            messages.LEFT_MOTOR: now.motor_left,
            messages.RIGHT_MOTOR: now.motor_right,
            messages.BATTERY: now.battery_voltage,
        }
        known = all(math.isfinite(value) for bit, value in readings.items() if bit & devices)
        return known and not now.faults & devices

    def _header(self, frame: str) -> Header:
        stamp = Time(sec=self._now.sec, nanosec=self._now.nanosec)
        return Header(stamp=stamp, frame_id=self._prefix + frame)

    def joint_states(self) -> JointState:
        """The wheels against the body, as far as the motors' encoders show them."""
        return JointState(
            header=self._header("base_link"),
            name=[f"{self._prefix}{side}_wheel_joint" for side in ("left", "right")],
            position=[self._now.motor_left, self._now.motor_right],
            velocity=self._motor_rates,
        )

    def imu(self) -> Imu:
        """The one gyro axis, less its offset at rest."""
        imu = Imu(header=self._header("imu_link"))
        imu.orientation_covariance[0] = imu.linear_acceleration_covariance[0] = -1.0
        imu.angular_velocity.y = self._now.gyro_rate - self._now.gyro_offset
        variance = self.plant.gyro_noise**2 + self.plant.gyro_step**2 / 12
        imu.angular_velocity_covariance = _diagonal([UNMEASURED, variance, UNMEASURED])
        return imu

    def odometry(self) -> Odometry:
        """The pose of the axle, and its velocity in the leaning frame `base_link`."""
        now = self._now
        sine, cosine = math.sin(now.filtered_pitch), math.cos(now.filtered_pitch)
        odometry = Odometry(header=self._header("odom"), child_frame_id=self._prefix + "base_link")
        pose, twist = odometry.pose.pose, odometry.twist.twist
        pose.position.x, pose.position.y = self._x, self._y
        pose.position.z = self.plant.wheel_radius
        pose.orientation = _rotation(now.filtered_pitch, self._yaw)
        twist.linear = Vector3(x=self._speed * cosine, z=self._speed * sine)
        twist.angular = Vector3(x=-now.yaw_rate * sine, y=now.pitch_rate, z=now.yaw_rate * cosine)
        odometry.pose.covariance = _diagonal([POSITION_ERROR**2] * 3 + [ANGLE_ERROR**2] * 3)
        odometry.twist.covariance = _diagonal([SPEED_ERROR**2] * 3 + [RATE_ERROR**2] * 3)
        return odometry

    def battery_state(self) -> BatteryState:
        """The voltage. The brick measures nothing else that we read."""
        unknown = ("temperature", "current", "charge", "capacity", "design_capacity", "percentage")
        return BatteryState(
            header=self._header("base_link"),
            voltage=self._now.battery_voltage,
            present=True,
            power_supply_status=BatteryState.POWER_SUPPLY_STATUS_DISCHARGING,
            **dict.fromkeys(unknown, math.nan),
        )

    def _transform(
        self, parent: str, child: str, offset: tuple[float, float, float], rotation: Quaternion
    ) -> TransformStamped:
        stamped = TransformStamped(header=self._header(parent), child_frame_id=self._prefix + child)
        stamped.transform.translation = Vector3(x=offset[0], y=offset[1], z=offset[2])
        stamped.transform.rotation = rotation
        return stamped

    def transforms(self) -> list[TransformStamped]:
        """The moving frames of the URDF, so that no robot_state_publisher is needed."""
        now, half = self._now, self.plant.track / 2
        place = (self._x, self._y, self.plant.wheel_radius)
        return [
            self._transform("odom", "base_link", place, _rotation(now.filtered_pitch, self._yaw)),
            self._transform("base_link", "left_wheel", (0.0, half, 0.0), _rotation(now.motor_left)),
            self._transform(
                "base_link", "right_wheel", (0.0, -half, 0.0), _rotation(now.motor_right)
            ),
        ]

    def static_transforms(self) -> list[TransformStamped]:
        """The fixed frames of the URDF."""
        return [
            self._transform("base_link", "body", (0.0, 0.0, self.plant.com_height), _rotation(0)),
            self._transform("body", "imu_link", (0.0, 0.0, 0.0), _rotation(0)),
        ]
