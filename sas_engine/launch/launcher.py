"""The launcher: a helper process that forks a reaper for each `sas run`.

It is forked before the mount process is given the key or the card, so no app ever descends from
memory that held either.
"""

import contextlib
import os
import signal
import threading
from pathlib import Path
from typing import NoReturn

from sas_engine.errors import Denied, SasError, Unavailable
from sas_engine.gate.families import Families
from sas_engine.gate.gate import Caller, Gate, seals
from sas_engine.host import kernel
from sas_engine.host.channel import Channel, Closed, Message
from sas_engine.host.processes import Process
from sas_engine.launch import reaper
from sas_engine.policy.digests import digests_of
from sas_engine.policy.policy import Mode


class Launcher:
    """The mount process's side. Create it while that has one thread and no secret."""

    def __init__(self) -> None:
        self.families = Families()
        self._lock = threading.Lock()
        self._helper, far_end = Channel.pair()
        # Never waited for, so the number stays the helper's.
        self._helper_pid = os.fork()
        if self._helper_pid == 0:
            self._helper.close()
            _serve(far_end)
        far_end.close()

    def launch(self, client: Channel, gate: Gate, folder: Path) -> None:
        """Hand `client` to a new reaper, and rule on the program that it names."""
        _, uid, _ = client.peer()
        sealed = seals(gate.policy)
        channel, far_end = Channel.pair()
        with channel:
            try:
                with far_end, self._lock:
                    self._helper.send([client.fileno(), far_end.fileno()], folder=str(folder), sealed=sealed)
            except Closed:
                raise Unavailable(
                    "The card's launcher has ended. Unmount the card and mount it again."
                ) from None
            # From here on only the reaper speaks to the client.
            try:
                message = channel.receive(reaper.APPROVAL_SECONDS, fds=1)
                channel.send(in_place=self._approve(message, gate, uid, sealed))
            except SasError as error:
                channel.send_error(error)

    def _approve(self, message: Message, gate: Gate, uid: int, sealed: bool) -> bool:
        """Found the family. Returns whether the program may run where it lies, whoever can change it."""
        (program,) = message.fds
        try:
            digests = digests_of(program)
        finally:
            os.close(program)
        path, pid = message.field("path", str), message.field("pid", int)
        try:
            app = gate.admit_launch(Caller(pid, uid, path, digests))
        except Denied:
            raise Denied(
                f"{path} isn't approved by this card's policy, {gate.policy.name}. "
                "Have an administrator add it with `sas policy allow`, then `sas policy apply`."
            ) from None
        with contextlib.ExitStack() as cleanup:
            process = cleanup.enter_context(Process(pid))
            if process.parent_pid() != self._helper_pid:
                raise Closed
            self.families.add(process, app.name if app else "", sealed=sealed)
            cleanup.pop_all()
        # A user's own mount doesn't hold against them, and an app in their home needs the files beside it.
        trusted = uid == os.geteuid() and app is not None and app.path == path
        return trusted or gate.policy.mode is Mode.LEARN


def _serve(engine: Channel) -> NoReturn:
    try:
        os.setsid()
        kernel.prctl(kernel.PR_SET_NAME, b"sas-launcher")
        nothing = os.open(os.devnull, os.O_RDWR)
        for fd in range(3):
            os.dup2(nothing, fd)
        os.closerange(3, engine.fileno())
        os.closerange(engine.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while True:
            order = engine.receive(None, fds=2)
            # If no process can be made, the client sees its connection close.
            with contextlib.suppress(OSError):
                if os.fork() == 0:
                    _reap(engine, order)
            for fd in order.fds:
                os.close(fd)
    finally:
        os._exit(0)


def _reap(helper_channel: Channel, order: Message) -> NoReturn:
    try:
        helper_channel.close()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        client, engine = map(Channel.adopt, order.fds)
        reaper.launch(client, engine, Path(order.field("folder", str)), sealed=order.field("sealed", bool))
    finally:
        os._exit(0)
