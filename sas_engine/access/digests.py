"""What a program is: the MD5 and SHA-256 of its bytes."""

import hashlib
import os
import stat
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from sas_engine.errors import BadInput, Busy, from_os_error
from sas_engine.progress import OnProgress, Phase, Progress, unwatched

_CHUNK = 1 << 20
_CACHE_ENTRIES = 4096
# Timestamps move in clock ticks, or in whole seconds on some filesystems. Until its tick is over, a
# file can change again and keep its ctime, so its digests can't be cached yet.
_TICK_NS = 20_000_000
_COARSE_TICK_NS = 2_000_000_000

_Stamp = tuple[int, int, int, int]


@dataclass(frozen=True, slots=True)
class Digests:
    """Both in lower-case hex."""

    md5: str
    sha256: str


_cache: dict[_Stamp, Digests] = {}
_cache_lock = threading.Lock()


def digests_of(fd: int, on_progress: OnProgress = unwatched) -> Digests:
    """Hash an open regular file, leaving its offset alone. Raises `Busy` if it changes meanwhile."""
    status = os.fstat(fd)
    stamp = _stamp(status)
    if known := _cache.get(stamp):
        return known
    tick = _TICK_NS if status.st_ctime_ns % 1_000_000_000 else _COARSE_TICK_NS
    settled = abs(time.time_ns() - status.st_ctime_ns) > tick
    digests = _hash(fd, status.st_size, on_progress)
    if _stamp(os.fstat(fd)) != stamp:
        raise Busy("The program changed while it was being read. Try again once its update is over.")
    if settled:
        with _cache_lock:
            if len(_cache) >= _CACHE_ENTRIES:
                del _cache[next(iter(_cache))]
            _cache[stamp] = digests
    return digests


def digests_at(path: Path | str, on_progress: OnProgress = unwatched) -> Digests:
    """Hash the regular file at `path`."""
    try:
        # Without O_NONBLOCK, opening a FIFO would wait for a writer.
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            if not stat.S_ISREG(os.fstat(fd).st_mode):
                raise BadInput(f"{path} isn't a regular file. Name a program.")
            return digests_of(fd, on_progress)
        finally:
            os.close(fd)
    except OSError as error:
        error.filename = path
        raise from_os_error(error, "read") from None


def _stamp(status: os.stat_result) -> _Stamp:
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns


def _hash(fd: int, size: int, on_progress: OnProgress) -> Digests:
    md5, sha256 = hashlib.md5(usedforsecurity=False), hashlib.sha256()
    done = 0
    while done < size and (chunk := os.pread(fd, _CHUNK, done)):
        md5.update(chunk)
        sha256.update(chunk)
        done += len(chunk)
        on_progress(Progress(Phase.HASHING, done, size))
    return Digests(md5.hexdigest(), sha256.hexdigest())
