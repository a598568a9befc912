"""The link on real loopback sockets, with the agent's clock in the test's hand."""

import contextlib
import hmac
import os
import random
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twipr_brick import messages as m
from twipr_brick.link import (
    HEADER,
    HOLD_TIME,
    MAX_PACKET,
    OTHER_VERSION,
    STRANGERS_PER_CYCLE,
    VERSION,
    AgentLink,
    Envelope,
)
from twipr_common.settings import InputError
from twipr_driver.link import DriverLink

KEY = bytes(range(32))
seeded = settings(max_examples=400, deadline=None, derandomize=True, database=None)


class TappedDriver(DriverLink):
    def __init__(self, agent, name="driver", key=KEY):
        super().__init__(key, "127.0.0.1", agent.port, name)
        self.sent = []

    def _transmit(self, data):
        self.sent.append(data)
        super()._transmit(data)


@pytest.fixture
def agent():
    with contextlib.closing(AgentLink(KEY, "127.0.0.1", 0)) as link:
        yield link


def drain(agent, now=0.0):
    packets = []
    for _ in range(8):
        agent.begin_cycle()
        packets.append(agent.receive(0.002, now))
    return [packet for packet in packets if packet]


def connect(agent, driver, now=0.0, rounds=30):
    sample = os.urandom(8)
    for _ in range(rounds):
        if driver.receive() == (m.SAMPLE, sample):
            return True
        drain(agent, now)
        agent.send(m.SAMPLE, m.STATUS_LAYOUT.pack(0, 0) + sample)
    return False


def replay(agent, packets, now=0.0):
    heard = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        for packet in packets:
            stranger.sendto(packet, ("127.0.0.1", agent.port))
            heard += drain(agent, now)
    return heard


def test_the_paired_driver_is_obeyed_once_for_each_packet(agent):
    driver = TappedDriver(agent)
    assert connect(agent, driver)
    driver.send(m.ORDER, b"go")
    assert drain(agent) == [(m.ORDER, b"go")]
    assert replay(agent, driver.sent, now=100.0) == []


def test_another_key_gets_no_answer(agent):
    driver = TappedDriver(agent, key=os.urandom(32))
    assert not connect(agent, driver, rounds=3)
    assert agent.rejected and not agent.driver_name and not driver.held_by


def test_a_recorded_run_is_worthless_against_the_next_agent(agent):
    driver = TappedDriver(agent)
    assert connect(agent, driver)
    driver.send(m.ORDER, b"go")
    with contextlib.closing(AgentLink(KEY, "127.0.0.1", 0)) as later:
        assert replay(later, driver.sent) == []
        assert not later.driver_name


def test_a_second_driver_is_refused_by_name_until_the_first_falls_silent(agent):
    first, second = TappedDriver(agent, "first"), TappedDriver(agent, "second")
    assert connect(agent, first)
    assert not connect(agent, second, rounds=4)
    assert second.held_by == "first"
    assert connect(agent, second, now=2 * HOLD_TIME)
    first.send(m.ORDER, b"stale")
    second.send(m.ORDER, b"fresh")
    assert drain(agent, 2 * HOLD_TIME) == [(m.ORDER, b"fresh")]


def test_the_driver_finds_a_restarted_agent():
    with contextlib.closing(AgentLink(KEY, "127.0.0.1", 0)) as first:
        driver = TappedDriver(first)
        assert connect(first, driver)
    with contextlib.closing(AgentLink(KEY, "127.0.0.1", first.port)) as second:
        assert connect(second, driver, rounds=200)
        assert second.driver_name == b"driver"


def test_a_second_agent_cannot_take_the_port(agent):
    assert connect(agent, TappedDriver(agent))
    with pytest.raises(OSError, match="in use"):
        AgentLink(KEY, "127.0.0.1", agent.port)


def test_a_flood_costs_a_cycle_a_few_packets_and_the_driver_none(agent):
    driver = TappedDriver(agent)
    assert connect(agent, driver)
    draw = random.Random(0)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        for _ in range(3000):
            stranger.sendto(draw.randbytes(draw.randrange(1400)), ("127.0.0.1", agent.port))
    driver.send(m.ORDER, b"stop")
    agent.begin_cycle()
    heard = [agent.receive(0.002, 0.0) for _ in range(30)]
    assert [packet for packet in heard if packet] == [(m.ORDER, b"stop")]
    assert agent.rejected == STRANGERS_PER_CYCLE


@seeded
@given(body=st.binary(max_size=200), place=st.integers(0, 10**6), bit=st.integers(0, 7))
def test_any_flipped_bit_or_cut_voids_a_packet(body, place, bit):
    sender, receiver = Envelope(KEY), Envelope(KEY)
    sender.connect(5, 7)
    receiver.connect(5, 7)
    packet = sender.seal(m.SEQUENCE, body)
    changed = bytearray(packet)
    changed[place % len(packet)] ^= 1 << bit
    assert receiver.open(bytes(changed)) is None
    assert receiver.open(packet[: place % len(packet)]) is None
    assert receiver.open(packet) == (m.SEQUENCE, 5, 7, body)
    assert receiver.open(packet) is None


def test_a_tag_holds_for_one_key_and_one_connection():
    sender = Envelope(KEY)
    sender.connect(5, 7)
    packet = sender.seal(m.ORDER, b"go")
    for key, nonce in ((KEY, 9), (KEY[::-1], 7)):
        receiver = Envelope(key)
        receiver.connect(5, nonce)
        assert receiver.open(packet) is None


def greeting(kind, token, nonce, version):
    """The first release named its version 0."""
    data = HEADER.pack(b"TW", 1, kind, token, nonce, version)
    return data + hmac.digest(KEY, data, "sha256")[:16]


@pytest.mark.parametrize("version", [0, 2, 4])
def test_a_driver_of_another_version_is_refused_even_with_the_right_token(agent, version):
    envelope = Envelope(KEY)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.settimeout(30)

        def greet(token, version):
            other.sendto(greeting(m.HELLO, token, 7, version), ("127.0.0.1", agent.port))
            agent.receive(30, 0.0)
            return envelope.open(other.recv(MAX_PACKET))

        _, token, _, _ = greet(0, VERSION)
        assert greet(0, version) == greet(token, version) == (m.BUSY, 0, 7, OTHER_VERSION)
    envelope.connect(token, 7)
    assert replay(agent, [envelope.seal(m.ORDER, b"go")]) == []


@pytest.mark.parametrize("kind", [m.CHALLENGE, m.BUSY])
@pytest.mark.parametrize("version", [0, 2, 4])
def test_an_agent_of_another_version_must_be_deployed_again(kind, version):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        driver = DriverLink(KEY, *other.getsockname(), "driver")
        driver.receive()
        hello, address = other.recvfrom(MAX_PACKET)
        _, _, nonce, _ = Envelope(KEY).open(hello)
        # A greeting that answers another's, as a recorded one would, ends nothing.
        other.sendto(greeting(kind, 5, nonce + 2, version), address)
        assert driver.receive() is None
        other.sendto(greeting(kind, 5, nonce, version), address)
        with pytest.raises(InputError, match="deploy again"):
            driver.receive()
        driver.close()


SIZES = [8, 16, 96, m.SAMPLE_LAYOUT.size, m.SAMPLE_LAYOUT.size + 20, m.SAMPLE_LAYOUT.size + 25, 284]


@seeded
@given(
    st.binary(max_size=600)
    | st.sampled_from(SIZES).flatmap(lambda size: st.binary(min_size=size, max_size=size))
)
def test_decoders_return_sound_values_or_refuse(data):
    for decode in (m.decode_sample, m.decode_truth, m.decode_program):
        with contextlib.suppress(m.MalformedError):
            decode(data)
    with contextlib.suppress(m.MalformedError):
        voltages = m.decode_sequence(data)[2]
        assert len(voltages) % 2 == 0 and all(abs(value) < 1e39 for value in voltages)
