"""Pipes in the place of the files that a sealed app's streams are redirected to.

A file's descriptor leads out of the sandbox: the app could load that file as code. This module is on the
start-up path of `sas run`.
"""

import contextlib
import os
import stat
from typing import TYPE_CHECKING

from sas_engine.errors import from_os_error

if TYPE_CHECKING:
    from threading import Thread

_PIECE = 1 << 16


class Pipes:
    """Its block copies to and fro. It ends when all that the app's family wrote has arrived."""

    def __init__(self) -> None:
        self._copies: list[tuple[int, int, bool]] = []
        self._theirs: list[int] = []
        self._outputs: list[Thread] = []
        self._failure: OSError | None = None

    def in_place_of_files(self, streams: list[int]) -> list[int]:
        given = list(streams)
        for number, fd in enumerate(streams):
            if stat.S_IFMT(os.fstat(fd).st_mode) in (stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR):
                continue
            if number == 2 and os.path.sameopenfile(streams[1], fd):
                given[2] = given[1]  # So that the two stay in order.
                continue
            out, into = os.pipe()
            given[number] = into if number else out
            self._theirs.append(given[number])
            self._copies.append((out, fd, True) if number else (fd, into, False))
        return given

    def __enter__(self) -> None:
        for fd in self._theirs:
            os.close(fd)
        for source, target, is_output in self._copies:
            import threading

            thread = threading.Thread(target=self._copy, args=(source, target, is_output), daemon=True)
            thread.start()
            self._outputs += [thread] * is_output

    def __exit__(self, kind: object, *_: object) -> None:
        for thread in self._outputs if kind is None else ():
            thread.join()
        if self._failure and kind is None:
            raise from_os_error(self._failure, "write the app's output to")

    def _copy(self, source: int, target: int, is_output: bool) -> None:
        try:
            while piece := os.read(source, _PIECE):
                while piece:
                    piece = piece[os.write(target, piece) :]
        except OSError as error:
            self._failure = error if is_output else self._failure
        with contextlib.suppress(OSError):
            os.close(source if is_output else target)
