"""Agents and drivers of earlier releases, from git's history, against today's."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from scripted_ev3 import write_devices
from test_deploy import (  # noqa: F401
    DEPLOY_AGAIN,
    TWIPR,
    deploy,
    own_configuration,
    priority,
    server,
)

from twipr_brick.link import OTHER_VERSION, AgentLink, new_key, read_key
from twipr_bringup.live.domain import Domain

# By the version of the link that they speak.
LINK_1, LINK_2, LINK_3 = "f95bf9f", "344036a", "f18b8e0"
OLD_DRIVER = """
import sys
from twipr_driver.link import DriverLink, load_key
link = DriverLink(load_key(sys.argv[1]), "127.0.0.1", int(sys.argv[2]), "old")
while not link.held_by:
    assert link.receive() is None
print(link.held_by)
"""


def released(commit, folder):
    """Unpacks that release's packages side by side. Returns their folder."""
    words = ["git", "archive", "-o", folder / "release.tar", commit, "twipr_*/twipr_*/*.py"]
    if subprocess.run(words, cwd=Path(__file__).parents[1], capture_output=True).returncode:
        pytest.skip(f"the release {commit} is not in this checkout's history")
    (sources := folder / "release").mkdir()
    words = ["tar", "-xf", folder / "release.tar", "-C", sources, "--strip-components=1"]
    subprocess.run(words, check=True)
    return sources


@pytest.fixture(params=[LINK_1, LINK_2])
def old(request, tmp_path):
    return released(request.param, tmp_path)


@pytest.fixture
def key(tmp_path):
    (tmp_path / "key").write_text(new_key())
    return tmp_path / "key"


def test_an_old_driver_is_told_why_it_is_refused_and_gets_no_connection(old, key):
    with contextlib.closing(AgentLink(read_key(key), "127.0.0.1", 0)) as agent:
        words = [sys.executable, "-c", OLD_DRIVER, key, str(agent.port)]
        with subprocess.Popen(words, cwd=old, stdout=subprocess.PIPE) as driver:
            try:
                while driver.poll() is None:
                    agent.begin_cycle()
                    assert agent.receive(0.1, 0.0) is None and not agent.driver_name
            finally:
                driver.kill()
            assert driver.stdout.read().strip() == OTHER_VERSION


@pytest.mark.live
def test_the_driver_node_gives_an_old_agent_one_message(old, key, tmp_path):
    write_devices(tmp_path / "sys")
    words = [sys.executable, "-m", "twipr_brick", f"--sysfs-root={tmp_path}/sys"]
    words += [f"--key-file={key}", "--bind=127.0.0.1", "--port=0"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=old, **pipes) as agent, contextlib.closing(Domain()) as domain:
        port = int(agent.stderr.readline().rpartition(":")[2])
        node = [sys.executable, "-m", "twipr_driver.node", "--ros-args"]
        node += ["-p", f"port:={port}", "-p", f"key_file:={key}"]
        done = subprocess.run(node, env=os.environ | domain.environment, timeout=120, **pipes)
    assert (done.returncode, done.stderr) == (2, DEPLOY_AGAIN.format("127.0.0.1"))


@pytest.mark.live
@pytest.mark.parametrize("words", [["doctor", "ev3"], ["run", "--robot=ev3"]], ids=lambda w: w[0])
def test_an_old_agent_that_the_pairing_does_not_know_of_gets_it_too(
    server,  # noqa: F811
    old,
    words,
    tmp_path,
):
    write_devices(tmp_path / "sys")
    assert deploy(server, f"--sysfs-root={tmp_path}/sys") == 0
    (old / "__main__.py").write_text(
        "import runpy; runpy.run_module('twipr_brick', {}, '__main__')"
    )
    shutil.move(shutil.make_archive(old, "zip", old), server / "home/.twipr/agent.pyz")
    done = subprocess.run(
        [*TWIPR, *words], cwd=tmp_path, input="", capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 2
    assert done.stderr in (DEPLOY_AGAIN.format("ev3"), DEPLOY_AGAIN.format("127.0.0.1"))
