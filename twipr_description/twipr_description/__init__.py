"""What the robot is and what it is asked to do: parameters, equations and experiments."""

from twipr_common.moved import keep_old_names

keep_old_names(
    __name__,
    {
        "settings": "twipr_common.settings",
        "files": "twipr_common.files",
        "process": "twipr_common.process",
        "cdr": "twipr_common.ros.cdr",
        "nodes": "twipr_common.ros.nodes",
    },
)
