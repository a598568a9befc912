"""How many bytes a sample has on the wire, for the reference loop and the engine alike.

That is the size of the compact form, as `Cycle.prepare_compact` would choose it. Packing that would
make a lockstep cycle a tenth longer. A test holds the two together.
"""

from twipr_brick import messages
from twipr_brick.cycle import DETAILS_CYCLES
from twipr_brick.link import SHORTEST_PACKET
from twipr_brick.messages import HISTORY_LENGTH
from twipr_brick.signals import COMPACT_DETAILS, COMPACT_STATE, SAMPLE_LAYOUT
from twipr_description.compiling import njit

_ROW, _DETAILS = messages.HISTORY_ROW.size, COMPACT_DETAILS.layout.size
_WHOLE = SHORTEST_PACKET + messages.STATUS_LAYOUT.size + SAMPLE_LAYOUT.size
_COMPACT = SHORTEST_PACKET + COMPACT_STATE.layout.size + messages.COMPACT_READINGS.size


@njit(cache=True)
def sizes(
    prepared: int, details_due: int, cycle: int, step: int, newest: int, networked: bool, last: bool
) -> tuple[int, int, int]:
    """This cycle's size, and the next cycle's `prepared` and `details_due`. Both begin as 0.

    `newest` is the last cycle that was answered. `networked` says that the network is in control,
    and `last` that the experiment ends in the next cycle.
    """
    size, rows = prepared, min(step + 1, HISTORY_LENGTH)
    if not (prepared and networked):
        size, details_due = _WHOLE + rows * _ROW, cycle + 1
    if last or not networked:
        return size, 0, details_due
    if cycle - newest > 1 or not cycle % DETAILS_CYCLES:
        details_due = cycle + 1
    if details_due > newest:
        return size, _COMPACT + _DETAILS + min(max(1, cycle - newest), rows) * _ROW, details_due
    return size, _COMPACT + _ROW, details_due
