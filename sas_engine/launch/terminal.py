"""A terminal of the app's own, relayed to the caller's.

An app isn't in its caller's session, so the caller's terminal can't be its controlling one. Without one,
/dev/tty, job control and password prompts wouldn't work.
"""

import contextlib
import fcntl
import os
import termios
import tty

_WINDOW_SIZE = bytes(8)


def interactive() -> bool:
    """Not in a pipeline or a background job, where the keyboard belongs to another program."""
    try:
        return os.isatty(1) and os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


class Terminal:
    def __init__(self) -> None:
        self.master, self.slave = os.openpty()
        os.set_blocking(self.master, False)
        self._modes = termios.tcgetattr(0)
        termios.tcsetattr(self.slave, termios.TCSANOW, self._modes)
        self.copy_size()
        self._typed = b""
        self._holding = False
        self._open = True

    def copy_size(self) -> None:
        with contextlib.suppress(OSError):
            fcntl.ioctl(self.master, termios.TIOCSWINSZ, fcntl.ioctl(1, termios.TIOCGWINSZ, _WINDOW_SIZE))

    def take(self) -> None:
        """Pass every key on untouched, Ctrl-C too, if the keyboard is ours."""
        self._holding = interactive()
        if self._holding:
            tty.setraw(0, termios.TCSADRAIN)
        self.copy_size()

    def give_back(self) -> None:
        # Bounded, since the app's children may go on writing for ever.
        for _ in range(64):
            if not self._show():
                break
        if self._holding:
            self._holding = False
            with contextlib.suppress(termios.error):
                termios.tcsetattr(0, termios.TCSADRAIN, self._modes)

    def waits(self) -> tuple[list[int], list[int]]:
        """What to wait on, for reading and for writing."""
        if not self._open:
            return [], []
        if self._typed:
            return [self.master], [self.master]
        return [self.master, *([0] if self._holding else [])], []

    def relay(self, readable: list[int]) -> None:
        if 0 in readable:
            with contextlib.suppress(OSError):
                self._typed = os.read(0, 4096)
            self._holding = bool(self._typed)
        if self._typed:
            with contextlib.suppress(OSError):
                self._typed = self._typed[os.write(self.master, self._typed) :]
        if self.master in readable:
            self._show()

    def _show(self) -> bool:
        """Whether there was output."""
        try:
            output = os.read(self.master, 1 << 16)
        except BlockingIOError:
            return False
        except OSError:
            output = b""
        self._open = bool(output)
        with contextlib.suppress(OSError):
            while output:
                output = output[os.write(1, output) :]
        return self._open
