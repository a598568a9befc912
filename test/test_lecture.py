"""The live page and its report as a teacher uses them: through falls, restarts and cuts."""

import os
import signal

import pytest
from test_view import expect, opened

from twipr_bringup.live.observed_run import ObservedRun
from twipr_msgs.msg import Telemetry
from twipr_msgs.srv import Impair, Push

pytestmark = pytest.mark.live

OUT_OF_SIGHT = """selector => [...document.querySelectorAll(selector)].filter(element => {
    const box = element.getBoundingClientRect();
    return box.bottom > innerHeight || box.right > innerWidth || box.left < 0;
}).length"""


def test_a_page_lasts_through_a_fall_a_cut_and_a_restart(browser, tmp_path):
    flags = ["--view-port=0", "--robots=2", "--channel=slots:4", "--trigger=1"]
    with ObservedRun([*flags, "--experiment=drive"], tmp_path / "run") as run:
        one, two = (run.probe.collect(Telemetry, f"/robot{n}/telemetry") for n in (1, 2))
        page, _, errors = opened(browser, run.page_address())
        states, answer = page.locator("b[data-state]"), page.locator("[data-answer]")
        card, loss = page.locator("[data-robot]").first, page.get_by_role("textbox").nth(1)

        def click(name):
            page.get_by_role("button", name=name, exact=True).click()

        def type_loss(text):
            loss.fill(text)
            page.keyboard.press("Tab")

        expect(states).to_have_text(["balancing"] * 2)
        expect(card).to_contain_text("s left")
        expect(card.locator("[fill='#8fc1e8']").first).to_be_attached()  # Withheld on purpose.
        expect(page.locator("[data-slots]")).to_contain_text("Slots of 4 ms")
        for width, height in ((1280, 720), (1024, 768)):
            page.set_viewport_size({"width": width, "height": height})
            expect(page.locator(".uplot")).to_have_count(6)
            assert page.evaluate(OUT_OF_SIGHT, ".uplot, [data-cards], [data-answer]") == 0

        # Someone else cuts a link. The page shows that, and its other controls leave it so.
        cut_at = one[-1].time
        assert run.probe.call(Impair, "/robot1/impair", cut=True).success
        expect(page.get_by_role("checkbox")).to_be_checked()
        expect(card).to_contain_text("no answer")
        type_loss("10")
        expect(card.locator("[data-link]")).to_have_text("link cut, 10 % loss added")
        expect(page.locator("[data-link]").last).to_have_text("10 % loss added")
        type_loss("")
        expect(page.locator("[data-link]")).to_have_text(["link cut"])
        # Key by key, and slowly enough for each to be sent by itself.
        for keys, shown in (("2,5", "2.5 % loss added"), ("150", "2.5 % loss added")):
            loss.select_text()
            loss.press_sequentially(keys, delay=600)
            page.keyboard.press("Enter")
            expect(page.locator("[data-link]").last).to_have_text(shown)
        expect(answer).to_contain_text("from 0 to 100 %, so 150 did nothing")
        expect(loss).to_have_value("2.5")
        expect(page.locator("[data-link]").last).to_have_text("2.5 % loss added")
        type_loss("0")
        expect(page.locator("[data-link]")).to_have_text(["link cut"])
        run.until(lambda: one[-1].time > cut_at + 2 or one[-1].reason, "time under the cut")
        pushed_at = one[-1].time
        run.probe.call(Push, "/robot1/push", force=20.0, duration=0.5)
        expect(states).to_have_text(["fell", "balancing"])
        click("Forward")
        expect(answer).to_contain_text("robot1: Forward did nothing, since it was not balancing")
        click("Start")
        expect(answer).to_contain_text("robot1: Start did nothing, since its link was cut")
        page.get_by_role("checkbox").click()
        expect(page.locator("[data-link]")).to_have_count(0)

        sessions = one[-1].session, two[-1].session
        click("Start")
        expect(answer).to_contain_text("robot1, robot2: was started")
        expect(states).to_have_text(["balancing"] * 2)
        assert one[-1].session != sessions[0] and two[-1].session != sessions[1]
        click("End the run")
        assert run.finish() == 0, run.output
        expect(page.locator("[data-ending]")).to_contain_text("robot1, attempt 1: fell after")
        with page.expect_download() as saved:
            page.get_by_role("link", name="Save the report").click()
        assert saved.value.path().read_bytes() == (run.out / "report.html").read_bytes()
    assert not errors
    assert "robot1, attempt 1: fell after" in run.output
    acts = run.summary["robots"]["robot1"]["interference"]
    (push,) = (each for each in acts if each["action"] == "push")
    assert (push["attempt"], push["force"]) == (1, 20)
    assert push["time"] >= pushed_at > acts[0]["time"]
    assert acts[-1] == {"action": "start", "attempt": 2, "time": 0}

    page.goto((run.out / "report.html").as_uri())
    expect(page.locator("header")).to_contain_text("1 fell")
    page.get_by_role("link", name="Attempt 1").click()
    expect(page.locator("#figures thead")).to_contain_text("fell interfered with")
    expect(page.locator(".acts").first).to_contain_text("pushed with 20 N for 0.5 s")
    page.close()


def test_an_open_page_outlasts_the_experiment_and_shows_a_warning(browser, tmp_path):
    (mine := tmp_path / "mine.py").write_text(
        "import warnings\nfrom twipr_controller.observer.controller import Observer\n"
        "class Mine(Observer):\n    def plan(self, *given):\n"
        "        warnings.warn('<b>the model is wrong</b>')\n        return super().plan(*given)\n"
    )
    flags = ["--view-port=0", "--duration=3", f"--controller={mine}:Mine"]
    with ObservedRun(flags, tmp_path / "run") as run:
        # Held up until the page is open, which on a busy machine takes longer than the attempt.
        run.until(
            lambda: any("twipr_simulation" in " ".join(c) for c in run.children().values()),
            "the simulator",
        )
        os.kill(run.pid("simulator"), signal.SIGSTOP)
        page, _, _ = opened(browser, run.page_address())
        expect(state := page.locator("b[data-state]")).to_have_text("starting")
        os.kill(run.pid("simulator"), signal.SIGCONT)
        expect(state).to_have_text("completed")
        expect(page.locator("[data-robot]")).to_contain_text("pitch RMS 0.0")
        expect(page.locator("[data-warning]")).to_have_text("<b>the model is wrong</b>")
        page.get_by_role("button", name="Start", exact=True).click()
        run.until(lambda: run.output.count("ran to its end. Start it") == 2, "a second attempt")
        page.close()
        assert run.finish() == 0, run.output
    assert run.summary["attempts"] == ["completed", "completed"]
    assert run.summary["interfered"] is False and "interfered" not in run.output
