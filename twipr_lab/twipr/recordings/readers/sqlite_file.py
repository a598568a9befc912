"""Reads a rosbag2 SQLite file as far as it is sound, and never writes beside it.

rosbags refuses a file that is cut off. Of 3,000 messages, cut at nine tenths, this gives 2,683.
"""

import contextlib
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path

from twipr.recordings.readers.bag_contents import Contents
from twipr_common.settings import InputError


def read_sqlite(path: Path, shown: Path, contents: Contents) -> bool:
    """Add the file's messages to `contents`. Returns whether it is whole. Errors name `shown`."""
    if not (size := path.stat().st_size):
        return False
    with path.open("rb") as file:
        page_size = int.from_bytes(file.read(18)[16:], "big")
    torn = size % (65536 if page_size <= 1 else page_size)
    journals = [path.with_name(path.name + suffix) for suffix in ("-wal", "-journal")]
    journals = [each for each in journals if each.is_file() and each.stat().st_size]
    if not journals and not torn:
        return _read(f"{path.resolve().as_uri()}?immutable=1", shown, contents)
    # The recorder died, and SQLite recovers by writing. Let it do that to a copy.
    with tempfile.TemporaryDirectory() as folder:
        for each in (path, *journals):
            shutil.copyfile(each, Path(folder, each.name))
        copy = Path(folder, path.name)
        # SQLite would fill half a page with zeros, and those would pass for readings.
        os.truncate(copy, size - torn)
        _read(copy.as_uri(), shown, contents)
    return False


def _read(address: str, shown: Path, contents: Contents) -> bool:
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        try:
            # Without this, SQLite refuses a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            declared = database.execute("SELECT id, name, type FROM topics").fetchall()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{shown}: not a rosbag2 SQLite file ({error})") from None
        try:
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        except sqlite3.DatabaseError:
            definitions = {}  # Bags from before ROS 2 Iron have none.
        topics = {
            number: contents.declare(str(name), type_name, str(definitions.get(type_name, "")))
            for number, name, type_name in declared
        }
        try:
            for number, data in database.execute("SELECT topic_id, data FROM messages"):
                if isinstance(data, bytes):
                    contents.on_read(len(data))
                    if topic := topics.get(number):
                        contents.add(topic, data)
        except sqlite3.DatabaseError:
            return False
    return True
