"""Plain tables from other balancers open with the right values, or are refused with the cause."""

import json
from dataclasses import replace

import numpy as np
import pytest
from recording_files import REAL_RUN, write_ncsbench

from twipr.identification.samples import usable_samples
from twipr.recordings.readers.table import Hints, is_table, read_table_recording
from twipr.statistics.metrics import ending
from twipr_brick import messages
from twipr_common.settings import InputError
from twipr_description.plant import load_plant

BALANC3R = REAL_RUN.parent / "balanc3r"
EV3 = replace(load_plant("ev3"), battery_voltage=8.0)
ROWS = np.arange(500)
TIME = 0.03 * ROWS  # s
GYRO = np.round(15 * np.sin(ROWS), 2)  # deg/s
MOTOR = np.round(40 * np.sin(ROWS / 9))  # deg
VOLTAGE = np.round(2 * np.cos(ROWS / 2), 2)  # V
PLAIN = {"time": TIME, "gyro": GYRO, "motor": MOTOR, "voltage": VOLTAGE}


def text_of(columns, delimiter=","):
    rows = [[f"{cell:.15g}" for cell in row] for row in zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(row) + "\n" for row in [list(columns), *rows])


def replaced(role, columns):
    return {name: values for name, values in PLAIN.items() if name != role} | columns


def with_line(number, line):
    lines = text_of(PLAIN).split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", robot=EV3, period=0.0, hold=0.0, **columns):
        path = tmp_path / "log.txt"
        path.write_text(content if isinstance(content, str) else text_of(content), encoding)
        return read_table_recording(path, Hints(columns, period, robot, hold))

    return read


def assert_plain(recording):
    assert recording["time"] == pytest.approx(TIME, abs=1e-5)
    assert recording["gyro_rate"] == pytest.approx(np.radians(GYRO))
    for side in ("left", "right"):
        assert recording[f"motor_{side}"] == pytest.approx(np.radians(MOTOR))
        assert recording[f"voltage_{side}"] == pytest.approx(VOLTAGE)


def test_a_plain_table_is_a_balancing_run(read):
    recording = read(PLAIN)
    assert_plain(recording)
    assert (recording["phase"] == messages.BALANCING).all()
    assert (recording["step"] == ROWS).all()
    assert recording["period"] == pytest.approx(0.03)
    assert recording["interval"][1:] == pytest.approx(0.03)
    assert recording.config == {}
    assert recording.notes == [
        "Took time from 'time' (s, assumed), gyro from 'gyro' (deg/s, assumed), motor from "
        "'motor' (counts of 0.01745 rad, assumed) and voltage from 'voltage' (V, assumed); "
        "--column changes this."
    ]
    assert len(usable_samples(recording)[0]) == (TIME >= 2).sum()


ROW_OBJECTS = [{name: values[row] for name, values in PLAIN.items()} for row in ROWS]
FORMS = {
    "tabs": text_of(PLAIN, "\t"),
    "decimal commas": text_of(PLAIN, ";").replace(".", ","),
    "spaces and decimal commas": text_of(PLAIN, "  ").replace(".", ","),
    "spaces and units": text_of(PLAIN, " ").replace("gyro", "gyro [deg/s]"),
    "commas and spaces": text_of(PLAIN, ", "),
    "titles": "Run 3, gyro, motor\nGains,1,2\n\n" + text_of(PLAIN) + "# end\n,,,\n",
    "numpy": "# " + text_of(PLAIN, " "),
    "row of units": text_of(PLAIN).replace("\n", "\ns,deg/s,deg,V\n", 1),
    "units twice": text_of(PLAIN).replace("voltage\n", "voltage (V)\ns,deg/s,deg,V\n"),
    "markdown": text_of(PLAIN, " | ").replace("\n", "\n--- | --- | --- | ---\n", 1),
    "units between spaces": text_of(PLAIN, " ").replace("\n", "\n[s] [deg/s] [deg] [V]\n", 1),
    "a tag on each line": "".join(f"LOG,{line}" for line in text_of(PLAIN).splitlines(True)),
    "fenced": f"```csv\n{text_of(PLAIN)}```\n",
    "lists": json.dumps({"by": "me", "gains": [1, 2]} | {k: list(v) for k, v in PLAIN.items()}),
    "row objects": json.dumps(ROW_OBJECTS, indent=1),
    "an object a line": "\n".join(map(json.dumps, ROW_OBJECTS)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms(read, form, encoding):
    assert_plain(read(FORMS[form], encoding))


@pytest.mark.parametrize(
    ("role", "columns"),
    [
        ("time", {"Time (ms)": TIME * 1e3}),
        ("time", {"t": TIME * 1e3 + 5000}),
        ("time", {"micros": TIME * 1e6}),
        ("time", {"timestamp": TIME + 1.7e9}),
        ("gyro", {"gyro_dps": GYRO}),
        ("gyro", {"Gyro [°/s]": GYRO}),
        ("gyro", {"gyro_rad_per_s": np.radians(GYRO)}),
        ("gyro", {"GYRORATE": np.radians(GYRO), "gyroOffset": TIME, "gyroAngle": TIME}),
        ("motor", {"motorAngleError": TIME, "motorAngle": np.radians(MOTOR)}),
        ("motor", {"tachoL": MOTOR + 7, "tachoR": MOTOR - 3, "motor_speed": TIME}),
        ("motor", {"Encoder (left)": MOTOR, "Encoder (right)": MOTOR}),
        ("motor", {"left_ticks": MOTOR, "right_ticks": MOTOR}),
        ("motor", {"encoder [rev]": MOTOR / 360}),
        ("voltage", {"voltage_mV": VOLTAGE * 1e3}),
        ("voltage", {"left_volts": VOLTAGE, "right_volts": VOLTAGE}),
        ("voltage", {"duty": VOLTAGE / 8}),
        ("voltage", {"power": VOLTAGE * 12.5, "voltage": 8 - TIME / 100}),
        (
            "voltage",
            {"duty_l": VOLTAGE * 12.5, "duty_r": VOLTAGE * 12.5, "voltage": 8 - TIME / 100},
        ),
    ],
)
def test_names_and_units(read, role, columns):
    assert_plain(read(replaced(role, columns)))


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac-roman"])
def test_a_degree_sign_in_each_csv_that_excel_saves(read, encoding):
    assert_plain(read(replaced("gyro", {"gyro [°/s]": GYRO}), encoding))


def test_the_sides_stay_apart(read):
    recording = read(replaced("motor", {"enc_right": MOTOR, "enc_left": 2 * MOTOR}))
    assert recording["motor_left"] == pytest.approx(np.radians(2 * MOTOR))
    assert recording["motor_right"] == pytest.approx(np.radians(MOTOR))


def test_overrides_give_name_unit_and_sign(read):
    table = {"a": TIME, "b [deg/s]": -GYRO, "c": 4 * MOTOR, "d": VOLTAGE * 12.5}
    recording = read(table, time="A", gyro="-b", motor="c:0.25deg", voltage="d:%")
    assert_plain(recording)
    assert "gyro from 'b [deg/s]' (deg/s, sign flipped)" in recording.notes[0]
    assert "(% of 8 V)" in recording.notes[0]


def test_counts_have_the_robots_sizes_and_without_one_it_asks(read):
    robot = replace(EV3, encoder_step=np.radians(0.25), duty_step=0.004, battery_voltage=12.0)
    pwm = np.round(VOLTAGE / 12 * 255)  # Below 100, so it could pass for percent.
    table = {"time": TIME, "gyro": GYRO, "encoder_ticks": 4 * MOTOR, "pwm": pwm}
    recording = read(table, robot=robot)
    assert recording["motor_left"] == pytest.approx(np.radians(MOTOR))
    assert recording["voltage_left"] == pytest.approx(pwm * 12 / 255)
    with pytest.raises(InputError, match=r"a count in 'pwm' is unknown.*voltage=pwm:/255"):
        read(replaced("voltage", {"pwm": pwm}), robot=None)
    with pytest.raises(InputError, match="a count in 'motor_ticks' is unknown"):
        read(replaced("motor", {"motor_ticks": MOTOR}), robot=None)
    told = read(replaced("voltage", {"pwm": pwm}), voltage="pwm:/1023")
    assert told["voltage_left"] == pytest.approx(pwm * 8 / 1023)


def test_columns_go_by_number_and_a_period_stands_for_the_times(read):
    text = text_of(PLAIN).partition("\n")[2]
    numbers = {"gyro": "2:deg/s", "motor": "3:deg", "voltage": "4:V"}
    assert_plain(read(text, time="1:s", **numbers))
    assert_plain(read("Booting\n" + text, period=0.03, **numbers))
    assert_plain(read(replaced("time", {}), period=0.03))
    damaged = with_line(40, "a,b,c,d").partition("\n")[2]
    with pytest.raises(InputError, match=":39: column 1 must be a number"):
        read(damaged, time="1:s", **numbers)


def test_a_motors_rate_is_summed_to_its_angle(read):
    rate = np.diff(MOTOR, prepend=0) / 0.03
    assert_plain(read(replaced("motor", {"speed": rate}), motor="speed:deg/s"))


def test_a_reversal_that_the_program_held_back_did_not_reach_the_motors(read):
    asked = np.resize([-1, -2, 1, -1, -1, 2, 3, -1, -1, -1], len(ROWS))
    found = read(PLAIN | {"voltage": asked}, hold=0.1)["voltage_left"]
    assert found[:10].tolist() == [-1, -2, 0, -1, -1, 2, 3, 0, 0, -1]


def test_a_fall_at_the_end_is_seen_and_left_out_of_a_fit(read):
    recording = read(PLAIN | {"gyro": np.where(ROWS > 485, 170, GYRO)}, gyro="gyro:deg/s")
    assert ending(recording)[0] == "fell" and ending(read(PLAIN))[0] == "stopped"
    assert usable_samples(recording)[0].time[-1] < TIME[485]


def test_a_duty_ends_at_the_supply(read):
    recording = read(replaced("voltage", {"duty [%]": VOLTAGE * 100}))
    assert recording["voltage_left"] == pytest.approx(np.clip(VOLTAGE * 8, -8, 8))
    assert "full duty" in recording.notes[1]


def test_rows_with_the_motors_off_are_left_out(read):
    recording = read(PLAIN | {"voltage": VOLTAGE * ((ROWS >= 10) & (ROWS < 495) & (ROWS != 50))})
    assert recording["time"] == pytest.approx(TIME[:485])
    assert recording["gyro_rate"] == pytest.approx(np.radians(GYRO[10:495]))
    assert "10 at the start, 5 at the end" in recording.notes[1]


@pytest.mark.parametrize("line", ["", "0.3,,1,1", "0.3,NaN,1,1"])
def test_a_missing_row_is_a_jump_in_the_step(read, line):
    assert (read(with_line(12, line))["step"] == np.delete(ROWS, 10)).all()


def test_a_last_line_that_was_cut_is_left_out(read):
    recording = read(text_of(PLAIN) + "15.0,1")
    assert_plain(recording)
    assert "Line 502" in recording.notes[1]


REFUSED = {
    "no column for gyro, voltage; the file has time, motor, x.*--column": (
        {"time": TIME, "motor": MOTOR, "x": GYRO}
    ),
    "no column for motor_right": replaced("motor", {"motor_left": MOTOR}),
    "'gyro_x' and 'gyro_y'.*--column gyro=": replaced("gyro", {"gyro_x": GYRO, "gyro_y": GYRO}),
    "unit of 'gyro' is unclear; give --column": PLAIN | {"gyro": GYRO / 8},
    "unit of 'motor' is unclear": PLAIN | {"motor": np.sin(TIME)},
    "unit of 'time' is unclear": PLAIN | {"time": ROWS},
    "unit of 'pwm' is unclear": replaced("voltage", {"pwm": VOLTAGE * 120}),
    "'deg' is no unit for the gyro": replaced("gyro", {"gyro [deg]": GYRO}),
    "rows lie 30 s apart": replaced("time", {"time [s]": TIME * 1e3}),
    "never changes sign": PLAIN | {"voltage": 8 - TIME / 100},
    "zero throughout": PLAIN | {"voltage": 0 * TIME},
    ":12: gyro must be a number, not 'oops'": with_line(12, "0.3,oops,1,1"),
    ":12: gyro is beyond": with_line(12, "0.3,1e300,1,1"),
    ":12: time does not increase": with_line(12, "0.1,1,1,1"),
    ":12: 5 cells under a header of 4": with_line(12, "0,3,1,1,1"),
    ":3: '1,003' in motor could be thousands": "t;gyro;motor;u\n0;1;995;1\n30;2;1,003;-1\n",
    "'counts' is no unit for the gyro": replaced("gyro", {"gyro [LSB]": GYRO}),
    "4 columns and no header.*--column time=1:s.*--period-ms": with_line(1, ""),
    "is empty": "\n",
    "not a table": "Dear reader,\nhello\n",
    ":2: not valid JSON": '{"time": [1,\n',
    "object of lists": "[[1, 2]]",
    "'t' is given twice": '{"t": [1], "t": [2]}',
    "differ in length.*gyro has 1": '{"t": [0, 1], "gyro": [1], "motor": [1, 2], "u": [1, -1]}',
    "row 2: gyro must be": '{"t": [0, 1], "gyro": [1, true], "motor": [1, 2], "u": [1, -1]}',
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_tables_are_refused(read, message):
    with pytest.raises(InputError, match=r"log\.txt.*" + message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"giro": "gyro"}, "--column: unknown role 'giro'; did you mean 'gyro'"),
        ({"gyro": "gyra"}, "--column gyro: unknown column 'gyra'"),
        ({"gyro": "gyro:V"}, "'V' is no unit"),
        ({"motor": "motor", "motor_left": "motor"}, "not both"),
    ],
)
def test_bad_overrides_are_refused(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN, **columns)


def test_what_counts_as_a_table(tmp_path):
    assert not is_table(tmp_path)
    for name in ("log.csv", "LICENSE", "README.txt", "plant.yaml"):
        (tmp_path / name).write_text(text_of(PLAIN))
    assert is_table(tmp_path / "log.csv")
    assert is_table(tmp_path)
    assert_plain(read_table_recording(tmp_path, Hints()))
    for name in ("second.csv", "summary.json", "metadata.yaml", "run_0.mcap"):
        (tmp_path / name).touch()
        assert not is_table(tmp_path)
        assert is_table(tmp_path / name) == (name == "second.csv")
        (tmp_path / name).unlink()
    assert not is_table(tmp_path / "absent.csv")
    assert not is_table(write_ncsbench(tmp_path / "ncsbench"))


@pytest.mark.skipif(not BALANC3R.is_dir(), reason=f"BALANC3R's log is not at {BALANC3R}")
def test_a_real_balancer_opens_without_flags():
    log = json.loads((BALANC3R / "datalog.txt").read_text())
    assert is_table(BALANC3R)
    recording = read_table_recording(BALANC3R, Hints(robot=EV3))
    assert recording["gyro_rate"] == pytest.approx(log["gyroRate"])
    assert recording["motor_left"] == pytest.approx(log["motorAngle"])
    assert recording["voltage_right"] == pytest.approx(0.08 * np.array(log["motorDutyCycle"]))
    assert recording["period"] == pytest.approx(0.03065, abs=1e-5)
    assert len(usable_samples(recording)[0]) > 400
