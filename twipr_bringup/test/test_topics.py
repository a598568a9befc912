"""The recorder describes each topic's type as ROS does."""

import json

import pytest
from ament_index_python import get_package_share_path
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from twipr.recordings.message_types import installed_definition
from twipr_bringup.topics import recorded_topics


@pytest.mark.parametrize("type_name", sorted({each.type_name for each in recorded_topics([""])}))
def test_each_recorded_type_has_the_hash_that_ros_gives_it(type_name):
    package, _, name = type_name.partition("/")
    pytest.importorskip(package)
    described = json.loads((get_package_share_path(package) / f"{name}.json").read_text())
    hashes = {each["type_name"]: each["hash_string"] for each in described["type_hashes"]}
    text, type_hash = installed_definition(type_name)
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(text, type_name))
    assert store.hash_rihs01(type_name) == type_hash == hashes[type_name]
