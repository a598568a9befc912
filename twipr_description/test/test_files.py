import re
import subprocess
import sys
from dataclasses import replace

import pytest

from twipr_common.files import MAX_DOCUMENT_BYTES
from twipr_common.settings import InputError, Setting, resolve
from twipr_common.tables import read_table
from twipr_description.experiment import Push, Step, load_experiment
from twipr_description.plant import load_plant, plant_text

PLANT = "# légère\nformat: 1\nmotor_inertia: 0.001\nbody_mass: 0.7\n"


def saved(tmp_path, content, name="file.yaml"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        PLANT,
        PLANT.encode("utf-8-sig"),
        PLANT.encode("utf-16"),
        PLANT.encode("cp1252"),
        PLANT.replace("\n", "\r\n"),
        PLANT.replace("\n", "\n\n"),
        PLANT.replace("0.001", "1e-3"),
        PLANT.replace("0.", "0,"),
        PLANT.replace(": ", ":\t"),
        PLANT.upper(),
        PLANT.replace("_", " "),
        PLANT.replace(": ", ":"),
        PLANT.replace(": ", " = "),
        PLANT.replace(": ", "="),
        "{motor_inertia:0.001, body_mass=0.7}",
        PLANT.encode("mac-roman"),
        '{"motor_inertia": 1e-3, "body_mass": 0.7}',
    ],
)
def test_a_plant_file_means_the_same_however_it_was_saved(tmp_path, content):
    expected = replace(load_plant("ev3"), motor_inertia=0.001, body_mass=0.7)
    assert load_plant(str(saved(tmp_path, content))) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("format: 1\nbody_mas: 1", ":2: unknown key 'body_mas'; did you mean 'body_mass'?"),
        ("\nbody_mass: heavy", ":2: body_mass must be a number, not 'heavy'"),
        ("body_mass: -1", ":1: body_mass must be from 0.02 to 200"),
        ("body_mass: nan", ":1: body_mass must be from"),
        ("body_mass: [1]", ":1: body_mass takes a plain value"),
        ("track: 0.1\ntrack: 0.2", ":2: 'track' is given twice"),
        ("format: 99", ":1: format 99 needs a newer twipr"),
        ("base: other", ":1: base must be one of ev3, twin, brick, ideal, typical"),
        ("track: 0.1\nTRACK: 0.2", ":2: 'track' is given twice"),
        ("body_mass 0.7\n\ntrack: 0.1", ":1: expected 'name: value', not 'body_mass 0.7'"),
        ("track: 0.1\nbody_mass 0.7\n\nslope: 0", ":2: expected 'name: value'"),
        ("track: 0.1\n  body_mass: 0.7", ":2: not valid YAML: it is indented too far"),
        ("track: [", ":1: not valid YAML"),
        ("- 1", ":1: expected 'name: value' lines"),
        ("", ": the file is empty"),
        (b"\0\1\2", ": not a text file"),
        pytest.param("[" * 5000, ": not valid YAML", id="deep"),
        pytest.param("#" * (MAX_DOCUMENT_BYTES + 1), ": larger than the limit", id="large"),
    ],
)
def test_a_bad_plant_file_is_refused_with_its_line_and_cause(tmp_path, content, message):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=re.escape(f"{path}{message}")):
        load_plant(str(path))


def test_a_plant_loads_without_the_libraries_for_tables():
    script = (
        "import sys; from twipr_description.plant import load_plant; load_plant('ev3');"
        "assert not {'pandas', 'fsspec'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_written_plant_reads_back_whole(tmp_path):
    plant = replace(load_plant("ideal"), motor_inertia=1e-5 / 3, gyro_bias=-0.01)
    assert load_plant(str(saved(tmp_path, plant_text(plant)))) == plant


def test_a_step_keeps_the_target_that_it_does_not_name(tmp_path):
    text = "steps:\n- {time: 1, yaw: 2}\n- {time: 3, wheel_rate: 4}\npushes:\n- {time: 5, force: 1}"
    experiment = load_experiment(str(saved(tmp_path, text)))
    assert experiment.steps == (Step(1, 0, 2), Step(3, 4, 2))
    assert experiment.pushes == (Push(5, 1, 0.1),)
    typed = "Steps:\n- time:1\n  yaw = 2\n- {TIME=3, wheel_rate:4}\npushes:\n- time = 5\n  force:1"
    assert load_experiment(str(saved(tmp_path, typed))) == experiment


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("steps:\n- {time: 2}\n- {time: 1}", ":3: steps must be in order"),
        ("steps:\n- {yaw: 2}", ":2: time is missing"),
        ("steps:\n\t- time: 2", ":2: indent with spaces"),
        ("steps: 3", ":1: steps takes a list"),
        ("steps:\n- {time: 1, wheel_rate: 1,5}", ":2: unknown key '5'"),
        ("steps:\n" + "- {time: 1}\n" * 49, ":50: an experiment holds at most 48 steps"),
        ("duration: 1,500", ":1: duration: 1,500 could be 1.5 or 1500"),
    ],
)
def test_a_bad_experiment_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_experiment(str(saved(tmp_path, content)))


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1.5,2\n3,4\n",
        "\ufeffa;b\r\n1,5;2\r\n\r\n;\r\n3;4",
        "My trace\nsep=;\n'B';'A';note\n2;1.5;x\n4;3e0;y\n",
        "% a b\n1.5  2\n// again\na b\n3 4\n",
        '"a","b"\n"1,5", 2\n3,4,\n',
        "a\tb\n1.5\t2\n3\t4\n".encode("utf-16"),
    ],
)
def test_a_table_means_the_same_however_it_was_saved(tmp_path, content):
    assert read_table(saved(tmp_path, content), ("a", "b"))[1].tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,5,2,5", ":2: 4 cells under a header of 2; with decimal commas"),
        ("a,b\n1,2\n\n1,x", ":4: b must be a number, not 'x'"),
        ("a,b\n1,inf", ":2: b must be a number"),
        ('a,b\n"1,234",2', ":2: a comma here could mark thousands or decimals"),
        ('a,b\n1,2\n"1,5"\n', ":3: 1 cells under a header of 2"),
        ("1,2", ":1: expected a header with the columns a, b"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_table(saved(tmp_path, content), ("a", "b"))


def test_whole_and_real_numbers_stand_in_for_each_other():
    settings = [Setting("period", 1.0, "", 0, 99), Setting("count", 1, "", 0, 99)]
    values = resolve(settings, {"period": 35, "count": 3.0})
    assert [repr(value) for value in values.values()] == ["35.0", "3"]
    with pytest.raises(InputError, match="count must be a whole number"):
        resolve(settings, {"count": 3.5})
    with pytest.raises(InputError, match="period must be a number"):
        resolve(settings, {"period": True})
