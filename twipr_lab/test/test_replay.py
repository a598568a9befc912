"""A recording replayed as a channel loses the same packets."""

import dataclasses

import numpy as np
import pytest
from recording_files import copy_of, trial, write_ncsbench, write_run

from twipr.recordings.as_channel import resolve_channel, trace_of
from twipr.recordings.readers import read_recordings
from twipr.sweeps.lockstep import run_trial
from twipr_common.settings import InputError
from twipr_controller.responder import Responder
from twipr_simulation.network.wifi import Wifi
from twipr_simulation.world import load_world


def replayed(channel, **settings):
    responder = Responder({"controller": "paper", "duration": 8} | settings)
    return run_trial(responder, dataclasses.replace(load_world({}), channel=channel))


def assert_same_run(first, second):
    assert first["lost_total"][-1] > 5
    for name in ("voltage_left", "voltage_right", "lost", "source"):
        np.testing.assert_array_equal(first[name], second[name], name)


@pytest.mark.parametrize(
    ("channel", "settings"),
    [
        ("wifi+loss:0.05:both", {}),
        ("delay:24:12", {}),  # Some answers are late.
        ("wifi+outage:1:3", {}),  # The agent takes over.
        ("delay:45:15+loss:0.04:both", {"delay": 2}),
    ],
)
def test_a_replay_applies_the_same_voltages(channel, settings):
    original = trial(channel, **settings)
    again = replayed(trace_of(original), **settings)
    assert_same_run(original, again)
    np.testing.assert_allclose(again["round_trip"], original["round_trip"], atol=1e-6)


def test_an_answer_that_the_host_made_late_stays_late_if_the_replay_reads_faster():
    original = copy_of(trial("delay:28:8", controller="observer"))
    assert original["late_total"][-1] > 20
    # As on a busy computer.
    original.columns["read_time"] = original["read_time"] + 0.001
    original.columns["host_time"] = np.full(len(original), 0.008)
    assert_same_run(original, replayed(trace_of(original), controller="observer"))


def test_a_real_robot_has_no_rows_for_lost_samples():
    original = trial("wifi+loss:0.12:both")
    heard = original.select(original["sample_lost"] == 0)
    assert len(heard) < len(original) - 15
    assert_same_run(original, replayed(trace_of(heard)))


def test_a_channel_may_name_a_recording(tmp_path):
    original = trial("wifi+loss:0.05:both")
    write_run(tmp_path, original)
    for path in (tmp_path, tmp_path / "bag", tmp_path / "bag" / "bag.mcap"):
        assert resolve_channel(str(path)) == trace_of(original)
    assert resolve_channel("wifi") == Wifi()
    (tmp_path / "trace.csv").write_text("uplink_ms,downlink_ms\n4,lost\n")
    assert resolve_channel(str(tmp_path / "trace.csv")).cycles == [((0.004,), ())]


def test_only_the_network_is_replayed(tmp_path):
    cycles = trace_of(read_recordings(write_ncsbench(tmp_path / "run", missed=(20,)))[0]).cycles
    assert [step for step, (_, answer) in enumerate(cycles) if not answer] == [10]
    assert sum(cycles[3][0] + cycles[3][1]) == pytest.approx(0.016)


def test_runs_without_packets_are_refused():
    with pytest.raises(InputError, match="local mode"):
        trace_of(trial(mode="local"))
    with pytest.raises(InputError, match="never closed"):
        trace_of(trial().select(trial()["step"] < 0))
