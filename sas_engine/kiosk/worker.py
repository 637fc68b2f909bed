"""All of the service's work that needs a key, each job in a process that then exits.

Python can't wipe memory, so this is how keys are dropped: the service itself never holds one. A faulty
card or PKCS#11 module can take down only its own job. Jobs are forked from a helper that has their
modules loaded, since a fresh interpreter would cost a third of the second that a click may take.
"""

import contextlib
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NoReturn

from sas_engine.device.discovery import describe
from sas_engine.device.file import FileDevice, open_device
from sas_engine.errors import (
    BadInput,
    Busy,
    DeviceFault,
    OlderCopy,
    SasError,
    Unavailable,
    WrongSecret,
    from_os_error,
)
from sas_engine.fs.card import Card
from sas_engine.host import kernel
from sas_engine.host.channel import Channel, Closed, Message
from sas_engine.kiosk import enrolment
from sas_engine.kiosk.enrolment import Enrolment
from sas_engine.kiosk.status import CardState, KeyOutOfReach, KioskCard, cause_of
from sas_engine.mount import remote
from sas_engine.mount.options import MountOptions
from sas_engine.mount.start import prepare, start_mount
from sas_engine.store.header import Credential, SlotKind, read_header, unlock

_JOB_SECONDS = 60

Outcome = tuple[KioskCard, str]
"""The card's state, and the fingerprint of the key that opened it."""


class Worker:
    """The service's side. Create it while that has one thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._helper, far_end = Channel.pair()
        self._pid = os.fork()
        if self._pid == 0:
            _serve(far_end)
        far_end.close()

    def check(self) -> None:
        if os.waitpid(self._pid, os.WNOHANG)[0]:
            raise Unavailable("The kiosk service's helper process has ended. Start the service again.")

    def examine(self, path: Path) -> Outcome:
        """Writes nothing to the card."""
        return self._run("examine", path=str(path))

    def mount(self, path: Path, card_id: str, folder: Path, uid: int) -> Outcome:
        return self._run("mount", path=str(path), id=card_id, folder=str(folder), uid=uid)

    def offer_policies(self, folder: Path) -> Outcome:
        return self._run("offer", folder=str(folder))

    def _run(self, job: str, **fields: object) -> Outcome:
        channel, far_end = Channel.pair()
        try:
            with channel:
                with far_end, self._lock:
                    self._helper.send([far_end.fileno()])
                channel.send((), job=job, **fields)
                answer = channel.answer(_JOB_SECONDS)
        except Closed:
            return _failed(DeviceFault("The card doesn't answer. Take it out, and put it in again."))
        return KioskCard.from_fields(answer["card"]), answer["key"]


def _serve(service: Channel) -> NoReturn:
    try:
        # Ctrl-C is for the service, which still has cards to lock.
        os.setsid()
        kernel.prctl(kernel.PR_SET_NAME, b"sas-kiosk-work")
        os.closerange(3, service.fileno())
        os.closerange(service.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while True:
            (fd,) = service.receive(None, fds=1).fds
            with Channel.adopt(fd) as channel, contextlib.suppress(OSError):
                if os.fork() == 0:
                    service.close()
                    _work(channel)
    finally:
        os._exit(0)


def _work(channel: Channel) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.alarm(_JOB_SECONDS)
        order = channel.receive(None)
        try:
            if not (enrolled := enrolment.load()):
                raise KeyOutOfReach("This device is no longer enrolled. Ask an administrator.")
            card, key = _JOBS[order["job"]](order, enrolled)
        except (SasError, OSError) as error:
            card, key = _failed(error if isinstance(error, SasError) else from_os_error(error))
        channel.send(card=card.to_fields(), key=key)
    except Closed:
        pass
    except Exception:
        logging.getLogger(__name__).exception("A job failed")
    finally:
        os._exit(0)


def _examine(order: Message, enrolled: Enrolment) -> Outcome:
    path = Path(order["path"])
    try:
        device = open_device(path, writable=False)
    except Busy:
        # A desktop mounts any ordinary card as soon as it goes in.
        if describe(path).volumes:
            return KioskCard(CardState.FOREIGN), ""
        raise
    with contextlib.closing(device):
        try:
            master_key, key, card_id = _unlock(device, enrolled)
        except (WrongSecret, BadInput):
            return KioskCard(CardState.FOREIGN), ""
        if card_id in enrolled.lost:
            return KioskCard(CardState.LOST, card_id), key
        try:
            with Card(device, master_key, read_only=True) as card:
                return KioskCard(CardState.READY, card_id, card.label), key
        except OlderCopy:
            raise OlderCopy(
                "This is an older copy of a card that this device has used. Hand it to an administrator."
            ) from None


def _mount(order: Message, enrolled: Enrolment) -> Outcome:
    path, folder = Path(order["path"]), Path(order["folder"])
    options = MountOptions(user=str(order["uid"]), write_through=enrolled.settings.write_through)
    prepare(path, folder, options)
    with contextlib.closing(open_device(path, writable=True)) as device:
        master_key, key, card_id = _unlock(device, enrolled)
        # Asked again of the very device that will be mounted, since a card can be swapped at any time.
        if card_id != order["id"] or card_id in enrolled.lost:
            raise Busy("The card changed while it was being opened. Try again.")
        start_mount(device, master_key, folder, options, newer_policies=enrolled.load_policies())
    return KioskCard(CardState.OPEN), key


def _offer(order: Message, enrolled: Enrolment) -> Outcome:
    for policy in enrolled.load_policies():
        remote.offer_policy(Path(order["folder"]), policy)
    return KioskCard(CardState.OPEN), ""


_JOBS: dict[str, Callable[[Message, Enrolment], Outcome]] = {
    "examine": _examine,
    "mount": _mount,
    "offer": _offer,
}


def _unlock(device: FileDevice, enrolled: Enrolment) -> tuple[bytes, str, str]:
    """The master key, the fingerprint of the key that gave it, and the card's id."""
    tried = []

    def credentials() -> Iterator[Credential]:
        try:
            for key in enrolled.load_keys():
                tried.append(key.fingerprint)
                yield Credential(SlotKind.KEY, key.secret)
        except SasError as error:
            raise KeyOutOfReach(str(error)) from None

    master_key = unlock(device, credentials())
    return master_key, tried[-1], read_header(device, master_key)[0].id


def _failed(error: SasError) -> Outcome:
    return KioskCard(CardState.FAILED, cause=cause_of(error), detail=str(error)), ""
