"""How far a run has come, summed over the threads that work on it."""

from __future__ import annotations

import threading

from fastsky.archive.files import Progress


class Stopped(Exception):
    """Ends a thread's work when the run has failed elsewhere, or was interrupted."""


class Meter:
    """Turns bytes of input done into a fraction, which does not fall if a station starts again."""

    def __init__(self, total: float, progress: Progress | None) -> None:
        self._total, self._progress = total or 1.0, progress
        self._done = 0.0
        self._stopped = False
        self._lock = threading.Lock()

    def task(self) -> Progress:
        """A function to tell the bytes done of one task. It raises `Stopped` after `stop`."""
        furthest = 0.0

        def report(done: float) -> None:
            nonlocal furthest
            if self._stopped:
                raise Stopped
            with self._lock:
                self._done += max(done - furthest, 0)
                furthest = max(done, furthest)
                if self._progress is not None:
                    self._progress(min(self._done / self._total, 1.0))

        return report

    def stop(self) -> None:
        self._stopped = True
