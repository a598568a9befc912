"""The live simulator's clock, against a real clock that the test sets."""

import pytest

from twipr_simulation.clock import STALL, PausingClock

PERIOD = 0.035


class Host:
    def __init__(self):
        self.time = 1000.0
        self.clock = PausingClock(lambda: self.time)
        self.clock.next_cycle = PERIOD

    def sleep(self, meant, taken):
        self.clock.waiting = meant
        self.time += taken
        return self.clock.now()


def test_it_follows_the_real_clock_up_to_the_next_cycle():
    host = Host()
    assert host.sleep(0.02, 0.021) == pytest.approx(0.021)
    assert host.sleep(0.014, 0.016) == PERIOD and not host.clock.pauses


def test_a_stall_leaves_half_of_the_wait_for_the_answer():
    host = Host()
    assert host.sleep(0.03, 5.0) == pytest.approx(0.015) and host.clock.pauses == 1


@pytest.mark.parametrize(("share", "most"), [(1, 5), (0, 71)], ids=["asleep", "busy"])
def test_a_process_that_is_always_late_still_reaches_the_next_cycle(share, most):
    host, now = Host(), 0.0
    for _ in range(most):
        meant = share * (PERIOD - now)
        now = host.sleep(meant, meant + 2 * STALL)
    assert now == PERIOD
