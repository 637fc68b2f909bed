"""Taking clients off a listening socket. Each gets a thread, and each user a share of those."""

import logging
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable

from sas_engine.errors import Busy, SasError, from_os_error
from sas_engine.host.channel import Channel


class Reception:
    """`answer` takes a client and its uid. What it raises is sent to the client, which is then closed."""

    def __init__(
        self, listener: socket.socket, answer: Callable[[Channel, int], None], per_user: int
    ) -> None:
        self._listener = listener
        self._answer = answer
        self._per_user = per_user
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
                # Counted by user, so that no flood keeps root from locking a card.
                room = self._clients[uid] < self._per_user
                self._clients[uid] += room
            if not room:
                _turn_away(client)
                continue
            try:
                threading.Thread(target=self._serve, args=(client, uid), daemon=True).start()
            except (RuntimeError, MemoryError):
                # The owner must be able to close the card even now. Others might keep this thread waiting.
                if uid in (os.geteuid(), 0):
                    self._serve(client, uid)
                else:
                    _turn_away(client)
                    self._left(uid)

    def _serve(self, client: Channel, uid: int) -> None:
        try:
            self._answer(client, uid)
        except SasError as error:
            client.send_error(error)
        except OSError as error:
            client.send_error(from_os_error(error))
        except Exception:
            logging.getLogger(__name__).exception("A request failed")
        finally:
            client.close()
            self._left(uid)

    def _left(self, uid: int) -> None:
        with self._lock:
            self._clients[uid] -= 1


def _turn_away(client: Channel) -> None:
    with client:
        client.send_error(Busy("There are too many requests at once. Try again."))
