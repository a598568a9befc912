"""Tests twipr with the lowest version of each library that tools/ranges.txt admits.

    ./twipr exec python tools/lowest.py [LIBRARY ...]

All lowest versions go into one temporary environment, where the tests that use the named libraries,
or else all, are run. ROS, PyTorch and the test tools show through from .venv, which is not changed.
"""

import argparse
import os
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterable
from importlib import util
from pathlib import Path
from xml.etree import ElementTree

import version_ranges

_ROOT = Path(__file__).resolve().parent.parent
_API, _BAGS = "test/test_python_package.py::", "twipr_lab/test/test_bags.py::"
_REPORT = "test/test_report.py::"
_MODEL = "twipr_description/test/test_model.py::"
_URDF = _MODEL + "test_mujoco_loading_our_urdf_gives_the_same_accelerations"
_BENCH = _API + "test_it_gives_the_figures_of_the_command"
_SHOW = _API + "test_a_run_shows_itself"
_CODECS = _BAGS + "test_files_of_the_reference_mcap_writer_whole_and_cut"
_ANALYZE = "test/test_stability.py::test_the_command_prints_only_json_and_draws_the_map"
# For each library, tests in which twipr uses it.
TESTS = {
    "backports.zstd": [_CODECS],
    "beautifulsoup4": ["twipr_description/test/test_files.py"],
    "cma": ["twipr_lab/test/test_tuning.py::test_the_search_follows_its_cost"],
    "control": [_API + "test_the_linear_model_is_the_papers", _ANALYZE],
    "distributed": [
        "test/test_sweeps.py::TestOnACluster::test_python_takes_a_client_and_its_own_objects",
        "test/test_sweeps.py::test_a_scheduler_that_is_not_there_or_goes_away_gets_one_line",
    ],
    "dpkt": ["test/test_traces.py::test_every_kind_gives_the_same_link"],
    "filelock": ["test/test_kept_trials.py"],
    "fsspec": ["test/test_traces.py"],
    "gymnasium": [
        "test/test_gym.py::test_gymnasiums_checker_passes",
        "test/test_learning.py::test_make_vec_works_as_it_comes",
    ],
    "joblib": ["test/test_kept_trials.py::test_workers_go_with_a_bench_that_is_killed"],
    "psutil": ["test/test_kept_trials.py::test_workers_go_with_a_bench_that_is_killed"],
    "lz4": [_CODECS],
    "matplotlib": [
        _SHOW,
        _ANALYZE,
        _REPORT + "test_exports",
        _REPORT + "test_results_are_reported_from_their_file_or_folder",
    ],
    "mfusepy": ["twipr_simulation/test/test_rig.py"],
    "mujoco": [
        _URDF,
        "twipr_simulation/test/test_effects.py"
        "::test_a_bending_mount_changes_the_gyro_as_it_does_in_mujoco",
    ],
    "numba": [_BENCH, _API + "test_own_objects_act_as_their_names_do"],
    "numpy": [_BENCH, _URDF],
    "pandas": [_SHOW, _BENCH, "test/test_traces.py", "twipr_lab/test/test_table_recording.py"],
    "pillow": [_SHOW, "test/test_gym.py::test_a_frame_shows_the_body_lean_the_way_it_falls"],
    "pyyaml": ["twipr_description/test/test_files.py"],
    "rich": ["test/test_live_run.py::test_the_terminal_shows_a_panel_and_its_keys_drive"],
    "rosbags": [
        _BAGS + "test_all_that_was_flushed_survives",
        _BAGS + "test_each_storage_and_compression_split_bare_or_whole",
    ],
    "scipy": [_URDF, _ANALYZE, "twipr_lab/test/test_comparisons.py"],
    "stable-baselines3": [
        "test/test_learning.py::TestStableBaselines::test_the_command_trains_and_leaves_a_controller"
    ],
    "tqdm": ["test/test_sizes.py::test_long_work_shows_its_progress_and_quick_work_nothing"],
    "viser": [
        "test/test_view.py::test_who_may_connect",
        "test/test_view.py::test_a_page_whose_frames_overrun_still_answers",
    ],
    "xacro": [_URDF],
}
_NEEDS_TORCH = "stable-baselines3"  # With its dependencies, it would bring all of CUDA.
_VERSIONS = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"


def _install(folder: Path, lowest: dict[str, str]) -> Path:
    """The Python of a new environment in `folder` that has these versions."""
    uv, python = Path(sys.executable).with_name("uv"), folder / "bin" / "python"
    pins = {name: f"{name}=={version}" for name, version in lowest.items()}
    alone = pins.pop(_NEEDS_TORCH)
    install = ["pip", "install", "--python", str(python), "--only-binary=:all:"]
    for words in (
        ["venv", "--python", sys.executable, str(folder)],
        [*install, *pins.values()],
        [*install, "--no-deps", alone],
    ):
        if subprocess.run([uv, "--quiet", "--no-config", *words]).returncode:
            sys.exit("lowest: uv could not install the lowest versions; its reason is above")
    (packages,) = folder.glob("lib/python*/site-packages")
    behind = sysconfig.get_path("purelib")
    (packages / "workspace.pth").write_text(f"import site; site.addsitedir({behind!a})\n")
    found = subprocess.check_output([python, "-c", _VERSIONS, *lowest], text=True).split()
    for (name, wanted), version in zip(lowest.items(), found, strict=True):
        if version != wanted:
            sys.exit(f"lowest: {name} {version} hides {wanted}; is it on PYTHONPATH?")
    return python


def _test(python: Path, tests: Iterable[str], folder: Path) -> bool:
    """Whether all `tests` ran and passed."""
    environment = os.environ | {
        "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
        "NUMBA_CACHE_DIR": str(folder / "numba"),
    }
    report = folder / "report.xml"
    options = ["-q", "--tb=short", "--disable-warnings", f"--junitxml={report}"]
    command = [str(python), "-m", "pytest", *options, *tests]
    if subprocess.run(command, cwd=_ROOT, env=environment).returncode:
        return False
    return ElementTree.parse(report).find(".//skipped") is None


def main(arguments: list[str]) -> int:
    """0 if every test has passed. One that is skipped has not."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("libraries", nargs="*", metavar="LIBRARY")
    names = parser.parse_args(arguments).libraries or list(TESTS)
    if unknown := [name for name in names if name not in TESTS]:
        parser.error(f"no library {unknown[0]!r}; there are {', '.join(TESTS)}")
    if not all(map(util.find_spec, ("twipr_msgs", "pytest", "torch"))):
        parser.error("run `./twipr test` once, and then this by way of `./twipr exec python`")
    if sys.version_info >= (3, 12):
        parser.error("the lowest versions have wheels for Python 3.10 and 3.11 only")
    lowest = version_ranges.lowest()
    with tempfile.TemporaryDirectory(prefix="twipr-lowest-") as folder:
        python = _install(Path(folder, "venv"), lowest)
        tests = dict.fromkeys(test for name in names for test in TESTS[name])
        passed = _test(python, sorted(tests), Path(folder))
    tried = ", ".join(f"{name} {lowest[name]}" for name in names)
    print(f"lowest: {'passed' if passed else 'a test failed or was skipped'} with {tried}")
    return 0 if passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
