"""`twipr report`: its figures, its exports, and its page in a real browser."""

import csv
import itertools
import json

import numpy as np
import pytest
from PIL import Image, ImageColor
from recording_files import copy_of, trial, write_bag, write_run

from twipr.recordings.recording import Recording
from twipr.report import charts, run_figures, write_report
from twipr.report.export import draw_figure
from twipr.report.film import FRAME_RATE, write_film
from twipr.report.run import Run
from twipr.report.run_page import write_run_page
from twipr.report.sweep_cells import read_cells
from twipr.report.sweep_curves import sweep_figures
from twipr.report.sweep_page import write_sweep_report
from twipr.statistics.metrics import summarise
from twipr_bringup import cli

LOSSY = "wifi+loss:0.06:both+outage:1:3"
ODD_NAME = '<img src=x onerror=alert(1)><script>"&amp; $\\nope$ =1+1'


def report(capsys, *words):
    status = cli.main(["report", *map(str, words)])
    return status, *capsys.readouterr()


def refuse(word):
    raise AssertionError(f"{word} is not JSON")


def result(controller, channel, falls=0, **more):
    errors = {"wheel_angle": 2.0, "pitch": 0.02, "yaw": 0.04} if falls < 4 else None
    settings = {"controller": controller, "channel": channel, "robots": 1} | more
    return settings | {
        "settings": settings,
        "trials": 4,
        "falls": falls,
        "fall_rate_ci95": [falls / 8, 0.5 + falls / 8],
        "rmse": errors,
        "rmse_true": errors,
        "voltage_rms": errors and 2.0,
        "ci95": {"rmse": errors, "rmse_true": errors, "voltage_rms": None},
    }


@pytest.fixture
def show(browser):
    """Opens a page, and fails the test if it logs an error or fetches anything."""
    page, troubles = browser.new_page(), []
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda trouble: troubles.append(trouble))
    page.on("request", lambda each: each.is_navigation_request() or troubles.append(each))

    def opened(path):
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert not troubles


def test_bursts_and_standby_are_those_of_the_rows():
    recording = trial(LOSSY)
    run = Run(recording)
    # A late sequence that is applied ends a burst.
    missed = (recording["lost"] == 1) & np.isnan(recording["round_trip"])
    lengths = [len(list(rows)) for lost, rows in itertools.groupby(missed) if lost]
    assert [length for _, length in run.bursts] == lengths
    assert max(lengths) > 25
    assert run.bursts[0][0] == recording["time"][recording["lost"] == 1][0]
    on_standby = sum(end - start for start, end in run.standby) / 0.035
    assert on_standby == pytest.approx(run.summary["standby_cycles"], abs=1.01)
    # A real robot's lost samples leave no rows, and must not hide the misses.
    heard = Run(recording.select(recording["sample_lost"] == 0))
    assert sum(length for _, length in heard.bursts) == sum(lengths)
    assert max(length for _, length in heard.bursts) == max(lengths)
    assert heard.summary["losses"]["samples_lost"] == recording["sample_lost"].sum()


def test_thinning_keeps_the_peaks_and_smoothing_adds_no_delay():
    values = np.zeros(100_000)
    values[[12_345, 77_777]] = 5, -3
    x, y = charts.thin(np.arange(len(values)), values)
    assert len(x) <= charts.MAX_POINTS + 2
    assert dict(zip(x[y != 0], y[y != 0], strict=True)) == {12_345: 5, 77_777: -3}
    assert run_figures.smooth(values, 0.035).argmax() == 12_345


@pytest.mark.slow
def test_a_page_does_not_grow_with_the_recording(tmp_path, show):
    rows, sizes = trial(LOSSY).balancing(), []
    for repeats in (35, 350):
        columns = {name: np.tile(column, repeats) for name, column in rows.columns.items()}
        steps = np.arange(len(rows) * repeats, dtype=float)
        columns |= {"step": steps, "time": 0.035 * steps, "lost_total": columns["lost"].cumsum()}
        write_report([Recording("long", columns)], tmp_path / "long.html")
        sizes.append((tmp_path / "long.html").stat().st_size)
    assert sizes[1] < 1.3 * sizes[0]
    assert str(len(steps)) in show(tmp_path / "long.html").inner_text("#figures")


@pytest.mark.slow
def test_the_page_shows_plays_and_zooms(tmp_path, show):
    recording = trial(LOSSY)
    write_report([recording], tmp_path / "report.html")
    page, summary = show(tmp_path / "report.html"), summarise(recording)
    assert "simulated" in page.inner_text("header")
    for errors in (summary["rmse"], summary["rmse_true"]):
        assert f"{errors['pitch']:.4f}" in page.inner_text("#figures")
    assert page.locator("[data-name=states] .plot path.standby").count() == 6
    assert str(summary["longest_burst"]) in page.locator(".burst").all_inner_texts()

    # The drawn curve, read against the drawn axis, has the height of the data.
    plot = page.locator("[data-name=voltages] .plot").first
    peak = plot.evaluate("""plot => {
        const ticks = [...plot.querySelectorAll('.y')].map(tick =>
            [parseFloat(tick.style.top) * 10, Number(tick.textContent.replace('\\u2212', '-'))]);
        const [[y0, v0], [y1, v1]] = [ticks[0], ticks.at(-1)];
        return v0 + (plot.querySelector('.steps').getBBox().y - y0) * (v1 - v0) / (y1 - y0);
    }""")
    assert peak == pytest.approx(recording["voltage_left"].max(), abs=0.05)

    picture = "document.querySelector('canvas').toDataURL()"
    page.wait_for_selector("#clock:has-text('0.0 s')")
    at_start = page.evaluate(picture)
    page.click("#play")
    page.wait_for_selector("#clock:not(:has-text('0.0 s'))")
    page.evaluate("document.getElementById('play').textContent == 'Pause' && play.click()")
    box = plot.scroll_into_view_if_needed() or plot.bounding_box()
    left, width, middle = box["x"], box["width"], box["y"] + 50
    page.mouse.click(left + 0.45 * width, middle)
    assert page.inner_text("#clock") == "3.6 s"
    assert "standby" in page.inner_text(".stage")
    assert page.evaluate(picture) != at_start
    page.mouse.move(left + width / 4, middle)
    page.mouse.down()
    page.mouse.move(left + width / 2, middle)
    page.mouse.up()
    ticks = page.locator("[data-name=states] .plot").first.locator(".x").all_inner_texts()
    assert {"2.5", "3.5"} <= set(ticks)
    assert "1" not in ticks
    page.keyboard.down("Shift")
    page.mouse.down()
    page.mouse.move(left, middle)
    page.mouse.up()
    ticks = page.locator("[data-name=states] .plot").first.locator(".x").all_inner_texts()
    assert {"3.5", "4.5"} <= set(ticks)
    assert "2.5" not in ticks


def test_names_stay_text_and_runs_stand_side_by_side(tmp_path, show):
    odd = copy_of(trial(), "</script>" + ODD_NAME)
    odd.config, odd.notes = {ODD_NAME: ODD_NAME}, [ODD_NAME]
    unlifted = trial().select(trial()["step"] < 0)
    runs = [odd, copy_of(trial(mode="local"), "local"), unlifted, Recording("empty", {})]
    write_report(runs, tmp_path / "report.html")
    page = show(tmp_path / "report.html")
    assert page.locator("img").count() == 0
    assert page.locator("canvas").count() == 2
    assert page.locator("#figures thead th").count() == 5
    page.wait_for_selector("#clock:has-text('0.0 s')")
    for place in ("#figures", ".stage p", "[data-name=overlay] .legend", ".notes", ".words"):
        assert ODD_NAME in page.locator(place).first.text_content()
    assert page.text_content("main").count("The loop never closed") == 2


def test_a_fault_that_the_robot_never_saw_is_reported(tmp_path, capsys):
    write_run(tmp_path / "late", trial(), outcome="fault", reason="the controller died")
    write_bag(tmp_path / "early" / "bag", {})
    (tmp_path / "early" / "summary.json").write_text('{"outcome": "fault", "reason": "no disk"}')
    for name, reason in (("late", "The controller died."), ("early", "No disk.")):
        status, out, _ = report(capsys, tmp_path / name, "--out", tmp_path / "a.html", "--json")
        assert status == 0
        assert json.loads(out, parse_constant=refuse)["runs"][0]["outcome"] == "fault"
        assert reason in (tmp_path / "a.html").read_text()


@pytest.mark.slow
def test_exports(tmp_path, capsys):
    folder, target = write_run(tmp_path / ODD_NAME, trial(LOSSY)), tmp_path / "export"
    assert report(capsys, folder, "--out", tmp_path / "a.html", "--export", target)[0] == 0
    (signals,) = target.glob("*.csv")
    names = {"overlay"} | {
        f"{signals.stem}-{name}"
        for name in ("states", "estimates", "voltages", "losses", "bursts", "delays", "start")
    }
    for suffix, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        starts = {each.stem: each.read_bytes()[:4] for each in target.glob(f"*.{suffix}")}
        assert starts == dict.fromkeys(names, magic)
    rows = list(csv.DictReader(signals.read_text().splitlines()))
    for name in ("true_pitch", "round_trip"):
        np.testing.assert_allclose([float(row[name] or "nan") for row in rows], trial(LOSSY)[name])


def test_the_page_and_the_exports_show_the_same_marks(tmp_path, show):
    run = Run(three_attempts(), attempt_number=1)
    write_run_page([run], tmp_path / "report.html")
    page = show(tmp_path / "report.html")
    for figure in run_figures.run_figures(run):
        card, sheet = page.locator(f"#shown [data-name={figure.name}]"), draw_figure(figure)
        on_page = card.locator(".plot path:not(.grid)").evaluate_all(
            "paths => paths.map(path => path.classList[0])"
        )
        drawn = [each.get_gid() for axes in sheet.axes for each in (*axes.lines, *axes.collections)]
        assert sorted(on_page) == sorted(drawn)
        keys = [text.get_text() for legend in sheet.legends for text in legend.get_texts()]
        assert card.locator(".legend li").all_inner_texts() == keys


def test_a_gif_shows_each_robot_under_any_name_and_the_state_of_its_link(tmp_path):
    runs = [Run(copy_of(trial(LOSSY), ODD_NAME + "\n\udcff")), Run(trial("ideal"))]
    write_film(runs, tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as film:
        film.seek(round(3.6 * FRAME_RATE))
        halves = np.hsplit(np.asarray(film.convert("RGB"), dtype=int), 2)
    for half, colour in zip(halves, (charts.STANDBY, charts.PALETTE[0]), strict=True):
        assert (abs(half - ImageColor.getrgb(colour)).max(axis=2) < 20).sum() > 3000


def test_nothing_but_a_report_is_overwritten(tmp_path, capsys):
    folder = write_run(tmp_path / "run", trial())
    (tmp_path / "mine.html").write_text("<p>mine</p>")
    files = {each: each.read_bytes() for each in tmp_path.rglob("*") if each.is_file()}
    for words in (
        *(("--out", each) for each in [*files, folder]),
        ("--out", tmp_path / "a.html", "--export", folder),
        ("--out", tmp_path / "a.html", "--export", tmp_path / "new", "--formats", "bmp"),
    ):
        status, out, error = report(capsys, folder, *words)
        assert (status, out, error.count("\n")) == (2, "", 1)
    assert {each: each.read_bytes() for each in tmp_path.rglob("*") if each.is_file()} == files


def test_a_sweep_has_a_curve_for_each_combination_of_the_rest(tmp_path, show):
    results = [
        result(controller, channel, falls)
        for controller in ("paper", ODD_NAME)
        for channel, falls in (
            ("loss:0.3", 4), ("loss:0.1", 1), ("loss:0.1:both", 2), ("loss:0.2:both", 3),
            ("wifi+burst:2", 0), ("wifi+burst:6", 4),
        )
    ]  # fmt: skip
    loss, burst = sweep_figures(read_cells({"results": results}))
    falls, pitch = (chart.series for chart in loss.charts[:2])
    assert [each.label for each in falls[:2]] == ["paper, loss:P", "paper, loss:P:both"]
    assert (len(falls), falls[0].x.tolist(), falls[0].y.tolist()) == (4, [10, 30], [25, 100])
    np.testing.assert_array_equal(pitch[0].y, [0.02, np.nan])
    assert burst.charts[0].series[0].x.tolist() == [2, 6]

    write_sweep_report({"results": results}, tmp_path / "report.html")
    page = show(tmp_path / "report.html")
    assert page.locator(".sweep tbody tr").count() == 12
    assert ODD_NAME in page.inner_text("[data-name=sweep-burst] .legend")


def test_results_are_reported_from_their_file_or_folder(tmp_path, capsys):
    results = [result("paper", name, robots=n) for name in ("tdma", "aloha") for n in (1, 8)]
    (tmp_path / "results.json").write_text(json.dumps({"format": 1, "results": results}))
    words = ("--out", tmp_path / "a.html", "--export", tmp_path / "out", "--formats", "png")
    assert report(capsys, tmp_path, *words)[0] == 0
    exported = sorted(each.name for each in (tmp_path / "out").iterdir())
    assert exported == ["sweep-map.png", "sweep-robots.png"]
    for text, cause in (
        ('{"results": [{"trials": "many"}]}', "result 1 needs trials"),
        ('{"format": 99}', "needs a newer twipr"),
        ('{\n"results": [', "results.json:2: not valid JSON"),
    ):
        (tmp_path / "results.json").write_text(text)
        status, _, error = report(capsys, tmp_path / "results.json", *words[:2])
        assert status == 2
        assert cause in error


def three_attempts():
    """One that is pushed over, one that completes, and one that ends during calibration."""
    parts = [
        trial("outage:2:5", on_exhausted="stop"),
        trial(),
        trial().select(trial()["cycle"] < 5),
    ]
    columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[1].columns}
    columns["session"] = np.repeat([7.0, 8.0, 9.0], [len(each) for each in parts])
    recording, end = Recording("lecture", columns), parts[0]["time"].max()
    link = {"action": "impair", "loss": 0.0, "delay": 0.0, "session": 7}
    recording.interference = [
        link | {"time": 1.0, "cut": True},
        {"action": "push", "time": 2.0, "force": 3.0, "duration": 0.1, "session": 7},
        link | {"time": end, "cut": False},
        {"action": "start", "time": end, "session": 7},
    ]
    return recording


def test_each_act_belongs_to_its_attempt():
    summary = summarise(recording := three_attempts())
    assert (summary["attempt"], summary["attempts"]) == (2, ["fell", "completed", "stopped"])
    assert [each["interfered"] for each in summary["each_attempt"]] == [True, False, False]
    assert summary["interfered"] is False
    assert [each["attempt"] for each in summary["interference"]] == [1, 1, 1, 2]
    del recording.interference[2]  # The link then stays cut.
    assert summarise(recording)["interfered"] is True


def test_the_reader_picks_an_attempt_and_zooms_into_its_calm_part(tmp_path, show):
    write_report([three_attempts()], tmp_path / "report.html")
    page = show(tmp_path / "report.html")
    page.set_viewport_size({"width": 1280, "height": 720})
    assert "1 fell" in page.inner_text("header")
    assert "This is attempt 2 of 3" in page.inner_text(".notes")
    assert "interfered" not in page.inner_text("#shown")
    assert page.locator("#animation").bounding_box()["height"] < 720
    page.click("text=Attempt 1")
    page.wait_for_selector(".notes:has-text('interfered with in this attempt (link changed, pu')")
    assert page.locator(".acts tbody tr").all_inner_texts() == [
        "1\t1.00\tlink cut",
        "2\t2.00\tpushed with 3 N for 0.1 s",
    ]
    plot = page.locator("[data-name=states] .plot").nth(2)
    assert plot.locator(".act").all_inner_texts() == ["1", "2"]

    def highest_tick():
        ticks = plot.locator(".y").all_inner_texts()
        return max(abs(float(each.replace("\N{MINUS SIGN}", "-"))) for each in ticks)

    whole = highest_tick()
    box = plot.scroll_into_view_if_needed() or plot.bounding_box()
    page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50)
    page.mouse.up()
    rows = three_attempts().attempts()[0]
    calm = abs(rows["true_pitch"][(rows["step"] > 0) & (rows["time"] < 0.42 * rows["time"].max())])
    assert calm.max() / 4 < highest_tick() < 1.2 * calm.max() < whole / 2
    page.mouse.dblclick(box["x"] + 20, box["y"] + 50)
    assert highest_tick() == whole


def test_a_sweep_hides_no_curve_and_owns_up_to_a_single_trial(tmp_path, show):
    results = [
        result("paper", f"loss:{loss}", falls, delay=delay)
        for delay in (1, 2)
        for loss, falls in ((0.1, 0), (0.2, 3))
    ]
    write_sweep_report({"results": results}, tmp_path / "report.html")
    page = show(tmp_path / "report.html")
    figure = page.locator("[data-name=sweep-loss]")
    assert figure.locator(".legend li").all_inner_texts() == ["delay 1 period", "delay 2 periods"]
    falls, pitch = (figure.locator(".plot").nth(place) for place in (0, 1))
    dots = [each.bounding_box()["x"] for each in falls.locator(".dot").all()]
    assert np.diff(sorted(dots)).min() > 3
    assert (falls.locator(".unbounded").count(), pitch.locator(".unbounded").count()) == (0, 2)
    assert page.locator(".key").first.inner_text().split() == ["no", "falls", "all", "fell"]


@pytest.mark.slow
def test_exports_and_json_cover_every_attempt_and_name_the_rig(command, tmp_path):
    recording = three_attempts()
    recording.columns["faults"] = np.full(len(recording), 64.0)
    write_run(tmp_path / "run", recording)
    found = json.loads(command("report", "run", "--json", "--export=all", "--formats=png,csv")[1])
    assert [(each["attempt"], each["outcome"]) for each in found["attempts"]] == [
        (1, "fell"),
        (2, "completed"),
        (3, "stopped"),
    ]
    assert found["runs"][0]["origin"] == "emulated"
    assert all(list(tmp_path.glob(f"all/attempt-{number}/*.png")) for number in (1, 2))
    table = np.genfromtxt(next(tmp_path.glob("all/*.csv")), delimiter=",", names=True)
    assert {1, 2, 3} <= set(table["attempt"])
