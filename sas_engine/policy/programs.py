"""From what an administrator names to the binaries that really run.

The gate sees a process's executable. For a script that is the interpreter, and for an AppImage, Snap
or Flatpak it is a file inside the package, so approving the named file would be useless or dangerous.
"""

import contextlib
import filecmp
import os
import re
import shutil
import stat
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from sas_engine.errors import BadInput, NotFound, from_os_error
from sas_engine.policy import desktop, wrappers
from sas_engine.policy.digests import digests_at
from sas_engine.policy.policy import App, Shortcut
from sas_engine.progress import OnProgress, unwatched

MAX_FILES_IN_FOLDER = 100_000
_MAX_WRAPPERS = 8

_INTERPRETER = re.compile(
    r"(r?(ba|da|a|z|k|mk|c|tc|fi|pw)?sh|busybox|toybox|python|pypy|perl|ruby|php|lua|luajit|tclsh|wish|node"
    r"|nodejs|deno|bun|electron|gjs|gjs-console|guile|java|mono|mono-sgen|dotnet|R|Rscript|[gmn]?awk"
    r"|wine|wine64|wine-preloader|wine64-preloader)(-?\d[\w.-]*|[.-]static|\.exe)?"
    r"|ld(64)?([-.].*)?\.so[.\d]*"
)
_COMMON_INTERPRETERS = ("/bin/sh", "/bin/bash", "/bin/busybox", "/usr/bin/perl", "/usr/bin/python3")
_LIBRARY = re.compile(r".*\.(so(\.\d+)*|ko|o)")


class Nature(Enum):
    BINARY = auto()
    INTERPRETER = auto()
    SCRIPT = auto()
    LIBRARY = auto()
    APPIMAGE = auto()
    SNAP = auto()
    FLATPAK = auto()
    OTHER = auto()


_SANDBOX_REMEDY = "Install the app from your distribution's own packages, and allow that."
_EXPLANATIONS = {
    Nature.LIBRARY: "is a library, not a program. Allow the program that loads it.",
    Nature.APPIMAGE: "is an AppImage, which runs a program from inside itself. "
    "Unpack it with --appimage-extract, and allow the folder that this makes.",
    Nature.SNAP: f"starts a Snap, and approving `snap` would identify no app. {_SANDBOX_REMEDY}",
    Nature.FLATPAK: f"starts a Flatpak, and approving `flatpak` would identify no app. {_SANDBOX_REMEDY}",
    Nature.OTHER: "isn't a Linux program. Name a binary, a command, a .desktop file or a folder; "
    "for a checksum list, use `sas policy import`.",
}


@dataclass(frozen=True, slots=True)
class Resolved:
    """The apps that a target stands for, and what the administrator should know about them."""

    apps: tuple[App, ...]
    notices: tuple[str, ...] = ()


def resolve(target: str, on_progress: OnProgress = unwatched) -> Resolved:
    """`target` is a binary, symlink, command, .desktop file or folder.

    An interpreter is accepted, with a warning, only where it is itself the target.
    """
    try:
        path = _locate(target)
        if os.path.isdir(path):
            return _folder(path, on_progress)
        if path.lower().endswith(".desktop") and os.path.isfile(path):
            return _desktop_entry(desktop.read_entry(Path(path)), on_progress)
        return _command([path], target, on_progress, named=True)
    except OSError as error:
        error.filename = error.filename or target
        raise from_os_error(error, "read") from None


def nature_of(path: str) -> Nature:
    """What the file at `path` is, by its real name and first bytes."""
    path = os.path.realpath(path)
    if not stat.S_ISREG(os.stat(path).st_mode):
        return Nature.OTHER
    name = os.path.basename(path)
    with open(path, "rb") as file:
        start = file.read(16)
    if name in ("snap", "flatpak"):
        return Nature[name.upper()]
    if not start.startswith(b"\x7fELF"):
        return Nature.SCRIPT if start.startswith(b"#!") else Nature.OTHER
    if start[8:10] == b"AI" or name.lower().endswith(".appimage"):
        return Nature.APPIMAGE
    if has_interpreter_name(path) or _is_copy_of_interpreter(path):
        return Nature.INTERPRETER
    return Nature.LIBRARY if _LIBRARY.fullmatch(name) else Nature.BINARY


def has_interpreter_name(path: str) -> bool:
    return _INTERPRETER.fullmatch(path.rpartition("/")[2]) is not None


def interpreter_warning(name: str) -> str:
    return (
        f"{name} is an interpreter or shell: every script that it runs can use the card. "
        "Remove it unless that is what you want."
    )


def app_name(path: str) -> str:
    """The last part of a Linux or Windows path, in characters that can be shown and typed."""
    name = path.rpartition("\\" if re.match(r"[A-Za-z]:\\|\\\\|\.\\", path) else "/")[2].strip()
    return name if name.isprintable() else "".join(char if char.isprintable() else "_" for char in name)


def _locate(target: str) -> str:
    if not target or "\0" in target:
        raise BadInput("The app's name is empty or invalid. Name a binary, a command or a .desktop file.")
    if "/" in target:
        return target
    if found := shutil.which(target) or (os.path.lexists(target) and target):
        return found
    if entry := desktop.entry_files().get(target.removesuffix(".desktop") + ".desktop"):
        return str(entry)
    for installed in desktop.installed_entries():
        if installed.title.casefold() == target.casefold():
            return str(installed.path)
    raise NotFound(f"There is no command, file or installed application called {target}. Give its full path.")


def _is_copy_of_interpreter(path: str) -> bool:
    for interpreter in _COMMON_INTERPRETERS:
        with contextlib.suppress(OSError):
            if filecmp.cmp(path, interpreter, shallow=False):
                return True
    return False


def _desktop_entry(entry: desktop.DesktopEntry, on_progress: OnProgress) -> Resolved:
    program, *arguments = wrappers.without_env(list(entry.command)) or [""]
    if not (path := shutil.which(program)):
        if os.path.basename(program) in ("snap", "flatpak") or program.startswith("/snap/"):
            nature = Nature.FLATPAK if program.endswith("flatpak") else Nature.SNAP
            raise BadInput(f"{entry.title} {_EXPLANATIONS[nature]}")
        raise NotFound(f"{entry.title} starts {program}, which isn't installed. Install it first.")
    resolved = _command([path, *arguments], entry.title, on_progress, named=False)
    (app,) = resolved.apps
    shortcut = replace(app.shortcut, title=entry.title, icon=entry.icon)
    return replace(resolved, apps=(replace(app, shortcut=shortcut),))


def _command(command: list[str], subject: str, on_progress: OnProgress, *, named: bool) -> Resolved:
    first, *own_arguments = command
    path, passed = _unwrap(os.path.realpath(first), subject)
    wrapper = os.path.realpath(first) if path != os.path.realpath(first) else ""
    nature = nature_of(path)
    notices = []
    if nature in _EXPLANATIONS:
        raise BadInput(f"{subject} {_EXPLANATIONS[nature]}")
    if nature == Nature.INTERPRETER:
        if wrapper or not named:
            raise _runs_in_interpreter(subject, path)
        notices.append(interpreter_warning(subject))
    if wrapper:
        notices.append(
            f"{subject} is a wrapper script for {path}, which is approved in its place. "
            "If that starts further programs, find them with mode=learn."
        )
    digests = digests_at(path, on_progress)
    shortcut = Shortcut(arguments=(*passed, *own_arguments), wrapper=wrapper, wrapper_arguments=passed)
    return Resolved(
        (App(app_name(first), path, digests.md5, digests.sha256, shortcut=shortcut),), tuple(notices)
    )


def _unwrap(path: str, subject: str) -> tuple[str, tuple[str, ...]]:
    """Follow wrapper scripts to the first file that isn't one, collecting the arguments that they add."""
    passed: tuple[str, ...] = ()
    for _ in range(_MAX_WRAPPERS):
        if nature_of(path) != Nature.SCRIPT:
            return path, passed
        if not (command := wrappers.command_behind(path)):
            break
        path, passed = os.path.realpath(command[0]), (*command[1:], *passed)
    with open(path, "rb") as file:
        interpreter = wrappers.without_env(os.fsdecode(file.readline(256)[2:]).split())
    raise _runs_in_interpreter(subject, interpreter[0] if interpreter else "/bin/sh")


def _runs_in_interpreter(subject: str, interpreter: str) -> BadInput:
    return BadInput(
        f"{subject} runs in the interpreter {interpreter}, and approving that would approve every script. "
        "Allow the programs that it starts (mode=learn finds them), or name the interpreter itself."
    )


def _folder(folder: str, on_progress: OnProgress) -> Resolved:
    apps, skipped = [], []
    for path in _executables(os.path.realpath(folder)):
        try:
            nature = nature_of(path)
        except OSError:
            nature = None
        if nature == Nature.BINARY:
            digests = digests_at(path, on_progress)
            apps.append(App(app_name(path), path, digests.md5, digests.sha256))
        elif nature not in (Nature.LIBRARY, Nature.OTHER):
            skipped.append(app_name(path))
    if not apps:
        raise BadInput(
            f"{folder} holds no binary to approve; scripts, interpreters and symlinks don't count. "
            "Name the app's own folder."
        )
    notice = f"Left out of {folder}, as scripts, interpreters, packages or unreadable: {some_of(skipped)}."
    return Resolved(tuple(apps), (notice,) if skipped else ())


def some_of(names: list[str]) -> str:
    """A list that fits in a one-line message."""
    return ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if names[8:] else "")


def _executables(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise from_os_error(error, "read")

    found = []
    seen = 0
    for parent, _, names in os.walk(folder, onerror=refuse):
        seen += len(names)
        if seen > MAX_FILES_IN_FOLDER:
            raise BadInput(f"{folder} holds over {MAX_FILES_IN_FOLDER:,} files. Name the app's own folder.")
        for path in (os.path.join(parent, name) for name in names):
            mode = os.lstat(path).st_mode
            if stat.S_ISREG(mode) and mode & 0o111:
                found.append(path)
    return sorted(found)
