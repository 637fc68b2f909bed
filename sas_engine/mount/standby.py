"""Keeping apps' open files while their card is locked or out.

The mount process ends, and its keys with it. Its connection to the kernel goes to a keeper, a new process
that holds no key and refuses every request. If the card comes back unchanged, its next mount process takes
that connection over, and to the apps it is the same filesystem. Only root can put it on a folder again.
"""

import contextlib
import errno
import os
import select
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sas_engine.errors import SasError
from sas_engine.host import home, kernel
from sas_engine.host.channel import Channel
from sas_engine.host.registry import short_address
from sas_engine.mount import messages

_VERSION = 1
_ANSWER_SECONDS = 30
_LARGEST_REQUEST = 1 << 20


@dataclass(frozen=True, slots=True)
class Connection:
    kernel: int
    tree: int
    """A copy of the mount, on no folder."""
    state: dict[str, Any]
    missed: list[bytes]
    """The kernel's notices, meanwhile, of what it has closed and forgotten."""


class Keeper:
    """The mount process's side. The keeper gives up unless it is told how the card was left."""

    def __init__(self, card: str, connection: Connection, reapers: list[int]) -> None:
        self._channel, far_end = Channel.pair()
        address = _address(card)
        address.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        address.unlink(missing_ok=True)
        with far_end, socket.socket(socket.AF_UNIX) as listener:
            with short_address(address) as short:
                listener.bind(short)
            listener.listen()
            quiet = subprocess.DEVNULL
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=far_end.fileno(),
                stdout=quiet,
                stderr=quiet,
                start_new_session=True,
            )
            fds = connection.kernel, connection.tree, listener.fileno()
            self._channel.send(fds, state=connection.state, reapers=reapers)

    def confirm(self, condition: list[object]) -> None:
        """`condition` is all that must be the same when the card is next mounted."""
        with self._channel, contextlib.suppress(SasError):
            self._channel.send(condition=[_VERSION, *condition])


def take_over(card: str, condition: list[object]) -> Connection | None:
    """The card's waiting connection, if it was left in this condition. Any other is ended."""
    with contextlib.suppress(OSError, SasError), Channel(way := socket.socket(socket.AF_UNIX)) as keeper:
        with short_address(_address(card)) as short:
            way.connect(short)
        _address(card).unlink()
        keeper.send(condition=[_VERSION, *condition])
        answer = keeper.answer(_ANSWER_SECONDS, fds=2)
        connection, tree = answer.fds
        return Connection(connection, tree, answer["state"], [*map(bytes.fromhex, answer["missed"])])
    return None


def _address(card: str) -> Path:
    return home.runtime_dir() / "standby" / card


def _keep(mount: Channel) -> None:
    order = mount.answer(None, fds=3)
    connection, tree, listener = order.fds
    reapers = set()
    for pid in order["reapers"]:
        with contextlib.suppress(OSError):
            reapers.add(os.pidfd_open(pid))
    missed: list[bytes] = []
    condition = None
    while reapers:
        events = select.poll()
        for fd in (connection, listener if condition else mount.fileno(), *reapers):
            events.register(fd, select.POLLIN)
        ready = {fd for fd, _ in events.poll()}
        reapers -= ready
        if mount.fileno() in ready:
            condition = mount.answer(_ANSWER_SECONDS)["condition"]
        elif listener in ready:
            successor = Channel(socket.socket(fileno=listener).accept()[0])
            if successor.receive(_ANSWER_SECONDS)["condition"] == condition:
                successor.send(
                    [connection, tree], state=order["state"], missed=[each.hex() for each in missed]
                )
            return
        if connection in ready:
            with contextlib.suppress(BlockingIOError, FileNotFoundError):
                _answer(connection, os.read(connection, _LARGEST_REQUEST), missed)


def _answer(connection: int, request: bytes, missed: list[bytes]) -> None:
    """At once, since a process that waits for a filesystem would keep the machine from sleeping."""
    opcode = messages.opcode_of(request)
    if opcode in messages.LETTING_GO:
        missed.append(request)
    if opcode not in messages.UNANSWERED:
        os.write(
            connection, messages.outcome(request, 0 if opcode in messages.LETTING_GO else errno.ENOTCONN)
        )


if __name__ == "__main__":
    kernel.hide_memory()
    kernel.prctl(kernel.PR_SET_NAME, b"sas-standby")
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    _keep(Channel.adopt(0))
