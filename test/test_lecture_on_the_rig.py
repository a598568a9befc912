"""The live page and its report against the real agent on the emulated brick."""

import re

import pytest
from test_deploy import deploy_as_built, own_configuration, rig, server  # noqa: F401
from test_view import expect, opened

from twipr_bringup.live.observed_run import ObservedRun
from twipr_msgs.msg import Telemetry

IDLE = re.compile("idle|fell|fault|stopped")


@pytest.fixture(scope="module")
def priority():
    """None for the rig and the run here: on two cores, the browser would get no time."""


@pytest.mark.live
def test_the_page_starts_a_brick_again_after_a_fall(browser, server, rig, tmp_path):  # noqa: F811
    deploy_as_built(server, rig)
    with ObservedRun(
        ["--robot=ev3", "--view-port=0", "--experiment=drive"], tmp_path / "run"
    ) as run:
        rows = run.telemetry
        page, _, errors = opened(browser, run.page_address())
        run.until(lambda: "press its up button" in run.output, "a robot that is ready")

        def click(name):
            page.get_by_role("button", name=name, exact=True).click()

        def start():
            """As a person would: again if it fails to get up, as it may on a busy machine."""
            for _ in range(8):
                expect(page.locator("b[data-state]")).to_have_text(IDLE)
                session = rows[-1].session
                click("Start")
                expect(page.locator("[data-answer]")).to_contain_text("robot: was started")
                run.until(lambda s=session: rows[-1].session != s, "a new attempt")
                run.until(lambda: rows[-1].time > 0.5 or rows[-1].reason, "balancing")
                if rows[-1].time > 0:
                    return
            raise AssertionError(run.output)

        start()
        assert page.get_by_role("checkbox").count() == 0, "a real link cannot be cut"
        rig.do("push 30")
        run.until(lambda: rows[-1].phase == Telemetry.IDLE, "the fall")
        expect(page.locator("[data-robot]")).to_contain_text("after ")
        click("Forward")
        expect(page.locator("[data-answer]")).to_contain_text("Forward did nothing")
        start()
        click("End the run")
        run.finish()
        expect(page.locator("[data-ending]")).to_contain_text("attempt 2: ")
    assert not errors and rig.do()["duties"] == [0, 0]
    assert run.summary["emulated"]
    assert {"fell", "fault"} & set(run.summary["attempts"][:-1])
    page.goto((run.out / "report.html").as_uri())
    expect(page.locator("#attempts tbody tr")).to_have_count(len(run.summary["attempts"]))
    page.close()
