"""The second wall round a sealed app: Landlock, as far as this kernel has it.

The sandbox's mounts are read-only already. This holds if one of them should not be, and it keeps the app
from changing any mount.
"""

import contextlib
import os
import struct
from collections.abc import Iterable
from pathlib import Path

from sas_engine.host import kernel

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_ASK_VERSION = _PATH_BENEATH = 1
_WRITE_FILE, _TRUNCATE = 1 << 1, 1 << 14
_REMOVE_MAKE_AND_MOVE = sum(1 << bit for bit in range(4, 14))
_BIND_AND_CONNECT_TCP = 0b11
# The first version forbids every move between two folders.
_ABI_MOVES, _ABI_TRUNCATE, _ABI_TCP = 2, 3, 4


def landlock_abi() -> int:
    """The version of Landlock that this kernel enforces; 0 for none."""
    try:
        return kernel.call("syscall", _CREATE_RULESET, None, 0, _ASK_VERSION)
    except OSError:
        return 0


def confine(writable: Iterable[Path]) -> None:
    """From here on, this process and all that it starts gain no privilege, and write only there."""
    kernel.prctl(kernel.PR_SET_NO_NEW_PRIVS, 1)
    if (abi := landlock_abi()) < _ABI_MOVES:
        return
    to_files = _WRITE_FILE | (_TRUNCATE if abi >= _ABI_TRUNCATE else 0)
    writes = to_files | _REMOVE_MAKE_AND_MOVE
    handled = struct.pack("=QQ", writes, _BIND_AND_CONNECT_TCP if abi >= _ABI_TCP else 0)
    ruleset = kernel.call("syscall", _CREATE_RULESET, handled, len(handled), 0)
    for folder in writable:
        _allow(ruleset, folder, writes)
    # The sandbox has only harmless devices. A browser writes to /proc to set up a sandbox of its own.
    for path in ("/dev", "/proc", *(f"/proc/self/fd/{fd}" for fd in range(3) if os.isatty(fd))):
        with contextlib.suppress(FileNotFoundError):
            _allow(ruleset, Path(path), to_files)
    kernel.call("syscall", _RESTRICT_SELF, ruleset, 0)
    os.close(ruleset)


def _allow(ruleset: int, path: Path, rights: int) -> None:
    fd = os.open(path, os.O_PATH)
    try:
        kernel.call("syscall", _ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, fd), 0)
    finally:
        os.close(fd)
