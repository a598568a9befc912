"""NCSbench's logs: a made-up folder whose answers are known, and the authors' own run."""

import math

import numpy as np
import pytest
from recording_files import REAL_RUN, needs_real_run, write_ncsbench

from twipr.recordings.readers import read_recordings
from twipr.recordings.readers.ncsbench import SIGNALS
from twipr.report.run import Run
from twipr_common.settings import InputError


def log(folder, name):
    return next(folder.glob(f"*_{name}_logger.csv"))


def test_units_steps_and_misses(tmp_path):
    (recording,) = read_recordings(write_ncsbench(tmp_path / "run", missed=(20, 30, 31)))
    rows, summary = recording.balancing(), Run(recording).summary
    assert rows["step"].tolist() == list(range(50))
    assert rows["time"][-1] == pytest.approx(49 * 0.036)
    assert rows["motor_left"][-1] == pytest.approx(math.radians(2 * 49))
    assert rows["yaw"][-1] == pytest.approx(math.radians(2 * 49) * 0.027 / 0.087)
    assert rows["pitch"][0] == pytest.approx(11 * 0.035 * math.radians(154) - 1.0325)
    # A miss shows in the row at which the reply was due.
    assert rows["step"][rows["lost"] == 1].tolist() == [11, 21, 22]
    assert rows["actuation_delay"][[20, 22]] == pytest.approx([0.0355, 0.072 + 0.0325])
    assert summary["losses"]["burst_lengths"] == {"1": 1, "2": 1}
    medians = [summary["timing_ms"][name]["p50"] for name in ("read", "network", "host", "hold")]
    assert medians == pytest.approx([3, 16, 1, 15.5])


def test_a_lost_sample_leaves_a_gap_in_the_steps(tmp_path):
    (recording,) = read_recordings(write_ncsbench(tmp_path / "run", lost_sample=25))
    rows = recording.balancing()
    assert rows["step"].tolist() == [step for step in range(50) if step != 15]
    assert rows["time"] == pytest.approx(rows["step"] * 0.036)
    summary = Run(recording).summary
    assert (summary["lost"], summary["longest_burst"]) == (1, 1)


def test_a_stall_counts_each_missed_answer(tmp_path):
    folder = write_ncsbench(tmp_path / "run", missed=range(20, 34))

    def change(name, rewrite):
        table = np.loadtxt(log(folder, name), delimiter=";", skiprows=1)
        rewrite(table)
        np.savetxt(log(folder, name), table, "%.7f", ";", header="timestamp;value", comments="")

    def rush(table, first, columns, later=0.0):
        """The samples of cycles 21 to 33 arrive 1 ms apart, just before that of cycle 34."""
        times = 1500.01 + 0.036 * 34 - 0.001 * np.arange(14, 1, -1) + later
        table[first : first + 13, :columns] = times[:, None]

    for name, _ in SIGNALS.values():
        change(name, lambda table: rush(table, 21, 1))
    change("tssrx_k", lambda table: rush(table, 11, 2))
    change("tastx_k", lambda table: rush(table, 11, 2, 0.001))
    # The predictions ran out after ten misses. The last reply came at the deadline, unused.
    change("tasrx_k", lambda table: table.__setitem__(slice(20, 23), table[19]))
    change("taw_k", lambda table: table.__setitem__(slice(20, 24), table[19]))
    summary = Run(read_recordings(folder)[0]).summary
    assert (summary["lost"], summary["longest_burst"]) == (14, 14)


def test_logs_as_a_spreadsheet_saves_them(tmp_path):
    folder = write_ncsbench(tmp_path / "run", missed=(20,))
    (clean,) = read_recordings(folder)
    for place, path in enumerate(sorted(folder.iterdir())):
        text = path.read_text().replace("'", "").replace(".", ",").replace("\n", "\r\n;\r\n")
        path.write_bytes(text.encode("utf-16" if place % 2 else "utf-8-sig"))
    np.testing.assert_equal(read_recordings(folder)[0].columns, clean.columns)


@pytest.mark.parametrize(
    ("name", "line", "text", "cause"),
    [
        ("gyro_rate", 5, "1500.12;fast", r"gyro_rate_logger.csv:5: value must be a number"),
        ("gyro_offset", 9, "3;0.5", r"gyro_offset_logger.csv:9: the timestamp does not increase"),
        ("motor_position_left", 7, "", r"left_logger.csv: sample 6 .* lacks a row"),
        *(
            (name, 7, "", "timing logs")
            for name in ("tsr_k", "tsstx_k", "tssrx_k", "tastx_k", "tasrx_k", "taw_k")
        ),
    ],
)
def test_a_broken_log_is_named(tmp_path, name, line, text, cause):
    path = log(write_ncsbench(tmp_path / "run"), name)
    lines = path.read_text().split("\n")
    lines[line - 1] = text
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match=cause):
        read_recordings(path.parent)


def test_without_timing_logs_losses_are_unknown_and_not_zero(tmp_path):
    folder = write_ncsbench(tmp_path / "run", missed=(20,))
    log(folder, "taw_k").unlink()
    summary = Run(read_recordings(folder)[0]).summary
    assert (summary["cycles"], summary["lost"]) == (50, None)
    assert "taw_k_logger.csv is missing" in summary["notes"][0]


@needs_real_run
def test_the_authors_run_has_the_timing_of_its_raw_logs():
    (recording,) = read_recordings(REAL_RUN)
    summary = Run(recording).summary
    assert (len(recording), summary["cycles"], summary["origin"]) == (1684, 1390, "real")
    for name, digits, expected in (
        ("period", 1, [36.2, 39.5, 48.4]),
        ("read", 1, [3.6, 6.2, 11.2]),
        ("sent_to_received", 1, [17.2, 22.7, 31.0]),
        ("controller", 2, [0.95, 1.05, 1.23]),
    ):
        assert [round(value, digits) for value in summary["timing_ms"][name].values()] == expected
    # On a first miss the authors' robot repeats its input, which nothing else here does.
    rows = recording.balancing()
    repeats = np.flatnonzero(np.diff(rows["voltage_left"]) == 0) + 1
    assert np.flatnonzero(rows["lost"] == 1).tolist() == repeats.tolist()
    assert summary["lost"] == 4


@needs_real_run
def test_the_rebuilt_estimates_give_the_voltages_that_the_authors_applied():
    rows = read_recordings(REAL_RUN)[0].balancing()
    names = ("wheel_angle", "pitch", "wheel_rate", "pitch_rate")
    states = np.column_stack([0.035 * np.cumsum(rows["wheel_angle"]), *(rows[n] for n in names)])
    planned = (states @ [0.161394, 0.427475, 56.843234, 1.080444, 9.007788])[:-1]
    applied = (rows["voltage_left"] + rows["voltage_right"])[1:] / 2
    free = (abs(applied) < 7.5) & (rows["lost"][1:] == 0)
    # Their integral starts before the lift, which leaves a constant and a slow drift.
    assert np.std((applied - planned)[free]) < 0.03 * np.std(applied)
