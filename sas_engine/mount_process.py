"""The entry of the mount process, which `mount.start` runs by name. It joins a mount to the audit log."""

import os
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from sas_engine.access import kernel
from sas_engine.access.channel import LARGE, Channel, Closed
from sas_engine.access.gate import Decision, Outcome
from sas_engine.access.launcher import Launcher
from sas_engine.errors import ExitCode, SasError, from_os_error
from sas_engine.fleet import audit
from sas_engine.fleet.audit import Event, Kind

if TYPE_CHECKING:
    from sas_engine.mount.session import Session

_KINDS = {Outcome.LAUNCHED: Kind.LAUNCH, Outcome.REFUSED: Kind.REFUSAL, Outcome.LEARNED: Kind.LEARNED}


class AuditJournal:
    def __init__(self, card: str, label: str) -> None:
        self._card = card
        self._label = label

    def mounted(self, folder: Path, user: int, policy: str) -> None:
        self._record(Event(Kind.MOUNT, f"Mounted on {folder} for {audit.user_name(user)}.", policy=policy))

    def decided(self, decision: Decision) -> None:
        caller, digests = decision.caller, decision.caller.digests
        self._record(
            Event(
                _KINDS[decision.outcome],
                decision.reason,
                user="" if caller.uid is None else audit.user_name(caller.uid),
                policy=decision.policy,
                program=caller.program,
                md5=digests.md5 if digests else "",
                sha256=digests.sha256 if digests else "",
                pid=caller.pid,
                file=decision.file,
            )
        )

    def unmounted(self, folder: Path, failure: SasError | None) -> None:
        audit.flush()
        self._record(Event(Kind.UNMOUNT, f"Unmounted from {folder}. {failure or ''}".rstrip()))

    def _record(self, event: Event) -> None:
        audit.record(replace(event, card=self._card, label=self._label))


def main(fd: int, foreground: bool) -> int:
    kernel.hide_memory()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if not foreground and os.fork():
        return ExitCode.OK
    if moved := os.environ.get("SAS_HOME"):
        os.environ["SAS_HOME"] = os.path.abspath(moved)
    os.chdir("/")
    starter = Channel.adopt(fd)
    # Forked first, while the key is still in the socket and the card's code isn't loaded.
    launcher = Launcher()

    def on_ready(session: "Session") -> None:
        if foreground:
            for line in (*session.current_notices(), f"Mounted on {session.folder}. Ctrl-C unmounts."):
                _say(line)
            return
        try:
            starter.send()
        except Closed:
            # Whoever asked for the mount gave up, and would never know of it.
            os.kill(os.getpid(), signal.SIGTERM)

    try:
        order = starter.receive(None, limit=LARGE, fds=1)
        from sas_engine.mount.process import serve_card

        serve_card(order, launcher, AuditJournal, on_ready)
    except (SasError, OSError) as error:
        failure = error if isinstance(error, SasError) else from_os_error(error)
        _say(str(failure))
        starter.send_error(failure)
        return failure.exit_code
    return ExitCode.OK


def _say(line: str) -> None:
    print(f"sas: {line if line.isprintable() else ascii(line)}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    # No orderly shutdown: the card is closed, and the keys should leave memory now.
    os._exit(main(int(sys.argv[1]), "--foreground" in sys.argv))
