"""All that one robot's loop consists of, as a record with named fields. A batch is an array of it.

The agent's fields have the names and units that they have in `twipr_brick`, which explains them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twipr_brick import messages
from twipr_brick.limits import Limits
from twipr_brick.playback import REMEMBERED
from twipr_simulation.robot.motion import ROBOT


def _record(floats: str = "", whole: str = "", flags: str = "", **others: Any) -> np.dtype[Any]:
    kinds = {"f8": floats, "i8": whole, "?": flags}
    plain = [(name, kind) for kind, names in kinds.items() for name in names.split()]
    return np.dtype([*plain, *others.items()], align=True)


STATES = 5  # Of the agent's filter.
SCREEN = _record("limit kept most", "jumped_at refused_at")
PROGRAM = _record(
    """period timeout deadline blend yaw_per_radian rest_pitch voltage_limit encoder_jump
    compute_time""",
    "id delay last_open_step stale_age fresh_age old_age",
    "local standby use_filter takes_late",
    gain=("f8", (2, messages.ERROR_SIZE)),
    filter=("f8", (STATES, STATES + 3)),
)
LIFT = _record(
    """pitch pitch_rate offset elapsed sum lowest highest first_left first_right left right
    lowest_pitch handled rising""",
    "count",
    "upright",
    gyro_screen=SCREEN,
    left_screen=SCREEN,
    right_screen=SCREEN,
)
PLAYBACK = _record(
    "allowance sampled_at round_trip",
    "allowed_until cycle first newest playing columns age silence lost_total longest_burst "
    "late_total",
    "lost",
    sample_times=("f8", REMEMBERED),  # NaN once answered
    # These are the waiting sequences, by the cycle whose answer is due when they start to act.
    due=("i8", REMEMBERED),
    due_age=("i8", REMEMBERED),
    due_columns=("i8", REMEMBERED),
    due_sampled_at=("f8", REMEMBERED),
    due_round_trip=("f8", REMEMBERED),
)
BALANCE = _record(
    "time wheel_integral left right sum voltage screened_left screened_right motor_limit trial_end",
    "source step standby_total answers stale_age failed_age trial_age failures "
    "yaw_unreliable_until screened_at",
    "ahead paused",
    estimator=_record("bias wheel_angle pitch wheel_rate pitch_rate yaw yaw_rate wheel_before"),
    filter=_record("wheel_angle pitch wheel_rate pitch_rate bias", predicted=("f8", STATES)),
    reference=_record(
        "wheel_angle wheel_rate yaw yaw_rate target_rate target_yaw script_rate script_yaw pace",
        "next_step",
    ),
    guard=_record("tilt racing flat blocked voltage turning elapsed impulse left_then right_then"),
    gyro_screen=SCREEN,
    left_screen=SCREEN,
    right_screen=SCREEN,
    playback=PLAYBACK,
)
AGENT = _record(
    "gyro left right battery voltage_left voltage_right read_time now",
    "phase reason cycle first_cycle rejected",
    "closed",  # Whether `balance` holds anything.
    program=PROGRAM,
    limits=_record(" ".join(Limits._fields)),
    lift=LIFT,
    balance=BALANCE,
)
LOOP = _record(
    "wheel_origin sensed_at busy_until",
    # `under_way` counts its packets, and `drawn` the steps whose delays are known.
    # `step` is that of the last sample which the host was given, and `waiting` of one that waits.
    """under_way made drawn step newest waiting answers next_size details_due overtaken
    newest_arrived oldest_missing""",
    "at_host",  # The sample of `step` has just been given to the host.
    agent=AGENT,
    robot=ROBOT,
)

SAMPLE, HOST_FREE, ANSWER = range(3)  # The kinds of event.
# `order` breaks ties in `time`. An answer with no `columns` is malformed.
EVENT = _record("time", "order kind step columns")
TRAFFIC = np.dtype([(name, "f4") for name in messages.TRAFFIC_FIELDS])


class Arrays(NamedTuple):
    """What the kernels take. But for the last two, the first axis is the robot's number."""

    loops: NDArray[Any]  # LOOP
    rows: NDArray[Any]  # trial_log.ROW, by cycle
    late: NDArray[np.uint32]  # By cycle: the late answers and overtaken samples until then.
    history: NDArray[np.float32]  # By step: what `Sample.history` repeats of it.
    traffic: NDArray[Any]  # TRAFFIC, by step
    compute_times: NDArray[np.float32]  # s, by answer
    delays: NDArray[np.float64]  # s, by step, direction and copy; NaN where no copy arrives
    sequences: NDArray[np.float32]  # V, by cycle within `REMEMBERED`, side and column
    events: NDArray[Any]  # EVENT, in no order
    steps: NDArray[np.float64]  # The experiment's: cycle, wheel rate (rad/s) and yaw (rad).
    pushes: NDArray[np.float64]  # The experiment's.
