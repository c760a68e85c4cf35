"""One station's way through any job: its rows are repaired, checked, and then worked on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fastsky.audit.daylight import DaylightCheck
from fastsky.engine.batch import Batch
from fastsky.engine.grid import PHASE_STAMPS, Grid
from fastsky.engine.job import Job, Stage, Station
from fastsky.engine.minutes import CleanRangeCheck, RowRepairer
from fastsky.errors import InputError, Repairs, placed
from fastsky.site import Site


class StationPipeline:
    """A `Stage` for one station's rows as recorded: it repairs and checks them, and runs a job.

    It raises `Unsorted` if time runs backwards. `zone` is as for `DaylightCheck`.
    """

    station: Station

    def __init__(
        self,
        job: Job,
        *,
        source: str,
        name: str | None,
        site: Site | None,
        stamp: str | None,
        zone: str | None,
        repairs: Repairs,
        threads: int,
        units_stated: bool = False,
    ) -> None:
        self._job, self._source, self._name, self._site = job, source, name, site
        self._stamp, self._zone, self._units_stated = stamp, zone, units_stated
        self._repairs, self._threads = repairs, threads
        self._feed = RowRepairer(source, stamp, repairs, threads, job.needs.max_step)
        self._counted: RowRepairer | CleanRangeCheck = self._feed
        self._stage: Stage | None = None

    @property
    def missing_ghi(self) -> int:
        return self._counted.missing_ghi

    def push(self, batch: Batch) -> Iterator[Batch]:
        for minutes in self._feed.push(batch):
            yield from self._run(minutes)

    def finish(self) -> Iterator[Batch]:
        for minutes in self._feed.finish():
            yield from self._run(minutes)
        if self._stage is not None:
            self._check_daylight()
            yield from self._stage.finish()

    def whole(self, batches: Sequence[Batch]) -> list[Batch]:
        """Push a whole record and finish; sooner, if it is one batch that needs no repair."""
        rows = batches[0]
        if len(batches) == 1 and len(rows) >= PHASE_STAMPS and self._job.needs.max_step == 1:
            stage = self._start(rows, Grid.fit(rows.time, self._stamp or "center"), 1)
            screen = CleanRangeCheck(rows)
            if hasattr(stage, "whole") and (result := stage.whole(rows, screen)) is not None:
                self._counted = screen
                self._check.add(rows)
                self._check_daylight()
                return [result]
        return [*(result for batch in batches for result in self.push(batch)), *self.finish()]

    def _run(self, minutes: Batch) -> Iterator[Batch]:
        if self._stage is None:
            self._stage = self._start(minutes, self._feed.grid, self._feed.step)
        self._check.add(minutes)
        yield from self._stage.push(minutes)

    def _start(self, rows: Batch, grid: Grid, step: int) -> Stage:
        self.station = Station(
            source=self._source,
            name=self._name,
            site=self._site,
            grid=grid,
            columns=frozenset(rows.columns),
            repairs=self._repairs,
            threads=self._threads,
            step=step,
        )
        self._check = DaylightCheck(self._site, grid, self._zone, self._units_stated)
        return self._job.start(self.station)

    def _check_daylight(self) -> None:
        if finding := self._check.finding():
            if finding.refuses:
                raise InputError(placed(self._source, finding.message))
            self._repairs.note(finding.message)
