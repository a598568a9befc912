"""Trials begin as they did when test/stored_trials.json was written, on any processor."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

TOOL = runpy.run_path(Path(__file__).parents[1] / "tools/stored_trials.py")
STORED = json.loads(Path(__file__).with_name("stored_trials.json").read_text())


@pytest.mark.parametrize("case", list(TOOL["cases"]()), ids=TOOL["name_of"])
def test_a_trial_gives_the_stored_voltages_and_motion(case):
    # The stored values have five decimals.
    np.testing.assert_allclose(TOOL["trace_of"](case), STORED[TOOL["name_of"](case)], atol=2e-5)


def test_the_cases_are_different_ones():
    assert len(set(map(str, STORED.values()))) == len(STORED)
