"""Users' own traces, spellings and controllers give true results, or a message that helps."""

import itertools
import json
import os
import subprocess
import sys

import pytest

import twipr
from twipr_bringup import cli
from twipr_common.settings import parse_options
from twipr_simulation.channel_text import load_channel

LINUX = """PING h (10.0.0.2) 56(84) bytes of data.
64 bytes from h: icmp_seq=1 ttl=64 time=14.2 ms
64 bytes from h: icmp_seq=3 ttl=64 Zeit=9,5 ms
64 bytes from h: icmp_seq=3 ttl=64 time=99 ms (DUP!)

4 packets transmitted, 2 received, 50% packet loss, time 105ms
"""
MACOS = """PING h (10.0.0.2): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 10.0.0.2: icmp_seq=1 ttl=64 time=7.000 ms
"""
WINDOWS = """
Обмен пакетами с 10.0.0.2 по с 32 байтами данных:
Ответ от 10.0.0.2: число байт=32 время=14мс TTL=64
Превышен интервал ожидания для запроса.
Ответ от 10.0.0.2: число байт=32 время<1мс TTL=64

Статистика Ping для 10.0.0.2:
"""  # noqa: RUF001
WINDOWS_IPV6 = """
Pinging fe80::1%4 with 32 bytes of data:
Reply from fe80::1%4: time=14ms
Request timed out.
Reply from fe80::1%4: time<1ms

Ping statistics for fe80::1%4:
    Minimum = 0ms, Maximum = 14ms, Average = 7ms
"""
IRTT = {
    "round_trips": [{"lost": "false", "delay": {"rtt": 17e6, "send": 9e6}}, {"lost": "true_up"}]
}


def first_round_trips(path, count):
    fates = itertools.islice(load_channel(str(path)).fates(twipr.Station(), 0.035), count)
    return [round((up[0] + down[0]) * 1e3, 6) if up and down else None for up, down in fates]


@pytest.mark.filterwarnings("ignore:.*how far apart")
@pytest.mark.parametrize(
    ("content", "round_trips"),
    [
        (
            b"uplink_ms,downlink_ms\n8,8\n,\n#N/A,#N/A\n# a remark\n\n8,9\n",
            [16, None, None, 17, 16],
        ),
        (b"Latency\nuplink_ms;downlink_ms\n8;9\n", [17]),
        (b"rtt_ms\n17\nlost\n16,5\n", [17, None, 16.5]),
        (b"17.5 ms\n12 ms\nnan\n", [17.5, 12, None]),
        (b"time_s,rtt_s\n5,0.02\n5.07,\n", [20, 20, None, None, 20]),
        (LINUX.encode(), [14.2, None, 9.5, None, 14.2]),
        (MACOS.encode(), [None, 7]),
        (json.dumps(IRTT).encode(), [17, None]),
    ],
)
def test_a_trace_gives_its_round_trips(tmp_path, content, round_trips):
    (path := tmp_path / ("trace.json" if content.startswith(b"{") else "trace")).write_bytes(
        content
    )
    assert first_round_trips(path, len(round_trips)) == round_trips


@pytest.mark.parametrize(
    ("content", "option", "round_trips"),
    [
        (WINDOWS.encode("cp866"), "replay: cycle", [14, None, 1, 14]),
        (WINDOWS.encode("utf-16"), "replay: cycle", [14, None, 1, 14]),
        (WINDOWS_IPV6.encode(), "replay: cycle", [14, None, 1, 14]),
        (b"10\n50\n50\n100\n", "kind: mahimahi, delay_ms: 40", [70, 85, 100]),
    ],
)
def test_a_channel_file_settles_what_a_trace_leaves_open(tmp_path, content, option, round_trips):
    (tmp_path / "trace").write_bytes(content)
    (path := tmp_path / "link.yaml").write_text(f"trace: {{file: trace, {option}}}")
    assert first_round_trips(path, len(round_trips)) == round_trips


def test_it_says_what_it_understood(tmp_path, capsys):
    (path := tmp_path / "ping.txt").write_text(LINUX)
    twipr.simulate(channel=path, controller="paper", duration=0.2)
    said = "ping, 4 packets, 50.0% lost, median round trip 11.85 ms; replayed by time"
    assert said in capsys.readouterr().err


def test_a_comma_beside_a_decimal_point_is_refused(tmp_path):
    (path := tmp_path / "trace.tsv").write_text("uplink_ms\tdownlink_ms\n1,200\t8.5\n")
    with pytest.raises(twipr.InputError, match=":2: a comma here could mark thousands"):
        load_channel(str(path))


@pytest.mark.parametrize(
    ("setting", "text", "doubt"),
    [
        ("channel", "delay:20,5", "write delay:20:5"),
        ("channel", "delay:0.02", "write delay:20"),
        ("channel", "delay:5:15", "the mean is 6.67 ms"),
        ("channel", "rtt_ms\n0.017\n", "in seconds"),
        ("experiment", "pushes: [{time: 50}]\n", "a push at 50 s never happens"),
        ("experiment", "steps: [{time: 0, yaw: 90}]\n", "write 90 deg"),
    ],
)
def test_a_doubt_is_named(tmp_path, setting, text, doubt):
    if "\n" in text:
        (tmp_path / "file").write_text(text)
        text = tmp_path / "file"
    with pytest.warns(UserWarning, match=doubt):
        twipr.simulate(controller="paper", duration=0.2, **{setting: text})


def test_other_spellings_mean_the_same(tmp_path):
    (tmp_path / "a.yaml").write_text("body_mass: 650 g\nbacklash: 5 deg\ngyro_lag: 8ms\n")
    assert twipr.load_plant(tmp_path / "a.yaml").backlash == pytest.approx(
        twipr.load_plant("ev3").backlash
    )
    (tmp_path / "b.yaml").write_text("both:\n  loss: 10 %\nuplink:\n  # loss: 0.2\n")
    assert load_channel(str(tmp_path / "b.yaml")) == load_channel("loss:0.1:both")
    plain = {"controller": "paper", "plant": "ev3", "channel": "wifi+loss:0.1", "duration": 2}
    typed = {
        "controller": "Paper",
        "plant": "EV3",
        "channel": "WiFi + Loss:10%",
        "duration": "2000ms",
    }
    one, other = (
        twipr.simulate(**plain),
        twipr.simulate(**typed, mode="Networked", period_ms="0.035 s"),
    )
    assert one.summary["rmse_true"] == other.summary["rmse_true"]
    assert parse_options("q=1,2,3,r=[4,5],") == {"q": "1,2,3", "r": "[4,5]"}
    with pytest.raises(twipr.InputError, match="its unit is ms"):
        twipr.simulate(period_ms="35 kg")


HEAD = "import sys, warnings, numpy as np\nfrom twipr_controller.baselines import Paper\n"


def controller(folder, body, before="pass"):
    folder.mkdir(exist_ok=True)
    (folder / "own.py").write_text(f"{HEAD}{before}\nclass C(Paper):\n {body}\n")
    return f"{folder}/own.py:C"


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_two_versions_each_get_the_module_beside_them(tmp_path, jobs):
    names = []
    for scale in (1, 0):
        body = "def plan(self, s): return gains.SCALE * super().plan(s)"
        names.append(controller(tmp_path / f"v{scale}", body, "import gains"))
        (tmp_path / f"v{scale}/gains.py").write_text(f"SCALE = {scale}")
    results = twipr.bench(controller=names, duration=3, trials=2, jobs=jobs)
    assert [result["falls"] for result in results] == [0, 2]


@pytest.mark.parametrize(
    ("body", "before", "message"),
    [
        ("def plan(self, s): np.linalg.inv(np.zeros((2, 2)))", "pass", "own.py:5: LinAlgError"),
        ("def reset(self): 1 / 0", "pass", "own.py:5: ZeroDivisionError"),
        ("pass", "np.zeros(-1)", "own.py:3: ValueError"),
        ("pass", "sys.exit(0)", "own.py:3: it called sys.exit(0)"),
        (
            "def plan(self, s): return sys.exit() if s.step else super().plan(s)",
            "pass",
            "own.py:5: it called sys.exit()",
        ),
    ],
)
def test_a_failure_is_shown_at_its_authors_line(tmp_path, capsys, body, before, message):
    own = controller(tmp_path, body, before)
    flags = ["--trials=1", "--duration=1", "--jobs=1", f"--out={tmp_path}/out"]
    assert cli.main(["bench", "--controller=paper", f"--controller={own}", *flags]) == 2
    assert message in capsys.readouterr().err
    if "s.step" in body:
        assert len(twipr.load(tmp_path / "out")) == 1


@pytest.mark.slow
def test_warnings_show_once_and_json_stays_clean_whatever_the_files_are_called(tmp_path):
    body = """def plan(self, s):
      __import__('ctypes').CDLL(None).puts(b'solver')
      return super().plan(s) * (np.nan if s.step > 9 else 1)"""
    own = controller(tmp_path / os.fsdecode(b"Pr\xfcfung"), body)
    flags = ["--trials=3", "--duration=1", "--json", f"--out={tmp_path}/out", f"--controller={own}"]
    done = subprocess.run(
        [sys.executable, "-m", "twipr_bringup.cli", "bench", *flags], capture_output=True
    )
    assert json.loads(done.stdout)["complete"] and done.stderr.count(b"NaN or infinity") == 1
    words = [f"--out={tmp_path}/a.html", f"--export={tmp_path}/export", "--formats=csv"]
    assert cli.main(["report", f"{tmp_path}/out", *words]) == 0
    assert (tmp_path / "export/results.csv").read_text() == (
        tmp_path / "out/results.csv"
    ).read_text()
