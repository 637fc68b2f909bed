"""The programs that a Debian package has installed on this device, by dpkg's own record.

dpkg records only MD5. So a program must also be the very file that dpkg installed, where only root can
change it, and a file crafted to share its MD5 gains nothing. Nothing is hashed here.
"""

import contextlib
import os
import re
import stat
import time
from collections import deque
from dataclasses import dataclass
from functools import lru_cache

from sas_engine.errors import BadInput
from sas_engine.policy import places
from sas_engine.policy.digests import Digests
from sas_engine.policy.helpers import helpers_beside
from sas_engine.policy.natures import Nature, has_interpreter_name, nature_of

_INFO = "/var/lib/dpkg/info"
_DIVERSIONS = "/var/lib/dpkg/diversions"
_NAME = re.compile(r"[a-z0-9][a-z0-9+.-]{1,200}")
_LINE = re.compile(r"^([0-9a-f]{32}) [ *](?:\.?/)?(.+)$", re.MULTILINE)
_ONLY_DATA = re.compile(r"/usr/(include|src|share/(doc|man|info|help|locale|icons|fonts))/")
_VERSIONS_KEPT = 16
_TICK_NS = 50_000_000

_Stamp = tuple[str, int, int]


@dataclass(frozen=True, slots=True)
class _Version:
    """A package as dpkg had it at one time."""

    stamps: tuple[_Stamp, ...]
    files: dict[str, list[str]]
    """By MD5, with diversions followed."""
    programs: dict[str, tuple[str, int]]
    """The MD5 and the device of each, by its real path."""


_versions: dict[str, deque[_Version]] = {}


def plain_name(given: str) -> str:
    """From a name as dpkg or apt prints it. An architecture is dropped, since devices differ in theirs."""
    if "/" in given or given.endswith(".deb"):
        raise BadInput(
            f"{given} is a file. Give the package's name, which `dpkg --field FILE Package` prints."
        )
    name = re.sub(r":[a-z0-9-]+\Z", "", given.strip().lower())
    check_name(name)
    return name


def check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise BadInput(f"'{name}' isn't the name of a Debian package. Give it as `dpkg --list` shows it.")


def is_installed(package: str) -> bool:
    return bool(_records(package))


def programs(package: str) -> list[str]:
    """Real paths, without scripts, interpreters and libraries."""
    return list(_current(package).programs)


def program_with(package: str, digests: Digests) -> str | None:
    """The path of the package's program that has these digests, if they were read from that file.

    For a helper that a sister package has, as chromium-common has Chromium's, it is the path of its app.
    """
    if path := _own_program_with(package, digests):
        return path
    own = programs(package)
    if helpers := {helper: path for path in own for helper in helpers_beside(path) if helper not in own}:
        stem = package.partition("-")[0]
        for sister in _installed():
            if sister.partition("-")[0] == stem and (helper := _own_program_with(sister, digests)) in helpers:
                return helpers[helper]
    return None


def _own_program_with(package: str, digests: Digests) -> str | None:
    read = digests.file
    for listed in _current(package).files.get(digests.md5, ()):
        if found := _program_at(listed):
            path, status = found
            if read is None or os.path.samestat(read, status):
                return path
    # An update unlinks the old file, which only root can do, and which leaves no way to it but through a
    # process that has it already.
    if read and not read.st_nlink and places.is_roots(read):
        for version in tuple(_versions[package]):
            for path, known in version.programs.items():
                if known == (digests.md5, read.st_dev):
                    return path
    return _being_replaced(package, digests)


def _being_replaced(package: str, digests: Digests) -> str | None:
    """While dpkg unpacks, the old file lives on under a second name, to be put back if that fails."""
    for version in tuple(_versions[package]):
        for path, (md5, _) in version.programs.items():
            with contextlib.suppress(OSError):
                if md5 == digests.md5 and digests.file:
                    kept = os.lstat(f"{path}.dpkg-tmp")
                    if os.path.samestat(kept, digests.file) and places.only_root_changes(f"{path}.dpkg-tmp"):
                        return path
    return None


def _program_at(listed: str) -> tuple[str, os.stat_result] | None:
    with contextlib.suppress(OSError, ValueError):
        status = os.lstat(listed)
        runs = stat.S_ISREG(status.st_mode) and status.st_mode & 0o111
        if runs and places.only_root_changes(listed) and nature_of(listed) == Nature.BINARY:
            return os.path.realpath(listed), status
    return None


def _current(package: str) -> _Version:
    records = _records(package)
    stamps = tuple(map(_stamp, (*records, _DIVERSIONS)))
    known = _versions.setdefault(package, deque(maxlen=_VERSIONS_KEPT))
    if known and known[-1].stamps == stamps:
        return known[-1]
    diverted = _diversions(package)
    files: dict[str, list[str]] = {}
    found: dict[str, tuple[str, int]] = {}
    for record in records:
        for md5, name in _LINE.findall(_read(record)):
            if _ONLY_DATA.match(path := f"/{name}") or has_interpreter_name(path):
                continue
            files.setdefault(md5, []).append(path := diverted.get(path, path))
            if program := _program_at(path):
                found[program[0]] = md5, program[1].st_dev
    version = _Version(stamps, files, found)
    # Other packages' diversions must not push out a version that still runs.
    if known and known[-1].programs == found:
        known[-1] = version
    else:
        known.append(version)
    return version


def _records(package: str) -> list[str]:
    """One for each architecture that is installed."""
    return _installed().get(package, [])


def _installed() -> dict[str, list[str]]:
    stamp = _stamp(_INFO)
    # Until the clock has ticked, the folder can change again and keep its stamp.
    settled = abs(time.time_ns() - stamp[2]) > _TICK_NS
    return (_all_records if settled else _all_records.__wrapped__)(stamp)


@lru_cache(1)
def _all_records(stamp: _Stamp) -> dict[str, list[str]]:
    records: dict[str, list[str]] = {}
    with contextlib.suppress(OSError):
        for name in sorted(name for name in os.listdir(_INFO) if name.endswith(".md5sums")):
            records.setdefault(name.removesuffix(".md5sums").partition(":")[0], []).append(f"{_INFO}/{name}")
    return records


def _diversions(package: str) -> dict[str, str]:
    """Where the package's files went. A diversion moves every package's file but its maker's."""
    lines = _read(_DIVERSIONS).split("\n")
    moves = zip(lines[::3], lines[1::3], lines[2::3], strict=False)
    return {path: moved for path, moved, maker in moves if maker != package}


def _read(path: str) -> str:
    """Empty where a user could have written it."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        if places.is_roots(os.fstat(file.fileno())) and places.is_roots(os.stat(os.path.dirname(path))):
            return os.fsdecode(file.read())
    return ""


def _stamp(path: str) -> _Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return path, 0, 0
    return path, status.st_ino, status.st_ctime_ns
