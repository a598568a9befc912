"""What was sent in a run, and how old the information was at each end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twipr.recordings.recording import Array, Recording
from twipr_brick.messages import BALANCING, NETWORK, TRAFFIC_FIELDS
from twipr_driver.withheld import WithheldAnswers

_SURELY_LOST = 1.0  # s after which a packet that has not arrived counts as lost


def lost_packets(rows: Recording, kind: str) -> NDArray[np.bool_]:
    """The rows whose `sample` or `answer` never arrived, and was not under way at the end."""
    arrived, times = np.isfinite(rows[f"{kind}_delay"]), rows["time"]
    horizon = max(times[arrived].max(initial=-1), times.max(initial=0) - _SURELY_LOST)
    return np.asarray((rows[f"{kind}_bytes"] > 0) & ~arrived & (times < horizon))


def add_traffic(recording: Recording, session: float, steps: Array, table: Array) -> None:
    """Give `recording` the `TRAFFIC_FIELDS` of an attempt; `table` has a row for each step."""
    rows = (recording["session"] == session) & (recording["phase"] == BALANCING)
    rows &= np.isin(recording["step"], steps)
    places = np.searchsorted(steps, recording["step"][rows])
    for name, values in zip(TRAFFIC_FIELDS, table.T, strict=True):
        column = np.array(recording.columns.get(name, np.full(len(recording), np.nan)))
        column[rows] = values[places]
        recording.columns[name] = column


def mark_lost_samples(recording: Recording) -> None:
    """Complete `sample_lost`: a network that holds packets does not say which it has dropped."""
    if not _has_traffic(recording):
        return
    lost = np.array(recording["sample_lost"])
    for session in np.unique(recording["session"][np.isfinite(recording["sample_bytes"])]):
        rows = recording["session"] == session
        lost[rows] = np.fmax(lost[rows], lost_packets(recording.select(rows), "sample"))
    recording.columns["sample_lost"] = lost


def discount_withheld_answers(recording: Recording) -> None:
    """Correct a lockstep trial's counts of losses, as the driver does those of a live run."""
    withheld = recording["answer_withheld"] == 1
    if not withheld.any():
        return
    names, answers = ("lost", "lost_total", "longest_burst"), WithheldAnswers()
    keys = ("session", "cycle", "step", "phase", "delay")
    places = np.column_stack([recording[key].astype(np.int64) for key in keys])
    losses = np.column_stack([recording[name] for name in names])
    for row, place in enumerate(map(np.ndarray.tolist, places)):
        lost, total, longest = losses[row]
        losses[row] = answers.corrected(place, (bool(lost), int(total), int(longest)))
        if withheld[row]:
            answers.note(place[0], place[1])
    recording.columns.update(zip(names, losses.T, strict=True))


def _has_traffic(rows: Recording) -> bool:
    return "sample_bytes" in rows.columns and bool(np.isfinite(rows["sample_bytes"]).any())


def packets(rows: Recording) -> dict[str, int] | None:
    """The counts of these cycles; None if the recording lacks them."""
    if not _has_traffic(rows):
        return None
    up, down = rows["sample_bytes"], rows["answer_bytes"]
    return {
        "up": int((up > 0).sum()),
        "down": int((down > 0).sum()),
        "bytes_up": int(np.nansum(up)),
        "bytes_down": int(np.nansum(down)),
    }


def age_at_controller(rows: Recording) -> tuple[Array, Array]:
    """When each sample arrived that was newer than all before it, and when it was taken (s)."""
    arrived = np.isfinite(rows["sample_delay"])
    taken = rows["time"][arrived]
    arrivals = taken + rows["sample_delay"][arrived]
    newest = arrivals <= np.minimum.accumulate(arrivals[::-1])[::-1]
    return arrivals[newest], taken[newest]


def _in_ms(starts: Array, lengths: Array) -> dict[str, float] | None:
    """Of an age that grows from each of `starts` for that length of time (s)."""
    if not lengths.sum() > 0:
        return None
    mean = np.average(starts + lengths / 2, weights=lengths)
    return {"mean": 1e3 * float(mean), "peak": 1e3 * float((starts + lengths).max())}


def ages(rows: Recording) -> dict[str, Any]:
    """The age of information, ms: its mean over time, and its peak."""
    at_controller = None
    if _has_traffic(rows):
        arrivals, taken = age_at_controller(rows)
        end = rows["time"][-1] + rows["period"][-1]
        at_controller = _in_ms(arrivals - taken, np.maximum(np.diff(arrivals, append=end), 0))
    driven = (rows["source"] == NETWORK) & np.isfinite(rows["actuation_delay"])
    at_motors = _in_ms(rows["actuation_delay"][driven], rows["period"][driven])
    return {"controller": at_controller, "motors": at_motors}
