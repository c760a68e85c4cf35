"""One station's way through any job: its rows are repaired, checked, and then worked on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fastsky.audit.record_audit import RecordAudit
from fastsky.engine.batch import Batch
from fastsky.engine.grid import PHASE_STAMPS, Grid
from fastsky.engine.job import Job, Observations, RangeCheck, Reading, Stage, Station
from fastsky.engine.minutes import CleanRangeCheck, RowRepairer
from fastsky.errors import InputError, Repairs, placed
from fastsky.site import Site


class StationPipeline:
    """A `Stage` for one station's rows as recorded: it repairs and audits them, and runs a job.

    It raises `Unsorted` if time runs backwards.
    """

    station: Station

    def __init__(
        self,
        job: Job,
        *,
        source: str,
        name: str | None,
        site: Site | None,
        reading: Reading,
        repairs: Repairs,
        threads: int,
        observed: Observations | None = None,
    ) -> None:
        self._job, self._source, self._name, self._site = job, source, name, site
        self._reading, self._repairs, self._threads = reading, repairs, threads
        self._needs = job.needs
        self.observed = observed or Observations()
        self._repairer = RowRepairer(
            source, reading.stamp, repairs, threads, self._needs, reading.kind
        )
        self._counted: RowRepairer | CleanRangeCheck = self._repairer
        self._stage: Stage | None = None

    @property
    def missing_ghi(self) -> int:
        return self._counted.missing_ghi

    def intervals_of(self, time: np.ndarray) -> np.ndarray:
        """Numbers for stamps, equal for those that were made one row. Known once rows merged."""
        return self._repairer.minutes_of(time)

    def push(self, batch: Batch) -> Iterator[Batch]:
        for minutes in self._repairer.push(batch):
            yield from self._run(minutes)

    def finish(self) -> Iterator[Batch]:
        for minutes in self._repairer.finish():
            yield from self._run(minutes)
        if self._stage is not None:
            self._tell_doubts()
            yield from self._stage.finish()

    def whole(self, batches: Sequence[Batch]) -> list[Batch]:
        """Push a whole record and finish; sooner, if it is one batch."""
        rows = batches[0]
        if len(batches) > 1 or len(rows) < PHASE_STAMPS:
            return [*(result for batch in batches for result in self.push(batch)), *self.finish()]
        has_one_step = not self._needs.mixed_steps
        if has_one_step and self._repairer.is_steady(rows.time):
            stage = self._start(rows, Grid.fit(rows.time, self._reading.stamp or "center"), 1)
            is_clean = CleanRangeCheck(rows)
            if (results := self._at_once(stage, rows, is_clean)) is not None:
                self._counted = is_clean
                self._tell_doubts()
                return list(results)
        (rows,) = self._repairer.push(rows, is_last=True)
        stage = self._stage = self._start(rows, self._repairer.grid, self._repairer.step)
        results = self._at_once(stage, rows, lambda start, stop: True) if has_one_step else None
        if results is None:
            return [*self._run(rows), *self.finish()]
        self._repairer.finish()
        self._tell_doubts()
        return list(results)

    def _at_once(self, stage: Stage, rows: Batch, is_clean: RangeCheck) -> Iterable[Batch] | None:
        """The results, if the stage takes whole records and this one is clean."""
        audit = self._audit

        def check(start: int, stop: int) -> bool:
            if passes := is_clean(start, stop):
                audit.describe(rows, start, stop)
            return passes

        results = stage.whole(rows, check) if hasattr(stage, "whole") else None
        if results is not None:
            audit.watch_unit(rows)
        return results

    def _run(self, minutes: Batch) -> Iterator[Batch]:
        if self._stage is None:
            self._stage = self._start(minutes, self._repairer.grid, self._repairer.step)
        self._audit.add(minutes)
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
            stamp=self._reading.stamp,
            averaged=self._repairer.averages,
            observed=self.observed,
        )
        needs = self._needs
        steps = range(needs.max_step + 1) if needs.mixed_steps and not needs.audits else (step,)
        self._audit = self.observed.audit = RecordAudit(
            self._site, grid, self._reading, step=step, steps=steps, threads=self._threads
        )
        return self._job.start(self.station)

    def _tell_doubts(self) -> None:
        if self._needs.audits:
            return
        doubts = self._audit.doubts(refuses_coarse=self._needs.offers_coarse)
        for doubt in doubts:
            if doubt.refuses:
                raise InputError(placed(self._source, doubt.message))
            self._repairs.note(doubt.message)
