"""Starts and supervises the system: the twipr command and what the launch files share."""

from twipr_common.moved import keep_old_names

keep_old_names(
    __name__,
    {
        "pairing": "twipr_bringup.brick.pairing",
        "bundle": "twipr_bringup.brick.bundle",
        "doctor": "twipr_bringup.brick.doctor",
        "flags": "twipr_bringup.commands.flags",
        "proving.faults": "twipr_bringup.faults.catalogue",
        "proving.live_speed": "twipr_bringup.speed.live_speed",
        "proving.echo": "twipr_bringup.speed.echo",
        "proving.probe": "twipr_bringup.live.probe",
        "proving.observed_run": "twipr_bringup.live.observed_run",
        "proving": "twipr_bringup.faults",
    },
)
