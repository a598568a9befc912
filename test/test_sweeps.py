"""Sweeps on a real Dask scheduler and its workers on loopback, resuming, memory and maps."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from recording_files import trial
from untimed import untimed

import twipr
from twipr.report import maps, sweep_cells
from twipr.statistics import results
from twipr.statistics.intervals import fall_rate_interval
from twipr.statistics.metrics import summarise
from twipr.statistics.tally import cell_result
from twipr.statistics.trial import figures_of
from twipr.sweeps.cluster import Cluster
from twipr.sweeps.version import version
from twipr_bringup.live.probe import wait_for
from twipr_bringup.process import python_command

ROOT = Path(__file__).parents[1]
CONTROLLER = """
import dataclasses, os, time
import numpy as np
import gains
from twipr_controller.baselines import Paper

class Mine(Paper):
    def __init__(self, design):
        super().__init__(dataclasses.replace(design, options={}))
        self.options = design.options
        self.scale = gains.SCALE * float(np.loadtxt(design.options["factor"]))

    def plan(self, sample):
        if sample.step == 20:
            import late
            # The test holds a trial here, by way of a folder that all can see.
            if gate := os.environ.get("GATE"):
                while os.path.exists(f"{gate}/closed"):
                    os.makedirs(f"{gate}/held/{os.getpid()}", exist_ok=True)
                    time.sleep(0.02)
        if self.options.get("fail") and sample.step == 5:
            raise KeyError("gone")
        return self.scale * super().plan(sample)
"""
MINE = ["--controller=code/mine.py:Mine", "--options=factor=factor.txt"]
FILES = ["--plant=plant.yaml", "--model=plant.yaml", "--channel=trace.csv"]
FILES += ["--experiment=short.yaml"]


def write_files(folder):
    (folder / "code").mkdir(parents=True)
    for name, text in {
        "code/mine.py": CONTROLLER,
        "code/gains.py": "import pathlib\n"
        "SCALE = float(pathlib.Path(__file__).with_name('scale.txt').read_text())\n",
        "code/scale.txt": "0.98",
        "code/late.py": "",
        "factor.txt": "1.01",
        "plant.yaml": "base: ev3\nbody_mass: 0.66\n",
        "trace.csv": "rtt_ms\n" + "17\n" * 30 + "lost\n",
        "short.yaml": "duration: 4\n",
    }.items():
        (folder / name).write_text(text)
    return folder


def start(folder, *words, **environment):
    return subprocess.Popen(
        [*python_command("twipr_bringup.cli"), *map(str, words)],
        cwd=folder, env=os.environ | environment, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE,
    )  # fmt: skip


def finish(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    # How many lines of progress there are depends on the machine.
    said = [line for line in err.splitlines() if not line.endswith(" left")]
    return process.returncode, out, said


def figures(folder, *words):
    status, out, said = finish(start(folder, *words, "--json"))
    assert status == 0, said
    return json.loads(out)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Dask:
    """Workers cannot see the folder `home`, where the test may mount."""

    def __init__(self, stack, folder):
        self.stack, self.folder, self.home = stack, folder, folder / "home"
        self.home.mkdir()
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start([], "scheduler", f"--port={port}")
        from distributed import Client

        self.client = stack.enter_context(Client(self.address, timeout=120, set_as_default=False))

    def _start(self, prefix, *words, **environment):
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        process = subprocess.Popen(
            [*prefix, sys.executable, "-m", "dask", *words, *loopback],
            cwd=self.folder, env=os.environ | {"GATE": str(self.folder)} | environment,
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
        )  # fmt: skip
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def worker(self, threads=1, **environment):
        hide = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', self.home]
        if not shutil.which("unshare") or subprocess.run([*hide, "true"]).returncode:
            pytest.skip("mount namespaces are not permitted here")
        known = set(self.client.nthreads())
        words = ["worker", self.address, f"--nthreads={threads}", "--no-nanny"]
        process = self._start(hide, *words, **environment)
        wait_for(lambda: set(self.client.nthreads()) - known, "worker")
        return process

    def remove(self, worker):
        count = len(self.client.nthreads())
        worker.kill()
        wait_for(lambda: len(self.client.nthreads()) < count, "end of the worker")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        cluster = Dask(stack, tmp_path_factory.mktemp("dask"))
        cluster.worker(threads=2)
        yield cluster


@pytest.mark.slow
@pytest.mark.xdist_group("dask")
class TestOnACluster:
    def test_own_files_travel_and_a_dying_worker_changes_no_digit(self, dask):
        home = write_files(dask.home / "first")
        words = ["bench", *MINE, *FILES, "--channel=loss:0.55", "--trials=6"]
        local = figures(home, *words, "--jobs=1")
        assert 0 < sum(each["falls"] for each in local["results"]) < 12

        doomed = dask.worker()
        (dask.folder / "closed").touch()
        process = start(home, *words, "--json", "--cluster", dask.address)
        wait_for((dask.folder / "held" / str(doomed.pid)).exists, "trial on the worker")
        dask.remove(doomed)
        (dask.folder / "closed").unlink()
        status, out, said = finish(process)
        assert status == 0, said
        assert untimed(json.loads(out)) == untimed(local)

    def test_the_next_sweep_brings_its_own_modules_and_errors_name_the_users_line(self, dask):
        home = write_files(dask.home / "second")
        (home / "code/scale.txt").write_text("0")
        words = ["bench", "--controller=code/mine.py:Mine", "--duration=3", "--trials=1"]
        words += ["--cluster", dask.address]
        (result,) = figures(home, *words, f"--options=factor={home}/factor.txt")["results"]
        assert result["falls"] == 1
        status, _, said = finish(start(home, *words, "--options=factor=factor.txt,fail=1"))
        assert status == 2
        (line,) = said
        assert f" at {home}/code/mine.py:22: KeyError: 'gone'" in line

    def test_python_takes_a_client_and_its_own_objects(self, dask):
        from twipr_controller.baselines import Paper

        class Softer(Paper):
            def plan(self, sample):
                return 0.97 * super().plan(sample)

        settings = {
            "controller": [Softer, "observer"],
            "plant": twipr.load_plant(body_mass=0.7),
            "channel": twipr.trace([17, 18, None, 15, 16, 17, 18, 19]),
            "duration": 3,
            "trials": 3,
        }
        there = twipr.bench(client=dask.client, **settings)
        assert untimed(list(there)) == untimed(list(twipr.bench(jobs=1, **settings)))
        with pytest.raises(twipr.InputError, match=r"must be a distributed\.Client"):
            twipr.bench(client=dask.address)

    def test_tune_finds_the_same_values(self, dask):
        words = ["tune", "--generations=1", "--population=2"]
        there = figures(dask.home, *words, "--cluster", dask.address)
        assert there == figures(dask.home, *words, "--jobs=1")

    @pytest.mark.parametrize("kind", ["changed", "missing"])
    def test_a_worker_with_another_version_is_named(self, dask, kind, tmp_path):
        shutil.copytree(ROOT / "twipr_brick/twipr_brick", tmp_path / "twipr_brick")
        with (tmp_path / "twipr_brick/guard.py").open("a") as file:
            file.write("FALL_ANGLE = 3\n")
        if kind == "missing":
            (tmp_path / "twipr.py").touch()
        other = dask.worker(PYTHONPATH=f"{tmp_path}:{os.environ['PYTHONPATH']}")
        try:
            status, _, said = finish(start(tmp_path, "bench", "--cluster", dask.address))
        finally:
            dask.remove(other)
        (line,) = said
        assert status == 2 and line.startswith("twipr: worker tcp://127.0.0.1:")
        assert ("has twipr " if kind == "changed" else "has no twipr") in line
        assert not (tmp_path / "runs").exists()

    def test_other_libraries_or_a_broken_install_are_named_before_any_trial(self, dask, tmp_path):
        for name in ("numpy", "scipy"):
            (folder := tmp_path / f"{name}-1.0.dist-info").mkdir()
            (folder / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
        (broken := tmp_path / "twipr.py").write_text("raise ValueError('dtype size')")
        other = dask.worker(PYTHONPATH=f"{tmp_path}:{os.environ['PYTHONPATH']}")
        try:
            with pytest.raises(twipr.InputError, match=r"does not load \(ValueError: dtype size"):
                Cluster(dask.client)
            broken.unlink()
            with pytest.raises(twipr.InputError) as caught:
                twipr.bench(client=dask.client, out=tmp_path / "sweep")
        finally:
            dask.remove(other)
        own = version()
        both = f"has numpy 1.0, not {own['numpy']}, and scipy 1.0, not {own['scipy']}; install"
        assert both in str(caught.value)
        assert not (tmp_path / "sweep").exists()


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_or_goes_away_gets_one_line(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    absent = start(tmp_path, "bench", "--cluster", address)
    status, _, said = finish(start(tmp_path, "tune", "--cluster="))
    assert (status, len(said)) == (2, 1) and "tcp://HOST:PORT" in said[0]
    with contextlib.ExitStack() as stack:
        dask = Dask(stack, tmp_path)
        dask.client.close()
        process = start(tmp_path, "bench", "--cluster", dask.address, "--out=out")
        stack.callback(process.kill)
        wait_for(lambda: "has no workers" in process.stderr.readline(), "notice")
        dask.scheduler.kill()
        status, _, said = finish(process)
    assert (status, said) == (2, [f"twipr: lost the scheduler at {dask.address}"])
    status, _, said = finish(absent)
    assert (status, len(said)) == (2, 1) and f"no Dask scheduler answers at {address}" in said[0]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_but_never_mixes(tmp_path, command, monkeypatch):
    monkeypatch.chdir(home := write_files(tmp_path / "home"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    (home / "first.py").write_text(
        CONTROLLER.replace("import gains", "")
        .replace("gains.SCALE", "1")
        .replace("sample.step == 20", "False")
    )
    words = ["bench", "--controller=first.py:Mine", *MINE, *FILES, "--trials=2", "--jobs=1"]

    def refused(cause, *more):
        status, _, said = command(*words, *more, "--out=sweep")
        assert status == 2 and cause in said.splitlines()[-1]

    (tmp_path / "closed").touch()
    process = start(home, *words, "--out=sweep", GATE=str(tmp_path))
    wait_for(lambda: (tmp_path / "held").exists() or process.poll(), "second cell")
    refused("another bench is at work there")
    process.send_signal(signal.SIGINT)
    status, _, said = finish(process)
    assert status == 130 and "1 of 2 cells; to resume, repeat the command with" in said[-2]
    stored = {path: path.read_bytes() for path in (home / "sweep").iterdir()}

    refused("it was begun with seed 0, not 1", "--seed=1")
    refused("it was begun with period_ms 35.0, not 34.0", "--period=34")
    for name, more in {
        "first.py": "x = 1\n",
        "trace.csv": "18\n",
        "plant.yaml": "slope: 0.01\n",
    }.items():
        text = (home / name).read_text()
        (home / name).write_text(text + more)
        refused(name)
        (home / name).write_text(text)
    plan = home / "sweep/unfinished.json"
    plan.write_text(plan.read_text().replace('"twipr": "', '"twipr": "0'))
    refused("it was begun with twipr 0")
    plan.write_bytes(stored[plan])
    assert stored == {path: path.read_bytes() for path in (home / "sweep").iterdir()}

    # A mark in the stored cell shows that it is not run again.
    document = json.loads((home / "sweep/results.json").read_text())
    document["results"][0]["mark"] = 1
    (home / "sweep/results.json").write_text(json.dumps(document))
    resumed = figures(home, *words, "--out=sweep")
    assert resumed["results"][0].pop("mark") == 1
    assert untimed(resumed) == untimed(figures(home, *words))
    refused("already exists")


SETTINGS = dict.fromkeys((*results.HEADLINE, "randomise"))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_trials():
    row = figures_of(summarise(trial()) | {"simulated_seconds": 8})

    def peak(count):
        trials = (
            row | {"seed": seed, "outcome": "fell" if seed % 2 else "completed"}
            for seed in range(count)
        )
        tracemalloc.start()
        try:
            result = cell_result(SETTINGS, trials, listed=100)
            assert (result["falls"], len(result["fallen"])) == (count // 2, 100)
            assert result["voltage_rms"] == pytest.approx(row["voltage_rms"])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    cell_result(SETTINGS, [row | {"seed": 0}] * 3)  # Loads the libraries.
    assert peak(50_000) < peak(16_000) + 300_000


def test_a_large_cell_of_fleets_has_the_figures_of_all_its_trials():
    row = figures_of(summarise(trial()) | {"simulated_seconds": 8})
    values = np.random.default_rng(0).uniform(1, 2, 3000)
    fell = values > 1.8
    fleets = []
    for seed, value in enumerate(values):
        own = row | dict.fromkeys(("voltage_rms", "pitch_deviation", "age_motors_peak_ms"), value)
        own["outcome"] = "fell" if fell[seed] else "completed"
        fleets.append(own | {"seed": seed, "per_robot": {"robot2": own, "robot10": row}})
    result = cell_result(SETTINGS, fleets)
    assert list(result["per_robot"]) == ["robot2", "robot10"]
    for found in (result, result["per_robot"]["robot2"]):
        assert (found["falls"], found["age_ms"]["motors"]["peak"]) == (fell.sum(), values.max())
        assert found["voltage_rms"] == pytest.approx(values[~fell].mean())
    assert result["spread"]["pitch_deviation"]["median"] == np.median(values[~fell])
    assert result["per_robot"]["robot10"]["falls"] == 0


def test_bounds_of_a_rare_fall_are_shown_and_never_rounded_inward():
    assert results.percent_range(*fall_rate_interval(0, 40_000)) == "0-0.0093%"
    assert results.percent_range(*fall_rate_interval(5, 10)) == "18-82%"
    assert results.percent_range(*fall_rate_interval(10, 10)) == "69-100%"


def test_loss_against_delay_is_drawn_as_a_map(tmp_path):
    channels = [f"loss:{loss}+delay:{delay}" for loss in (0, 0.1, 0.9) for delay in (10, 200)]
    found = twipr.bench(
        controller=["paper", "observer"],
        plant="ev3",
        channel=channels,
        duration=3,
        trials=1,
        jobs=1,
    )
    sheet = maps.sweep_map(sweep_cells.read_cells({"results": list(found)}))
    assert (sheet.across, sheet.columns) == ("packets lost, %", ["0", "10", "90"])
    assert (sheet.down, sheet.rows) == ("round trip, ms", ["200", "10"])
    paper = sheet.panels["controller paper"]
    assert [paper[place].falls for place in (("0", "10"), ("0", "200"), ("90", "10"))] == [0, 1, 1]
    assert sheet.panels["controller observer"]["0", "200"].falls == 0
    assert found.report(tmp_path / "report.html").read_text().count('<table class="map">') == 4
    assert len(found.figure("map").axes) == 4
    assert maps.sweep_map(sweep_cells.read_cells({"results": found[:6:2]})) is None
