"""A twin that is fitted under some laws predicts its robot under others, from logs as they are."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from twipr.identification import twin
from twipr.identification.likeness.prediction import prediction
from twipr.identification.likeness.replica import replica_of
from twipr.recordings.readers.table import Hints, read_table_recording
from twipr_bringup import cli
from twipr_description.plant import load_plant, plant_text
from twipr_simulation.robot.simulated import SimulatedRobot

SHEET = Path(__file__).parents[1] / "examples/own_hardware/small.yaml"
ROBOT = replace(load_plant(str(SHEET)), backlash=0.06, coulomb_voltage=0.15, gyro_bias=0.0)
PERIOD, HOLD = 0.01, 0.04  # s
COLUMNS = {
    "time": "1:ms",
    "motor": "2:rad/s",
    "gyro": "3:rad/s",
    "voltage": "4:V",
    "reference": "5:rad",
}
FLAGS = [*(f"--column={role}={text}" for role, text in COLUMNS.items()), "--reversal-hold-ms=40"]


def write_log(folder, gain, offset):
    """As a hobbyist's program would: its own loop, no header, and a push over at the end."""
    robot, rows = SimulatedRobot(ROBOT), []
    robot.state[:], robot.record["free"] = 0, True
    pitch = last = reversed_at = 0.0
    direction = -1
    for step in range(2000):
        gyro, left, right, _ = robot.read()
        time, motor = step * PERIOD, (left + right) / 2
        reference = 2 * np.clip(time - 6, 0, 2) - 2 * np.clip(time - 14, 0, 2)
        pitch, rate, last = pitch + PERIOD * gyro, (motor - last) / PERIOD, motor
        asked = gain * (0.15 * (motor - reference) + 14 * pitch + 1.0 * gyro) + 0.25 * rate
        asked += offset * np.sign(asked)
        if asked * direction < 0 and time - reversed_at > HOLD - 1e-6:
            direction, reversed_at = -direction, time
        voltage = np.clip(asked, -5, 5) * (asked * direction > 0)
        robot.write((voltage + 1.9 * (right - left), voltage - 1.9 * (right - left)))
        robot.advance(PERIOD)
        rows.append((5000 + 10 * step, rate, gyro + 4 * (step > 1970), asked, reference))
    assert abs(robot.state[1]) < 0.3
    np.savetxt(path := folder / f"{gain}-{offset}.txt", rows, "%.4f", ",")
    return path


def command(capsys, *words):
    assert cli.main([*map(str, words), *FLAGS, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_law_comes_back_with_its_offset_and_its_reference(tmp_path):
    hints = Hints(COLUMNS, robot=ROBOT, reversal_hold=HOLD)
    replica = replica_of(read_table_recording(write_log(tmp_path, 1.0, 0.2), hints))
    law = replica.law
    assert (law.delay, law.reversal_hold, replica.moves) == (0, HOLD, True)
    assert (law.offset, law.reference[0]) == pytest.approx((0.2, -0.15), abs=0.002)
    # The gyro drifts, so the place at 13 s is taken against those at 6 and 18.5 s.
    before, away, back = replica.run(ROBOT, 0).motor[[250, 950, 1500]]
    assert away - (before + back) / 2 == pytest.approx(4, abs=1.2)


def test_a_report_takes_such_a_log(tmp_path, capsys):
    found = command(capsys, "report", write_log(tmp_path, 1.0, 0.2), "--out", tmp_path / "a.html")
    assert found["runs"][0]["outcome"] == "fell" and "<svg" in (tmp_path / "a.html").read_text()


def test_a_fall_or_a_deviation_that_is_far_off_is_no_prediction():
    def log(recorded, simulated):
        pair = {"recorded": recorded, "simulated": simulated}
        return {"deviations": {"pitch": pair, "voltage": pair}}

    found = prediction({"a": log(1, 1.2), "b": log(2, 1.4), "c": log(3, None), "d": log(4, 3.1)})
    assert (found["logs"], found["predicted"]) == (4, 2)
    assert found["order"]["pitch"] == pytest.approx(0.8)


@pytest.mark.slow
def test_a_twin_from_two_laws_predicts_others_better_than_the_data_sheets(
    tmp_path, capsys, monkeypatch
):
    pytest.importorskip("cma")
    monkeypatch.setattr(twin, "SEARCHES", 2)
    monkeypatch.setattr(twin, "GENERATIONS", 30)
    fitted = [write_log(tmp_path, *law) for law in ((1.0, 0.2), (1.4, 0.1))]
    others = [write_log(tmp_path, *law) for law in ((0.8, 0.1), (1.2, 0.3), (1.6, 0.2))]
    file, truth = tmp_path / "twin.yaml", tmp_path / "truth.yaml"
    truth.write_text(plant_text(ROBOT))
    found = command(capsys, "identify", *fitted, "--base", SHEET, "--out", file)
    assert len(found["likenesses"]) == 2
    plants = [f"--plant={each}" for each in (truth, file, SHEET)]
    found = command(capsys, "likeness", *others, *plants, "--trials=3")
    itself, own, sheets = (each["predicted"] for each in found["predictions"].values())
    assert itself == 3 and own >= 2 and own > sheets
