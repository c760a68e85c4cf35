"""One station's files or frame, at any step, as `Measurements`."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from fastsky.archive.grouping import StationGrouper
from fastsky.archive.input_files import InputFile, Progress
from fastsky.archive.station_record import (
    NoRows,
    Part,
    StationRecord,
    sorting_if_needed,
    station_results,
)
from fastsky.audit.intervals import check_clock
from fastsky.climate import stamps
from fastsky.climate.geometry import solar_dates
from fastsky.climate.measurements import Measurements
from fastsky.climate.screening import ValueScreen, check_brightness
from fastsky.climate.series import HALF_HOUR, months_of
from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch
from fastsky.engine.job import InputNeeds, Job, PassThroughJob
from fastsky.engine.minutes import drop_repeats
from fastsky.engine.sorting import sort_rows
from fastsky.engine.steps import usual_step
from fastsky.errors import InputError, Repairs, first_few
from fastsky.io import ReadOptions, Source
from fastsky.io.supplied_sky import open_clear_sky
from fastsky.io.time.zones import find_zone
from fastsky.site import Site

Result = TypeVar("Result")

_ROWS_FOR_STEP = 5000
_CLOUD_ROLES = ("okta", "cloud_fraction")


@dataclass
class StationInput:
    """`clock` is the zone whose midnights daily stamps may be, if the reader does not know it."""

    record: StationRecord
    options: ReadOptions = field(default_factory=ReadOptions)
    clock: str | None = None
    clear_sky: str | None = None
    threads: int = 1
    progress: Progress = lambda done: None
    repairs: Repairs = field(default_factory=Repairs)

    @property
    def source(self) -> str:
        return self.record.source

    @property
    def site(self) -> Site:
        if self.record.site is None:
            raise InputError(
                f"{self.source}: no site is known, and the climate methods need the sun. "
                "Give --lat and --lon, --bsrn or --sites (in Python, site)."
            )
        return self.record.site

    @property
    def has_clear_sky(self) -> bool:
        parts = self.record.parts
        return bool(self.clear_sky) or all("ghics" in part.file.source.columns for part in parts)

    def measurements(self, finest: int) -> Measurements:
        """The record at the step `finest` (30 or 60 minutes, or a day), or its own if longer."""
        pieces = [
            self._minutes(record, step, min(finest, HOUR))
            if step <= MINUTE
            else self._intervals(record, step)
            for step, record in self._alike_files()
        ]
        pieces = [piece for piece in pieces if len(piece.rows)]
        if not pieces:
            raise self._no_rows()
        step = max(finest, *(piece.step for piece in pieces))
        if step < HOUR and any(HALF_HOUR % piece.step for piece in pieces):
            step = HOUR
        record = self._joined([piece.averaged(step) for piece in pieces])
        check_brightness(record)
        return self._with_clear_sky(record) if self.clear_sky else record

    def gather(
        self,
        job: Job,
        collect: Callable[[Iterator[Batch], Repairs], Result],
        record: StationRecord | None = None,
    ) -> Result:
        """What `collect` makes of a job's results on minute data. It may be called twice."""
        chosen = dataclasses.replace(record or self.record, site=self.site)

        def attempt(sort: bool) -> Result:
            repairs = Repairs()
            results = station_results(
                job,
                chosen,
                repairs,
                self.progress,
                sort=sort,
                threads=self.threads,
            )
            result = collect(filter(len, results), repairs)
            self.repairs.merge(repairs)
            return result

        try:
            return sorting_if_needed(attempt)
        except NoRows:
            raise self._no_rows() from None

    def _alike_files(self) -> Iterator[tuple[int, StationRecord]]:
        """The files in groups that share a step and a meaning of their stamps."""
        parts = self.record.parts
        samples = [_first_stamps(part) for part in parts]
        steps = [usual_step(time) for time in samples]
        known = Counter(step for step in steps if step)
        usual = known.most_common(1)[0][0] if known else None
        usual = usual or usual_step(np.concatenate(samples))
        if usual is None and np.any(np.concatenate(samples) % DAY):
            raise InputError(f"{self.source}: one row does not tell its step. Give more rows.")
        groups: dict[tuple[int, str | None], list[Part]] = {}
        for part, step, time in zip(parts, steps, samples, strict=True):
            if len(time):
                groups.setdefault((step or usual or DAY, part.file.source.stamp), []).append(part)
        return ((step, self.record.only(members)) for (step, _), members in groups.items())

    def _minutes(self, record: StationRecord, step: int, target: int) -> Measurements:
        """A month at a time, so that memory holds only the half hours or hours."""
        stamp = record.stamp() or "center"
        job = PassThroughJob(record.needs, centered=True)

        def collect(batches: Iterator[Batch], repairs: Repairs) -> Measurements:
            months = []
            for rows in _whole_months(batches, self.site):
                month = self._measured(record, rows, step, stamp, repairs)
                months.append(replace(month, step=MINUTE).averaged(target))
            return replace(months[0], rows=Batch.concat([month.rows for month in months]))

        piece = self.gather(job, collect, record)
        rows = ValueScreen(record.source, self.site, target, self.repairs).irradiance(piece.rows)
        return replace(piece, rows=rows, repairs=self.repairs)

    def _intervals(self, record: StationRecord, step: int) -> Measurements:
        site, stamp, repairs = self.site, record.stamp(), self.repairs
        batches = record.batches(repairs, self.progress, sort=True, threads=self.threads)
        rows, doubtful_clock = Batch.concat(list(batches)), None
        if step == DAY:
            own_clock = find_zone(self.clock or record.zone or "UTC")
            wall = 2 * rows.time - own_clock.instants(rows.time)[0]
            rows = stamps.dates(rows, wall, stamp, site, repairs)
        else:
            rows = stamps.interval_centers(rows, step, stamp, record.source, repairs)
            if "ghi" in rows and (doubtful_clock := check_clock(rows, step, site, record.zone)):
                if doubtful_clock.refuses:
                    raise InputError(f"{record.source}: {doubtful_clock.message}")
                repairs.note(doubtful_clock.message)
        piece = self._measured(record, rows, step, stamp or "center", repairs)
        screen = ValueScreen(record.source, site, step, repairs)
        return replace(piece, rows=screen.irradiance(piece.rows, trust_clock=not doubtful_clock))

    def _measured(
        self, record: StationRecord, rows: Batch, step: int, stamp: str, repairs: Repairs
    ) -> Measurements:
        """Of two columns for the cloud, the one that the user named wins, then the method's own."""
        roles = [role for role in record.needs.optional if role in _CLOUD_ROLES and role in rows]
        roles.sort(key=lambda role: (role not in self.options.columns, np.isnan(rows[role]).all()))
        cloud, observer = next(iter(roles), None), next(iter(record.needs.keep), None)
        rows = ValueScreen(record.source, self.site, step, repairs).columns(rows, cloud, observer)
        return Measurements(self.source, self.site, step, stamp, rows, cloud == "okta", repairs)

    def _joined(self, pieces: list[Measurements]) -> Measurements:
        if len(pieces) == 1:
            return pieces[0]
        step = pieces[0].step
        if len({int(piece.rows.time[0] % step) for piece in pieces}) > 1:
            raise InputError(
                f"{self.source}: the files have different steps or stamps, and their intervals do "
                "not begin at the same minute of the hour. Check --stamp, or run them apart."
            )
        means = {HALF_HOUR: "half hours", HOUR: "hours", DAY: "days"}[step]
        self.repairs.note(f"the files differ in their step or stamps, and were joined as {means}")
        names = dict.fromkeys(name for piece in pieces for name in piece.rows.columns)
        rows = Batch.concat(
            [
                Batch(own.time, {n: own.columns.get(n, np.full(len(own), np.nan)) for n in names})
                for own in (piece.rows for piece in pieces)
            ]
        )
        rows = drop_repeats(sort_rows(rows), self.repairs)
        return replace(pieces[0], rows=rows, in_oktas=any(piece.in_oktas for piece in pieces))

    def _with_clear_sky(self, record: Measurements) -> Measurements:
        path = str(self.clear_sky)
        source = open_clear_sky(path, self.options)
        source.stamp = source.stamp or record.stamp
        sky = lone_input(source, self.site, InputNeeds(required=("ghics",)))
        clear = sky.measurements(record.step).rows
        for remark in sky.repairs.lines():
            self.repairs.note(f"{path}: {remark}")
        time = record.rows.time
        place = np.searchsorted(clear.time, time - MINUTE).clip(max=len(clear) - 1)
        matched = np.abs(clear.time[place] - time) <= MINUTE
        if not matched.any():
            raise InputError(
                f"{path}: none of its hours is an hour of {self.source}. "
                "Check its period, and --stamp."
            )
        self.repairs.count(f"hours that {path} has no clear sky for", np.sum(~matched))
        ghics = np.where(matched, clear["ghics"][place], np.nan)
        return replace(record, rows=record.rows.with_columns({"ghics": ghics}))

    def _no_rows(self) -> InputError:
        return InputError(
            f"{self.source}: there are no rows to work on. If --from or --to is given, check it."
        )


class ClimateMethod(Protocol):
    """A method with its options. Its result is a dataclass whose tables are Arrow."""

    @property
    def needs(self) -> InputNeeds: ...

    def apply(self, station: StationInput) -> Any: ...


def lone_input(
    source: Source, site: Site | None, needs: InputNeeds, **details: Any
) -> StationInput:
    """The one station of a frame, or of a file that is read beside the main input."""
    repairs = Repairs()
    fleet = StationGrouper(site, None, needs, repairs, None)
    file = InputFile(Path(source.name), (source.name, 0, 0, 0), source)
    fleet.add(file, lambda done: None, alone=True)
    if len(fleet.members) != 1:
        names = first_few([str(member.name) for member in fleet.members])
        raise InputError(
            f"{source.name}: it holds {len(fleet.members)} stations ({names or 'no rows'}), and "
            "this takes one at a time. Give one station's rows."
        )
    fleet.settle()
    return StationInput(next(fleet.records()), repairs=repairs, **details)


def _first_stamps(part: Part) -> np.ndarray:
    times = [np.empty(0, np.int64)]
    count = 0
    for batch in part.batches(Repairs()):
        times.append(batch.time)
        count += len(batch)
        if count >= _ROWS_FOR_STEP:
            break
    return np.concatenate(times)


def _whole_months(batches: Iterable[Batch], site: Site) -> Iterator[Batch]:
    """The same rows, cut at the local midnights that begin a month."""
    held: list[Batch] = []
    current = None
    for batch in batches:
        dates = solar_dates(batch.time, site)
        starts = np.flatnonzero(np.diff(dates, prepend=dates[0] - 1))
        months, firsts = np.unique(months_of(dates[starts] * DAY), return_index=True)
        edges = [*starts[firsts], len(batch)]
        for month, start, stop in zip(months, edges, edges[1:], strict=False):
            if held and month != current:
                yield Batch.concat(held)
                held = []
            held.append(batch.slice(start, stop))
            current = month
    if held:
        yield Batch.concat(held)
