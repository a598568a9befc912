"""The robot's face in ROS: the link, the driver node, and the standard outputs."""

from twipr_common.moved import keep_old_names

keep_old_names(
    __name__,
    {
        "simulation": "twipr_simulation",
        "channel": "twipr_simulation.channel",
        "rig": "twipr_simulation.rig",
        "wiring": "twipr_simulation.wiring",
    },
)
