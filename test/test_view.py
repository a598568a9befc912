"""The live page in a real browser, and the side-by-side run behind it."""

import contextlib
import http.server
import io
import math
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from recording_files import trial
from rosbags.highlevel import AnyReader

import twipr
from twipr_bringup.cli import main
from twipr_bringup.deployment import Deployment
from twipr_bringup.live.domain import Domain
from twipr_bringup.live.observed_run import ObservedRun
from twipr_bringup.live.probe import wait_for
from twipr_bringup.transport import on_this_machine
from twipr_bringup.view import cards, gate, history
from twipr_msgs.msg import Telemetry
from twipr_msgs.srv import Impair

PATIENCE = 120_000  # ms
# Without a graphics card, drawing as often as the browser can would take every core.
FEW_FRAMES = """
window.requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 700);
window.cancelAnimationFrame = clearTimeout;
"""


def expect(locator):
    from playwright import sync_api

    sync_api.expect.set_options(timeout=PATIENCE)
    return sync_api.expect(locator)


def opened(browser, address):
    page = browser.new_page(viewport={"width": 1200, "height": 760})
    page.set_default_timeout(PATIENCE)
    page.add_init_script(FEW_FRAMES)
    fetched, errors = [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("pageerror", errors.append)
    page.goto(address)
    return page, fetched, errors


def as_telemetry(rows, **changes):
    whole = "cycle step delay age late_total phase source reason lost_total standby_total".split()  # noqa: SIM905
    for at in range(len(rows)):
        row = {name: column[at] for name, column in rows.columns.items()}
        yield SimpleNamespace(**row | {name: int(row[name]) for name in whole} | changes)


def orange_pixels(picture, box):
    pixels = np.asarray(Image.open(io.BytesIO(picture)).convert("RGB").crop(box)).astype(int)
    return int((pixels[..., 0] - pixels[..., 2] > 90).sum())


@pytest.mark.live
def test_two_controllers_side_by_side_obey_every_control(browser, tmp_path):
    flags = ["--view", "--view-port=0", "--robots=2", "--controller=paper", "--controller=observer"]
    flags += ["--experiment=drive", "--channel=ideal"]
    with ObservedRun(flags, tmp_path / "run") as run:
        address = run.page_address()
        assert address.startswith("http://127.0.0.1:")
        paper, ours = (run.probe.collect(Telemetry, f"/robot{n}/telemetry") for n in (1, 2))
        page, fetched, errors = opened(browser, address)
        card = page.locator("[data-robot]").nth(1)

        def click(name):
            page.get_by_role("button", name=name, exact=True).click()

        def enter(label, value):
            place = ("force", "loss", "delay").index(label)
            page.get_by_role("textbox").nth(place).fill(str(value))
            page.keyboard.press("Tab")

        def orange(box):
            return orange_pixels(page.screenshot(path=tmp_path / "page.png"), box)

        def until(condition, what):
            first = len(ours)
            run.until(lambda: any(map(condition, ours[first:])), what)

        expect(card.locator("[data-state]")).to_have_text("balancing")
        expect(page.locator("[data-robot] b").first).to_have_text("paper")
        expect(card).to_contain_text("input 1 of 25")
        expect(card.locator("[data-name=packets] rect")).to_have_count(history.PACKETS)
        assert page.locator(".uplot").count() == 6
        # WebGL draws its first frame in its own time, which can be long after the cards.
        wait_for(lambda: orange((300, 100, 840, 680)) > 500, "second robot in 3-D")
        wait_for(lambda: orange((0, 0, 290, 760)) > 200, "curves of the second robot")

        click("Forward")
        # How far it gets in that second depends on the machine's load.
        run.until(lambda: ours[-1].reference_wheel_angle > 0.1, "driving")
        until(lambda row: row.reference_wheel_rate == 0, "the drive's end by itself")
        click("Push back")
        expect(page.locator("[data-answer]")).to_contain_text("pushed")
        enter("delay", 60)
        until(lambda row: row.round_trip > 0.06, "the added delay")
        enter("delay", 0)
        enter("loss", 30)
        expect(
            card.locator(f"[data-name=packets] [fill='{cards.REFERENCE}']").first
        ).to_be_attached()
        page.get_by_role("checkbox").click()
        expect(card.locator("[data-state]")).to_have_text("standby")
        until(lambda row: row.sample_lost, "the cut")
        enter("loss", 0)
        page.get_by_role("checkbox").click()
        expect(card.locator("[data-state]")).to_have_text("balancing")

        session = ours[-1].session
        click("Stop")
        # Whether `paper` has stood that link depends on which packets the clicks caught.
        states = page.locator("[data-robot] [data-state]")
        expect(states).to_have_text([re.compile("^(stopped|fell)$"), "stopped"])
        click("Start")
        until(lambda row: row.session != session and row.source == row.NETWORK, "a new attempt")
        click("Stop")
        run.until(lambda: paper[-1].phase == ours[-1].phase == Telemetry.IDLE, "the stop")
        expect(states).to_have_text(["stopped", "stopped"])
        page.close()  # With no page left to start them, the run is over.
        assert run.finish() == 0, run.output

    assert not errors
    assert all(url.removeprefix("blob:").startswith(address) for url in fetched)
    assert "The run was interfered with: driven, pushed, link changed" in run.output
    assert "Traceback" not in run.output
    summary = run.summary
    assert summary["interfered"] is True
    assert [each["config"]["controller"] for each in summary["robots"].values()] == [
        "paper",
        "observer",
    ]
    with AnyReader([run.out / "bag"]) as bag:
        connections = [each for each in bag.connections if each.topic == "/robot2/interference"]
        done = [bag.deserialize(raw, c.msgtype) for c, _, raw in bag.messages(connections)]
    assert [each.action for each in done] == [
        each["action"] for each in summary["robots"]["robot2"]["interference"]
    ]
    assert {each.action for each in done} == {"drive", "push", "impair", "stop", "start"}
    assert [each.force for each in done if each.action == "push"] == [-0.5]
    links = [(each.loss, each.delay, each.cut) for each in done if each.action == "impair"]
    assert {(0, 0.06, False), (0.3, 0, True)} <= set(links) and links[-1] == (0, 0, False)
    report = (run.out / "report.html").read_text()
    assert "The run was interfered with" in report and "robot1: paper" in report


SLOW_PAGE = """
import time
from twipr_bringup.view import node, scene
scene.Scene.show = lambda *_: time.sleep(10 * node.FRAME_TIME)
node.main()
"""


@pytest.mark.live
def test_a_page_whose_frames_overrun_still_answers(browser):
    command = [sys.executable, "-c", SLOW_PAGE, "--ros-args", "-p", "view_port:=0"]
    with contextlib.closing(Domain(None)) as domain:
        local = os.environ | on_this_machine(os.environ) | {"ROS_DOMAIN_ID": str(domain.number)}
        with subprocess.Popen(command, env=local, stdout=subprocess.PIPE, text=True) as view:
            try:
                page, _, _ = opened(browser, view.stdout.readline().split()[-1])
                for name in ("Start", "Stop") * 2:
                    page.get_by_role("button", name=name, exact=True).click()
                    answer = page.locator("[data-answer]")
                    expect(answer).to_contain_text(f"{name.lower()} is not there")
                page.close()
            finally:
                view.kill()


def handshake(address, **headers):
    """Opens the page's WebSocket by hand. Returns the socket, and the HTTP status."""
    place = urlsplit(address)
    headers = {"Host": place.netloc, "Origin": f"http://{place.netloc}"} | headers
    headers |= {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    headers |= {"Sec-WebSocket-Key": "A" * 22 + "=="}
    headers |= {"Sec-WebSocket-Protocol": f"viser-v{gate.viser.__version__}"}
    lines = [f"GET {place.path} HTTP/1.1", *(f"{k}: {v}" for k, v in headers.items() if v), "", ""]
    connection = socket.create_connection(("127.0.0.1", place.port))
    connection.sendall("\r\n".join(lines).encode())
    return connection, int(connection.recv(12).split()[1])


def status(address, **headers):
    connection, code = handshake(address, **headers)
    connection.close()
    return code


@pytest.mark.live
def test_twins_lose_the_same_packets_whatever_becomes_of_the_page(tmp_path):
    flags = ["--view-port=0", "--controller=paper,observer", "--channel=loss:0.05", "--duration=9"]
    with ObservedRun([*flags, "--period=50"], tmp_path / "run") as run:
        stalled, code = handshake(run.page_address())  # It never reads again.
        rows = run.probe.collect(Telemetry, "/robot2/telemetry")
        with stalled:
            assert code == 101
            run.until(lambda: rows and rows[-1].time > 1, "balancing")
            os.kill(run.pid("view"), signal.SIGSTOP)
            run.until(lambda: rows[-1].time > 4, "balancing beside a page that hangs")
            os.kill(run.pid("view"), signal.SIGKILL)
            run.finish()
    assert "view was killed by SIGKILL; the run goes on without its page" in run.output
    assert run.summary["robots"]["robot2"]["outcome"] == "completed"
    assert run.summary["interfered"] is False
    wanted = twipr.simulate(channel="loss:0.05", duration=9, period_ms=50)["lost"] == 1
    for robot in ("robot1", "robot2"):
        signals = twipr.load(run.out, robot)
        lost = np.zeros(len(wanted), bool)
        lost[signals["step"].astype(int)] = signals["lost"] == 1
        # A loaded machine may add late answers, but takes no loss away.
        assert wanted.sum() > 4 and (lost >= wanted)[: int(signals["step"][-1])].all()
        # A controller that is held up answers only the newest sample. That is no loss of the link.
        skipped = np.zeros(len(wanted) + 1, bool)
        skipped[signals["step"].astype(int) + 1] = signals["answer_bytes"] == 0
        never = (wanted | skipped[:-1])[: int(signals["step"][-1])]
        assert abs(signals.summary["lost"] - never.sum()) <= 2


@pytest.mark.live
def test_the_link_is_impaired_by_service_and_nonsense_is_refused(tmp_path):
    with ObservedRun(["--experiment=drive", "--channel=ideal"], tmp_path / "run") as run:
        run.until_time(0.5)
        for fields, cause in (({"loss": 30.0}, "from 0 to 1"), ({"delay": math.nan}, "delay")):
            answer = run.probe.call(Impair, "/impair", **fields)
            assert not answer.success and cause in answer.message
        assert run.probe.call(Impair, "/impair", cut=True).success
        run.until(lambda: run.telemetry[-1].source == Telemetry.STANDBY, "standby")
        run.process.terminate()
        run.finish()
    (event,) = run.summary["interference"]
    assert event.pop("time") >= 0.5
    assert event == {"action": "impair", "loss": 0, "delay": 0, "cut": True, "attempt": 1}


@contextlib.contextmanager
def served(address, simulated=True):
    server, page = gate.serve(address, 0, simulated)
    try:
        yield server, page
    finally:
        server.stop()


OTHER_SITE = """<script>
window.outcome = new Promise(done => {{
    const socket = new WebSocket("{socket}", "viser-v{version}");
    socket.onopen = () => done("open");
    socket.onerror = () => done("refused");
}});
</script><iframe src="{page}"></iframe>"""


@pytest.mark.slow
def test_with_a_real_robot_the_page_needs_its_secret_on_loopback_too(browser):
    with served("127.0.0.1", simulated=False) as (_, address):
        page = browser.new_page()
        assert page.goto("/".join(address.split("/")[:3])).status == 403
        assert page.goto(address).status == 200
        page.close()


@pytest.mark.slow
def test_another_site_in_the_same_browser_gets_nowhere(browser):
    with served("127.0.0.1") as (server, address):
        text = OTHER_SITE.format(
            socket=address.replace("http", "ws"), version=gate.viser.__version__, page=address
        )

        class Site(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(200)
                self.send_header("Content-Type", "text/html")
                self.end_headers()
                self.wfile.write(text.encode())

        with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Site) as site:
            threading.Thread(target=site.serve_forever, daemon=True).start()
            page = browser.new_page()
            page.goto(f"http://127.0.0.1:{site.server_port}/")
            assert page.evaluate("window.outcome") == "refused"
            assert [frame.url for frame in page.frames[1:]] != [address], "it was framed"
            assert not server.get_clients()
            # A link of that site must not make our page obey a server of theirs.
            assert page.goto(f"{address}?websocket=ws://127.0.0.1:{site.server_port}").status == 403
            page.goto(address)
            wait_for(server.get_clients, "our own page")
            page.close()
            site.shutdown()


def test_who_may_connect():
    with served("127.0.0.1") as (server, address):
        port = server.get_port()
        assert status(address) == 101
        assert status(address, Host="localhost:9", Origin="http://localhost:9") == 101  # A tunnel.
        for origin in ("http://site.example", f"http://127.0.0.1:{port + 1}", "null", ""):
            assert status(address, Origin=origin) == 403
        # A site that points a name of its own at this machine.
        assert status(address, Host="site.example", Origin="http://site.example") == 403
        assert server.request_share_url() is None


@pytest.mark.slow
def test_beyond_loopback_the_address_holds_a_secret():
    script = (
        "from test_view import *\n"
        "with served('0.0.0.0') as (server, address):\n"
        "    bare = address.rsplit('/', 2)[0]\n"
        "    print(*map(status, (address, address[:-1], bare + '/', address[:-2] + '!/')))"
    )
    alone = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if subprocess.run([*alone, "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not permitted here")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    said = subprocess.check_output([*alone, sys.executable, "-c", script], env=environment)
    assert said.split(b"\n")[0] == b"101 101 403 403"


@pytest.mark.parametrize(
    ("channel", "settings", "delivery"),
    [
        ("burst:3", {}, history.ANSWER_LOST),
        ("burst:3:up", {}, history.SAMPLE_LOST),
        ("delay:25:20", {"controller": "observer"}, history.LATE),
        ("delay:20:14", {}, history.LATE),
    ],
)
@pytest.mark.filterwarnings("ignore:a round trip")
def test_each_packet_is_shown_as_it_was_delivered(channel, settings, delivery, monkeypatch):
    rows = trial(channel, duration=6, **settings).balancing()
    monkeypatch.setattr(history, "PACKETS", len(rows))
    robot = history.History("<b>", 0.028)
    for row in as_telemetry(rows):
        robot.add(row, 0.0)
    missed = int(rows["lost_total"][-1])
    assert missed >= 3
    assert set(robot.deliveries()[:-3]) == {history.IN_TIME, delivery}
    assert missed - 1 <= robot.deliveries().count(delivery) <= missed + 1
    assert "&lt;b&gt;" in cards.cards([robot], ["#000000"], 0.0)


def test_controllers_are_dealt_out_to_the_robots(tmp_path):
    def controllers(**given):
        return [each.parameters["controller"] for each in Deployment(given, tmp_path).host_side()]

    assert controllers(controller="paper, observer") == ["paper", "observer"]
    assert controllers(controller="paper", robots=2) == ["paper", "paper"]
    (odd := tmp_path / "a,b.py").touch()
    assert controllers(controller=f"{odd}:Mine") == [f"{odd}:Mine"]
    with pytest.raises(twipr.InputError, match="controller names 2, but robots is 3"):
        controllers(controller="paper,observer", robots=3)


def test_a_missing_library_and_a_foreign_address_get_one_line(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "--view-address=192.0.2.77"]) == 2
    assert "view_address '192.0.2.77': cannot listen there" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "viser", None)
    assert main(["run", "--view"]) == 2
    assert capsys.readouterr().err == "twipr: the live page needs viser: pip install viser\n"
    assert not list(tmp_path.iterdir())


def test_a_plain_run_loads_none_of_the_extras():
    script = (
        "import sys, twipr; from twipr_bringup.commands import run\n"
        "from twipr.commands import bench, tune\n"
        "from twipr_bringup.live import watch; from twipr.sweeps import cluster\n"
        "print({'viser', 'distributed', 'gymnasium'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"set()\n"


def test_a_card_counts_no_late_answer_as_lost_and_gives_no_stale_advice():
    rows = trial("delay:25:20", controller="observer", duration=6)
    robot, lost, texts = history.History("robot", 0.028), [], {}
    for row in as_telemetry(rows, true_pitch=math.nan):  # As if real.
        robot.add(row, 0.0)
        lost.append(robot.lost)
        texts[row.phase] = cards.cards([robot], ["#000000"], 0.0)
    assert rows["late_total"][-1] > 3
    assert not any(lost[:-1])
    advice = {phase for phase, text in texts.items() if "lying still" in text or "Lift it" in text}
    assert advice == {Telemetry.CALIBRATING, Telemetry.LIFTING}


def test_on_slots_the_card_counts_as_the_summary_does(monkeypatch):
    fleet = twipr.simulate(channel="slots:8", robots=5, duration=6, on_exhausted="local")
    run = fleet.robots["robot2"]
    rows, robot = run._reported.recording, history.History("robot", 0.028)
    monkeypatch.setattr(history, "PACKETS", len(rows))
    # Live, a shared medium tells only later which samples it has dropped.
    for row in as_telemetry(rows, sample_lost=0):
        if row.answer_bytes > 0:
            robot.add_sequence(SimpleNamespace(**vars(row), left=[0], right=[0]))
        robot.add(row, 0.0)
    summary = run.summary
    assert (robot.lost, robot.late) == (summary["lost"], summary["late"])
    assert robot.pitch_rms == pytest.approx(summary["rmse_true"]["pitch"])
    assert robot.deliveries().count(history.SAMPLE_LOST) == pytest.approx(
        rows["sample_lost"].sum(), abs=4
    )
    assert robot.deliveries().count(history.ANSWER_LOST) < 5 < rows["sample_lost"].sum()
