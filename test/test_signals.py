"""A sample has one definition. test_house.py holds the message files against it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import twipr_brick

LAST = '        ("history", '
NEW = '("wheel_error", Signal[float, "f", "estimator.wheel_angle - reference.wheel_angle"]),\n'
CHECK = """
import numpy as np, pytest, twipr
from twipr_controller.baselines import Paper

class Looking(Paper):
    def plan(self, sample):
        assert abs(sample.wheel_error - sample.wheel_angle) < 1e-6
        return super().plan(sample)

run = twipr.simulate(controller=Looking, duration=2)
assert run["wheel_error"].any() and np.array_equal(run["wheel_error"], run["wheel_angle"])
assert "wheel_error" in twipr.Sample.__annotations__

from test_compact_samples import test_a_compact_sample_stands_for_the_whole_sample as compare
compare(0.3)
"""


def test_one_new_line_brings_a_signal_to_the_driver_the_controller_and_the_recording(tmp_path):
    copy = shutil.copytree(Path(twipr_brick.__file__).parent, tmp_path / "twipr_brick")
    text = (copy / "signals.py").read_text()
    (copy / "signals.py").write_text(text.replace(LAST, NEW + LAST))
    folders = (tmp_path, Path(__file__).parents[1] / "twipr_driver/test", os.environ["PYTHONPATH"])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    done = subprocess.run([sys.executable, "-c", CHECK], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
