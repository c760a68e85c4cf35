"""One station's files, joined into one stream of rows, and a job's results for them."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fastsky.archive.input_files import InputFile, Progress, refuse_coarse
from fastsky.engine.batch import Batch, coalesce
from fastsky.engine.job import InputNeeds, Job, Observations, Reading
from fastsky.engine.minutes import Unsorted
from fastsky.engine.sorting import sort_files
from fastsky.engine.spool import Spool
from fastsky.engine.threads import map_ahead, read_ahead
from fastsky.errors import InputError, Message, Option, Repairs, first_few
from fastsky.io.time.stamps import refuse_endless
from fastsky.io.twins import Twin, read_twins
from fastsky.pipeline import StationPipeline
from fastsky.site import Site

# A file of up to this size is read whole, so that several can be read at once.
_SMALL_BYTES, _SMALL_ROWS = 8 * 2**20, 600_000
_MAX_FILES_AT_ONCE = 8
_JOINED_ROWS = 2**17
# Twins are read together up to these, which spares Python's cost for each. It is the rows that
# take the memory, and narrow files have many to a byte.
_BUNDLE_BYTES, _BUNDLE_FILES, _BUNDLE_ROWS = 16 * 2**20, 96, 150_000
# Where one of these is absent the built-in model stands in, which a blank would prevent.
_MODELLED = ("sza", "ghics", "ghicda", "dnics", "dhics")


@dataclass(frozen=True)
class Part:
    """The rows that one file holds for one station."""

    file: InputFile
    size: float
    """Its share of the work, in bytes of input."""
    rows: Spool | None = None
    """Those rows, if they have been picked out from among other stations'."""
    station: str | None = None

    def batches(self, repairs: Repairs, progress: Progress | None = None) -> Iterator[Batch]:
        if self.rows is None:
            return self.file.batches(repairs, progress, self.station)
        return coalesce(self.rows, _JOINED_ROWS)


@dataclass(frozen=True)
class StationRecord:
    """One station's files, with its name and site."""

    name: str | None
    site: Site | None
    parts: Sequence[Part]
    """In order of path."""
    needs: InputNeeds
    kept_types: Mapping[str, pa.DataType]

    @property
    def size(self) -> float:
        return sum(part.size for part in self.parts)

    @property
    def files(self) -> list[str]:
        return [part.file.source.name for part in self.parts]

    @property
    def source(self) -> str:
        """How messages refer to it."""
        within = len(self.parts) > 1 or self.parts[0].rows is not None
        return first_few(self.files, 1) + (
            f" (station {self.name})" if self.name and within else ""
        )

    @property
    def zone(self) -> str | None:
        zones = [part.file.source.zone for part in self.parts]
        return None if None in zones else next((z for z in zones if z != "UTC"), "UTC")

    @property
    def columns(self) -> dict[str, str]:
        """The input's name for each role; several, where its files differ."""
        names: dict[str, dict[str, None]] = {}
        for part in self.parts:
            for role, name in part.file.source.columns.items():
                names.setdefault(role, {})[name] = None
        return {role: ", ".join(own) for role, own in names.items()}

    def stamp(self) -> str | None:
        """The instant that its stamps mark, on which all of its files must agree."""
        first, *others = (part.file.source for part in self.parts)
        for other in others:
            if (other.stamp or "center") != (first.stamp or "center"):
                raise InputError(
                    f"{other.name}: its stamps mark the {other.stamp or 'center'} of each minute, "
                    f"and those of {first.name} the {first.stamp or 'center'}, so the two cannot "
                    "be joined.",
                    Message("Run them apart, or give {} if both are alike.", Option("stamp")),
                )
        return first.stamp

    def reading(self) -> Reading:
        """How its files were read, taken together."""
        first = self.parts[0].file.source
        return Reading(self.stamp(), self.zone, first.carried_zone, first.units_stated)

    def only(self, parts: Iterable[Part]) -> StationRecord:
        return dataclasses.replace(self, parts=list(parts))

    def batches(
        self,
        repairs: Repairs,
        progress: Progress,
        *,
        sort: bool,
        threads: int,
        minutes_only: bool = False,
    ) -> Generator[Batch]:
        """The rows of all files, with the same columns: sorted, or else file after file."""
        self._note_renamed_ghi(repairs)
        roles = self._optional_roles(repairs)
        parts: Sequence[Part] = [
            dataclasses.replace(part, station=self.name) for part in self.parts
        ]
        parts = parts if sort else _by_first_stamp(parts)
        check_step = minutes_only and len(parts) > 1
        with contextlib.closing(_read(parts, repairs, progress, threads)) as files:
            checked = (
                refuse_coarse(file, part.file.source.name, repairs, self.needs.offers_coarse)
                if check_step
                else file
                for file, part in zip(files, parts, strict=True)
            )
            alike = ((self._conform(batch, roles) for batch in file) for file in checked)
            if sort:
                yield from sort_files(alike, repairs)
            else:
                rows = itertools.chain.from_iterable(alike)
                many = any(isinstance(part.file.source, Twin) for part in parts)
                yield from coalesce(rows, _JOINED_ROWS) if many else rows

    def _optional_roles(self, repairs: Repairs) -> dict[str, bool]:
        """For each optional column that only some files have, whether to use it."""
        roles = {}
        for role in self.needs.optional:
            lacking = [p.file.source.name for p in self.parts if role not in p.file.source.columns]
            if 0 < len(lacking) < len(self.parts):
                roles[role] = role not in _MODELLED
                effect = "missing there" if roles[role] else "used from none of the files"
                repairs.note(f"{role} is not in {first_few(lacking, 1)}, so it is {effect}")
        return roles

    def _conform(self, batch: Batch, roles: Mapping[str, bool]) -> Batch:
        columns = dict(batch.columns)
        for role, used in roles.items():
            if not used:
                columns.pop(role, None)
            elif role not in columns:
                columns[role] = np.full(len(batch), np.nan)
        for name, type in self.kept_types.items():
            if columns[name].type != type:
                try:
                    columns[name] = columns[name].cast(type, safe=False)
                except pa.ArrowException:
                    raise InputError(
                        f"{self.source}: column {name!r} is of type {columns[name].type} in one "
                        "file, which does not go with its type in the others. Do not keep it."
                    ) from None
        return Batch(batch.time, columns)

    def _note_renamed_ghi(self, repairs: Repairs) -> None:
        earlier: dict[str, str] = {}
        for source in (part.file.source for part in self.parts):
            name = str(source.columns.get("ghi"))
            if (before := earlier.get(source.format, name)).casefold() != name.casefold():
                used = ", ".join(map(str, source.columns.values()))
                repairs.note(
                    f"{source.name} calls GHI {name!r} where the file before it has {before!r} "
                    f"(its columns read: {used}). Check that it is the same sensor"
                )
            earlier[source.format] = name


def _by_first_stamp(parts: Sequence[Part]) -> Sequence[Part]:
    """The order in which files are likeliest to need no sort."""
    if len(parts) == 1:
        return parts
    firsts = [
        part.file.source.first_time if part.rows is None else int(part.rows[0].time[0])
        for part in parts
    ]
    if None in firsts:
        return parts
    return [parts[number] for number in np.argsort(np.array(firsts), kind="stable")]


def _read(
    parts: Sequence[Part], repairs: Repairs, progress: Progress, threads: int
) -> Generator[Iterable[Batch]]:
    """The batches of each file in turn. `progress` is told the bytes done."""

    def report(done: float, size: float, fraction: float) -> None:
        progress(done + size * fraction)

    bundles = list(_bundles(parts))
    if threads > 1 and len(bundles) > 1:
        loads = map_ahead(_load, bundles, min(threads, _MAX_FILES_AT_ONCE))
    else:
        loads = (_load(bundle) if bundle[1:] else ([], Repairs()) for bundle in bundles)
    done = 0.0
    with contextlib.closing(loads):
        for bundle, (loaded, repaired) in zip(bundles, loads, strict=True):
            repairs.merge(repaired)
            for part, rows in itertools.zip_longest(bundle, loaded):
                if rows is None:
                    # Counted apart, each damaged file is named, however many threads read.
                    own = Repairs()
                    batches = part.batches(own, functools.partial(report, done, part.size))
                    # A thread would take longer to start than a twin takes to read.
                    with contextlib.closing(read_ahead(batches, 1 if loaded else threads)) as ready:
                        yield ready
                    repairs.merge(own)
                else:
                    yield rows
                done += part.size
            progress(done)


def _bundles(parts: Sequence[Part]) -> Iterator[list[Part]]:
    """The parts in order: neighbours together if they are twins, and any other by itself."""
    bundle: list[Part] = []
    pattern, size, rows = None, 0, 0
    for part in parts:
        source = part.file.source
        own = source.pattern if isinstance(source, Twin) else None
        full = size >= _BUNDLE_BYTES or len(bundle) >= _BUNDLE_FILES or rows >= _BUNDLE_ROWS
        if bundle and (own is None or own is not pattern or full):
            yield bundle
            bundle, size, rows = [], 0, 0
        bundle.append(part)
        pattern = own
        if isinstance(source, Twin):
            size, rows = size + source.text_size, rows + source.rough_rows
    yield bundle


def _load(bundle: Sequence[Part]) -> tuple[list[list[Batch] | None], Repairs]:
    """Each part's rows, as far as they can be read at once, and what was repaired in those."""
    repaired = Repairs()
    twins = [part.file.source for part in bundle if isinstance(part.file.source, Twin)]
    if len(twins) > 1:
        return [
            None if rows is None else list(part.file.batches(repaired, None, part.station, rows))
            for part, rows in zip(bundle, read_twins(twins, repaired), strict=True)
        ], repaired
    if bundle[0].rows is not None or bundle[0].size > _SMALL_BYTES:
        return [], repaired
    batches, count = [], 0
    for batch in bundle[0].batches(repaired):
        batches.append(batch)
        if (count := count + len(batch)) > _SMALL_ROWS:
            return [], Repairs()
    return [batches], repaired


Result = TypeVar("Result")


class NoRows(Exception):
    """None of the station's rows lies in the period asked for."""


def station_results(
    job: Job,
    record: StationRecord,
    repairs: Repairs,
    progress: Progress,
    *,
    sort: bool,
    threads: int,
    minutes_only: bool = False,
    observed: Observations | None = None,
) -> Generator[Batch]:
    """Read one station's files and run the job on them, a batch at a time.

    Raises `NoRows` if none lies in the period, and without `sort` perhaps `Unsorted`.
    """
    source = record.source
    pipeline = StationPipeline(
        job,
        source=source,
        name=record.name,
        site=record.site,
        reading=record.reading(),
        observed=observed,
        repairs=repairs,
        threads=threads,
    )
    # The readers count apart, as they run on threads of their own.
    repaired, rows = Repairs(), 0
    batches = record.batches(
        repaired, progress, sort=sort, threads=threads, minutes_only=minutes_only
    )
    with contextlib.closing(batches):
        for batch in filter(len, batches):
            progress(0)  # Which is where a run that has been stopped ends.
            rows += len(batch)
            refuse_endless(batch.time, source)
            yield from pipeline.push(batch)
    if not rows:
        raise NoRows
    yield from pipeline.finish()
    repairs.merge(repaired)


def sorting_if_needed(attempt: Callable[[bool], Result]) -> Result:
    """`attempt(sort)`, first on the rows as they come."""
    with contextlib.suppress(Unsorted):
        return attempt(False)
    return attempt(True)
