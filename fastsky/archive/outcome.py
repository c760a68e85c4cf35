"""What a run over files reports: its progress, and what was done for each station."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from fastsky.archive.input_files import Progress
from fastsky.engine.batch import Batch
from fastsky.engine.job import Observations
from fastsky.errors import Repairs, first_few
from fastsky.site import Site


class Tally(Protocol):
    """Gathers statistics from one station's results, which come in time order."""

    def add(self, batch: Batch) -> None: ...


TallyFactory = Callable[[str | None, Site | None], Tally]


@dataclass
class StationRun:
    """What was done for one station."""

    name: str | None
    site: Site | None
    files: list[str]
    columns: dict[str, str]
    """The input's name for each role; several, where its files differ."""
    zone: str | None
    """The zone in which its stamps were read; None if UTC was only assumed."""
    tally: Any = None
    rows: int = 0
    first: int | None = None
    last: int | None = None
    repairs: Repairs = field(default_factory=Repairs)
    observed: Observations = field(default_factory=Observations)
    unchanged: bool = False
    """The result of an earlier run was kept."""

    def add(self, batch: Batch) -> None:
        if len(batch):
            self.rows += len(batch)
            self.first = int(batch.time[0]) if self.first is None else self.first
            self.last = int(batch.time[-1])
        if self.tally is not None:
            self.tally.add(batch)


@dataclass
class Run:
    """What was done for all of them."""

    output: str | None
    stations: list[StationRun] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    """Why each file, or station within a file, was left out."""
    repairs: Repairs = field(default_factory=Repairs)
    """What was repaired that belongs to no one station."""

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(name for station in self.stations for name in station.files))

    def warn(self) -> None:
        """Issue one warning for all repairs."""
        total = Repairs()
        total.merge(self.repairs)
        total.merge_stations([(station.name, station.repairs) for station in self.stations])
        total.warn(first_few(self.files, 1))


class Stopped(Exception):
    """Ends a thread's work when the run has failed elsewhere, or was interrupted."""


class ProgressMeter:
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
