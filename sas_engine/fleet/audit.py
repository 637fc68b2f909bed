"""The audit log: JSON lines in the state folder, shared by all SAS processes of one user.

There are two streams, each rotated by size. Whoever can cause refusals can therefore never push an
administrative change or a mount out of the log.
"""

import atexit
import contextlib
import fcntl
import json
import logging
import os
import pwd
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path

from sas_engine import home
from sas_engine.errors import Unavailable

FILE_SIZE = 2 << 20
FILES_KEPT = 4
WINDOW_SECONDS = 10.0
EVENTS_PER_WINDOW = 200
REPEATS_PER_WINDOW = 5

_VERSION = 1
_MAX_TEXT = 1024
_STREAMS = ("changes", "access")


class Kind(StrEnum):
    ADMIN = "admin"
    MOUNT = "mount"
    UNMOUNT = "unmount"
    LAUNCH = "launch"
    REFUSAL = "refusal"
    LEARNED = "learned"
    """Let through in learn mode; it would have been refused."""
    DROPPED = "dropped"
    """Stands for `count` different events that came too fast to be kept."""


_ACCESS_KINDS = {Kind.LAUNCH, Kind.REFUSAL, Kind.LEARNED, Kind.DROPPED}


def user_name(uid: int | None = None) -> str:
    """The name to log for `uid`; by default, for this process's user."""
    uid = os.getuid() if uid is None else uid
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return str(uid)


@dataclass(frozen=True, slots=True)
class Event:
    kind: Kind
    detail: str = ""
    """What was done, or why it was refused. It never holds the name of a file on a card."""
    user: str = field(default_factory=user_name)
    card: str = ""
    """The card's id."""
    label: str = ""
    policy: str = ""
    program: str = ""
    """The path of the binary that asked, or that was launched."""
    md5: str = ""
    sha256: str = ""
    pid: int = 0
    file: str = ""
    """The path on the card. Set it only where the policy has `log_file_names`."""
    count: int = 1
    time: datetime = field(default_factory=lambda: datetime.now(UTC))


def record(event: Event) -> None:
    """Append `event`, within the rate limit. A log that can't be written never fails the work itself."""
    for kept in _throttle.admit(event) if event.kind in _ACCESS_KINDS else [event]:
        _append(kept)


def flush() -> None:
    """Write the counts of events that the rate limit held back. It runs at exit too."""
    for summary in _throttle.drain():
        _append(summary)


def read() -> list[Event]:
    """All that the log holds, oldest first."""
    return Follower().poll()


class Follower:
    """Each `poll` gives the events since the last one, oldest first. The first gives all."""

    def __init__(self) -> None:
        # A file keeps its inode when it is rotated; its first line tells it from a reused inode.
        self._offsets: dict[tuple[int, bytes], int] = {}

    def poll(self) -> list[Event]:
        offsets = {}
        lines = []
        with contextlib.suppress(FileNotFoundError), _locked(fcntl.LOCK_SH) as folder:
            for path in (path for stream in _STREAMS for path in reversed(_files(folder, stream))):
                with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
                    identity = os.fstat(file.fileno()).st_ino, file.readline()
                    file.seek(self._offsets.get(identity, 0))
                    lines += file.read().splitlines()
                    offsets[identity] = file.tell()
            self._offsets = offsets
        return sorted(filter(None, map(_parse, lines)), key=lambda event: event.time)


class _Throttle:
    """Limits this process's access events in each window, and counts those that it holds back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._window_end = 0.0
        self._written: Counter[tuple[object, ...]] = Counter()
        self._held: dict[tuple[object, ...], Event] = {}

    def admit(self, event: Event) -> list[Event]:
        """What to write now: the counts of a window that has ended, then `event` if there is room."""
        due = self.drain() if time.monotonic() >= self._window_end else []
        key: tuple[object, ...] = (
            event.kind,
            event.detail,
            event.user,
            event.card,
            event.program,
            event.sha256,
        )
        with self._lock:
            repeats = self._written[key]
            # Each launch matters, and so does each file's name where the policy asks for names.
            repeated = repeats >= REPEATS_PER_WINDOW and event.kind != Kind.LAUNCH and not event.file
            if not repeated and self._written.total() < EVENTS_PER_WINDOW:
                self._written[key] += 1
                return [*due, event]
            if not repeats:
                key, event = (), Event(Kind.DROPPED, "Events came too fast to be kept.", count=event.count)
            earlier = self._held[key].count if key in self._held else 0
            self._held[key] = replace(event, count=earlier + event.count, file="")
        return due

    def drain(self) -> list[Event]:
        with self._lock:
            held, self._held = self._held, {}
            self._written.clear()
            self._window_end = time.monotonic() + WINDOW_SECONDS
        return list(held.values())


_throttle = _Throttle()
atexit.register(flush)


def _files(folder: Path, stream: str) -> list[Path]:
    """Newest first."""
    return [folder / f"{stream}.jsonl", *(folder / f"{stream}.{age}.jsonl" for age in range(1, FILES_KEPT))]


def _folder() -> Path:
    return home.state_dir() / "log"


@contextlib.contextmanager
def _locked(how: int) -> Iterator[Path]:
    folder = _folder()
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(fd, how)
        yield folder
    finally:
        # Closing alone wouldn't do: a child forked meanwhile would keep the lock.
        fcntl.flock(fd, fcntl.LOCK_UN)
        os.close(fd)


def _append(event: Event) -> None:
    line = _format(event)
    try:
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with _locked(fcntl.LOCK_EX) as folder:
            files = _files(folder, "access" if event.kind in _ACCESS_KINDS else "changes")
            if files[0].exists() and files[0].stat().st_size + len(line) >= FILE_SIZE:
                for older, newer in zip(files[:0:-1], files[-2::-1], strict=True):
                    with contextlib.suppress(FileNotFoundError):
                        newer.replace(older)
            with open(os.open(files[0], os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600), "ab") as file:
                # A crash may have left half a line, which must not swallow this one.
                torn = file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
                file.write(b"\n" + line if torn else line)
    except OSError as error:
        logging.getLogger(__name__).warning(
            "sas: Can't write the audit log in %s: %s. Mend that to keep a record.", _folder(), error.strerror
        )


def _format(event: Event) -> bytes:
    entry: dict[str, object] = {"v": _VERSION, "time": event.time.astimezone(UTC).isoformat()}
    for name in _FIELD_TYPES:
        if value := getattr(event, name):
            entry[name] = value[:_MAX_TEXT] if isinstance(value, str) else value
    return json.dumps(entry).encode() + b"\n"


def _parse(line: bytes) -> Event | None:
    """None for a line that a crash tore."""
    try:
        entry = json.loads(line)
        if entry["v"] > _VERSION:
            raise Unavailable("The audit log was written by a newer SAS. Update SAS on this machine.")
        values = {name: kind(entry[name]) for name, kind in _FIELD_TYPES.items() if name in entry}
        return Event(**{"user": "", **values}, time=datetime.fromisoformat(entry["time"]).astimezone(UTC))
    except (ValueError, TypeError, LookupError):
        return None


_FIELD_TYPES: dict[str, type] = {
    each.name: each.type for each in fields(Event) if isinstance(each.type, type) and each.name != "time"
}
