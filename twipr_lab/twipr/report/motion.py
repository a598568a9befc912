"""Where the robot was in each cycle, for the animations."""

import numpy as np

from twipr.recordings.recording import Array
from twipr.report import run_figures
from twipr.report.robot_shape import IN_STANDBY, IN_TIME, MISSED
from twipr.report.run import Run
from twipr_brick import messages
from twipr_description.plant import load_plant

BEFORE_BALANCING = (messages.CALIBRATING, messages.LIFTING)


def motion(run: Run) -> dict[str, Array]:
    """Time (s), place (m), angles (rad), and `link`, an index into `LINK_STATES`."""
    rows = run.attempt.select(~np.isin(run.attempt["phase"], BEFORE_BALANCING))
    prefix = "true_" if rows.simulated else ""
    wheel, pitch, yaw = (
        np.nan_to_num(rows[prefix + name]) for name in ("wheel_angle", "pitch", "yaw")
    )
    if not prefix:
        pitch = np.nan_to_num(run_figures.best_known(rows, "pitch")[1])
    rolled = np.diff(wheel, prepend=wheel[0]) * load_plant("ev3").wheel_radius
    unanswered = (rows["lost"] == 1) & np.isnan(rows["round_trip"])
    on_standby = rows["source"] == messages.STANDBY
    return {
        "link": np.select([on_standby, unanswered], [IN_STANDBY, MISSED], IN_TIME),
        "time": rows["time"],
        "x": np.cumsum(rolled * np.cos(yaw)),
        "y": np.cumsum(rolled * np.sin(yaw)),
        "wheel": wheel,
        "pitch": pitch,
        "yaw": yaw,
    }
