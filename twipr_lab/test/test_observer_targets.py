"""The observer's targets on a few seeds each; docs/observer.md has the full runs."""

import pytest

from twipr.sweeps.grid import load_cells, run_grid


def bench(trials, **settings):
    settings = {"plant": "ev3"} | settings
    (result,) = run_grid(load_cells([settings], trials), range(trials), jobs=1)
    return result


def test_the_default_is_steadier_over_wifi_than_the_papers_robot_on_board():
    result = bench(3)
    assert (result["controller"], result["falls"]) == ("observer", 0)
    assert result["rmse_true"]["pitch"] <= 0.0116
    assert result["rmse_true"]["wheel_angle"] <= 0.6
    assert result["voltage_rms"] <= 1.2


def test_on_the_twin_it_is_steadier_than_the_paper_and_stands_where_that_falls():
    own, paper = (bench(4, plant="twin", controller=name) for name in ("observer", "paper"))
    assert own["falls"] == 0 and own["rmse_true"]["pitch"] < 0.75 * paper["rmse_true"]["pitch"]
    for channel in ("burst:6", "loss:0.3"):
        lossy = {"plant": "twin", "channel": channel, "duration": 20}
        assert bench(6, **lossy)["falls"] == 0 < bench(2, **lossy, controller="paper")["falls"]


def test_on_robots_like_the_real_one_it_is_steadier_than_the_authors_controller():
    matched = {"plant": "matched", "experiment": "balance", "duration": 15}
    own, authors = bench(8, **matched), bench(8, **matched, controller="ncsbench")
    assert own["falls"] == 0 and own["voltage_rms"] < 2.0
    assert own["rmse_true"]["pitch"] < 0.75 * authors["rmse_true"]["pitch"]
    assert bench(8, **matched, channel="loss:0.3")["falls"] <= 1  # About one in 60 falls.


@pytest.mark.parametrize("force", [1.25, -1.25])
def test_it_takes_the_push_that_the_paper_takes(force, tmp_path):
    (file := tmp_path / "push.yaml").write_text(
        f"duration: 7\npushes: [{{time: 4, force: {force}, duration: 0.1}}]"
    )
    assert bench(12, experiment=str(file))["falls"] == 0


@pytest.mark.parametrize("channel", ["burst:10", "loss:0.5", "loss:0.3:both"])
def test_it_stands_where_the_paper_falls(channel):
    # Where half of the answers are missing, a turn topples about one robot in 60.
    assert bench(4, channel=channel)["falls"] <= (channel == "loss:0.3:both")
    assert bench(1, channel=channel, controller="paper")["falls"] == 1


def test_a_burst_in_the_first_second_is_mostly_survived(tmp_path):
    channel = tmp_path / "early.yaml"
    channel.write_text("downlink: {burst: 8, burst_interval: 0.7}\n")
    assert bench(20, channel=str(channel), duration=2)["falls"] <= 2


def test_one_tuning_balances_robots_drawn_at_random_better_than_the_paper():
    for seed in range(6):
        own, paper = (
            next(run_grid(load_cells([settings], 1), [seed], jobs=1))
            for settings in (
                {"plant": "ev3", "randomise": True, "duration": 30, "channel": "loss:0.2"},
                # Without loss, since with it the paper's controller mostly falls.
                {"plant": "ev3", "randomise": True, "duration": 30, "channel": "ideal"}
                | {"controller": "paper"},
            )
        )
        assert own["falls"] == 0
        assert paper["falls"] or own["rmse_true"]["pitch"] < paper["rmse_true"]["pitch"]


@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "delay:100:20", "delay": 4},
        {"channel": "loss:0.2", "period_ms": 5, "duration": 8},
        {"channel": "delay:100:20", "period_ms": 5, "delay": 24, "duration": 8},
        {"channel": "loss:0.2", "period_ms": 50},
        {"channel": "burst:13:up"},
        {"plant": "ideal"},
        {"plant": "ideal", "model": "ideal"},
        {"mode": "local"},
    ],
    ids=str,
)
def test_other_timings_and_plants(settings):
    result = bench(1, **{"duration": 30} | settings)
    assert result["falls"] == 0
    assert result["rmse_true"]["pitch"] < 0.017


def test_it_shakes_more_without_its_model_of_the_backlash():
    complete, without = (bench(1, options=each)["rmse_true"]["pitch"] for each in ("", "play=0"))
    assert without > 1.5 * complete
