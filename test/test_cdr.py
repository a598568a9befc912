"""The loop's own packing, against rclpy's generated code."""

import random
import struct

import pytest
from rclpy.serialization import deserialize_message, serialize_message

from twipr_common.ros.cdr import Codec
from twipr_msgs.msg import ControlSequence, State, Telemetry


def random_fields(kind, draw):
    makers = {
        "boolean": lambda: draw.random() < 0.5,
        "uint8": lambda: draw.randrange(256),
        "int32": lambda: draw.randrange(-(2**31), 2**31),
        "uint32": lambda: draw.randrange(2**32),
        "double": lambda: draw.gauss(0, 1e3),
        "string": lambda: "".join(draw.choices("aß@:1", k=draw.randrange(12))),
        "sequence": lambda: tuple(draw.random() for _ in range(draw.choice([0, 1, 2, 60]))),
    }
    fields = list(kind.get_fields_and_field_types().items())[1:]
    return {name: makers[text.split("<")[0]]() for name, text in fields}


@pytest.mark.parametrize("kind", [State, ControlSequence, Telemetry])
def test_rclpy_reads_what_we_write_and_we_read_what_it_writes(kind):
    codec, draw = Codec(kind), random.Random(0)
    for _ in range(200):
        fields = random_fields(kind, draw)
        message = kind(**fields)
        message.header.stamp.sec, message.header.stamp.nanosec = 12, 34
        assert deserialize_message(codec.encode(12 * 10**9 + 34, *fields.values()), kind) == message
        message.header.frame_id = frame = "x" * draw.randrange(9)
        header = {"sec": 12, "nanosec": 34, "frame_id": frame}
        assert codec.decode(serialize_message(message))._asdict() == header | fields


def test_a_big_endian_peer_is_understood():
    data = struct.pack(">4xiII4xIII4sI4xdI4xdd", 1, 2, 1, 3, 4, 2, b"c", 1, 0.5, 1, -0.5, 0.25)
    assert Codec(ControlSequence).decode(data) == (1, 2, "", 3, 4, "c", (0.5,), (-0.5,), 0.25)


def test_a_message_cut_short_or_past_its_bounds_is_dropped():
    codec = Codec(ControlSequence)
    whole = codec.encode(0, 1, 2, "name", [1.0] * 3, [2.0] * 3, 0.1)
    assert codec.decode(whole).right == (2.0,) * 3
    assert {codec.decode(whole[:size]) for size in range(len(whole))} == {None}
    assert codec.decode(codec.encode(0, 1, 2, "name", [1.0] * 65, [2.0] * 65, 0.1)) is None
    assert codec.decode(codec.encode(0, 1, 2, "n" * 65, [], [], 0.1)) is None
