"""The agent's instructions on an emulated ARM926, in a scripted run that no load can change."""

import os
import subprocess
from pathlib import Path

import pytest
import scripted_ev3

import twipr_brick
from twipr_bringup.speed import brick_cost
from twipr_common.settings import InputError
from twipr_description.plant import load_plant

GETUID, GETGID = 199, 200  # On ARM.


def agents_calls(calls):
    """Those of the counted cycles, without the script's own calls and instructions."""
    starts = [place for place, (number, _) in enumerate(calls) if number == GETUID]
    kept, left_out, paused_at = [], 0, None
    for number, instructions in calls[starts[-1 - scripted_ev3.COUNTED] : starts[-1]]:
        if number == GETUID:
            paused_at = instructions
        elif number == GETGID:
            left_out, paused_at = left_out + instructions - paused_at, None
        elif paused_at is None:
            kept.append((number, instructions - left_out))
    return kept


@pytest.mark.slow
def test_a_cycle_stays_within_its_instructions_and_the_plant_brick_is_no_faster(tmp_path):
    try:
        python = brick_cost.arm_python()
    except InputError as error:
        pytest.skip(str(error))
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": str(Path(twipr_brick.__file__).parents[1]),
        "PYTHONHASHSEED": "0",
        "COUNT": str(tmp_path / "count"),
    }
    subprocess.run([python, "-B", scripted_ev3.__file__, tmp_path], env=environment, check=True)
    (log,) = tmp_path.glob("count.*")
    cycle, send, write = brick_cost.evaluate([agents_calls(brick_cost.read_calls(log))])
    plant = load_plant("brick")
    assert 100_000 < cycle.instructions <= brick_cost.CYCLE_TARGET
    assert 30_000 < send.instructions <= brick_cost.SEND_TARGET
    assert send.seconds <= 1.05 * plant.sample_time
    assert write.seconds <= 1.05 * plant.write_time
