"""The service's socket. Anyone may connect; the kernel says who did, and the enrolment decides."""

import contextlib
import logging
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from sas_engine import home
from sas_engine.access.channel import VERSION, Channel, Malformed
from sas_engine.errors import BadInput, Busy, Denied, SasError, Unavailable, from_os_error
from sas_engine.fleet import audit
from sas_engine.kiosk.kiosk import Kiosk
from sas_engine.kiosk.status import KioskCard

MAX_CLIENTS_PER_USER = 32

_REQUEST_SECONDS = 5
_REQUEST_SIZE = 1024
_MAX_ADDRESS = 107


@contextlib.contextmanager
def listening(path: Path) -> Iterator[socket.socket]:
    """Replaces the socket that a killed service left, and nothing else."""
    if len(bytes(path)) > _MAX_ADDRESS:
        raise BadInput(f"A socket's path may have {_MAX_ADDRESS} bytes at most. Shorten SAS_SOCKET.")
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(_REQUEST_SECONDS)
            if probe.connect_ex(str(path)) == 0:
                raise Busy(f"A service is already listening at {path}. Stop it first.")
        path.unlink()
    elif path.is_symlink() or path.exists():
        raise BadInput(f"{path} exists and isn't a socket. Move it, or set SAS_SOCKET to another path.")
    for folder in reversed(path.parents):
        if folder == home.SYSTEM_RUNTIME_DIR or not folder.exists():
            folder.mkdir(exist_ok=True)
            folder.chmod(0o755)
    with socket.socket(socket.AF_UNIX) as listener:
        # The mode comes with the file, so that no client finds it there and closed.
        umask = os.umask(0o111)
        try:
            listener.bind(str(path))
        except OSError as error:
            error.filename = path
            raise from_os_error(error, "create") from None
        finally:
            os.umask(umask)
        try:
            listener.listen(socket.SOMAXCONN)
            yield listener
        finally:
            path.unlink(missing_ok=True)


class Server:
    """Each client has its own thread, and each user a share of those, so that none can stall another."""

    def __init__(self, listener: socket.socket, kiosk: Kiosk) -> None:
        self._listener = listener
        self._kiosk = kiosk
        self._lock = threading.Lock()
        self._clients: Counter[int] = Counter()

    def run(self) -> None:
        while self._listener.fileno() >= 0:
            try:
                client = Channel(self._listener.accept()[0])
            except OSError:
                time.sleep(0.1)  # Out of descriptors. The client waits in the backlog.
                continue
            uid = client.peer()[1]
            with self._lock:
                room = self._clients[uid] < MAX_CLIENTS_PER_USER
                self._clients[uid] += room
            if room:
                threading.Thread(target=self._serve, args=(client, uid), daemon=True).start()
            else:
                with client:
                    client.send_error(Busy("The kiosk has too many requests at once. Try again."))

    def _serve(self, client: Channel, uid: int) -> None:
        try:
            client.send(cards=[card.to_fields() for card in self._answer(client, uid)])
        except SasError as error:
            client.send_error(error)
        except OSError as error:
            client.send_error(from_os_error(error))
        except Exception:
            logging.getLogger(__name__).exception("A request failed")
        finally:
            client.close()
            with self._lock:
                self._clients[uid] -= 1

    def _answer(self, client: Channel, uid: int) -> list[KioskCard]:
        message = client.receive(_REQUEST_SECONDS, limit=_REQUEST_SIZE)
        if message.field("version", int) != VERSION:
            raise Unavailable("The kiosk service runs another version of SAS. Have it restarted.")
        request = message.field("request", str)
        if request not in ("status", "open", "close"):
            raise Malformed
        try:
            self._kiosk.admit(uid, or_root=request != "open")
        except Denied:
            # A window asks for the status several times a second.
            if request != "status":
                detail = f"The kiosk refused to {request} a card for a user who isn't enrolled."
                audit.record(audit.Event(audit.Kind.REFUSAL, detail, user=audit.user_name(uid)))
            raise
        if request == "open":
            return self._kiosk.open(uid, message.field("card", str))
        if request == "close":
            return self._kiosk.close(uid, message.field("card", str), force=message.field("force", bool))
        return self._kiosk.cards(uid)
