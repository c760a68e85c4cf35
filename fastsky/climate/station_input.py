"""One station's files or frame, at any step, as `Measurements`."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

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
from fastsky.audit.interval_clock import check_clock
from fastsky.climate.geometry import (
    DARK,
    day_length,
    equation_of_time,
    potential_radiation,
    solar_dates,
    true_instants,
)
from fastsky.climate.joining import join_by_time
from fastsky.climate.measurements import Measurements, naming_column
from fastsky.climate.screening import ValueScreen, check_brightness
from fastsky.climate.series import (
    COMPLETENESS,
    HALF_HOUR,
    QUARTER_HOUR,
    Groups,
    marks_within,
    months_of,
)
from fastsky.engine.batch import DAY, HOUR, MINUTE, SECOND, Batch, format_time, to_center
from fastsky.engine.job import InputNeeds, Job, PassThroughJob
from fastsky.engine.minutes import drop_repeats
from fastsky.engine.steps import usual_step
from fastsky.errors import Either, InputError, Message, Option, Repairs, first_few, listing, placed
from fastsky.io import ReadOptions, Source
from fastsky.io.columns import named
from fastsky.io.formats.weather_services import LOCAL_STANDARD_TIME
from fastsky.io.read_options import VALUE_ROLES
from fastsky.io.supplied_sky import station_curve
from fastsky.io.time.zones import find_zone
from fastsky.io.units import SHARE_OF_DAYLIGHT
from fastsky.site import Site

Result = TypeVar("Result")

_ROWS_FOR_STEP = 5000
_CLOUD_ROLES = ("okta", "cloud_fraction")
# So many equal gaps in a row are another step, not lost rows.
_STEADY_RUN = 12
_MAX_SHARE_OFF_GRID = 0.05
_SOLAR_TIME_ROUNDING = 2 * MINUTE


@dataclass
class StationInput:
    """One station's files or frame, which a method reads at the step that it needs.

    `clock` is the zone whose midnights daily stamps may be, if the reader does not know it.
    """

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
                f"{self.source}: no site is known, and the climate methods need the sun.",
                Message("Give {}.", Either("site=", "--lat and --lon, --bsrn or --sites")),
            )
        return self.record.site

    @property
    def has_clear_sky(self) -> bool:
        parts = self.record.parts
        return bool(self.clear_sky) or all("ghics" in part.file.source.columns for part in parts)

    def measurements(self, finest: int) -> Measurements:
        """The record at the step `finest` (30 or 60 minutes, or a day), or its own if longer."""
        groups = self._alike_files()
        pieces = [
            self._minutes(record, step, min(finest, HOUR))
            if step <= MINUTE
            else self._intervals(record, step)
            for step, record in groups
        ]
        pieces = [piece for piece in pieces if len(piece.rows)]
        if not pieces:
            raise self._no_rows()
        step = max(finest, *(piece.step for piece in pieces))
        if step < HOUR and any(HALF_HOUR % piece.step for piece in pieces):
            step = HOUR
        if len({(piece.step, piece.own_step, piece.stamp) for piece in pieces}) > 1:
            means = {HALF_HOUR: "half hours", HOUR: "hours", DAY: "days"}[step]
            self.repairs.note(
                f"the files differ in their step or stamps, and were joined as {means}"
            )
        pieces = [piece.averaged(step) for piece in pieces]
        record = join_by_time(pieces, self.repairs) if len(pieces) > 1 else pieces[0]
        if any("ghi" in piece.rows and "ghics" not in piece.rows for piece in pieces):
            record = self._without_partial_sky(record, pieces)
        check_brightness(record)
        return self._with_clear_sky(record) if self.clear_sky else record

    def lacking(self, *roles: str, remedy: str = "") -> InputError:
        """The refusal of an input that has no column for the first role, nor the others."""
        names = dict.fromkeys(name for part in self.record.parts for name in part.file.source.names)
        return InputError(
            f"{self.source}: no column is recognised as {' or '.join(roles)}.",
            f"Its columns are {listing(list(names))}.",
            Message("Name it with {}{}.", naming_column(*roles), remedy),
        )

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

    def _alike_files(self) -> list[tuple[int, StationRecord]]:
        """The files in groups that share a step, a meaning of their stamps, and their variables.

        A group with the cloud column that is preferred comes before one with the other.
        """
        parts, needs = self.record.parts, self.record.needs
        samples = [_first_stamps(part) for part in parts]
        steps = [usual_step(time) for time in samples]
        known = Counter(step for step in steps if step)
        usual = known.most_common(1)[0][0] if known else None
        usual = usual or usual_step(np.concatenate(samples))
        if usual is None and np.any(np.concatenate(samples) % DAY):
            raise InputError(f"{self.source}: one row does not tell its step. Give more rows.")
        groups: dict[tuple[Any, ...], list[Part]] = {}
        for part, step, time in zip(parts, steps, samples, strict=True):
            source = part.file.source
            roles = tuple(role for role in needs.optional if role in source.columns)
            kept = [name for name in needs.keep if named(source.names, name)]
            is_share = source.units.get("sunshine") is SHARE_OF_DAYLIGHT
            if not roles and len(parts) > 1:
                self.repairs.note(f"{source.name} was passed over: it has nothing that is needed")
            elif len(time):
                own = step or usual or DAY
                if _only_reports(roles) and own < DAY and own % HOUR == 0:
                    own = HOUR
                groups.setdefault((own, roles, source.stamp, bool(kept), is_share), []).append(part)
        self._note_roles(groups)
        clouds = [role for role in needs.optional if role in _CLOUD_ROLES]
        clouds.sort(key=lambda role: not self.options.columns.get(role))
        keys = sorted(groups, key=lambda key: bool(clouds) and clouds[0] not in key[1])
        return [(key[0], self._alone(groups[key], keeps=key[3])) for key in keys]

    def _alone(self, parts: list[Part], *, keeps: bool) -> StationRecord:
        """The record of these files, without a column that only the station's others have."""
        record = self.record.only(parts)
        return (
            record
            if keeps
            else replace(record, kept_types={}, needs=replace(record.needs, keep=()))
        )

    def _note_roles(self, groups: Mapping[tuple[Any, ...], list[Part]]) -> None:
        files: dict[tuple[str, ...], list[str]] = {}
        for key, parts in groups.items():
            files.setdefault(key[1], []).extend(part.file.source.name for part in parts)
        if len(files) > 1:
            origins = (
                f"{' and '.join(roles)} from {first_few(own, 1)}" for roles, own in files.items()
            )
            self.repairs.note(f"joined by time: {', '.join(origins)}")

    def _minutes(self, record: StationRecord, step: int, target: int) -> Measurements:
        """Minute rows as half hours or hours, a month at a time so that memory holds only those."""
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
        grid, solar_time = None, False
        if step == DAY:
            own_clock = find_zone(self.clock or record.zone or "UTC")
            wall = 2 * rows.time - own_clock.instants(rows.time)[0]
            rows = daily_dates(rows, wall, stamp, site, repairs)
        else:
            rows, solar_time = interval_centers(rows, step, stamp, record.source, repairs)
            grid, rows = rows.time, Batch(true_instants(rows.time, solar_time), rows.columns)
            _require_zone(record, rows, site)
            if "ghi" in rows and (doubtful_clock := check_clock(rows, step, site, record.zone)):
                if doubtful_clock.refuses:
                    raise InputError(placed(record.source, doubtful_clock.message))
                repairs.note(doubtful_clock.message)
        piece = self._measured(record, rows, step, stamp or "center", repairs)
        screen = ValueScreen(record.source, site, step, repairs)
        rows = screen.irradiance(piece.rows, trust_clock=not doubtful_clock)
        rows = Batch(rows.time if grid is None else grid, rows.columns)
        return replace(piece, rows=rows, solar_time=solar_time)

    def _measured(
        self, record: StationRecord, rows: Batch, step: int, stamp: str, repairs: Repairs
    ) -> Measurements:
        """The rows as screened measurements. Of two cloud columns, one that the user named wins."""
        roles = [role for role in record.needs.optional if role in _CLOUD_ROLES and role in rows]
        roles.sort(
            key=lambda role: (not self.options.columns.get(role), np.isnan(rows[role]).all())
        )
        cloud, observer = next(iter(roles), None), next(iter(record.needs.keep), None)
        if record.parts[0].file.source.units.get("sunshine") is SHARE_OF_DAYLIGHT:
            longest = day_length(rows.time, self.site.latitude) if step == DAY else step / HOUR
            rows = rows.with_columns({"sunshine": rows["sunshine"] * longest})
        screen = ValueScreen(record.source, self.site, step, repairs, record.needs.optional)
        rows = screen.columns(rows, cloud, observer)
        return Measurements(
            self.source, self.site, step, stamp, rows, cloud == "okta", repairs, own_step=step
        )

    def _without_partial_sky(
        self, record: Measurements, pieces: list[Measurements]
    ) -> Measurements:
        """Drop a clear sky that only some of the files of GHI have, for the built-in one."""
        if not any("ghi" in piece.rows and "ghics" in piece.rows for piece in pieces):
            return record
        self.repairs.note("ghics is not in every file of GHI, so it is used from none of them")
        columns = {name: values for name, values in record.rows.columns.items() if name != "ghics"}
        return replace(record, rows=Batch(record.rows.time, columns))

    def _with_clear_sky(self, record: Measurements) -> Measurements:
        """The record with each interval's mean of the supplied clear sky."""
        path, time = str(self.clear_sky), record.rows.time
        curve = station_curve(path, self.options, self.record.name, record.stamp, self.repairs)
        count = max(record.step // max(curve.step, MINUTE), 1)
        marks = marks_within(record.instants(time), record.step, count)
        sky = curve.at(marks.ravel())
        if np.isnan(sky).all():
            raise InputError(
                f"{path}: none of its hours is an hour of {self.source}.",
                Message("Check its period, and {}.", Option("stamp")),
            )
        sky[np.isnan(sky) & (potential_radiation(marks.ravel(), self.site) == 0)] = 0
        ghics = Groups(np.repeat(time, count)).mean(sky, COMPLETENESS[HOUR] * count)
        self.repairs.count(f"hours that {path} has no clear sky for", np.isnan(ghics).sum())
        return replace(record, rows=record.rows.with_columns({"ghics": ghics}))

    def _no_rows(self) -> InputError:
        return InputError(
            f"{self.source}: there are no rows to work on.",
            Message("If {} or {} is given, check it.", Option("start"), Option("end")),
        )


def lone_input(
    sources: Sequence[Source], site: Site | None, needs: InputNeeds, **details: Any
) -> StationInput:
    """The one station of some frames, or of a file that is read beside the main input."""
    repairs = Repairs()
    fleet = StationGrouper(site, None, needs, repairs, None)
    for source in sources:
        file = InputFile(Path(source.name), (source.name, 0, 0, 0), source)
        fleet.add(file, lambda done: None, alone=True)
    fleet.settle()
    if len(fleet.members) != 1:
        names = first_few([str(member.name) for member in fleet.members])
        raise InputError(
            f"{sources[0].name}: it holds {len(fleet.members)} stations "
            f"({names or 'no rows'}), and "
            "this takes one at a time. Give one station's rows."
        )
    return StationInput(next(fleet.records()), repairs=repairs, **details)


def _only_reports(columns: Iterable[str]) -> bool:
    """Whether the only values are of cloud. A report is of one moment, however far the next is."""
    roles = {*columns} & {*VALUE_ROLES}
    return bool(roles) and roles <= {*_CLOUD_ROLES}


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


def interval_centers(
    rows: Batch, step: int, stamp: str | None, source: str, repairs: Repairs
) -> tuple[Batch, bool]:
    """Sorted sub-daily rows, one to an interval, stamped at its centre.

    Also whether they keep true solar time. If so, they are moved to mean solar time, which is even.
    """
    minutes = step // MINUTE
    if step < MINUTE or HOUR % step:
        raise InputError(
            f"{source}: its most common step is {step / MINUTE:,g} minutes. The climate methods "
            "take a step that divides an hour, or a row a day. Average it to one of those."
        )
    if step >= HALF_HOUR and stamp is None:
        raise InputError(
            f"{source}: its rows are {minutes} minutes apart, so it matters which instant of its "
            "interval a stamp marks.",
            Message("Give {}, center or end.", Option("stamp", "start")),
        )
    rows = drop_repeats(rows, repairs)
    if solar_time := _keeps_solar_time(rows.time, step):
        mean_time = _whole_minutes(rows.time + equation_of_time(rows.time))
        rows = Batch(mean_time, rows.columns)
    gaps = _whole_minutes(np.diff(rows.time))
    if _only_reports(rows.columns):
        gaps[gaps % step == 0] = step
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    changed = starts[(np.diff(starts, append=len(gaps)) >= _STEADY_RUN) & (gaps[starts] != step)]
    phase = _mode((rows.time + SECOND // 2) // SECOND * SECOND % step)
    snapped = (rows.time - phase + step // 2) // step * step + phase
    astray = np.abs(snapped - rows.time) > max(step // 10, 30 * SECOND)
    if len(changed) or astray.mean() > _MAX_SHARE_OFF_GRID:
        place = rows.time[changed[0] if len(changed) else astray.argmax()]
        raise InputError(
            f"{source}: its rows are mostly {minutes} minutes apart, but follow another rhythm "
            f"from {format_time(place)}. Give each stretch as a file of its own."
        )
    repairs.count(f"rows dropped for lying between the {minutes}-minute steps", astray.sum())
    centered = Batch(snapped + to_center(stamp or "center", step), rows.columns)
    return drop_repeats(centered.take(np.flatnonzero(~astray)), repairs), solar_time


def _keeps_solar_time(time: np.ndarray, step: int) -> bool:
    """Whether stamps wander with the equation of time, as the DWD's hours of radiation do."""

    def punctual(time: np.ndarray) -> float:
        late = (time - _mode(_whole_minutes(time) % step) + step // 2) % step - step // 2
        return float(np.mean(np.abs(late) <= _SOLAR_TIME_ROUNDING))

    if step < HALF_HOUR or not len(time) or punctual(time) >= 1 - _MAX_SHARE_OFF_GRID:
        return False
    return punctual(time + equation_of_time(time)) >= 1 - _MAX_SHARE_OFF_GRID


def _require_zone(record: StationRecord, rows: Batch, site: Site) -> None:
    """Refuse local standard time that was read as UTC, however short the record."""
    is_local = record.parts[0].file.source.format in LOCAL_STANDARD_TIME
    if not is_local or record.zone is not None or "ghi" not in rows:
        return
    lit = rows.time[rows["ghi"] > DARK / 2]
    noon = np.angle(np.exp(2j * np.pi * (lit + equation_of_time(lit)) / DAY).sum()) * 12 / np.pi
    hours = round(float(noon + site.longitude / 15) % 24 - 12)
    if len(lit) and hours:
        raise InputError(
            f"{record.source}: its network stamps rows in local standard time, and the file does "
            "not say which.",
            Message("By its light, {} would fit.", Option("tz", f"{hours:+03}:00")),
        )


def daily_dates(
    rows: Batch, wall: np.ndarray, stamp: str | None, site: Site, repairs: Repairs
) -> Batch:
    """Sorted daily rows, one to a date, stamped 00:00 UTC. `wall` is their own clock's time."""
    usual = _mode(wall % DAY)
    if usual == 0:
        days = (wall + DAY // 2) // DAY - (stamp == "end")
    else:
        # Local midnights written in UTC, or a time of day: the date is that of the day's middle.
        from_midnight = (_mode(rows.time % DAY) / HOUR + site.longitude / 15 + 12) % 24 - 12
        if stamp is None and abs(from_midnight) <= 3 and usual % QUARTER_HOUR == 0:
            stamp = "start"
        if stamp in ("start", "end"):
            days = solar_dates(rows.time + to_center(stamp, DAY), site)
        else:
            days = wall // DAY
    return drop_repeats(Batch(days * DAY, rows.columns), repairs)


def _whole_minutes(span: np.ndarray) -> np.ndarray:
    return (span + MINUTE // 2) // MINUTE * MINUTE


def _mode(values: np.ndarray) -> int:
    distinct, counts = np.unique_counts(values)
    return int(distinct[counts == counts.max()].min())
