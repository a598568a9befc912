"""The event queue, and channels as networks."""

import itertools

from twipr_simulation.events import EventQueue
from twipr_simulation.network.channel_carrier import ChannelCarrier
from twipr_simulation.network.datagram import DOWN, UP, Datagram


def sample(step, time=0.0):
    return Datagram(time, 0, UP, 0, step, time, b"")


def test_events_run_in_order_and_a_cycle_comes_before_a_packet_of_its_time():
    seen = []
    queue, network = EventQueue(), ChannelCarrier(itertools.repeat(((0.5, 2.0), ())))
    queue.send(sample(0, 0.5), network, lambda now, _: seen.append(("packet", now)), 0.035)
    queue.cycle_at(1.0, lambda now, _: seen.append(("cycle", now)))
    queue.at(0.25, lambda _now, name: name, "pauses")
    queue.run()
    assert (seen, queue.next_time) == ([], 1.0)
    queue.run(2.5)
    assert seen == [("cycle", 1.0), ("packet", 1.0)]
    queue.run()
    assert seen[2:] == [("packet", 2.5)]


def test_a_step_meets_its_own_delays_whichever_others_were_sent_or_answered():
    network = ChannelCarrier(((step,), (step + 0.5,)) for step in itertools.count())
    samples = [sample(step) for step in (0, 3, 4)]
    assert [network.carry(each) for each in samples] == [(0,), (3,), (4,)]
    answers = [
        Datagram(0.0, 0, DOWN, 0, each.step, 0.0, b"", each.answer_delays) for each in samples[::-2]
    ]
    assert [network.carry(each) for each in answers] == [(4.5,), (0.5,)]
