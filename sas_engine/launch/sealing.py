"""Sealing: the kernel keeps an app from writing anywhere but the card and a scratch home.

Landlock refuses the writes and TCP. A mount namespace makes the scratch home private and lets it
vanish with the app. An empty network namespace closes what Landlock leaves: UDP, multipath TCP and
TCP Fast Open.
"""

import contextlib
import os
import struct
from pathlib import Path

from sas_engine.errors import BadInput, Unavailable
from sas_engine.host import kernel

NEEDED_ABI = 4
"""The first with TCP rules, in Linux 6.7."""

# Every Linux has this folder, and apps expect to be able to write to it.
_SCRATCH = Path("/dev/shm")
_HOME, _TEMPORARY = _SCRATCH / "home", _SCRATCH / "tmp"
_HARMLESS_DEVICES = ("/dev/null", "/dev/zero", "/dev/full", "/dev/tty")

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_ASK_VERSION = _PATH_BENEATH = 1
_WRITE_FILE, _TRUNCATE = 1 << 1, 1 << 14
_REMOVE_MAKE_AND_MOVE = sum(1 << bit for bit in range(4, 14))
_ALL_WRITES = _WRITE_FILE | _TRUNCATE | _REMOVE_MAKE_AND_MOVE
_BIND_AND_CONNECT_TCP = 0b11

_CLONE_NEWNS, _CLONE_NEWUSER, _CLONE_NEWNET = 0x20000, 0x10000000, 0x40000000
_MS_NOSUID, _MS_NODEV, _MS_NOEXEC, _MS_BIND, _MS_REC, _MS_SLAVE = 2, 4, 8, 1 << 12, 1 << 14, 1 << 19
_MOUNT_SETATTR, _AT_FDCWD, _MOUNT_ATTR_RDONLY = 442, -100, 1


def landlock_abi() -> int:
    """The version of Landlock that this kernel enforces; 0 for none."""
    try:
        return kernel.call("syscall", _CREATE_RULESET, None, 0, _ASK_VERSION)
    except OSError:
        return 0


def isolate(folder: Path, uid: int) -> dict[str, str]:
    """Give this process an empty network and a scratch home for `uid`. Returns the variables that name it.

    Call it before dropping root, in a process with one thread.
    """
    if landlock_abi() < NEEDED_ABI:
        raise Unavailable(
            "The policy seals its apps, and this kernel can't enforce that. "
            "Use Linux 6.7 or later with Landlock enabled."
        )
    if folder.is_relative_to(_SCRATCH):
        raise BadInput(f"Sealed apps have their own {_SCRATCH}. Mount the card on a folder outside it.")
    try:
        if os.geteuid() != 0:
            _enter_user_namespace()
        kernel.call("unshare", _CLONE_NEWNS | _CLONE_NEWNET)
        # As a slave, the namespace follows the host's unmounts and passes nothing back.
        kernel.call("mount", None, b"/", None, _MS_REC | _MS_SLAVE, None)
        flags = _MS_NOSUID | _MS_NODEV | _MS_NOEXEC
        kernel.call("mount", b"sas-scratch", bytes(_SCRATCH), b"tmpfs", flags, b"mode=1777")
        for path in (_HOME, _TEMPORARY):
            path.mkdir(mode=0o700)
            os.chown(path, uid, -1)
        _divert_temporary_files(folder)
    except OSError as error:
        raise Unavailable(
            f"The policy seals its apps, and this system gives them no private home ({error.strerror}). "
            "Have root mount the card with --for, or allow user namespaces."
        ) from None
    return {"HOME": str(_HOME), "TMPDIR": str(_TEMPORARY)}


def confine(folder: Path) -> None:
    """From here on, this process and all that it starts write only to `folder` and the scratch home."""
    handled = struct.pack("=QQ", _ALL_WRITES, _BIND_AND_CONNECT_TCP)
    ruleset = kernel.call("syscall", _CREATE_RULESET, handled, len(handled), 0)
    # Reached as /var/tmp, the temporary folder isn't beneath the scratch space, so it has its own rule.
    for writable in (folder, _SCRATCH, _TEMPORARY):
        _allow(ruleset, writable, _ALL_WRITES)
    terminals = [f"/proc/self/fd/{fd}" for fd in range(3) if os.isatty(fd)]
    for device in (*_HARMLESS_DEVICES, *terminals):
        with contextlib.suppress(FileNotFoundError):
            _allow(ruleset, Path(device), _WRITE_FILE)
    kernel.prctl(kernel.PR_SET_NO_NEW_PRIVS, 1)
    kernel.call("syscall", _RESTRICT_SELF, ruleset, 0)
    os.close(ruleset)


def _divert_temporary_files(folder: Path) -> None:
    """For apps that ignore TMPDIR, as LibreOffice does for its socket: they try /tmp, then /var/tmp.

    They ask with access(2), which knows nothing of Landlock, so /tmp must be read-only as well.
    It can't be replaced, because the display's socket is there. Mounts beneath it stay as they are.
    """
    fallback = Path("/var/tmp").resolve()
    if folder.is_relative_to(fallback) or folder == Path("/tmp") or not fallback.is_dir():
        return
    kernel.call("mount", b"/tmp", b"/tmp", None, _MS_BIND | _MS_REC, None)
    read_only = struct.pack("=4Q", _MOUNT_ATTR_RDONLY, 0, 0, 0)
    kernel.call("syscall", _MOUNT_SETATTR, _AT_FDCWD, b"/tmp", 0, read_only, len(read_only))
    kernel.call("mount", bytes(_TEMPORARY), bytes(fallback), None, _MS_BIND, None)


def _allow(ruleset: int, path: Path, rights: int) -> None:
    fd = os.open(path, os.O_PATH)
    try:
        kernel.call("syscall", _ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, fd), 0)
    finally:
        os.close(fd)


def _enter_user_namespace() -> None:
    uid, gid = os.geteuid(), os.getegid()
    # The maps of a process that isn't dumpable belong to root.
    kernel.prctl(kernel.PR_SET_DUMPABLE, 1)
    kernel.call("unshare", _CLONE_NEWUSER)
    for name, content in (
        ("setgroups", "deny"),
        ("uid_map", f"{uid} {uid} 1"),
        ("gid_map", f"{gid} {gid} 1"),
    ):
        Path("/proc/self", name).write_text(content)
    kernel.prctl(kernel.PR_SET_DUMPABLE, 0)
