"""When a keyboard, pointer or touch screen was last used, whatever display server runs.

The devices are never read, so no keystroke enters this process. An edge-triggered poll reports each new
event all the same, and the kernel drops the old ones.
"""

import contextlib
import os
import select
import struct
import time
from pathlib import Path

SYSFS = Path("/sys/class/input")
NODES = Path("/dev/input")

_RESCAN_SECONDS = 2
_WORD_BITS = 8 * struct.calcsize("l")
_BTN_LEFT, _BTN_TOOL_PEN, _BTN_TOUCH = 0x110, 0x140, 0x14A
# Sensors and joysticks have none of these, and send events when nobody is there.
_HUMAN_KEYS = (1 << 0x100) - 1 | 1 << _BTN_LEFT | 1 << _BTN_TOOL_PEN | 1 << _BTN_TOUCH


class InputDevices:
    """Those that this user may open: for root, all."""

    def __init__(self) -> None:
        self._poll = select.epoll()
        self._open: dict[int, str] = {}
        self._scan_at = 0.0

    def were_used(self) -> bool:
        """Since the last call."""
        used = False
        for fd, events in self._poll.poll(0):
            if events & (select.EPOLLHUP | select.EPOLLERR):
                self._drop(fd)
            else:
                used = True
        if self._scan_at <= time.monotonic():
            self._scan_at = time.monotonic() + _RESCAN_SECONDS
            self._scan()
        return used

    def close(self) -> None:
        for fd in list(self._open):
            self._drop(fd)
        self._poll.close()

    def _scan(self) -> None:
        for name in set(device_names()) - set(self._open.values()):
            with contextlib.suppress(OSError):
                fd = os.open(NODES / name, os.O_RDONLY | os.O_NONBLOCK)
                try:
                    self._poll.register(fd, select.EPOLLIN | select.EPOLLET)
                except OSError:
                    os.close(fd)
                    raise
                self._open[fd] = name

    def _drop(self, fd: int) -> None:
        self._poll.unregister(fd)
        del self._open[fd]
        os.close(fd)


def device_names() -> list[str]:
    return [entry.name for entry in SYSFS.glob("event*") if _keys_of(entry) & _HUMAN_KEYS]


def _keys_of(entry: Path) -> int:
    try:
        words = (entry / "device/capabilities/key").read_text().split()
        return sum(int(word, 16) << at * _WORD_BITS for at, word in enumerate(reversed(words)))
    except (OSError, ValueError):
        return 0
