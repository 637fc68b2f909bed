"""Hashing programs beside the thread that serves the card, so that a large one holds up nobody else."""

import contextlib
import os
import threading
import time
from collections.abc import Callable

from sas_engine.errors import Busy
from sas_engine.policy.digests import Digests, Hashing

_MAX_JOBS = 1024
# What nobody waits for is hashed only for the log. Its descriptors keep deleted programs in memory.
_MAX_IDLE_JOBS = 256
_MAX_IDLE_BYTES = 2 << 30


class Job:
    def __init__(self, hashing: Hashing, urgent: bool) -> None:
        self.hashing = hashing
        self.urgent = urgent
        self.started = time.monotonic()
        self.done = False
        """Then `hashing.digests` is there, unless the program changed or couldn't be read."""
        self.then: Callable[[Digests], None] | None = None


class Hasher:
    """The urgent go first, and of those the shortest. Its thread lives only while there is work."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs: list[Job] = []
        self._working = False

    def submit(self, hashing: Hashing, *, urgent: bool) -> Job | None:
        """None if there is too much to do. The job has a descriptor of its own."""
        with self._lock:
            for job in self._jobs:
                if job.hashing.settled and job.hashing.stamp == hashing.stamp:
                    job.urgent |= urgent
                    return job
            idle = [hashing.left, *(job.hashing.left for job in self._jobs if not job.urgent)]
            crowded = len(idle) > _MAX_IDLE_JOBS or sum(idle) > _MAX_IDLE_BYTES
            if len(self._jobs) >= _MAX_JOBS or (crowded and not urgent):
                return None
            hashing.fd = os.dup(hashing.fd)
            self._jobs.append(job := Job(hashing, urgent))
            if not self._working:
                with contextlib.suppress(RuntimeError):  # Then `is_done` does the work.
                    threading.Thread(target=self._work, name="hasher", daemon=True).start()
                    self._working = True
            return job

    def is_done(self, job: Job) -> bool:
        if not job.done and not self._working:
            self._step()
        return job.done

    def _work(self) -> None:
        while self._step():
            pass

    def _step(self) -> bool:
        with self._lock:
            if not self._jobs:
                self._working = False
                return False
            job = min(self._jobs, key=lambda job: (not job.urgent, job.hashing.left))
        with contextlib.suppress(OSError, Busy):
            if not job.hashing.step():
                return True
        with self._lock:
            self._jobs.remove(job)
        os.close(job.hashing.fd)
        job.done = True
        if job.then and job.hashing.digests:
            job.then(job.hashing.digests)
        return True
