"""Makes the files that the tests of readers, reports and identification open."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from rclpy.serialization import serialize_message

from twipr.recordings.bag_writer import BagWriter
from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import run_trial
from twipr_controller.responder import Responder
from twipr_msgs.msg import Telemetry
from twipr_simulation.world import load_world

TELEMETRY = "twipr_msgs/msg/Telemetry"
REAL_RUN = Path(__file__).resolve().parents[3] / "shared" / "data" / "ncsbench-run"
needs_real_run = pytest.mark.skipif(
    not REAL_RUN.is_dir(), reason=f"NCSbench's recording is not at {REAL_RUN}"
)


@functools.cache
def trial(channel="wifi", seed=0, **settings):
    """A lockstep run of `paper`. Tests share it, so they change only copies."""
    responder = Responder({"controller": "paper", "duration": 8} | settings)
    return run_trial(responder, load_world({"channel": channel, "seed": seed}))


def copy_of(recording, name=None):
    copy = recording.select(np.ones(len(recording), bool))
    copy.name = name or recording.name
    return copy


def serialised(recording, kind=Telemetry):
    """Each row as rclpy puts it on the wire."""
    message = kind()
    names = [name for name in recording.columns if hasattr(message, name)]
    packets = []
    for row in range(len(recording)):
        for name in names:
            setattr(message, name, type(getattr(message, name))(recording[name][row]))
        packets.append(serialize_message(message))
    return packets


def write_bag(folder, topics, type_name=TELEMETRY):
    writer = BagWriter(folder)
    for name, packets in topics.items():
        writer.add_topic(name, type_name, reliable=True)
        for row, packet in enumerate(packets):
            writer.write(name, row, packet)
            if row % 14 == 13:
                writer.flush()
    writer.close()
    return folder


def write_run(folder, recording, **summary):
    write_bag(folder / "bag", {"/telemetry": serialised(recording)})
    (folder / "summary.json").write_text(json.dumps(summarise(recording) | summary))
    return folder


def write_ncsbench(folder, missed=(), lost_sample=None, count=60, closing=10):
    """Logs in NCSbench's form, with a 36 ms period and delays that can be checked by eye."""
    folder.mkdir()
    cycles = np.arange(count)
    sampled = 500 + 0.036 * cycles
    late = np.isin(cycles, missed)
    received = sampled + np.where(late, 0.0295, 0.020)
    arrived = sampled + 1000.010
    voltage = np.where(cycles > closing, 0.25 + cycles / 16, 0.0)
    for cycle in missed:
        if cycle - 1 not in missed:
            voltage[cycle + 1] = voltage[cycle]
    signals = {
        "gyro_rate": np.where(cycles <= closing, 154.5, 0.5 + (-1.0) ** cycles),
        "gyro_offset": np.full(count, 0.5),
        "motor_position_left": 7.0 + 2 * cycles,
        "motor_position_right": 3.0 + 4 * cycles,
        "motor_voltage_applied_left": voltage,
        "motor_voltage_applied_right": -voltage,
    }
    events = {
        "tsr_k": sampled,
        "tsstx_k": sampled + 0.003,
        "tssrx_k": arrived,
        "tastx_k": arrived + 0.001,
        "tasrx_k": received,
        "taw_k": np.where(late, received + 0.003, sampled + 0.0355),
    }
    came = cycles != lost_sample
    timed = came & np.append(came[1:], False) & (cycles >= closing)
    logs = {name: (arrived[came], values[came]) for name, values in signals.items()}
    logs |= {name: (values[timed], values[timed]) for name, values in events.items()}
    for name, columns in logs.items():
        rows = [f"{time:.7f};{value:.7f}\n" for time, value in zip(*columns, strict=True)]
        (folder / f"20200102_030405_{name}_logger.csv").write_text(
            "".join(["'timestamp';'value'\n", *rows])
        )
    return folder
