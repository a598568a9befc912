"""Writing bags, and reading them in every form that `ros2 bag record` leaves."""

import contextlib
import json
import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from recording_files import TELEMETRY, serialised, trial, write_bag, write_run
from rosbags import rosbag2
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability, QosReliability
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from twipr.recordings import lockstep_bag
from twipr.recordings.bag_writer import BagWriter
from twipr.recordings.message_types import OWN_DEFINITIONS, installed_definition
from twipr.recordings.readers import bag_contents, read_recordings
from twipr.recordings.recording import COLUMNS
from twipr_brick.messages import TRAFFIC_FIELDS
from twipr_common.settings import InputError
from twipr_msgs.msg import State, Telemetry

MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3
MODES = rosbag2.CompressionMode


@pytest.fixture(scope="module")
def packets():
    return serialised(trial())


def assert_is_the_trial(recording, rows=None):
    for name in COLUMNS:
        np.testing.assert_array_equal(recording[name], trial()[name][:rows], name)


def record(folder, packets, plugin, mode=MODES.NONE, definition=None):
    installed, type_hash = installed_definition(TELEMETRY)
    writer = rosbag2.Writer(folder, version=9, storage_plugin=plugin)
    writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        topic = writer.add_connection(
            "/telemetry", TELEMETRY, msgdef=definition or installed, rihs01=type_hash
        )
        for row, packet in enumerate(packets):
            writer.write(topic, row, packet)
    return next(each for each in folder.iterdir() if each.name != "metadata.yaml")


def test_our_bag_opens_elsewhere_with_its_types_and_qos(tmp_path, packets):
    writer = BagWriter(tmp_path / "bag")
    writer.add_topic("/telemetry", TELEMETRY, reliable=True)
    writer.add_topic("/program", "twipr_msgs/msg/Program", reliable=True, latched=True)
    writer.add_topic("/state", "twipr_msgs/msg/State", reliable=False)
    for row, packet in enumerate(packets):
        writer.write("/telemetry", row, packet)
        writer.flush()
    writer.close()
    with AnyReader([tmp_path / "bag"]) as reader:
        pitch = [reader.deserialize(data, TELEMETRY).pitch for _, _, data in reader.messages()]
        qos = {each.topic: each.ext.offered_qos_profiles[0] for each in reader.connections}
        assert reader.typestore.hash_rihs01(TELEMETRY) == reader.connections[0].digest
    assert pitch == trial()["pitch"].tolist()
    assert qos["/state"].reliability == QosReliability.BEST_EFFORT
    assert qos["/program"].durability == QosDurability.TRANSIENT_LOCAL
    with pytest.raises(FileExistsError):
        BagWriter(tmp_path / "bag")


def test_each_message_of_twipr_msgs_is_linked_into_the_lab():
    originals = (Path(__file__).resolve().parents[2] / "twipr_msgs/msg").glob("*.msg")
    assert {link.resolve() for link in OWN_DEFINITIONS.iterdir()} == set(originals)


def test_a_lockstep_bag_reads_back_whole_here_and_in_ros(tmp_path):
    lockstep_bag.write_bag(tmp_path / "bag", [trial()])
    (recording,) = read_recordings(tmp_path / "bag")
    assert_is_the_trial(recording)
    for name in TRAFFIC_FIELDS:
        np.testing.assert_allclose(recording.balancing()[name], trial().balancing()[name], 1e-6)
    with AnyReader([tmp_path / "bag"]) as reader:
        packets = [data for topic, _, data in reader.messages() if topic.msgtype == TELEMETRY]
    pitch = [deserialize_message(bytes(data), Telemetry).pitch for data in packets]
    assert pitch == trial()["pitch"].tolist()


def test_bags_need_no_ros():
    script = (
        "import sys; sys.modules.update(rclpy=None, twipr_msgs=None, ament_index_python=None);"
        "from twipr.recordings import lockstep_bag, message_types, readers;"
        "message_types.installed_definition('nav_msgs/msg/Odometry')"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


WRITER = """
import os, pathlib, pickle, resource, signal, sys
from twipr.recordings.bag_writer import BagWriter
folder, ending = pathlib.Path(sys.argv[1]), sys.argv[2]
packets = pickle.loads(sys.stdin.buffer.read())
writer = BagWriter(folder)
writer.add_topic("/telemetry", "twipr_msgs/msg/Telemetry", True)
no_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
if ending == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (60000, no_limit[1]))
try:
    for row, packet in enumerate(packets, 1):
        writer.write("/telemetry", row, packet)
        if row % 14 == 0:
            writer.flush()
            print(row, flush=True)
except OSError:
    # Room again, which must not tempt the writer to go on behind half a record.
    resource.setrlimit(resource.RLIMIT_FSIZE, no_limit)
    writer.close()
    sys.exit(3)
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize(("ending", "status"), [("killed", -signal.SIGKILL), ("full", 3)])
def test_all_that_was_flushed_survives(tmp_path, packets, ending, status):
    command = [sys.executable, "-c", WRITER, tmp_path / "bag", ending]
    child = subprocess.run(command, input=pickle.dumps(packets), capture_output=True, timeout=120)
    assert child.returncode == status, child.stderr
    (recording,) = read_recordings(tmp_path / "bag")
    assert len(recording) >= int(child.stdout.split()[-1]) > 50
    assert_is_the_trial(recording, len(recording))
    assert "cut short" in recording.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plugin", "mode"),
    [
        (plugin, mode)
        for plugin in (MCAP, SQLITE)
        for mode in (MODES.NONE, MODES.FILE, MODES.MESSAGE)
    ]
    + [(MCAP, MODES.STORAGE)],
)
def test_each_storage_and_compression_split_bare_or_whole(tmp_path, packets, plugin, mode):
    file = record(tmp_path / "whole", packets, plugin, mode)
    (tmp_path / "split").mkdir()
    for place in range(12):  # Past 10, where the order of names is not that of numbers.
        part = record(tmp_path / f"run_{place}", packets[place * 30 :][:30], plugin, mode)
        part.rename(tmp_path / "split" / part.name)
    for path in (file, file.parent, file.parent / "metadata.yaml", tmp_path / "split"):
        (recording,) = read_recordings(path)
        assert_is_the_trial(recording)
        assert (recording.notes, recording.origin) == ([], "simulated")
    next((tmp_path / "split").glob("run_3.*")).unlink()
    assert "1 of the 12 files" in read_recordings(tmp_path / "split")[0].notes[0]


@pytest.mark.parametrize("compression", ["NONE", "LZ4", "ZSTD", None])
def test_files_of_the_reference_mcap_writer_whole_and_cut(tmp_path, packets, compression):
    mcap = pytest.importorskip("mcap.writer")
    path = tmp_path / "run.mcap"
    with path.open("wb") as file:
        kind = mcap.CompressionType[compression or "NONE"]
        writer = mcap.Writer(file, 9000, compression=kind, use_chunking=bool(compression))
        writer.start("ros2")
        text = installed_definition(TELEMETRY)[0].encode()
        schema = writer.register_schema(TELEMETRY, "ros2msg", text)
        channel = writer.register_channel("/telemetry", "cdr", schema)
        for row, packet in enumerate(packets):
            writer.add_message(channel, row, packet, row)
        writer.finish()
    assert_is_the_trial(read_recordings(path)[0])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    (recording,) = read_recordings(path)
    assert len(recording) > len(packets) / 3
    assert_is_the_trial(recording, len(recording))


@pytest.mark.parametrize("plugin", [MCAP, SQLITE])
def test_a_file_cut_anywhere_gives_its_start_or_a_message(tmp_path, packets, plugin):
    file = record(tmp_path / "bag", packets, plugin)
    data, counts = file.read_bytes(), []
    for size in [0, 5, *np.linspace(100, len(data) - 100, 14).astype(int)]:
        file.write_bytes(data[:size])
        with contextlib.suppress(InputError):
            (recording,) = read_recordings(file)
            assert_is_the_trial(recording, len(recording))
            counts.append(len(recording))
    assert counts == sorted(counts)
    assert len(counts) > 8
    assert counts[-1] > 0.9 * len(packets)


def test_damage_never_gives_a_traceback(tmp_path, packets):
    draw = np.random.default_rng(0)
    for plugin, mode in ((MCAP, MODES.NONE), (MCAP, MODES.FILE), (SQLITE, MODES.NONE)):
        file = record(tmp_path / f"{plugin.name}{mode.name}", packets[:40], plugin, mode)
        data = np.frombuffer(file.read_bytes(), np.uint8)
        for _ in range(12):
            damaged = data.copy()
            damaged[draw.integers(len(data), size=8)] = draw.integers(256, size=8)
            file.write_bytes(damaged.tobytes())
            with contextlib.suppress(InputError):
                assert all(len(each) <= 40 for each in read_recordings(file))


def test_sqlite_is_recovered_from_its_log_without_touching_it(tmp_path, packets):
    file = record(tmp_path / "live", packets[:10], SQLITE)
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("DROP TABLE message_definitions")  # As before ROS 2 Iron.
        insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)"
        database.executemany(insert, enumerate(packets[10:], 10))
        database.commit()
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {each: each.read_bytes() for each in crashed.iterdir()}
    assert_is_the_trial(read_recordings(crashed)[0])
    assert {each: each.read_bytes() for each in crashed.iterdir()} == before


def test_fields_are_read_by_name(tmp_path):
    definition = """string news\nfloat32 pitch\nfloat64 time\nfloat64 period\nuint8 phase
uint8 reason\nint32 step\nuint64 cycle\nuint32 session"""
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, TELEMETRY))
    rows = [("new", 0.25, 0, 0.035, 3, 0, 0, 5, 1), ("", np.inf, 0.035, 0.035, 0, 99, 1, 6, 1)]
    packets = [store.serialize_cdr(store.types[TELEMETRY](*row), TELEMETRY) for row in rows]
    (recording,) = read_recordings(record(tmp_path / "bag", packets, MCAP, definition=definition))
    np.testing.assert_array_equal(recording["pitch"], [0.25, np.nan])
    assert np.isnan(recording["yaw"]).all()
    assert "99" in recording.ending[1]


def test_a_fleet_gives_each_robot_its_rows_and_its_ending(tmp_path, packets):
    jumbled = [packets[1], packets[0], *packets, packets[7], b"\0\1\0\0short"]
    write_bag(tmp_path / "bag", {"/robot10/telemetry": packets[:99], "/robot2/telemetry": jumbled})
    robots = {"robot10": {"outcome": "fault", "reason": "its driver died", "config": {"seed": 4}}}
    summary = {"outcome": "completed", "config": {"seed": 1, "plant": "ev3"}, "robots": robots}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    second, tenth = read_recordings(tmp_path)
    assert (second.name, tenth.name) == ("robot2", "robot10")
    assert_is_the_trial(second)
    assert second.notes == [f"1 of {len(jumbled)} messages are damaged and left out."]
    assert_is_the_trial(tenth, 99)
    assert tenth.ending == ("fault", "its driver died")
    assert tenth.config == {"seed": 4, "plant": "ev3"}


def test_states_stand_in_for_telemetry_and_do_not_pass_for_a_real_robot(tmp_path):
    write_bag(tmp_path / "bag", {"/state": serialised(trial(), State)}, "twipr_msgs/msg/State")
    (recording,) = read_recordings(tmp_path / "bag")
    np.testing.assert_array_equal(recording["pitch"], trial()["pitch"])
    assert recording.origin == "simulated or real"


def test_a_run_opens_without_its_summary(tmp_path):
    write_run(tmp_path, trial())
    (tmp_path / "summary.json").write_text('{\n"config": ')
    (recording,) = read_recordings(tmp_path)
    assert_is_the_trial(recording)
    assert "summary.json:2: not valid JSON" in recording.notes[0]


def test_what_is_no_recording_is_refused_with_its_cause(tmp_path):
    (tmp_path / "empty").mkdir()
    for name in ("text.mcap", "text.db3"):
        (tmp_path / name).write_text("not a bag at all, whatever its name says")
    write_bag(tmp_path / "other", {"/chatter": []}, "std_msgs/msg/String")
    causes = {
        "absent": "no such file",
        "empty": "not a recording",
        "text.mcap": "not an MCAP file",
        "text.db3": "not a rosbag2 SQLite file",
        "other": "no topic of type .*/chatter",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            read_recordings(tmp_path / name)


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("MAX_MESSAGES", 100, "100 messages"),
        ("MAX_BAG_BYTES", 100, "larger"),
        ("MAX_BAG_BYTES", 90000, "unpacks"),
    ],
)
def test_limits(tmp_path, packets, monkeypatch, limit, value, cause):
    file = record(tmp_path / "bag", packets, MCAP, MODES.STORAGE)
    monkeypatch.setattr(bag_contents, limit, value)
    with pytest.raises(InputError, match=cause):
        read_recordings(file)


def test_a_bag_is_laid_out_as_ros2_bag_needs_it(tmp_path):
    reader = pytest.importorskip("mcap.reader")
    bag = BagWriter(tmp_path / "bag")
    bag.add_topic("/text", "std_msgs/msg/String", True)
    bag.flush()  # Before the first message, as in every run.
    bag.write("/text", 5, b"\0\1\0\0\1\0\0\0\0")
    bag.close()
    assert (tmp_path / "bag/bag_0.mcap").samefile(tmp_path / "bag/bag.mcap")
    with (tmp_path / "bag/bag.mcap").open("rb") as file:
        chunks = reader.make_reader(file).get_summary().chunk_indexes
    assert [bool(chunk.message_index_offsets) for chunk in chunks] == [True]
