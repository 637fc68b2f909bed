"""The reaper: one small process for each launch, which starts the app and heads its family.

It takes the caller's identity before it reads a byte from them, has the mount process approve the
program, starts it, and then relays signals one way and the exit status the other. It lives until
the last of the app's descendants has ended.
"""

import contextlib
import fcntl
import grp
import os
import select
import signal
import termios
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn, Self

from sas_engine.errors import SasError, Unavailable, from_os_error
from sas_engine.host import kernel
from sas_engine.host.channel import Channel, Malformed, Message
from sas_engine.launch import sealing
from sas_engine.launch.environment import environment_for
from sas_engine.launch.pinning import Program, pin

REQUEST_SECONDS = 10
APPROVAL_SECONDS = 120
_MAX_REQUEST = 16 << 20

# A range that systemd, shadow's subordinate ids and the usual directory services all leave unused.
_PRIVATE_GIDS = range(0x7000_0000, 0x7FFE_0000)


@dataclass(frozen=True, slots=True)
class _Request:
    program: str
    argv: list[str]
    environment: list[str]
    directory: str
    umask: int
    terminal: bool
    """Standard input is a new terminal, for the app to control."""
    detached: bool
    """The caller won't wait, and the app outlives it."""

    @classmethod
    def read(cls, message: Message) -> Self:
        request = cls(
            message.field("program", str),
            message.strings("argv"),
            message.strings("environment"),
            message.field("directory", str),
            message.field("umask", int) & 0o777,
            message.field("terminal", bool),
            message.field("detached", bool),
        )
        paths = request.program, request.directory
        if len(message.fds) != 3 or not any(request.argv[:1]) or not all(map(os.path.isabs, paths)):
            raise Malformed
        return request


def launch(client: Channel, engine: Channel, folder: Path, *, sealed: bool) -> None:
    """Serve one `sas run`. `engine` leads to the mount process."""
    try:
        with engine:
            request, app = _start(client, engine, folder, sealed)
    except SasError as error:
        client.send_error(error)
    except OSError as error:
        client.send_error(from_os_error(error, "start" if error.filename else "launch"))
    except ValueError:
        client.send_error(Malformed())
    else:
        _Watch(client, app, request).run()


def _start(client: Channel, engine: Channel, folder: Path, sealed: bool) -> tuple[_Request, int]:
    _, uid, gid = client.peer()
    own_mount = uid == os.geteuid()
    os.setsid()
    kernel.prctl(kernel.PR_SET_NAME, b"sas-reaper")
    kernel.prctl(kernel.PR_SET_CHILD_SUBREAPER, 1)
    scratch = sealing.isolate(folder, uid) if sealed else {}
    if not own_mount:
        _become(uid, [gid, *client.peer_groups()])

    client.send(ready=True)
    message = client.receive(REQUEST_SECONDS, limit=_MAX_REQUEST, fds=3)
    request = _Request.read(message)
    program = pin(request.program)
    engine.send([program.fd], pid=os.getpid(), path=program.path)
    if engine.answer(APPROVAL_SECONDS).field("in_place", bool):
        program = replace(program, in_place=True)

    environment = environment_for(uid, request.environment, own_mount=own_mount)
    if scratch:
        environment.setdefault("XAUTHORITY", os.path.join(environment["HOME"], ".Xauthority"))
    try:
        os.chdir(request.directory)
    except OSError as error:
        raise from_os_error(error, "start in") from None
    if request.terminal:
        fcntl.ioctl(message.fds[0], termios.TIOCSCTTY, 0)

    parent_end, child_end = Channel.pair()
    app = os.fork()
    if app == 0:
        _become_app(child_end, request, message, program, environment | scratch, folder if sealed else None)
    # The reaper must keep neither the card busy nor the caller's pipes open.
    os.chdir("/")
    child_end.close()
    for fd in (program.fd, *message.fds):
        os.close(fd)
    with parent_end:
        parent_end.expect_silence()
    return request, app


def _become(uid: int, groups: list[int]) -> None:
    """Become the user, under a group that no other process has.

    The kernel then lets none of the user's other processes trace this one or look into its /proc
    entries. The group is new at each launch, so a set-group-id file left by one app opens no other.
    """
    taken = True
    while taken:
        gid = _PRIVATE_GIDS[int.from_bytes(os.urandom(8)) % len(_PRIVATE_GIDS)]
        try:
            grp.getgrgid(gid)
        except KeyError:
            taken = gid in groups
    try:
        os.setgroups(groups)
        os.setresgid(gid, gid, gid)
        os.setresuid(uid, uid, uid)
    except OSError as error:
        raise Unavailable(
            f"The app can't be given a group of its own ({error.strerror}). "
            "Mount the card as the machine's real root, outside any container."
        ) from None
    kernel.hide_memory()


def _become_app(
    reaper: Channel,
    request: _Request,
    message: Message,
    program: Program,
    environment: dict[str, str],
    sealed_to: Path | None,
) -> NoReturn:
    try:
        for number, fd in enumerate(message.fds):
            os.dup2(fd, number)
        os.setpgid(0, 0)
        if request.terminal:
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
            os.tcsetpgrp(0, os.getpid())
        for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        os.umask(request.umask)
        if sealed_to:
            sealing.confine(sealed_to)
        program.execute(request.argv, environment)
    except OSError as error:
        error.filename = program.path
        reaper.send_error(from_os_error(error, "start"))
    except ValueError:
        reaper.send_error(Malformed())
    finally:
        os._exit(1)


class _Watch:
    """Relays between the caller and the app, and buries the family's dead."""

    def __init__(self, client: Channel, app: int, request: _Request) -> None:
        self._client: Channel | None = client
        self._app: int | None = app
        self._detached = request.detached

    def run(self) -> None:
        wakeups, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        # The terminal hangs up when `sas run` ends, which may be long before the family does.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        self._tell(started=self._app)
        while self._reap():
            ready, _, _ = select.select(
                [wakeups, self._client.fileno()] if self._client else [wakeups], [], []
            )
            if wakeups in ready:
                os.read(wakeups, 4096)
            elif self._client:
                self._hear(self._client)

    def _reap(self) -> bool:
        """Whether any of the family is left."""
        while True:
            try:
                pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED)
            except ChildProcessError:
                return False
            if pid == 0:
                return True
            if pid == self._app and os.WIFSTOPPED(status):
                self._tell(stopped=True)
            elif pid == self._app:
                self._app = None
                self._tell(exited=os.waitstatus_to_exitcode(status))

    def _hear(self, client: Channel) -> None:
        try:
            self._signal(client.receive(REQUEST_SECONDS).field("signal", int))
        except SasError:
            client.close()
            self._client = None
            if not self._detached:
                self._signal(signal.SIGHUP)
                self._signal(signal.SIGCONT)

    def _signal(self, number: int) -> None:
        # Until the app is reaped, its number can't mean another process.
        if self._app and number in signal.valid_signals():
            with contextlib.suppress(OSError):
                os.killpg(os.getpgid(self._app), number)

    def _tell(self, **news: object) -> None:
        if self._client:
            with contextlib.suppress(SasError):
                self._client.send((), **news)
