"""The parameters of the driver's two nodes."""

from dataclasses import dataclass

from twipr_brick.link import DEFAULT_PORT
from twipr_common.settings import Setting
from twipr_common.specification import Specification, declared, setting

PORT = Setting("port", DEFAULT_PORT, "the agent's UDP port", 1, 65535)
KEY_FILE = Setting("key_file", "", "the file with the key that pairs driver and agent")


@dataclass(frozen=True)
class DriverSpecification(Specification):
    address: str = setting("127.0.0.1", "the agent's host")
    port: int = declared(PORT)
    key_file: str = declared(KEY_FILE)
    autostart: bool = setting(False, "start an agent's first attempt without a button or a service")
    emulated: bool = setting(False, "the agent runs on the rig; telemetry then says so")
    start_with: str = setting("", "namespaces of robots that an autostart waits for, with commas")


@dataclass(frozen=True)
class OutputsSpecification(Specification):
    plant: str = setting("ev3", "the plant whose dimensions the URDF and the odometry use")


DRIVER_SETTINGS, OUTPUTS_SETTINGS = DriverSpecification.settings(), OutputsSpecification.settings()
