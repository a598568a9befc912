"""The parameters of the driver's two nodes."""

from twipr_brick.link import DEFAULT_PORT
from twipr_common.settings import Setting

PORT = Setting("port", DEFAULT_PORT, "the agent's UDP port", 1, 65535)
KEY_FILE = Setting("key_file", "", "the file with the key that pairs driver and agent")

DRIVER_SETTINGS = (
    Setting("address", "127.0.0.1", "the agent's host"),
    PORT,
    KEY_FILE,
    Setting("autostart", False, "start an agent's first attempt without a button or a service"),
    Setting("start_with", "", "namespaces of robots that an autostart waits for, with commas"),
)
OUTPUTS_SETTINGS = (
    Setting("plant", "ev3", "the plant whose dimensions the URDF and the odometry use"),
)
