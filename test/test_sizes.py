"""Files just under the limits: right figures within 1 GB, and signs of life meanwhile."""

import io
import json
import subprocess
import sys
import time

import numpy as np
import pytest
from recording_files import TELEMETRY, serialised, trial, write_bag
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from untimed import untimed

import twipr
from twipr.recordings import recording
from twipr.recordings.bag_writer import installed_definition
from twipr.recordings.readers import bag, read_recordings
from twipr.recordings.readers.decoding import Decoder
from twipr.report.run import Run
from twipr.sweeps import grid
from twipr.sweeps.cell import MAX_CYCLES
from twipr_bringup.live.probe import wait_for
from twipr_common import progress
from twipr_common.settings import InputError
from twipr_simulation.channel_text import load_channel

# VmHWM starts anew with a program, while ru_maxrss may hold the parent's.
MEASURED = """
import re, sys
from twipr_bringup.cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
sys.exit(status)
"""


def measured(*words):
    command = [sys.executable, "-c", MEASURED, *map(str, words), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr, int(done.stderr.split()[-1]) * 1024


@pytest.mark.slow
def test_a_trace_of_61_mib(tmp_path):
    (path := tmp_path / "trace.csv").write_text(
        "uplink_ms,downlink_ms\n" + ("8.5,8.5\n" * 99 + "8.5,nan\n") * 80_000
    )
    flags = ["--controller=paper", "--duration=14", "--trials=1", "--jobs=1"]
    found, said, memory = measured("bench", "--channel", path, *flags, "--out", tmp_path / "out")
    assert "8000000 packets, 1.0% lost, median round trip 17 ms" in said
    assert found["results"][0]["loss_rate"] == pytest.approx(0.01, abs=0.003)
    assert memory < 1e9


@pytest.mark.slow
def test_a_long_trial_would_take_under_a_gigabyte_at_the_limit(tmp_path):
    flags = ["--controller=paper", "--plant=ev3", "--experiment=balance", "--trials=1", "--jobs=1"]
    (_, _, short), (found, _, long) = (
        measured("bench", *flags, f"--duration={0.035 * cycles}", "--out", tmp_path / str(cycles))
        for cycles in (50_000, 150_000)
    )
    assert found["results"][0]["falls"] == 0
    assert short + (long - short) / 100_000 * MAX_CYCLES < 1e9
    for settings, longest in (
        ({}, 70000),
        ({"channel": "slots", "robots": 8, "period_ms": 20}, 5000),
    ):
        with pytest.raises(InputError, match=f"the longest duration is {longest} s"):
            grid.load_cells([settings | {"duration": longest + 1}], 1)
        grid.load_cells([settings | {"duration": longest}], 1)


def test_a_long_trial_has_the_figures_of_a_short_one(monkeypatch):
    settings = {"trigger": 1, "duration": 4, "channel": "wifi+loss:0.1"}
    plain = untimed(twipr.simulate(**settings).summary)
    monkeypatch.setattr(recording, "PACKED_FROM", 1)
    assert untimed(twipr.simulate(**settings).summary) == plain


def write_long_bag(path, count):
    """One balancing row, again and again, with noise that leaves no double to be packed."""
    rows = trial().balancing()
    packet = serialised(rows.select(np.arange(len(rows)) == 50))[0]
    short = write_bag(path.with_suffix(""), {"/telemetry": [packet]})
    stored = (short / f"{short.name}.mcap").read_bytes()
    fields = Decoder("", TELEMETRY, "").layout_of(packet).fields
    head = 9 + 22  # Of a message's record.
    record = stored[stored.index(packet) - head :][: head + len(packet)]
    with path.open("wb") as file:
        file.write(stored[: stored.index(packet) + len(packet)])
        for first in range(0, count, 100_000):
            steps = np.arange(first, min(count, first + 100_000)) + 1
            block = np.tile(np.frombuffer(record, np.uint8), (len(steps), 1))
            noise = np.random.default_rng(first).normal(0, 0.01, len(steps))
            exact = {"cycle": steps + 10_000, "step": steps + 50, "time": (steps + 50) * 0.035}
            for name, (kind, start) in fields.items():
                if name in exact or (kind.kind == "f" and name != "period"):
                    place = block[:, head + start : head + start + kind.itemsize]
                    place.view(kind)[:, 0] = exact.get(name, noise)
            file.write(block.tobytes())


@pytest.mark.slow
def test_a_bag_of_1_9_million_messages(tmp_path):
    path = tmp_path / "long.mcap"
    try:
        write_long_bag(path, 1_900_000)
        found, _, memory = measured("report", path, "--out", tmp_path / "report.html")
    finally:
        path.unlink()
    (run,) = found["runs"]
    assert run["recorded_cycles"] == 1_900_001
    assert run["rmse_true"]["pitch"] == pytest.approx(0.01, rel=0.01)
    assert memory < 1e9


def test_packed_columns_give_the_same_figures(tmp_path, monkeypatch):
    packets = serialised(trial("loss:0.3:both", on_exhausted="local", horizon=1))
    packets[100:110] = packets[100:110][::-1] * 2
    folder = write_bag(tmp_path / "bag", {"/telemetry": packets})
    (plain,) = read_recordings(folder)
    monkeypatch.setattr(bag, "PACKED_FROM", 1)
    monkeypatch.setattr(bag.bag_contents, "BATCH_BYTES", 5000)
    (packed,) = read_recordings(folder)
    assert not packed["pitch"].flags.writeable
    np.testing.assert_equal(dict(packed.columns), plain.columns)
    assert Run(plain).summary["standby_cycles"]
    assert Run(packed).summary == Run(plain).summary


def test_messages_of_one_size_may_differ_in_layout_and_byte_order():
    name = "twipr_msgs/msg/State"
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(installed_definition(name)[0], name))
    from rclpy.serialization import serialize_message

    from twipr_msgs.msg import State

    packets = []
    for cycle, (frame, controller) in enumerate([("", "x" * 16), ("y" * 16, ""), ("", "x" * 16)]):
        state = State(cycle=cycle, pitch=cycle / 7, controller=controller, history=[1.0] * 5)
        state.header.frame_id = frame
        packets.append(serialize_message(state))
    swapped = store.deserialize_cdr(packets[2], name)
    packets[2] = bytes(store.serialize_cdr(swapped, name, little_endian=False))
    assert len(packets[0]) == len(packets[1])
    columns = Decoder("", name, "").decode([*packets, packets[0][:90]])
    assert columns["cycle"].tolist() == [0, 1, 2]
    assert columns["pitch"].tolist() == [0, 1 / 7, 2 / 7]


def test_a_fault_far_into_a_table_names_its_line(tmp_path):
    (path := tmp_path / "trace.csv").write_text("rtt_ms\n" + "17.5\n" * 1_200_000 + "soon\n17\n")
    with pytest.raises(InputError, match=r":1200002: rtt_ms must be a number"):
        load_channel(str(path))


def test_long_work_shows_its_progress_and_quick_work_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    monkeypatch.setattr(progress, "IN_A_LOG", (1e6, 1e6))
    with progress.progress("quick"):
        time.sleep(0.05)
    assert not stream.getvalue()
    monkeypatch.setattr(progress, "IN_A_LOG", (0.01, 0.01))
    with progress.progress("reading\x1b", 8, "rows") as advance:
        advance(2)
        wait_for(lambda: "twipr: reading?: 25% 2/8 rows" in stream.getvalue(), "progress")
