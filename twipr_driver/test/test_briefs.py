"""The driver works out from a brief what the agent itself works out afterwards."""

import random

import pytest
from test_cycle import PERIOD, Bench

from twipr_brick import messages
from twipr_driver.briefs import Briefs


@pytest.mark.parametrize("loss", [0.0, 0.3])
def test_a_brief_stands_for_the_whole_sample(loss):
    draw, briefs, compared, arrived = random.Random(1), Briefs(), 0, True
    filter_matrix = [draw.uniform(-0.1, 0.1) for _ in range(40)]
    bench = Bench(timeout=PERIOD, filter=filter_matrix, steps=[1.0, 1.5, 0.3]).stand_up(0.1)
    cycle = bench.cycle
    briefs.note(cycle.report())
    for _ in range(300):
        sent = []
        cycle.prepare_brief(sent.append)
        if arrived:
            bench.answer([draw.uniform(-1, 1) for _ in range(20)])
        bench.gyro, bench.left = draw.uniform(-0.2, 0.4), bench.left + draw.uniform(-0.1, 0.1)
        bench.now += PERIOD
        whole = cycle.tick(bench.now) or cycle.report()
        bench.sample = messages.decode_sample(whole)
        if arrived := draw.random() >= loss:
            if not sent:
                briefs.note(whole)
                continue
            derived = messages.decode_sample(briefs.expand(sent[0]))
            assert derived.history == bench.sample.history
            assert derived[:-1] == pytest.approx(bench.sample[:-1], abs=1e-6, nan_ok=True)
            compared += 1
    assert compared > 180 and bench.sample.phase == messages.BALANCING


@pytest.mark.parametrize("size", [0, 10, 137, 143, 200, 500])
def test_a_brief_of_the_wrong_shape_is_refused(size):
    with pytest.raises(messages.MalformedError):
        Briefs().expand(bytes(size))
