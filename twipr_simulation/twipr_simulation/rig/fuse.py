"""A `Tree` as a real file system, so that a program gets its errors from real system calls.

This speaks the kernel's FUSE protocol (linux/fuse.h, version 7.26) itself and needs no library.
"""

import ctypes
import errno
import itertools
import os
import shutil
import socket
import stat
import struct
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from twipr_common.settings import InputError
from twipr_simulation.rig.tree import File, Tree, failure

REQUEST = struct.Struct("<IIQQ16x")  # length, operation, its number, node
REPLY = struct.Struct("<IiQ")  # length, -errno, the request's number
LOOKUP, FORGET, GETATTR, SETATTR, OPEN, READ, WRITE, RELEASE = 1, 2, 3, 4, 14, 15, 16, 18
INIT, OPENDIR, READDIR, RELEASEDIR, INTERRUPT, BATCH_FORGET = 26, 27, 28, 29, 36, 42
DIRECT_IO = 1  # Every read reaches us, as every read of an attribute reaches its driver.
MNT_DETACH = 2


def _helper() -> str:
    if helper := shutil.which("fusermount3") or shutil.which("fusermount"):
        return helper
    raise InputError("the rig needs FUSE: install the package fuse3")


def _attach(folder: Path) -> int:
    """Mount an empty FUSE file system on `folder`. Returns the file that its requests come by."""
    try:
        device = os.open("/dev/fuse", os.O_RDWR)
    except OSError as error:
        raise InputError(f"the rig needs FUSE: /dev/fuse: {error.strerror}") from None
    options = f"fd={device},rootmode=40000,user_id={os.getuid()},group_id={os.getgid()}"
    if not ctypes.CDLL(None).mount(b"twipr", bytes(folder), b"fuse", 0, options.encode()):
        return device
    os.close(device)
    # Only root mounts by itself. For others, FUSE's own helper does it and hands the file over.
    ours, theirs = socket.socketpair()
    with ours, theirs:
        done = subprocess.run(
            [_helper(), "--", folder],
            env=os.environ | {"_FUSE_COMMFD": str(theirs.fileno())},
            pass_fds=[theirs.fileno()],
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise InputError(f"the rig needs FUSE: {done.stderr.strip()}")
        return socket.recv_fds(ours, 1, 1)[1][0]


def detach(folder: Path) -> None:
    """Unmount `folder`, even while it is in use or after its server was killed."""
    if ctypes.CDLL(None).umount2(bytes(folder), MNT_DETACH):
        with suppress(InputError):
            subprocess.run([_helper(), "-u", "-z", "--", folder], capture_output=True)


class Mount:
    """Call `serve` whenever this object is ready to be read."""

    def __init__(self, tree: Tree, folder: Path) -> None:
        self._tree, self._folder = tree, folder
        self._paths = ["", ""]  # By node number; the root is 1.
        self._files: dict[int, File] = {}
        self._handles = itertools.count(1)
        self._operations: dict[int, Callable[[str, bytes], bytes]] = {
            INIT: lambda *_: struct.pack("<IIIIHHI40x", 7, 26, 0, 0, 0, 0, 4096),
            LOOKUP: self._look_up,
            GETATTR: self._describe,
            SETATTR: self._describe,  # Truncating an attribute does nothing.
            OPEN: self._open,
            READ: self._read,
            WRITE: self._write,
            RELEASE: self._release,
            OPENDIR: lambda *_: bytes(16),
            READDIR: self._list,
            RELEASEDIR: lambda *_: b"",
        }
        self._device = _attach(folder)
        os.set_blocking(self._device, False)

    def fileno(self) -> int:
        """For `select`."""
        return self._device

    def close(self) -> None:
        """Unmount."""
        os.close(self._device)
        detach(self._folder)

    def serve(self) -> None:
        """Answer one request."""
        try:
            request = os.read(self._device, 65536)
        except (BlockingIOError, FileNotFoundError):
            return  # Its sender was killed in the meantime.
        _, operation, number, node = REQUEST.unpack_from(request)
        if operation in (FORGET, BATCH_FORGET, INTERRUPT):
            return
        try:
            if operation not in self._operations:
                raise failure(errno.ENOSYS)
            error, body = 0, self._operations[operation](self._paths[node], request[REQUEST.size :])
        except OSError as fault:
            error, body = -(fault.errno or errno.EIO), b""
        with suppress(FileNotFoundError):
            os.write(self._device, REPLY.pack(REPLY.size + len(body), error, number) + body)

    def _node(self, path: str) -> int:
        if path not in self._paths:
            self._paths.append(path)
        return self._paths.index(path, 1)

    def _attributes(self, path: str) -> bytes:
        mode = stat.S_IFDIR | 0o755 if self._tree.is_folder(path) else stat.S_IFREG | 0o664
        owner = (os.getuid(), os.getgid())
        return struct.pack("<QQ44xIIII12x", self._node(path), 4096, mode, 1, *owner)

    def _look_up(self, parent: str, body: bytes) -> bytes:
        path = os.path.join(parent, os.fsdecode(body.rstrip(b"\0")))
        attributes = self._attributes(path)
        # Valid for no time at all: devices come and go.
        return struct.pack("<Q32x", self._node(path)) + attributes

    def _describe(self, path: str, _body: bytes) -> bytes:
        return bytes(16) + self._attributes(path)

    def _open(self, path: str, body: bytes) -> bytes:
        handle = next(self._handles)
        self._files[handle] = self._tree.open(path, struct.unpack_from("<I", body)[0])
        return struct.pack("<QI4x", handle, DIRECT_IO)

    def _read(self, path: str, body: bytes) -> bytes:
        handle, offset, size = struct.unpack_from("<QQI", body)
        # An attribute is all there at offset 0; the buttons are a stream.
        if offset and path.startswith("class/"):
            return b""
        return self._files[handle].read()[:size]

    def _write(self, _path: str, body: bytes) -> bytes:
        handle, _, size = struct.unpack_from("<QQI", body)
        self._files[handle].write(body[40:])
        return struct.pack("<I4x", size)

    def _release(self, _path: str, body: bytes) -> bytes:
        del self._files[struct.unpack_from("<Q", body)[0]]
        return b""

    def _list(self, path: str, body: bytes) -> bytes:
        offset = struct.unpack_from("<QQ", body)[1]
        listing = b""
        for index, name in enumerate(self._tree.entries(path)[offset:], offset + 1):
            node = self._node(os.path.join(path, name))
            listing += struct.pack("<QQII", node, index, len(name), 0) + name.encode()
            listing += bytes(-len(listing) % 8)
        return listing
