"""Processes as /proc shows them, and the families that the launcher started.

A number may come to mean another process at any time. An open /proc/PID folder never does: once its
process is gone, everything read through it fails. So each question goes through such a folder.
"""

import contextlib
import os
import signal
import threading
import time
from dataclasses import dataclass
from typing import Self

from sas_engine.errors import Busy

MAX_FAMILIES = 512
_MAX_ANCESTORS = 256


def ticks_since_boot() -> int:
    """Now, on the clock of `Process.started`."""
    return int(time.clock_gettime(time.CLOCK_BOOTTIME) * os.sysconf("SC_CLK_TCK"))


class Process:
    """One process or thread. Its methods raise `OSError` once it is gone."""

    __slots__ = ("fd", "pid")

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.fd = os.open(f"/proc/{pid}", os.O_RDONLY | os.O_DIRECTORY)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        os.close(self.fd)

    def alive(self) -> bool:
        try:
            return self._stat()[0] not in b"ZX"
        except OSError:
            return False

    def killed(self) -> bool:
        """Whether it ends as soon as the call that it waits in returns."""
        return bool(int(self._status(b"SigPnd")[0], 16) >> (signal.SIGKILL - 1) & 1)

    def parent_pid(self) -> int:
        return int(self._stat()[1])

    def started(self) -> int:
        return int(self._stat()[19])

    def uid(self) -> int:
        """The user whom filesystems see."""
        return int(self._status(b"Uid")[3])

    def leader_pid(self) -> int:
        """The process that this thread belongs to."""
        return int(self._status(b"Tgid")[0])

    def program(self) -> str:
        """For people to read. A path proves nothing about the program."""
        return os.readlink("exe", dir_fd=self.fd).removesuffix(" (deleted)").removeprefix("/memfd:")

    def _stat(self) -> list[bytes]:
        # The name comes first, in brackets, and may hold anything.
        return self._read("stat").rpartition(b")")[2].split()

    def _status(self, field: bytes) -> list[bytes]:
        return self._read("status").partition(b"\n%s:" % field)[2].partition(b"\n")[0].split()

    def _read(self, name: str) -> bytes:
        fd = os.open(name, os.O_RDONLY, dir_fd=self.fd)
        try:
            return os.read(fd, 4096)
        finally:
            os.close(fd)


@dataclass(frozen=True, slots=True)
class Family:
    """All that descends from one launch. Its reaper adopts the orphans, so nothing leaves or joins."""

    reaper: int
    started: int
    app: str
    """The name of the app that was launched."""
    sealed: bool


class Families:
    """The launches that are still running. Safe to use from several threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_reaper: dict[int, tuple[Process, Family]] = {}

    def add(self, reaper: Process, app: str, *, sealed: bool) -> None:
        """Takes `reaper` over, unless it raises."""
        family = Family(reaper.pid, reaper.started(), app, sealed)
        with self._lock:
            self._forget_ended()
            if len(self._by_reaper) >= MAX_FAMILIES:
                raise Busy(f"{MAX_FAMILIES} apps are running from this card. Close some.")
            self._by_reaper[reaper.pid] = reaper, family

    def running(self) -> list[Family]:
        with self._lock:
            self._forget_ended()
            return [family for _, family in self._by_reaper.values()]

    def of(self, process: Process) -> Family | None:
        """The family that `process` belongs to, or is the reaper of."""
        if family := self._headed_by(process.pid):
            return family
        # An ancestor that exits during the walk breaks it. Its children are adopted, so look again.
        for _ in range(3):
            with contextlib.suppress(OSError):
                return self._above(process)
        return None

    def _above(self, process: Process) -> Family | None:
        with contextlib.ExitStack() as ancestors:
            for _ in range(_MAX_ANCESTORS):
                pid = process.parent_pid()
                if pid <= 1 or not self._by_reaper:
                    break
                family = self._headed_by(pid)
                parent = ancestors.enter_context(Process(pid))
                # Only if it is the parent still was the number not reused meanwhile.
                if process.parent_pid() != pid:
                    raise ProcessLookupError
                if family:
                    return family
                process = parent
        return None

    def _headed_by(self, pid: int) -> Family | None:
        with self._lock:
            reaper, family = self._by_reaper.get(pid, (None, None))
            return family if reaper and reaper.alive() else None

    def _forget_ended(self) -> None:
        for pid, (reaper, _) in list(self._by_reaper.items()):
            if not reaper.alive():
                del self._by_reaper[pid]
                reaper.close()
