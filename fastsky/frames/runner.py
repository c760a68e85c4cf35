"""Runs a job on each station of a frame, and puts the results together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky import arrays, io
from fastsky.batch import Batch
from fastsky.errors import InputError, Repairs
from fastsky.frames.libraries import adapt
from fastsky.io.zones import find_zone
from fastsky.kernels.survey import count_odd_values
from fastsky.site import Site, as_site
from fastsky.stream import threads as threading
from fastsky.stream.intake import Intake
from fastsky.stream.job import Job
from fastsky.stream.minutes import Unsorted

_ROW = "row:"
# Chunks smaller than this are quicker to join than to take one by one.
_MIN_CHUNK_ROWS = 100_000


def run_frame(
    frame: Any,
    job: Job,
    site: Any,
    *,
    sites: Any = None,
    tz: str | None = None,
    stamp: str | None = None,
    threads: int | None = None,
) -> Any:
    """A frame of the input's library with `time`, `station` if there is one, and the results."""
    caller = adapt(frame)
    table = caller.to_table(job.needs)
    chunks = table.column(0).num_chunks if table.num_columns else 1
    if chunks > 1 and table.num_rows < chunks * _MIN_CHUNK_ROWS:
        table = table.combine_chunks()
    run = _Run(frame, table, job, as_site(site), sites, tz, stamp, threads)
    source, repairs = run.source, run.repairs
    batches = list(source.batches(repairs))
    if "station" in source.columns:
        result, in_order = run.stations(Batch.concat(batches), table)
    else:
        result, in_order = run.station(run.stated_station, batches)
    repairs.warn(source.name)

    columns: dict[str, Any] = {"time": None}
    if "station" in result:
        columns["station"] = result["station"]
    elif run.stated_station is not None:
        picks = arrays.from_numpy(np.zeros(len(result), np.int32))
        columns["station"] = arrays.from_strings([run.stated_station]).take(picks)
    columns |= result.columns

    own: dict[str, str] = {}
    time_name = source.columns.get("time")
    time_type = table.field(time_name).type if time_name in table.column_names else pa.null()
    if in_order and len(result) == table.num_rows and pa.types.is_timestamp(time_type):
        own = {"time": str(time_name)}
        own |= {name: name for name in job.needs.keep if _is_carried(name, result, table)}
        if "station" in source.columns:
            own["station"] = source.columns["station"]
        if _is_unchanged("ghi", result, table, run.threads):
            own["ghi"] = "ghi"
    else:
        columns["time"] = _stamps(result.time, time_type, tz)
    return caller.build(columns, own)


class _Run:
    """One call's source and options."""

    def __init__(
        self,
        frame: Any,
        table: pa.Table,
        job: Job,
        site: Site | None,
        sites: Any,
        tz: str | None,
        stamp: str | None,
        threads: int | None,
    ) -> None:
        record = frame if isinstance(frame, io.Record) else None
        if record is not None and tz is not None:
            raise InputError("a Record's stamps are already in UTC. Give tz to fastsky.read.")
        name = record.source if record else "the frame"
        self.source = io.open_table(table, io.ReadOptions(tz=tz, stamp=stamp), job.needs, name)
        self.stated_station = record.station if record else None
        self.threads = threading.thread_count(threads)
        self.repairs = Repairs()
        self._job = job
        self._site = site or (record.site if record else None)
        self._sites = None if sites is None else io.read_sites(sites)
        self._stamp = stamp or (record.stamp if record else self.source.stamp)
        self._zone = record.zone if record else self.source.zone
        if sites is not None and "station" not in self.source.columns and not self.stated_station:
            raise InputError(
                f"{name} has no station column to match with sites. Pass site instead."
            )

    def station(self, name: str | None, batches: Sequence[Batch]) -> tuple[Batch, bool]:
        """One station's result, and whether its rows came in time order."""
        try:
            return self._attempt(name, batches, Repairs()), True
        except Unsorted:
            rows, repairs = Batch.concat(batches), Repairs()
            repairs.count("rows out of time order sorted", (np.diff(rows.time) < 0).sum())
            return self._attempt(
                name, [rows.take(rows.time.argsort(kind="stable"))], repairs
            ), False

    def stations(self, rows: Batch, table: pa.Table) -> tuple[Batch, bool]:
        """Every station's result; in the input's order if no row had to move or go."""
        results, numbers, in_order = [], [], True
        for name, part in io.split_stations(rows.with_columns({_ROW: np.arange(len(rows))})):
            numbers.append(part.columns.pop(_ROW))
            result, was_sorted = self.station(name, [part])
            in_order = in_order and was_sorted and len(result) == len(part)
            label = rows["station"].take(arrays.from_numpy(np.full(len(result), numbers[-1][0])))
            results.append(result.with_columns({"station": label.dictionary_decode()}))
        if not results:
            empty = Batch(rows.time, {k: v for k, v in rows.columns.items() if k != "station"})
            self._site, self._sites = self._site or Site(0, 0, 0), None
            result, _ = self.station(None, [empty])
            return result.with_columns({"station": arrays.from_strings([])}), True
        if len(results) > 1 and self._sites is None and self._site is not None:
            self.repairs.note(f"all {len(results)} stations were given the same site; see sites")
        result, places = Batch.concat(results), np.concatenate(numbers)
        if in_order and (places[1:] < places[:-1]).any():
            back = np.empty_like(places)
            back[places] = np.arange(len(places))
            result = result.take(back)
        return result, in_order

    def _attempt(self, name: str | None, batches: Iterable[Batch], repairs: Repairs) -> Batch:
        several = "station" in self.source.columns and name is not None
        intake = Intake(
            self._job,
            source=f"{self.source.name}, station {name!r}" if several else self.source.name,
            name=name,
            site=self._site_of(name),
            stamp=self._stamp,
            zone=self._zone,
            repairs=repairs,
            threads=self.threads,
        )
        results = [result for batch in batches for result in intake.push(batch)]
        results += intake.finish()
        if several:
            repairs.notes = [f"station {name!r}: {note}" for note in repairs.notes]
        self.repairs.merge(repairs)
        return Batch.concat(results)

    def _site_of(self, name: str | None) -> Site | None:
        if self._sites is None or name is None:
            return self._site
        if name not in self._sites:
            raise InputError(
                f"{self.source.name}: station {name!r} is not in sites. Add a row for it there."
            )
        return self._sites[name]


def _is_carried(name: str, result: Batch, table: pa.Table) -> bool:
    return name in table.column_names and isinstance(result.columns.get(name), pa.Array)


def _is_unchanged(name: str, result: Batch, table: pa.Table, threads: int) -> bool:
    """Whether a result is the input's column. Values only ever go missing, so counting tells."""
    if name not in result or name not in table.column_names:
        return False
    column, values = table.column(name), result[name]
    if column.type != pa.float64():
        return False
    counts = threading.map_ranges(
        lambda start, stop: count_odd_values(values[start:stop], -np.inf, np.inf)[1],
        threading.split(0, len(values), threads),
    )
    return sum(counts) == column.null_count


def _stamps(time: np.ndarray, original: pa.DataType, tz: str | None) -> pa.Array:
    """Stamps in the unit and zone of the input's; in UTC if those were text or numbers."""
    stamps = arrays.from_numpy(time, arrays.UTC_MICROSECONDS)
    if not pa.types.is_timestamp(original):
        return stamps
    if original.tz is None and tz is not None:
        import pyarrow.compute as pc

        stamps = pc.local_timestamp(stamps.cast(pa.timestamp("us", find_zone(tz).name)))
    return stamps.cast(original, safe=False)
