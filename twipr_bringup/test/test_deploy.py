"""deploy, doctor and run --robot, through a real sshd of our own to an agent on the rig."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import zipimport
from pathlib import Path

import pytest

from twipr_brick.config import DEFAULT_WIRING
from twipr_bringup import cli
from twipr_bringup.brick import pairing
from twipr_bringup.brick.doctor.devices import judge_devices
from twipr_bringup.brick.doctor.rehearsal import judge_answers, shortest_period
from twipr_bringup.deployment import Deployment
from twipr_common.settings import InputError, resolve
from twipr_simulation.rig.client import RigProcess

SSHD = shutil.which("sshd", path=os.defpath + ":/usr/sbin")
TWIPR = [sys.executable, "-m", "twipr_bringup.cli"]
DEPLOY_AGAIN = "twipr: the agent on {} is from another release of twipr; deploy again\n"
# Built otherwise than deploy assumes: the motors are swapped, and one of them is reversed.
BUILT = {"left_port": "B", "right_port": "C", "left_sign": -1, "gyro_sign": -1}


def free_port(kind):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(autouse=True)
def own_configuration(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture(scope="module")
def priority():
    """Where permitted, so that other work on the machine does not topple the robot."""
    before = os.getpriority(os.PRIO_PROCESS, 0)
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -10)
    yield
    os.setpriority(os.PRIO_PROCESS, 0, before)


@pytest.fixture(scope="module")
def server(tmp_path_factory, priority):
    """A folder with the brick's `home`, and an `ssh_config` in which it is called ev3."""
    if not (SSHD and shutil.which("ssh")):
        pytest.skip("openssh-server and openssh-client are not installed")
    folder, port = tmp_path_factory.mktemp("ssh"), free_port(socket.SOCK_STREAM)
    (folder / "home").mkdir()
    (folder / "bin").mkdir()
    (folder / "bin/python3").symlink_to(os.path.realpath(sys.executable))
    for name, phrase in (("host", ""), ("open", ""), ("locked", "a phrase")):
        keygen = ["ssh-keygen", "-q", "-t", "ed25519", "-a", "1", "-N", phrase, "-f", folder / name]
        subprocess.run(keygen, check=True)
    public = {name: (folder / f"{name}.pub").read_text() for name in ("host", "open", "locked")}
    (folder / "authorized").write_text(public["open"] + public["locked"])
    (folder / "known").write_text(f"[127.0.0.1]:{port} {public['host']}")
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {folder}/authorized\nAuthenticationMethods publickey\n"
        f"PermitUserRC no\nSetEnv HOME={folder}/home PATH={folder}/bin:{os.defpath}\n"
    )
    (folder / "ssh_config").write_text(
        f"Host ev3\nHostName 127.0.0.1\nPort {port}\nUserKnownHostsFile {folder}/known\n"
        "IdentitiesOnly yes\nIdentityAgent none\nStrictHostKeyChecking yes\n"
        "KexAlgorithms curve25519-sha256\n"
    )
    if os.getuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)  # Made at boot where there is an init system.
    with subprocess.Popen([SSHD, "-D", "-E", folder / "log", "-f", folder / "sshd_config"]) as sshd:
        try:
            while not (folder / "log").exists() or "listening" not in (folder / "log").read_text():
                assert sshd.poll() is None, (folder / "log").read_text()
                time.sleep(0.02)
            yield folder
        finally:
            sshd.terminate()


def rig_or_skip(folder, **settings):
    """For a `with`. It skips the test on a machine without FUSE."""
    try:
        return contextlib.closing(RigProcess(folder, **settings))
    except InputError as error:
        if "needs FUSE" not in str(error):
            raise
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def rig(tmp_path_factory, priority):
    # The name must reach the brick's Python as it is.
    with rig_or_skip(tmp_path_factory.mktemp("rig") / "it's a $rig; `x`", **BUILT) as rig:
        yield rig


def deploy(server, *words, identity="open"):
    login = [f"--ssh-config={server}/ssh_config", f"--identity={server}/{identity}"]
    port = f"--port={free_port(socket.SOCK_DGRAM)}"
    return cli.main(["deploy", f"{getpass.getuser()}@ev3", *login, port, *words])


@pytest.fixture
def prompts(tmp_path, monkeypatch):
    """Answers ssh's questions. Returns how many it has asked."""
    script, log = tmp_path / "askpass", tmp_path / "asked"
    log.touch()
    script.write_text(f"#!/bin/sh\necho >> {log}\necho a phrase\n")
    script.chmod(0o700)
    monkeypatch.setenv("SSH_ASKPASS", str(script))
    monkeypatch.setenv("SSH_ASKPASS_REQUIRE", "force")
    return lambda: len(log.read_text())


def test_deploy_stores_two_private_files_and_remembers_its_options(server, capsys):
    assert deploy(server, "--left-port", "A", "--gyro-sign", "-1") == 0
    assert "ssh-copy-id" not in capsys.readouterr().out
    stored = server / "home/.twipr"
    assert sorted(map(str, (server / "home").rglob("*"))) == [
        f"{stored}{name}" for name in ("", "/agent.pyz", "/key")
    ]
    brick = pairing.find_brick("ev3")
    key = brick.key_file.read_text()
    assert brick.address == "127.0.0.1" and (stored / "key").read_text() == key
    assert {path.stat().st_mode & 0o777 for path in (brick.key_file, stored / "key")} == {0o600}
    assert key.strip() not in " ".join(brick.agent_command())
    # The compiled form is the one that Python takes.
    importer = zipimport.zipimporter(f"{stored}/agent.pyz/twipr_brick")
    assert importer.get_filename("cycle").endswith(".pyc")

    assert cli.main(["deploy", "ev3", "--right-port", "D"]) == 0
    command = pairing.find_brick("ev3").agent_command()[-1]
    assert "--left-port=A --right-port=D" in command and "--gyro-sign=-1" in command
    assert brick.key_file.read_text() == key
    assert cli.main(["deploy", "ev3", "--new-key"]) == 0
    assert key != brick.key_file.read_text() == (stored / "key").read_text()


@pytest.mark.live
def test_own_hardware_is_deployed_with_its_modules_and_its_plant(server, tmp_path, capfd):
    (tmp_path / "wiring.py").write_text("VOLTS = 5000\n")
    (tmp_path / "mine.py").write_text(
        "import wiring\nclass Mine:\n    def read(self): return 0, 0, 0, wiring.VOLTS\n"
        "    def drive(self, left, right): pass\n    def stop(self): pass\n"
    )
    (tmp_path / "five.yaml").write_text("battery_voltage: 5\n")
    assert deploy(server, f"--hardware={tmp_path}/mine.py:Mien") == 2
    assert (
        deploy(server, f"--hardware={tmp_path}/mine.py:Mine", f"--plant={tmp_path}/five.yaml") == 0
    )
    for name in ("mine.py", "wiring.py"):
        (tmp_path / name).unlink()
    assert "--flat-voltage=4.25" in pairing.find_brick("ev3").agent_command()[-1]
    assert Deployment({"robot": "ev3"}, tmp_path).values["model"] == f"{tmp_path}/five.yaml"
    agent, *_ = Deployment({"robot": "ev3", "model": "ideal"}, tmp_path).robot_side()
    assert "--flat-voltage=4.25" in agent.command[-1]
    assert cli.main(["doctor", "ev3", "--no-signs"]) == 1
    assert "it seems to be in mV" in capfd.readouterr().out
    assert deploy(server, "--hardware=", "--plant=") == 0
    assert not (server / "home/.twipr/hardware").exists()


def test_a_failed_login_pairs_nothing(server, capsys):
    assert deploy(server, identity="host") == 2
    assert "cannot log in to ev3" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"not paired.*twipr deploy ev3"):
        pairing.find_brick("ev3")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--", "-oProxyCommand=true"], "not a host name"),
        (["localhost; true"], "not a host name"),
        (["../localhost"], "not a host name"),
        (["localhost", "--user=-x"], "not a user name"),
        (["localhost", "--ssh-option=-x"], "Name=value"),
        (["localhost", "--left-port=B"], "cannot share port B"),
        (["localhost", "--left-sign=0"], "must be 1 or -1"),
        (["localhost", "--identity=/no/such"], "no such file"),
    ],
)
def test_bad_input_is_refused_before_ssh_runs(words, message, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert cli.main(["deploy", *words]) == 2
    assert message in capsys.readouterr().err


def paired(**values):
    settings = resolve(pairing.PAIRING_SETTINGS, values)
    brick = pairing.Brick("ev3", settings, hostname="127.0.0.1", agent="an old one")
    pairing.save_pairing(brick, "ab" * 32)
    return brick


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("ev3.json", '{"format": 3}', "needs a newer twipr"),
        ("ev3.json", '{"format": 1}', "damaged"),
        ("ev3.json", "[", "damaged"),
        ("ev3.key", "short", "missing or damaged"),
    ],
)
def test_a_spoilt_pairing_is_explained(name, text, message):
    brick = paired()
    with pytest.warns(UserWarning, match="to renew it"):
        pairing.find_brick("ev3")
    brick.key_file.with_name(name).write_text(text)
    with pytest.raises(InputError, match=message):
        pairing.find_brick("ev3")


@pytest.mark.parametrize("words", [["doctor", "ev3"], ["run", "--robot=ev3"]])
def test_a_pairing_of_format_1_opens_and_its_agent_gets_one_message(words, monkeypatch, tmp_path):
    path = paired(left_port="A").key_file.with_name("ev3.json")
    stored = json.loads(path.read_text()) | {"format": 1}
    del stored["settings"]["hardware"], stored["settings"]["plant"]
    path.write_text(json.dumps(stored))
    assert pairing.load_pairing("ev3").values["left_port"] == "A"
    monkeypatch.chdir(tmp_path)
    done = subprocess.run([*TWIPR, *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, DEPLOY_AGAIN.format("ev3"))


HEALTHY = {
    **{"python": "3.5.3", "buttons": "", "lights": "", "problem": ""},
    **{"bias": 0.01, "spread": 0.03, "battery": 7.9, "sensors": {"in2": "lego-ev3-gyro"}},
    "motors": {"out" + port: "lego-ev3-l-motor" for port in DEFAULT_WIRING[:2]},
}


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"battery": 6.5}, "charge it"),
        ({"bias": 0.1}, "--reset-gyro"),
        ({"spread": 0.5}, "keep it still"),
        ({"buttons": "denied"}, "group input"),
        ({"buttons": "no buttons in /dev"}, "--sysfs-root"),
        ({"problem": "x", "motors": {"outB": "l", "outD": "l"}}, "deploy ev3 --left-port D"),
        ({"problem": "x", "sensors": {"in1": "ht-nxt-gyro"}}, "hitechnic --gyro-port 1"),
        ({"problem": "check its cable", "sensors": {}}, "check its cable"),
    ],
)
def test_the_doctor_says_what_to_change(change, remedy):
    (found,) = [each.remedy for each in judge_devices(paired(), HEALTHY | change) if each.remedy]
    assert remedy in found


@pytest.mark.parametrize(
    ("work", "trip", "verdict"),
    [
        (0.018, 0.023, "--period 35 with --delay 1; the brick alone would hold 25 ms"),
        (0.018, 0.033, "--period 35 with --delay 2"),
        (0.036, 0.1, "--period 45 with --delay 3"),
    ],
)
def test_the_doctor_says_which_period_and_delay_hold(work, trip, verdict):
    link, timing = judge_answers(100, [trip] * 99, shortest_period([work] * 100))
    assert verdict in timing.text and not link.remedy


@pytest.mark.parametrize("trips", [[], [0.01] * 70, [0.3] * 100])
def test_the_doctor_finds_fault_with_a_dead_lossy_or_very_slow_link(trips):
    assert "--mode local" in judge_answers(100, trips, 0.025)[0].remedy


@pytest.mark.parametrize("where", ["option", "config", "nowhere", "overridden"])
def test_the_user_that_ssh_is_told_is_taken(server, where, tmp_path, monkeypatch):
    me, config = getpass.getuser(), tmp_path / "my config"
    line = {"config": f"User {me}", "overridden": "User someone"}.get(where, "")
    config.write_text((server / "ssh_config").read_text() + line)
    words = {"option": [f"--ssh-option=User={me}"], "overridden": [f"--user={me}"]}.get(where, [])
    login = ["deploy", "ev3", f"--ssh-config={config}", f"--identity={server}/open", *words]
    if where == "nowhere":
        monkeypatch.setattr("twipr_bringup.commands.deploy._install", lambda *_: "Python")
    assert cli.main(login) == 0
    assert pairing.find_brick("ev3").values["user"] == ("robot" if where == "nowhere" else me)


@pytest.mark.live
def test_the_doctor_finds_wrong_signs_after_one_prompt(server, rig, prompts, capsys, monkeypatch):
    assert deploy(server, f"--sysfs-root={rig.folder}", identity="locked") == 0
    assert prompts() == 1 and "ssh-copy-id" in capsys.readouterr().out
    before, turned = [0.0, 0.0], [0.0, 0.0]

    def person(question):
        if "off the ground" in question:
            assert rig.do()["peak_duty"] == 0
        if "Which wheel" in question:
            spun = rig.do()["spun"]
            turned[:] = (now - then for now, then in zip(spun, before, strict=True))
            before[:] = spun
            return "left" if turned[0] else "R"
        return "f" if sum(turned) > 0 else "backward"

    monkeypatch.setattr("builtins.input", person)
    rig.do("bias 9")
    assert cli.main(["doctor", "ev3", "--seconds=1", "--reset-gyro"]) == 1
    said = capsys.readouterr().out
    assert "ok   gyro" in said and "round trip: median" in said
    assert "a balancing cycle takes" in said and "they hold --period" in said
    assert "twipr deploy ev3 --left-port B --left-sign -1 --right-port C\n" in said
    assert "twipr deploy ev3 --gyro-sign -1\n" in said
    assert prompts() == 2 and rig.do()["duties"] == [0, 0]


def deploy_as_built(server, rig):
    options = [f"--{name.replace('_', '-')}={value}" for name, value in BUILT.items()]
    assert deploy(server, f"--sysfs-root={rig.folder}", *options) == 0


@pytest.mark.live
def test_a_run_on_the_robot_is_recorded(server, rig, tmp_path):
    deploy_as_built(server, rig)
    words = ["run", "--robot=ev3", "--duration=3", "--attempts=0", f"--out={tmp_path}/run"]
    with subprocess.Popen([*TWIPR, *words], stdin=subprocess.DEVNULL) as run:
        try:
            # As a person would: start it whenever it waits, also after a fall on a busy machine.
            deadline = time.monotonic() + 120
            while run.poll() is None and time.monotonic() < deadline:
                if rig.do()["lights"][1] == "dark":
                    rig.do("press up")
                    time.sleep(1)
                time.sleep(0.2)
        finally:
            run.terminate()
    summary = json.loads(Path(tmp_path, "run/summary.json").read_text())
    assert (run.returncode, summary["outcome"]) == (0, "completed")
    assert summary["cycles"] >= 85 and summary["rmse"]["pitch"] < 0.2
    assert rig.do()["duties"] == [0, 0]


@pytest.mark.live
def test_a_lost_ssh_connection_ends_the_agent(server, rig):
    deploy_as_built(server, rig)
    command = pairing.find_brick("ev3").agent_command()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as ssh:
        assert b"listening on 127.0.0.1:" in ssh.stderr.readline()
        assert rig.do()["lights"] == ["green", "dark"]
        ssh.kill()
        # It gives the lights back last, after stopping the motors.
        rig.until(lambda status: status["lights"] == ["green", "green"])
