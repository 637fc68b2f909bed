"""The one place where fusepy is used: mounting a card, serving it, and stopping."""

import contextlib
import ctypes
import errno
import logging
import operator
import os
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from sas_engine.access.gate import Gate
from sas_engine.errors import SasError, Unavailable
from sas_engine.fs.card import Card
from sas_engine.mount.requests import Requests
from sas_engine.mount.view import View

try:
    import fuse
except (OSError, AttributeError) as error:
    raise Unavailable(
        "libfuse 2 isn't installed, so cards can't be mounted. Install the package libfuse2 "
        "(libfuse2t64 on newer systems), or use `sas export`."
    ) from error

_log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25


class _Fusepy(fuse.FUSE):  # type: ignore[misc]
    """fusepy's binding without its conversions: the callbacks get libfuse's arguments as they come."""

    _wrapper: Any = operator.call

    def __init__(
        self, callbacks: dict[str, Callable[..., int]], folder: Path, options: dict[str, Any]
    ) -> None:
        for name, callback in callbacks.items():
            setattr(self, name, callback)
        flags = {"use_ns": True, "flag_nullpath_ok": 1, "flag_nopath": 1, "flag_utime_omit_ok": 1}
        # Latin-1 carries any bytes through fusepy's encoding unchanged.
        where = os.fsencode(folder.absolute()).decode("latin-1")
        super().__init__(SimpleNamespace(**callbacks, **flags), where, encoding="latin-1", **options)


class Adapter:
    def __init__(self, card: Card, view: View, gate: Gate | None) -> None:
        self._card = card
        self._view = view
        self._gated = gate is not None
        self._requests = Requests(card, view, gate)
        self._session: int | None = None
        self._stopping = threading.Event()
        self._served = threading.Event()
        self.last_used = time.monotonic()

    def serve(self, folder: Path, on_ready: Callable[[], None]) -> None:
        """Mount, and answer requests on this thread, the main one, until unmounted or stopped."""

        def init(connection: int) -> int:
            self._requests.attach(fuse._libfuse.fuse_get_context().contents, fuse.c_stat)
            self._session = self._requests.caller.fuse
            on_ready()
            return 0

        def destroy(private: int) -> int:
            with self._card.lock:
                self._session = None
            return 0

        names = [field[0] for field in fuse.fuse_operations._fields_ if hasattr(Requests, field[0])]
        callbacks = {name: self._guarded(getattr(self._requests, name)) for name in names}
        signal.signal(signal.SIGUSR1, lambda *_: None)
        timer = threading.Thread(target=self._keep_time, name="write-back")
        timer.start()
        try:
            _Fusepy({**callbacks, "init": init, "destroy": destroy}, folder, self._options())
        except RuntimeError as error:
            if not hasattr(self._requests, "caller"):
                raise Unavailable(
                    f"FUSE refused to mount {folder}. Check that /dev/fuse is open to you and that "
                    "fusermount is installed; `sas doctor` tests both."
                ) from error
        finally:
            self._served.set()
            timer.join()
            self._close_handles()

    def stop(self) -> None:
        """From any thread: make `serve` return soon, even if the mount is busy."""
        self._stopping.set()
        self._interrupt()

    def users(self) -> set[int]:
        """The threads that opened the files and folders that are still open."""
        with self._card.lock:
            return {handle.opener for handle in self._requests.handles.values()}

    def _options(self) -> dict[str, Any]:
        # Names or attributes may be cached, never both. Each use of a path then brings a request, which
        # the gate needs, and which keeps hard links in step, since libfuse gives each a kernel inode.
        # Uncached attributes cost more requests, but the kernel then asks before it lets anyone search or
        # watch a folder. That is what holds against the user for whom root mounts.
        names, attributes = (60, 0) if self._view.other_users else (0, 1)
        return {
            "foreground": True,
            "nothreads": True,
            "fsname": "sas",
            "subtype": "sas",
            "use_ino": True,
            "big_writes": True,
            "default_permissions": self._view.other_users,
            "entry_timeout": names,
            "attr_timeout": attributes,
            "negative_timeout": 0,
            "nosuid": True,
            "nodev": True,
            "noatime": True,
            "noexec": self._gated,
            "ro": self._card.read_only,
            "allow_other": self._view.other_users,
        }

    def _guarded(self, method: Callable[..., int | None]) -> Callable[..., int]:
        card, lock, requests, paths = self._card, self._card.lock, self._requests, self._requests.paths
        closes = method == requests.release

        def callback(*arguments: Any) -> int:
            with lock:
                try:
                    if paths.hiding and not requests.request_is_marked():
                        self._finish_hiding()
                    if card.removed and not closes:
                        return -errno.EIO
                    return method(*arguments) or 0
                except SasError as error:
                    return -error.errno
                except BaseException as error:
                    # The message may hold a file's name, which must stay off the host.
                    _log.error("%s failed with %s", method.__name__, type(error).__name__)
                    return -errno.EIO

        return callback

    def _finish_hiding(self) -> None:
        try:
            self._requests.paths.finish_hiding()
        except SasError as error:
            # The caller was told long ago that this unlink worked.
            self._card.store.fail(error)

    def _keep_time(self) -> None:
        permissions = self._requests.permissions
        uses = permissions.uses
        while not self._served.wait(_TICK_SECONDS):
            if self._stopping.is_set():
                self._interrupt()
            with self._card.lock:
                hiding = self._requests.paths.hiding
                if hiding and time.monotonic() - hiding.since > _TICK_SECONDS:
                    self._finish_hiding()
                self._card.tick()
            if uses != permissions.uses:
                uses, self.last_used = permissions.uses, time.monotonic()

    def _interrupt(self) -> None:
        with self._card.lock:
            if self._session:
                fuse._libfuse.fuse_exit(ctypes.c_void_p(self._session))
                # libfuse sees the flag only once its read of the next request is interrupted.
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    def _close_handles(self) -> None:
        with self._card.lock:
            self._finish_hiding()
            for number in list(self._requests.handles):
                with contextlib.suppress(SasError):  # The card's fault is reported when it is closed.
                    self._requests.close_handle(number)
