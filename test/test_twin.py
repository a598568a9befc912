"""`twipr identify` makes a twin from a plain table, and `twipr likeness` measures it."""

import functools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from recording_files import trial, write_run

from twipr.identification import fit, twin
from twipr.identification.likeness.replica import replica_of
from twipr.sweeps.lockstep import run_trial
from twipr_bringup import cli
from twipr_controller.responder import Responder
from twipr_description.plant import load_plant
from twipr_simulation.world import load_world

AUTHORS = {"controller": "ncsbench", "experiment": "balance", "duration": 45}


@functools.cache
def recorded():
    recording = run_trial(Responder(AUTHORS), load_world({"plant": "matched:0", "seed": 500}))
    recording.config = AUTHORS
    return recording


def write_table(path, names=("t_ms", "gyro_dps", "encoder_deg", "volts")):
    rows = recorded().balancing()
    columns = (
        1e3 * rows["time"],
        np.degrees(rows["gyro_rate"] - rows["gyro_offset"]),
        np.degrees(rows["motor_left"] + rows["motor_right"]) / 2,
        (rows["voltage_left"] + rows["voltage_right"]) / 2,
    )
    table = np.column_stack(columns[: len(names)])
    np.savetxt(path, table, "%.4f", ",", header=",".join(names), comments="")
    return path


def command(capsys, *words):
    return cli.main(list(map(str, words))), *capsys.readouterr()


def quick_fit(plant):
    errors = fit.Errors(0.0, 0.0)
    return fit.Identification(plant, ("backlash",), (0, 1), (1, 2), errors, errors, [])


@pytest.mark.slow
def test_a_table_gives_a_twin(tmp_path, capsys, monkeypatch):
    pytest.importorskip("cma")
    monkeypatch.setattr(twin, "SEARCHES", 2)
    monkeypatch.setattr(twin, "GENERATIONS", 60)
    table, file = write_table(tmp_path / "log.csv"), tmp_path / "twin.yaml"
    status, out, _ = command(capsys, "identify", table, "--out", file, "--json")
    found = json.loads(out)
    assert status == 0 and found["likeness"]["searched"] and found["likeness"]["close"]
    assert "gyro from 'gyro_dps' (deg/s" in found["notes"][0]
    assert load_plant(str(file)).bearing_friction > 0

    plants = ("--plant", file, "--plant", "ev3", "--out", tmp_path / "logs.png")
    status, out, _ = command(capsys, "likeness", table, *plants, "--json")
    fitted, ev3 = (each["distance"]["median"] for each in json.loads(out)["plants"].values())
    assert status == 0 and fitted < 1.5 < 3 < ev3
    assert (tmp_path / "logs.png").read_bytes().startswith(b"\x89PNG")


def test_a_users_dynamics_run_under_the_law_that_a_table_shows(tmp_path, capsys):
    own = f"{Path(__file__).parents[1]}/examples/own_dynamics.py:WarmMotors"
    table = write_table(tmp_path / "log.csv")
    table.write_text("\n".join(table.read_text().splitlines()[:400]))
    flags = ("--plant", own, "--plant", "matched:0", "--trials=1", "--json")
    status, out, _ = command(capsys, "likeness", table, *flags)
    rigid, recorded_one = json.loads(out)["plants"].values()
    assert (status, rigid["falls"]) == (0, 0)
    assert rigid["distance"]["median"] > 2 * recorded_one["distance"]["median"]


def test_a_quick_fit_that_is_close_already_is_kept():
    plant = load_plant("matched:0")
    kept = twin.fit_twin([replica_of(recorded())], quick_fit(plant), load_plant("ev3"), {})
    assert kept.found.plant == plant and not kept.searched


def test_a_fit_that_cannot_get_close_says_so(tmp_path, capsys, monkeypatch):
    pytest.importorskip("cma")
    monkeypatch.setattr(twin, "SEARCHES", 1)
    monkeypatch.setattr(twin, "GENERATIONS", 1)
    weak = replace(load_plant("ev3"), torque_constant=0.1)
    monkeypatch.setattr(fit, "identify", lambda *_, **__: quick_fit(weak))
    file = tmp_path / "twin.yaml"
    status, out, _ = command(capsys, "identify", write_table(tmp_path / "log.csv"), "--out", file)
    assert status == 0 and "NOT CLOSE" in out and "NOT CLOSE" in file.read_text()
    assert "No advice" in out


def test_a_run_too_short_for_a_twin_gets_the_quick_fit(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(fit, "identify", lambda *_, **__: quick_fit(load_plant("ev3")))
    folder = write_run(tmp_path / "run", trial())
    status, out, _ = command(capsys, "identify", folder, "--out", tmp_path / "a.yaml", "--json")
    found = json.loads(out)
    assert (status, found["likeness"]) == (0, None)
    assert "only the quick fit" in found["notes"][-1]


@pytest.mark.parametrize("name", ["identify", "likeness"])
def test_a_missing_column_is_named(name, tmp_path, capsys):
    table = write_table(tmp_path / "log.csv", ("t_ms", "gyro_dps", "encoder_deg"))
    status, out, error = command(capsys, name, table)
    assert (status, out) == (2, "") and "voltage" in error and "--column" in error
