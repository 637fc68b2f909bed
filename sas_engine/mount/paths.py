"""From libfuse's paths to inode numbers.

libfuse doesn't unlink a file that is open. It renames it to `.fuse_hidden…`, and goes on using that path.
Such names live here alone and never reach the card, where the file is simply unlinked.
"""

import errno
import re
import stat
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from sas_engine.errors import PosixError
from sas_engine.fs.filesystem import Filesystem
from sas_engine.fs.schema import ROOT
from sas_engine.store.store import URGENT

_CACHED_FOLDERS = 4096
_SPARED_NAMES = 1024

_HIDDEN_NAME = re.compile(rb"/\.fuse_hidden[0-9a-f]{16}\Z")


@dataclass(slots=True)
class Hidden:
    ino: int
    former_path: bytes
    open: bool = True
    spared: bool = False
    """The rename over it failed. It keeps its name, but the kernel may go on reaching it by this one."""


class Hiding(NamedTuple):
    """An unlink that is put off, because it may be the first half of a rename over the file."""

    folder: int
    name: bytes
    hidden: Hidden
    since: float


class Paths:
    def __init__(self, fs: Filesystem) -> None:
        self._fs = fs
        self._folders: dict[bytes, int] = {}
        self._hidden: dict[bytes, Hidden] = {}
        self.hiding: Hiding | None = None
        self._names: dict[int, set[bytes]] | None = None

    def split(self, path: bytes) -> tuple[int, bytes]:
        """The folder that holds `path`, and its name there."""
        parent, _, name = path.rpartition(b"/")
        return self._folders.get(parent) or self._find_folder(parent), name

    def find(self, path: bytes) -> int | None:
        if path == b"/":
            return ROOT
        if hidden := self.hidden_at(path):
            return hidden.ino
        return self._fs.find(*self.split(path))

    def hidden_at(self, path: bytes) -> Hidden | None:
        return self._hidden.get(path.rpartition(b"/")[2]) if self._hidden else None

    def is_hidden(self, path: bytes) -> bool:
        """Whether the name has the form that libfuse uses."""
        return _HIDDEN_NAME.search(path) is not None

    def lookup(self, path: bytes) -> int:
        ino = self.find(path)
        if ino is None:
            raise PosixError(errno.ENOENT)
        return ino

    def names_of(self, path: bytes, ino: int, links: int) -> list[bytes]:
        """Every path by which a file is known, or was until it was unlinked."""
        hidden = self.hidden_at(path)
        names = [hidden.former_path if hidden else path]
        if links > (0 if hidden else 1):
            if self._names is None:
                self._names = self._list_linked_files()
            self._names[ino] = {name for name in self._names.get(ino, ()) if self._leads_to(name, ino)}
            names += self._names[ino]
        return names

    def named(self, ino: int, old: bytes, new: bytes) -> None:
        """Note a file's new name. Those that it has lost are weeded out when they are next needed."""
        if self._names is not None and self._fs.stat(ino).nlink > 1:
            self._names.setdefault(ino, set()).update((old, new))

    def folder_changed(self, *, moved: bool) -> None:
        self._folders.clear()
        if moved:
            self._names = None

    def hide(self, path: bytes, hidden_name: bytes) -> None:
        self._fs.store.begin(URGENT)
        folder, name = self.split(path)
        hidden = self._hidden[hidden_name] = Hidden(self._fs.lookup(folder, name), path)
        self.hiding = Hiding(folder, name, hidden, time.monotonic())

    def finish_hiding(self) -> None:
        if hiding := self.hiding:
            self.hiding = None
            self._fs.unlink(hiding.folder, hiding.name)

    def closed(self, ino: int) -> None:
        """The file's last handle is gone."""
        for name, hidden in list(self._hidden.items()):
            hidden.open = hidden.open and hidden.ino != ino
            if not hidden.open and (not hidden.spared or len(self._hidden) > _SPARED_NAMES):
                del self._hidden[name]

    def _leads_to(self, path: bytes, ino: int) -> bool:
        with suppress(PosixError):
            return self.find(path) == ino
        return False

    def _find_folder(self, path: bytes) -> int:
        ino = ROOT
        for name in path.split(b"/")[1:]:
            ino = self._fs.lookup(ino, name)
        if len(self._folders) >= _CACHED_FOLDERS:
            self._folders.clear()
        self._folders[path] = ino
        return ino

    def _list_linked_files(self) -> dict[int, set[bytes]]:
        """This walks the whole card, but only for a restricted app that meets a file with several names."""
        held = {hidden.ino for hidden in self._hidden.values()}
        names: dict[int, set[bytes]] = {}
        for path, entry in self._fs.walk():
            if entry.kind != stat.S_IFDIR and (entry.ino in held or self._fs.stat(entry.ino).nlink > 1):
                names.setdefault(entry.ino, set()).add(b"/" + path)
        return names
