"""Settings, their units, and the specifications that are made of them."""

import dataclasses
import pickle
from dataclasses import dataclass

import pytest

from twipr_common.files import read_document
from twipr_common.settings import InputError, Setting, parse_options
from twipr_common.specification import Labelled, Specification, setting

READ = []


def read(name):
    READ.append(name)
    return name.upper()


@dataclass(frozen=True)
class Trip(Specification):
    length: float = setting(1.0, "how long it takes; 0 is no time", 0, 100, unit="s")
    stops: int = setting(0, "how often it stops", 0, 9)
    route: Labelled[str] = setting("north", "a file", load=read)


@pytest.mark.parametrize(
    ("unit", "text", "value"),
    [("s", "250ms", 0.25), ("ms", "0.5 s", 500), ("kg", "650 g", 0.65), ("1", "10 %", 0.1)],
)
def test_a_number_is_converted_to_the_stated_unit_whatever_the_description_says(unit, text, value):
    assert Setting("x", 0.0, "start, m since then", unit=unit).parse(text) == value


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"length": "2 kg"}, "its unit is s"),
        ({"length": 101}, r"from 0 to 100, not 101 \(how long it takes, s; 0 is no time\)"),
        ({"stops": "1.5"}, "whole number"),
        ({"stops": "3 s"}, "must be a number"),
        ({"lenght": 1}, "did you mean 'length'"),
    ],
)
def test_a_wrong_value_is_named_before_any_file_is_read(given, cause):
    READ.clear()
    with pytest.raises(InputError, match=cause):
        Trip.parse(given)
    assert not READ


def test_a_specification_is_typed_frozen_and_shows_its_texts():
    trip = Trip.parse({"length": "1500 ms", "stops": "2", "route": "south"})
    assert (trip.length, trip.stops, trip.route.value) == (1.5, 2, "SOUTH")
    assert trip.values() == {"length": 1.5, "stops": 2, "route": "south"}
    assert pickle.loads(pickle.dumps(trip)) == trip == Trip.among(trip.values() | {"other": 1})
    assert [each.name for each in Trip.settings()] == list(trip.values())
    with pytest.raises(dataclasses.FrozenInstanceError):
        trip.stops = 3


def test_a_file_is_read_again_only_under_another_name_and_an_object_never():
    READ.clear()
    trip = Trip.parse({})
    assert trip.changed(trip.values() | {"stops": "4"}).stops == 4
    assert trip.changed({"route": "east"}).route.value == "EAST"
    assert Trip.parse({"route": Labelled("mine", 7)}).route.value == 7
    assert READ == ["north", "east"]


def test_options_may_hold_lists():
    assert parse_options("q=1,2,r=3") == {"q": "1,2", "r": "3"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_checked_values_and_an_error_its_line(tmp_path, encoding):
    (path := tmp_path / "trip.yaml").write_bytes("length: 1 min\r\nstops: 10\r\n".encode(encoding))
    length, stops, _ = Trip.settings()
    assert read_document(path).value(length) == 60
    with pytest.raises(InputError, match=r"trip\.yaml:2: stops must be from 0 to 9"):
        read_document(path).value(stops)
