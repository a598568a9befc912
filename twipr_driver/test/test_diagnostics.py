"""Each device speaks for itself on /diagnostics, and no stale reading goes out."""

import math

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.serialization import serialize_message

from twipr_brick import messages
from twipr_common.ros.cdr import Codec
from twipr_description.plant import load_plant
from twipr_driver.diagnostics import diagnose
from twipr_driver.outputs import Outputs
from twipr_msgs.msg import Telemetry


def cycle(**fields):
    return Codec(Telemetry).decode(serialize_message(Telemetry(battery_voltage=8.0, **fields)))


def unwell(**fields):
    statuses = diagnose("robot", [cycle(**fields)])
    return {each.name[7:]: each.level for each in statuses if each.level != DiagnosticStatus.OK}


@pytest.mark.parametrize(
    ("device", "fault", "reading"),
    [
        ("gyro", messages.GYRO, "gyro_rate"),
        ("left motor", messages.LEFT_MOTOR, "motor_left"),
        ("right motor", messages.RIGHT_MOTOR, "motor_right"),
    ],
)
def test_only_the_failed_device_is_blamed(device, fault, reading):
    fields = {"faults": fault, reading: math.nan}
    assert unwell(**fields) == {device: DiagnosticStatus.ERROR}
    assert set(unwell(reason=messages.SENSOR_FAULT, **fields)) == {"loop", device}
    outputs = Outputs(load_plant("ev3"), "")
    outputs.update(cycle(**fields))
    assert not outputs.is_fresh(fault) and outputs.is_fresh(15 - fault)


def test_a_sound_robot_is_well_and_a_silent_one_has_lost_its_link():
    assert unwell() == {}
    link, *others = diagnose("robot", [])
    assert (link.name, link.level) == ("robot: link", DiagnosticStatus.ERROR)
    assert [each.level for each in others] == [DiagnosticStatus.STALE] * 5
