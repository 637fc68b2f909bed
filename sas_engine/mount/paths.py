"""From libfuse's paths to inode numbers.

libfuse doesn't unlink a file that is open. It renames it to `.fuse_hidden…`, and goes on using that path.
Such names live here alone and never reach the card, where the file is simply unlinked.
"""

import errno
import re
import stat
import time
from typing import NamedTuple

from sas_engine.errors import PosixError
from sas_engine.fs.filesystem import Filesystem
from sas_engine.fs.schema import ROOT
from sas_engine.store.store import FREEING

_CACHED_FOLDERS = 4096

is_hidden_name = re.compile(rb"\.fuse_hidden[0-9a-f]{16}\Z").match


class Hidden(NamedTuple):
    ino: int
    former_path: bytes


class Hiding(NamedTuple):
    """An unlink that is put off, because it may be the first half of a rename over the file."""

    folder: int
    name: bytes
    since: float


class Paths:
    def __init__(self, fs: Filesystem) -> None:
        self._fs = fs
        self._folders: dict[bytes, int] = {}
        self.hidden: dict[bytes, Hidden] = {}
        self.hiding: Hiding | None = None
        self._names: dict[int, list[bytes]] | None = None

    def split(self, path: bytes) -> tuple[int, bytes]:
        """The folder that holds `path`, and its name there."""
        parent, _, name = path.rpartition(b"/")
        return self._folders.get(parent) or self._find_folder(parent), name

    def find(self, path: bytes) -> int | None:
        parent, _, name = path.rpartition(b"/")
        if not name:
            return ROOT
        if name in self.hidden:
            return self.hidden[name].ino
        return self._fs.find(self._folders.get(parent) or self._find_folder(parent), name)

    def lookup(self, path: bytes) -> int:
        ino = self.find(path)
        if ino is None:
            raise PosixError(errno.ENOENT)
        return ino

    def names_of(self, path: bytes, ino: int, links: int) -> list[bytes]:
        """Every path by which a file is known, or was until it was unlinked."""
        hidden = self.hidden.get(path.rpartition(b"/")[2])
        names = [hidden.former_path if hidden else path]
        if links > (0 if hidden else 1):
            if self._names is None:
                self._names = self._list_linked_files()
            names += self._names.get(ino, [])
        return names

    def names_changed(self, *, folders: bool) -> None:
        self._names = None
        if folders:
            self._folders.clear()

    def hide(self, path: bytes, hidden_name: bytes) -> None:
        self._fs.store.begin(FREEING)
        folder, name = self.split(path)
        self.hidden[hidden_name] = Hidden(self._fs.lookup(folder, name), path)
        self.hiding = Hiding(folder, name, time.monotonic())

    def finish_hiding(self) -> None:
        if hiding := self.hiding:
            self.hiding = None
            self._fs.unlink(hiding.folder, hiding.name)

    def forget_hidden(self, ino: int) -> None:
        self.hidden = {name: hidden for name, hidden in self.hidden.items() if hidden.ino != ino}

    def _find_folder(self, path: bytes) -> int:
        ino = ROOT
        for name in path.split(b"/")[1:]:
            ino = self._fs.lookup(ino, name)
        if len(self._folders) >= _CACHED_FOLDERS:
            self._folders.clear()
        self._folders[path] = ino
        return ino

    def _list_linked_files(self) -> dict[int, list[bytes]]:
        """This walks the whole card, but only for a restricted app that meets a file with several names."""
        held = {hidden.ino for hidden in self.hidden.values()}
        names: dict[int, list[bytes]] = {}
        for path, entry in self._fs.walk():
            if entry.kind != stat.S_IFDIR and (entry.ino in held or self._fs.stat(entry.ino).nlink > 1):
                names.setdefault(entry.ino, []).append(b"/" + path)
        return names
