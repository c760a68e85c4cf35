"""The clear sky from a file of its own, aligned by time with the measurements."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastsky.engine.batch import HOUR, MINUTE, Batch, to_center
from fastsky.engine.job import InputNeeds, Job, Reading, Stage, Station
from fastsky.engine.sorting import sort_rows
from fastsky.engine.stations import split_stations
from fastsky.engine.steps import usual_step
from fastsky.errors import (
    InputError,
    Message,
    Repairs,
    listing,
    message_of,
    placed,
    quote,
    remedy_of,
)
from fastsky.io.columns import column_option, role_of, words
from fastsky.io.read_options import ReadOptions
from fastsky.io.source import Source, open_source

_CLEAR_WORDS = frozenset(("clear", "clearsky", "sky", "cs", "csky", "mcclear"))
_SAME_SITE_DEGREES = 0.5
_NEEDS = InputNeeds(("ghics",))


@dataclass(frozen=True)
class ClearSkyCurve:
    """A supplied clear sky in W/m², stamped at the centres of its intervals."""

    time: np.ndarray
    ghics: np.ndarray
    step: int

    def at(self, time: np.ndarray) -> np.ndarray:
        """The clear sky: linear between rows, level for half a step beside a gap, NaN beyond."""
        if len(self.time) == 0:
            return np.full(len(time), np.nan)
        following = np.searchsorted(self.time, time, "right")
        low, high = np.maximum(following - 1, 0), np.minimum(following, len(self.time) - 1)
        since, until = time - self.time[low], self.time[high] - time
        between = (low < high) & (since + until <= 1.5 * self.step)
        share = since / np.maximum(since + until, 1)
        return np.select(
            [
                between,
                (since >= 0) & (2 * since < self.step),
                (until > 0) & (2 * until <= self.step),
            ],
            [
                self.ghics[low] + share * (self.ghics[high] - self.ghics[low]),
                self.ghics[low],
                self.ghics[high],
            ],
            np.nan,
        )


class ClearSkyJob:
    """A job that runs on the clear sky of a McClear file, or of any table with time and `ghics`.

    Of `options`, the zone and the column of `ghics` hold for that file too. Stamps that do not say
    what they mark are taken to mark what the measurements' stamps do. A minute that the file does
    not cover gets the built-in clear sky if `built_in` is set and a site is known, or else none.
    """

    def __init__(
        self, job: Job, path: str | os.PathLike[str], options: ReadOptions, built_in: bool = True
    ) -> None:
        self._job, self._built_in = job, built_in
        self._source = open_clear_sky(path, options)
        with open(path, "rb") as file:
            self._digest = hashlib.file_digest(file, "sha256").hexdigest()

    @property
    def needs(self) -> InputNeeds:
        needs = self._job.needs
        required, optional, keep = (
            tuple(name for name in names if name != "ghics")
            for names in (needs.required, needs.optional, needs.keep)
        )
        return replace(needs, required=required, optional=optional, keep=keep)

    def describe(self) -> dict[str, Any]:
        file = {"name": os.path.basename(self._source.name), "sha256": self._digest}
        return {
            **self._job.describe(),
            "clear_sky": {**file, "column": self._source.columns["ghics"]},
        }

    def start(self, station: Station) -> Stage:
        curves, repairs = self._table
        for line in repairs.lines():
            station.repairs.note(placed(self._source.name, line))
        curve = curves[_own_name(curves, station.name, self._source)]
        site, theirs = station.site, self._source.site
        if site and theirs:
            apart = abs(site.latitude - theirs.latitude), abs(site.longitude - theirs.longitude)
            if max(apart) > _SAME_SITE_DEGREES:
                station.repairs.note(
                    f"{self._source.name} is the clear sky of another site, at latitude "
                    f"{theirs.latitude:g} and longitude {theirs.longitude:g}"
                )
        stage = self._job.start(replace(station, columns=station.columns | {"ghics"}))
        atmosphere = self._job.describe().get("atmosphere", "paper")
        return _Supplied(
            stage, station, curve, self._source, atmosphere if self._built_in else None
        )

    @functools.cached_property
    def _table(self) -> tuple[dict[str | None, ClearSkyCurve], Repairs]:
        repairs = Repairs()
        rows = Batch.concat(list(self._source.batches(repairs)))
        parts = split_stations(rows) if "station" in rows else [(None, rows)]
        return {name: _curve(part, self._source, repairs) for name, part in parts}, repairs

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads the table for itself."""
        return {key: value for key, value in vars(self).items() if key != "_table"}


class _Supplied:
    def __init__(
        self,
        stage: Stage,
        station: Station,
        curve: ClearSkyCurve,
        source: Source,
        atmosphere: str | None,
    ) -> None:
        from fastsky.audit.record_audit import RecordAudit
        from fastsky.sky.model import SkyModel

        self._stage, self._station, self._curve, self._source = stage, station, curve, source
        self._built_in = SkyModel(station.site, atmosphere) if station.site and atmosphere else None
        reading = Reading(zone=source.zone, carried_zone=source.carried_zone)
        self._audit = RecordAudit(station.site, station.grid, reading, step=station.step)

    def push(self, batch: Batch) -> Iterable[Batch]:
        grid = self._station.grid
        time = (
            grid.centers(batch.time) if self._source.stamp else grid.stamps(grid.slots(batch.time))
        )
        ghics = self._curve.at(time)
        self._audit.add(Batch(batch.time, {"ghi": ghics.copy()}))
        uncovered = np.flatnonzero(np.isnan(ghics))
        outcome = "which cannot be found clear"
        if self._built_in and len(uncovered):
            ghics[uncovered] = self._built_in.curves(batch.take(uncovered), grid, ["ghics"])[
                "ghics"
            ]
            outcome = "given the built-in clear sky"
        what = f"minutes not covered by {self._source.name}, {outcome}"
        self._station.repairs.count(what, len(uncovered))
        return self._stage.push(batch.with_columns({"ghics": ghics}))

    def finish(self) -> Iterable[Batch]:
        for doubt in self._audit.doubts(modelled=True):
            message = Message(
                "the clear sky in {} does not fit the sun, so give its stamps their offset and "
                "its header its unit. Read as measurements, {}",
                self._source.name,
                doubt.message,
            )
            if doubt.refuses:
                raise InputError(placed(self._station.source, message))
            self._station.repairs.note(message)
        return self._stage.finish()


def open_clear_sky(path: str | os.PathLike[str], options: ReadOptions) -> Source:
    """Open a file as a source of `ghics`. `options` are those of the measurements."""
    chosen = {role: name for role, name in options.columns.items() if role == "ghics" and name}
    own, needs = ReadOptions(columns=chosen), InputNeeds((), ("ghics",))
    try:
        source = open_source(path, own, needs)
    except InputError as error:
        # A model's stamps are seldom written as a logger's, so the format is only a last resort.
        if all(option.name != "time_format" for option in remedy_of(error)):
            raise
        if options.time_format is None:
            shared = "That holds for the measurements too: if theirs differ, write these as "
            raise InputError(message_of(error), shared + "2024-06-01 12:00.") from None
        own = replace(own, time_format=options.time_format)
        source = open_source(path, own, needs)
    if "ghics" not in source.columns:
        chosen = {"ghics": _clear_column(source)}
    tz = None if source.zone else options.tz
    return open_source(path, replace(own, columns=chosen, tz=tz), _NEEDS)


def station_curve(
    path: str | os.PathLike[str],
    options: ReadOptions,
    station: str | None,
    stamp: str,
    repairs: Repairs,
) -> ClearSkyCurve:
    """One station's clear sky, for hourly means. Its stamps mark `stamp`, unless the file says."""
    source, own = open_clear_sky(path, options), Repairs()
    source.stamp = source.stamp or stamp
    rows = Batch.concat(list(source.batches(own)))
    if "station" in rows:
        parts = dict(split_stations(rows))
        rows = parts[_own_name(parts, station, source)]
    curve = _curve(rows, source, own, HOUR)
    for line in own.lines():
        repairs.note(placed(source.name, line))
    return curve


def _own_name(names: Collection[Any], station: str | None, source: Source) -> Any:
    """The name under which a table of clear skies holds this station's rows."""
    if station in names:
        return station
    if "station" not in source.columns or (station is None and len(names) == 1):
        return next(iter(names))
    raise InputError(
        f"{source.name}: it has a station column, but no rows for "
        f"{quote(station) if station else 'a station without a name'}, only for "
        f"{listing(list(names), 5)}. Add them, or remove that column."
    )


def _clear_column(source: Source) -> str:
    """The clear sky's column: one such as "Clearsky GHI", or else pvlib's plain `ghi`."""
    clear = [
        name
        for name in source.names
        if _CLEAR_WORDS & set(words(name))
        and role_of(" ".join(word for word in words(name) if word not in _CLEAR_WORDS)) == "ghi"
    ]
    found = clear or [name for name in source.names if words(name) == ("ghi",)]
    if len(found) != 1:
        raise InputError(
            f"{source.name}: {'several columns' if found else 'no column'} could be the clear-sky "
            f"GHI. Its columns are {listing(source.names)}.",
            Message("Name one with {}.", column_option("ghics")),
        )
    return found[0]


def _curve(
    rows: Batch, source: Source, repairs: Repairs, needed_step: int = MINUTE
) -> ClearSkyCurve:
    from fastsky.engine.minutes import drop_repeats
    from fastsky.engine.values import count_implausible, plausible

    rows = drop_repeats(sort_rows(rows), repairs)
    step = usual_step(rows.time) or MINUTE
    if step > HOUR:
        raise InputError(
            f"{source.name}: its rows are {step // MINUTE:,} minutes apart, too far to follow the "
            "sun. Give a clear sky with a step of an hour or, better, a minute."
        )
    if step > needed_step:
        repairs.note(f"its rows, {step // MINUTE} minutes apart, were interpolated")
    if words(source.columns["ghics"]) == ("ghi",):
        repairs.note(f"its column {quote(source.columns['ghics'])} was taken as the clear sky")
    ghics, outside = plausible("ghics", rows["ghics"])
    count_implausible(repairs, "ghics", outside)
    known = ~np.isnan(ghics)
    shift = to_center(source.stamp, step)
    return ClearSkyCurve(rows.time[known] + shift, ghics[known], step)
