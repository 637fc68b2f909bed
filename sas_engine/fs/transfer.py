"""What importing and exporting share: the tally of a copy."""

import os
from dataclasses import dataclass

from sas_engine.progress import OnProgress, Phase, Progress


@dataclass(frozen=True)
class Skipped:
    path: str
    reason: str
    damaged: bool


@dataclass(frozen=True)
class Transfer:
    files: int
    folders: int
    bytes: int
    skipped: tuple[Skipped, ...]


class Tally:
    def __init__(self, total: int, on_progress: OnProgress) -> None:
        self.files = self.folders = self._bytes = 0
        self._total = total
        self._on_progress = on_progress
        self._skipped: list[Skipped] = []

    def advance(self, count: int = 0) -> None:
        self._bytes += count
        self._on_progress(Progress(Phase.COPYING, min(self._bytes, self._total), self._total))

    def skip(self, path: bytes, reason: str, *, damaged: bool = False) -> None:
        self._skipped.append(Skipped(os.fsdecode(path), reason, damaged))

    def result(self) -> Transfer:
        return Transfer(self.files, self.folders, self._bytes, tuple(self._skipped))
