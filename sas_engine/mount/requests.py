"""libfuse's callbacks, one method each: check the caller, then call the filesystem.

They take libfuse's own arguments and fill its structures directly, because Python calls per request are
the cost that matters. The gate decides at each call that names a path. Calls on a handle don't ask again:
the handle is the verdict, and the kernel sends some of them with no caller at all.
"""

import errno
import os
import stat
import time
from collections.abc import Callable
from ctypes import addressof, memmove, string_at
from itertools import count
from typing import Any, NamedTuple

from sas_engine.access.gate import Gate, Grant
from sas_engine.errors import PosixError
from sas_engine.fs.card import Card
from sas_engine.fs.inode import Inode, Owner
from sas_engine.fs.schema import NAME_MAX, ROOT
from sas_engine.mount.paths import Paths
from sas_engine.mount.permissions import Permissions
from sas_engine.mount.view import View
from sas_engine.store.extent import RECORD_SIZE
from sas_engine.store.layout import BLOCK_SIZE

Pointer = Any
"""A ctypes pointer from libfuse."""

NO_ID = 0xFFFFFFFF
"""No user or group has this number."""

_ACCESS = (os.R_OK, os.W_OK, os.R_OK | os.W_OK, os.R_OK | os.W_OK)
_BILLION = 10**9
_UTIME_NOW, _UTIME_OMIT = (1 << 30) - 1, (1 << 30) - 2

# A write that bypasses the page cache saves a copy and the kernel's question about file capabilities.
# Before Linux 6.6 it would leave other readers' cached pages stale.
_DIRECT_WRITES = tuple(int(part) for part in os.uname().release.replace("-", ".").split(".")[:2]) >= (6, 6)


class Handle(NamedTuple):
    ino: int
    opener: int
    """The thread that opened it."""
    listing: tuple[bytes, Grant] | None = None
    """For a folder that a restricted app opened: its path, and what filters its entries."""


class Requests:
    caller: Any

    def __init__(self, card: Card, view: View, gate: Gate | None) -> None:
        self._card = card
        self._fs = card.fs
        self._view = view
        self._gated = gate is not None
        self.paths = Paths(card.fs)
        self.permissions = permissions = Permissions(card.fs, self.paths, view, gate)
        self._admit, self._reach, self._reach_entry = (
            permissions.admit,
            permissions.reach,
            permissions.reach_entry,
        )
        self.handles: dict[int, Handle] = {}
        self._handle_numbers = count(1)
        self._mounted_at = time.time_ns()

    def attach(self, caller: Any, new_status: Callable[[], Any]) -> None:
        """Take libfuse's context of the serving thread, and what makes an empty `struct stat`."""
        self.caller = self.permissions.caller = caller
        self._new_status = new_status

    # Attributes

    def getattr(self, path: bytes, status: Pointer) -> int:
        if path == b"/":
            return self._getattr_of_top(status)
        inode = self.permissions.look_up(path)
        if inode is None:
            if self.paths.is_hidden(path):
                self._mark_request()
            return -errno.ENOENT
        if (hidden := self.paths.hidden_at(path)) and hidden.open:
            inode.nlink += 1  # libfuse takes off one for the hidden name.
        return self._describe(inode, status[0])

    def access(self, path: bytes, access: int) -> None:
        ino = self._reach(path, access)
        if access & os.X_OK and not (mode := self._fs.stat(ino).mode) & 0o111 and not stat.S_ISDIR(mode):
            raise PosixError(errno.EACCES)  # Even for root.

    def fgetattr(self, _: bytes | None, status: Pointer, info: Pointer) -> int:
        return self._describe(self._fs.stat(self.handles[info[0].fh].ino), status[0])

    def chmod(self, path: bytes, mode: int) -> None:
        self._fs.set_attributes(self._reach(path, write=True), mode=mode)

    def chown(self, path: bytes, uid: int, gid: int) -> None:
        ino = self._reach(path, write=True)
        self._fs.set_attributes(ino, uid=None if uid == NO_ID else uid, gid=None if gid == NO_ID else gid)

    def utimens(self, path: bytes, times: Pointer) -> None:
        ino = self._reach(path, write=True)
        self._fs.set_attributes(
            ino, atime=_nanoseconds(times[0].actime), mtime=_nanoseconds(times[0].modtime)
        )

    def truncate(self, path: bytes, size: int) -> None:
        self._fs.truncate(self._reach(path, os.W_OK), size)

    def ftruncate(self, _: bytes | None, size: int, info: Pointer) -> None:
        self._fs.truncate(self.handles[info[0].fh].ino, size)

    def statfs(self, _: bytes, status: Pointer) -> None:
        usage, out = self._card.usage(), status[0]
        out.f_bsize = out.f_frsize = BLOCK_SIZE
        out.f_blocks = usage.capacity // BLOCK_SIZE
        out.f_bfree = out.f_bavail = usage.free // BLOCK_SIZE
        out.f_namemax = NAME_MAX

    # Names

    def mknod(self, path: bytes, mode: int, device: int) -> None:
        self._fs.create(*self._reach_entry(path), mode, self._owner(), device)

    def mkdir(self, path: bytes, mode: int) -> None:
        self._fs.create(*self._reach_entry(path, is_dir=True), stat.S_IFDIR | mode, self._owner())

    def symlink(self, target: bytes, path: bytes) -> None:
        self._fs.symlink(*self._reach_entry(path), target, self._owner())

    def readlink(self, path: bytes, buffer: Pointer, size: int) -> None:
        target = self._fs.readlink(self._reach(path))[: size - 1] + b"\0"
        memmove(buffer, target, len(target))

    def link(self, old: bytes, new: bytes) -> None:
        ino = self._reach(old)
        if grant := self._admit():
            for name in self.paths.names_of(old, ino, self._fs.stat(ino).nlink):
                grant.check_link(name, new)
        self._fs.link(ino, *self.permissions.writable_place(new))
        self.paths.named(ino, old, new)

    def unlink(self, path: bytes) -> None:
        if self.caller.pid == 0 and self.paths.is_hidden(path):
            return  # libfuse is tidying up a name that the card never had.
        self._fs.unlink(*self._reach_entry(path))

    def rmdir(self, path: bytes) -> None:
        self._fs.rmdir(*self._reach_entry(path, is_dir=True))
        self.paths.folder_changed(moved=False)

    def rename(self, old: bytes, new: bytes) -> None:
        if hiding := self.paths.hiding:
            # That was the first half of this rename, which replaces the file in one step or not at all.
            self.paths.hiding, hiding.hidden.spared = None, True
            self._rename(old, new)
            hiding.hidden.spared = False
        elif self.request_is_marked():
            self._reach_entry(old)
            self.paths.hide(old, new.rpartition(b"/")[2])
        else:
            self._rename(old, new)

    def _rename(self, old: bytes, new: bytes) -> None:
        grant, paths = self._admit(), self.paths
        ino = paths.lookup(old)
        is_dir = stat.S_ISDIR(self._fs.stat(ino).mode)
        if grant:
            inside = self._fs.walk(ino) if is_dir else ()
            below = ((path, entry.kind == stat.S_IFDIR) for path, entry in inside)
            grant.check_rename(old, new, is_dir=is_dir, below=below)
        self._fs.rename(*self.permissions.writable_place(old), *self.permissions.writable_place(new))
        if is_dir:
            paths.folder_changed(moved=True)
        else:
            paths.named(ino, old, new)

    # Files

    def create(self, path: bytes, mode: int, info: Pointer) -> None:
        inode = self._fs.create(*self._reach_entry(path), mode, self._owner())
        self._open_file(inode.ino, info[0])

    def open(self, path: bytes, info: Pointer) -> None:
        file = info[0]
        access = _ACCESS[file.flags & os.O_ACCMODE]
        ino = self._reach(path, access)
        if access & os.W_OK:
            self._fs.store.check_writable()
        self._open_file(ino, file)

    def read(self, _: bytes | None, buffer: Pointer, size: int, offset: int, info: Pointer) -> int:
        self.permissions.uses += 1
        start = position = addressof(buffer.contents)
        for part in self._fs.data.read(self._fs.stat(self.handles[info[0].fh].ino), offset, size):
            memmove(position, part, len(part))
            position += len(part)
        return position - start

    def write(self, _: bytes | None, buffer: Pointer, size: int, offset: int, info: Pointer) -> int:
        self.permissions.uses += 1
        file = info[0]
        ino = self.handles[file.fh].ino
        if file.flags & os.O_APPEND:
            offset = self._fs.stat(ino).size  # The kernel misses what was added under the file's other names.
        return self._fs.write(ino, offset, string_at(buffer, size))

    def fsync(self, _: bytes | None, data_only: int, info: Pointer) -> None:
        self._fs.store.commit()

    def release(self, _: bytes | None, info: Pointer) -> None:
        self.close_handle(info[0].fh)

    def close_handle(self, number: int) -> None:
        ino = self.handles.pop(number).ino
        if self._fs.release(ino):
            self.paths.closed(ino)

    # Folders

    def opendir(self, path: bytes, info: Pointer) -> None:
        ino, grant = self._reach(path, os.R_OK), self._admit()
        info[0].fh = self._new_handle(
            Handle(ino, self.caller.pid, (path.rstrip(b"/"), grant) if grant else None)
        )

    def readdir(
        self, _: bytes | None, buffer: int, fill: Callable[..., int], offset: int, info: Pointer
    ) -> None:
        # With every offset 0, libfuse keeps the whole listing, so changes meanwhile can't upset it.
        handle = self.handles[info[0].fh]
        folder, listing = handle.ino, handle.listing
        status = self._new_status()
        status.st_mode = stat.S_IFDIR
        for name, status.st_ino in ((b".", folder), (b"..", self._fs.stat(folder).link)):
            fill(buffer, name, status, 0)
        for name, status.st_ino, kind in self._fs.entries(folder):
            if not listing or listing[1].sees(listing[0] + b"/" + name, is_dir=kind == stat.S_IFDIR):
                status.st_mode = kind
                fill(buffer, name, status, 0)

    fsyncdir = fsync
    releasedir = release

    # Extended attributes

    def getxattr(self, path: bytes, name: bytes, buffer: Pointer, size: int) -> int:
        if name.startswith((b"security.", b"system.")):
            # Asked before each cached write, whoever holds the handle. This answer also stops `ls` asking.
            return -errno.ENOTSUP
        return _hand_over(self._fs.xattrs.get(self._reach(path, os.R_OK), name), buffer, size)

    def listxattr(self, path: bytes, buffer: Pointer, size: int) -> int:
        return _hand_over(
            b"".join(name + b"\0" for name in self._fs.xattrs.names(self._reach(path))), buffer, size
        )

    def setxattr(self, path: bytes, name: bytes, value: Pointer, size: int, flags: int) -> None:
        self._fs.xattrs.set(self._reach(path, os.W_OK), name, string_at(value, size), flags)

    def removexattr(self, path: bytes, name: bytes) -> None:
        self._fs.xattrs.remove(self._reach(path, os.W_OK), name)

    # Telling one request from the next

    def request_is_marked(self) -> bool:
        return bool(self.caller.gid == NO_ID)

    def _mark_request(self) -> None:
        """libfuse probes for a free hidden name, renames to it and may rename again, all for one request.

        A mark in its context lasts until the next request, and so tells its calls from a user's own.
        """
        self.caller.gid = NO_ID

    def _getattr_of_top(self, status: Pointer) -> int:
        if self._view.other_users and self.caller.uid != 0:
            self._admit()
        top = self._fs.stat(ROOT)
        if self._gated:
            # The kernel keeps these where anyone can read them without a request.
            top.nlink = 1
            top.atime = top.mtime = top.ctime = self._mounted_at
        return self._describe(top, status[0])

    def _owner(self) -> Owner:
        return Owner(self.caller.uid, self.caller.gid if self._view.keep_owners else self._view.gid)

    def _open_file(self, ino: int, file: Any) -> None:
        file.fh = self._new_handle(Handle(ino, self.caller.pid))
        # A file opened only for writing can't be mapped, so it has no use for the page cache.
        file.direct_io = _DIRECT_WRITES and file.flags & os.O_ACCMODE == os.O_WRONLY

    def _new_handle(self, handle: Handle) -> int:
        number = next(self._handle_numbers)
        self.handles[number] = handle
        self._fs.hold(handle.ino)
        return number

    def _describe(self, inode: Inode, out: Any) -> int:
        owner = inode if self._view.keep_owners else self._view
        out.st_ino = inode.ino
        out.st_mode = mode = inode.mode
        out.st_nlink = inode.nlink
        out.st_uid = owner.uid
        out.st_gid = owner.gid
        out.st_size = inode.size
        out.st_blocks = (inode.stored + 511) >> 9
        out.st_blksize = RECORD_SIZE
        if inode.link and not stat.S_ISDIR(mode):
            out.st_rdev = inode.link
        spec = out.st_atimespec
        spec.tv_sec, spec.tv_nsec = divmod(inode.atime, _BILLION)
        spec = out.st_mtimespec
        spec.tv_sec, spec.tv_nsec = divmod(inode.mtime, _BILLION)
        spec = out.st_ctimespec
        spec.tv_sec, spec.tv_nsec = divmod(inode.ctime, _BILLION)
        return 0


def _nanoseconds(spec: Any) -> int | None:
    if spec.tv_nsec == _UTIME_OMIT:
        return None
    return time.time_ns() if spec.tv_nsec == _UTIME_NOW else int(spec.tv_sec * _BILLION + spec.tv_nsec)


def _hand_over(value: bytes, buffer: Pointer, size: int) -> int:
    """With `size` 0 the caller asks only for the length."""
    if size:
        if len(value) > size:
            return -errno.ERANGE
        memmove(buffer, value, len(value))
    return len(value)
