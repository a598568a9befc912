"""A recording with what its files say beyond the columns."""

from dataclasses import dataclass

from twipr.recordings.recording import Recording
from twipr.recordings.reversal_hold import ReversalHold

SIMULATED, REAL, UNKNOWN = "simulated", "real", "simulated or real"


@dataclass
class StoredRecording(Recording):
    """What the readers return."""

    origin: str = UNKNOWN
    # Outcome and reason from outside the robot, which cannot report that a process died.
    ending: tuple[str, str] | None = None
    reversal_hold: ReversalHold | None = None


def origin_of(recording: Recording) -> str:
    """Whether the robot was simulated, emulated or real, as far as is known."""
    if recording.emulated:
        return "emulated"
    if isinstance(recording, StoredRecording):
        return recording.origin
    return SIMULATED if recording.simulated else REAL if len(recording) else UNKNOWN
