"""What kind of program a file is, by its name and first bytes."""

import contextlib
import filecmp
import os
import re
import stat
from enum import Enum, auto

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
    JAR = auto()
    LIBRARY = auto()
    APPIMAGE = auto()
    SNAP = auto()
    FLATPAK = auto()
    OTHER = auto()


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
    if start.startswith(b"PK\x03\x04") and name.lower().endswith(".jar"):
        return Nature.JAR
    if not start.startswith(b"\x7fELF"):
        return Nature.SCRIPT if start.startswith(b"#!") else Nature.OTHER
    if start[8:10] == b"AI" or name.lower().endswith(".appimage"):
        return Nature.APPIMAGE
    if has_interpreter_name(path) or _is_copy_of_interpreter(path):
        return Nature.INTERPRETER
    return Nature.LIBRARY if _LIBRARY.fullmatch(name) else Nature.BINARY


def has_interpreter_name(path: str) -> bool:
    return _INTERPRETER.fullmatch(path.rpartition("/")[2]) is not None


def _is_copy_of_interpreter(path: str) -> bool:
    for interpreter in _COMMON_INTERPRETERS:
        with contextlib.suppress(OSError):
            if filecmp.cmp(path, interpreter, shallow=False):
                return True
    return False
