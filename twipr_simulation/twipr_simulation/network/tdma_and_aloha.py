"""TDMA and slotted ALOHA as loss models of a fleet in which every robot sends in every cycle.

Each robot's channel works out the whole fleet's traffic from the common seed, so a robot that has
stopped still counts as sending. In return the losses are known in advance, as the stability
analysis needs them. `medium.slots` sees the real traffic instead.
"""

import itertools
import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from twipr_simulation.network.channel import LOST, CycleDelays, Delays, Station

MAX_TRIES = 4
_UP, _DOWN = range(2)


@dataclass(frozen=True)
class TimeDivision:
    """Each robot samples just before its uplink slot, and has a downlink slot soon after.

    Robots beyond what one period holds take turns in sitting a cycle out.
    """

    slot: float  # s

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        served = int(period / (2 * self.slot) + 1e-9)
        for step in itertools.count():
            if (station.number - step * served) % station.fleet < served:
                yield (self.slot,), (self.slot,)
            else:
                yield LOST, LOST


@dataclass(frozen=True)
class RandomAccess:
    """Slotted ALOHA: packets in one slot collide, and try again after a doubling back-off.

    The robots' clocks are not aligned, so each cycle starts in a random slot of the period. A
    packet is dropped after `MAX_TRIES`, or when its robot has a newer one.
    """

    slot: float  # s

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        draw = random.Random(f"{station.seed}/medium")
        frame = max(1, int(period / self.slot + 1e-9))
        # For each slot, the packets that try it: robot, cycle, first slot, direction, tries.
        trying: defaultdict[int, list[tuple[int, int, int, int, int]]] = defaultdict(list)
        delays: defaultdict[int, list[Delays]] = defaultdict(lambda: [LOST, LOST])
        for step in itertools.count():
            for robot in range(station.fleet):
                start = step * frame + int(draw.random() * frame)
                trying[start].append((robot, step, start, _UP, 1))
            for slot in range(step * frame, (step + 1) * frame):
                packets = trying.pop(slot, [])
                for robot, cycle, start, direction, tries in packets:
                    if len(packets) > 1:
                        again = slot + 1 + int(draw.random() * 2 ** (tries + 1))
                        if tries < MAX_TRIES and again < start + frame:
                            trying[again].append((robot, cycle, start, direction, tries + 1))
                        continue
                    if robot == station.number:
                        delays[cycle][direction] = ((slot + 1 - start) * self.slot,)
                    if direction == _UP:
                        trying[slot + 1].append((robot, cycle, slot + 1, _DOWN, 1))
            # A cycle's two packets are settled within three frames of its start.
            if step >= 3:
                up, down = delays.pop(step - 3, [LOST, LOST])
                yield up, down
