"""What the page remembers of one robot: its last seconds, its packets and where it stands."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from twipr.statistics.metrics import missed_answers, verdict
from twipr_brick import messages
from twipr_common.ros.cdr import Record

SPAN = 10.0  # s of history
PACKETS = 100  # So many last cycles' packets are shown.
KEPT_CYCLES = 200  # Of deliveries and sequences: more than the longest delay and sequence together.
# What became of a cycle's packets.
UNDER_WAY, IN_TIME, LATE, ANSWER_LOST, SAMPLE_LOST, WITHHELD = range(6)
_SETTLING_TIME = 1.0  # s, beyond any added delay, after which a missed answer counts as lost


def best_known(row: Record, name: str) -> float:
    """A state's true value if the robot is simulated, else its best estimate."""
    if math.isfinite(value := getattr(row, f"true_{name}")):
        return float(value)
    if name == "wheel_angle":  # The paper's estimate holds its pitch, which drifts.
        return float(row.wheel_angle - row.pitch + row.filtered_pitch)
    return float(getattr(row, "filtered_pitch" if name == "pitch" else name))


class History:
    """Fed with decoded telemetry and control sequences."""

    def __init__(self, title: str, wheel_radius: float) -> None:
        self.title = title
        self.rows: deque[Record] = deque()
        self.heard = -math.inf  # When the last row came, s.
        self.x = self.y = 0.0  # m from where the loop closed.
        self.round_trip = math.nan  # The last known, s.
        self.lost = self.late = 0  # Answers that can no longer come, and those that came late.
        self._last_age = 0  # At which an answer was taken.
        self._steps = 0  # Of balancing.
        self._arrived: dict[int, bool] = {}  # By cycle: whether its sample did, if traffic says.
        self.duration = math.inf  # s that an attempt is to last.
        self.link: dict[str, Any] = {"loss": 0.0, "delay": 0.0, "cut": False}  # As it was set.
        self.warning = ""  # The controller's last.
        self.packet_rate = 0.0  # 1/s, of those that arrived, both ways together.
        self._answered = -math.inf  # The robot's time of the last known round trip, s.
        self._squares, self._cycles = 0.0, 0  # Of the pitch.
        self._radius = wheel_radius
        self._deliveries: dict[int, int] = {}
        self._sequences: dict[tuple[int, int], tuple[Sequence[float], Sequence[float]]] = {}

    @property
    def latest(self) -> Record | None:
        """The last row of telemetry."""
        return self.rows[-1] if self.rows else None

    @property
    def is_simulated(self) -> bool:
        """Whether it has shown its true state."""
        return self.latest is not None and math.isfinite(self.latest.true_pitch)

    @property
    def is_answered(self) -> bool:
        """Whether `round_trip` still holds. Silence on purpose does not outdate it."""
        row = self.latest
        return row is not None and (row.time - self._answered < _SETTLING_TIME or not row.lost)

    @property
    def pitch_rms(self) -> float:
        """Of this attempt, rad. As in its summary, cycles in standby do not count."""
        return math.sqrt(self._squares / self._cycles) if self._cycles else math.nan

    @property
    def ending(self) -> tuple[str, str]:
        """The outcome and the reason of an attempt that has ended."""
        row = self.rows[-1]
        return verdict(row.reason, self._steps, row.lost_total, row.standby_total)

    def add_traffic(self, traffic: Record) -> None:
        """Take the simulator's account of some cycles' packets."""
        delays = [*traffic.sample_delay, *traffic.answer_delay]
        if delays and self.latest is not None:
            seconds = len(traffic.sample_delay) * self.latest.period
            self.packet_rate = sum(map(math.isfinite, delays)) / seconds
        cycles = {row.step: row.cycle for row in self.rows if row.phase == messages.BALANCING}
        if self.latest is not None and traffic.session == self.latest.session:
            for step, delay in enumerate(traffic.sample_delay, traffic.first_step):
                if step in cycles:
                    self._arrived[cycles[step]] = math.isfinite(delay)

    def add_sequence(self, sequence: Record) -> None:
        """Keep a controller's answer."""
        if sequence.left and len(sequence.left) == len(sequence.right):
            self._sequences[sequence.session, sequence.cycle] = sequence.left, sequence.right
            if len(self._sequences) > KEPT_CYCLES:
                del self._sequences[next(iter(self._sequences))]

    def add(self, row: Record, now: float) -> None:
        """Take the next row of telemetry."""
        last, self.heard = self.latest, now
        if last is None or row.session != last.session:
            self.rows.clear()
            self._deliveries.clear()
            self._arrived.clear()
            self._last_age = self._steps = 0
            self.x, self.y, self.round_trip, last = 0.0, 0.0, math.nan, None
            self.lost, self._squares, self._cycles, self._answered = 0, 0.0, 0, -math.inf
        elif row.cycle <= last.cycle:
            return
        self.rows.append(row)
        while (row.cycle - self.rows[0].cycle) * row.period > SPAN:
            self.rows.popleft()
        if last is not None and last.step >= 0:
            rolled = (
                best_known(row, "wheel_angle") - best_known(last, "wheel_angle")
            ) * self._radius
            if math.isfinite(rolled + (yaw := best_known(row, "yaw"))):
                self.x, self.y = self.x + rolled * math.cos(yaw), self.y + rolled * math.sin(yaw)
        if row.phase == messages.BALANCING:
            self._steps = row.step + 1
            if row.source != messages.STANDBY and math.isfinite(pitch := best_known(row, "pitch")):
                self._squares, self._cycles = self._squares + pitch**2, self._cycles + 1
        if row.phase == messages.BALANCING and row.source != messages.LOCAL:
            self._follow_packets(row, last)
        self._count_lost(row)

    def _count_lost(self, row: Record) -> None:
        """The robot counts each missed answer at once, also one that then comes late."""
        if math.isfinite(row.round_trip):
            self._last_age = row.age
        if row.phase != messages.BALANCING:
            counts = missed_answers(row.lost_total, row.late_total, self._last_age)
            self.lost, self.late = counts["lost"], counts["late"]
            return
        cycle = row.cycle - min(_SETTLING_TIME + self.link["delay"], 0.9 * SPAN) / row.period
        settled = next((each for each in reversed(self.rows) if each.cycle <= cycle), None)
        self.lost = max(0, settled.lost_total - row.late_total, self.lost) if settled else 0
        self.late = row.late_total

    def _follow_packets(self, row: Record, last: Record | None) -> None:
        deliveries = self._deliveries
        # A real robot's lost sample takes its telemetry along. So does one that it withheld.
        withheld = row.age and not row.lost and not math.isfinite(row.round_trip)
        if last is not None and not math.isfinite(row.true_pitch):
            for cycle in range(max(last.cycle + 1, row.cycle - KEPT_CYCLES), row.cycle):
                deliveries[cycle] = WITHHELD if withheld else SAMPLE_LOST
        deliveries[row.cycle] = SAMPLE_LOST if row.sample_lost else UNDER_WAY
        due = row.cycle - row.delay
        if deliveries.get(due) == UNDER_WAY:
            deliveries[due] = ANSWER_LOST if row.lost else WITHHELD if withheld else IN_TIME
        late = row.late_total - last.late_total if last is not None else 0
        if math.isfinite(row.round_trip):
            self.round_trip, self._answered = row.round_trip, row.time
            if row.age and due - row.age in deliveries:
                deliveries[due - row.age], late = LATE, late - 1
        # Of a late answer that it dropped, the robot tells only that there was one.
        missed = [
            cycle for cycle in reversed(deliveries) if late > 0 and deliveries[cycle] == ANSWER_LOST
        ]
        deliveries.update(dict.fromkeys(missed[:late], LATE))
        while (oldest := next(iter(deliveries))) < row.cycle - KEPT_CYCLES:
            del deliveries[oldest]
            self._arrived.pop(oldest, None)

    def deliveries(self) -> list[int]:
        """What became of the last cycles' packets, oldest first."""
        return [self._delivery(cycle) for cycle in list(self._deliveries)[-PACKETS:]]

    def _delivery(self, cycle: int) -> int:
        """A shared medium tells only later which samples it has dropped. Those had no answer."""
        answered = (self.rows[-1].session, cycle) in self._sequences or not self._sequences
        missing = self._deliveries[cycle] == ANSWER_LOST and self.is_simulated
        return (
            SAMPLE_LOST
            if missing and not self._arrived.get(cycle, answered)
            else self._deliveries[cycle]
        )

    def applied(self) -> tuple[Sequence[float], Sequence[float]] | None:
        """The left and right voltages that the robot is working through, if it is."""
        row = self.latest
        if row is None or row.source != messages.NETWORK:
            return None
        return self._sequences.get((row.session, row.cycle - row.delay - row.age))
