"""What a climate method is, and how one is run on a frame or on files."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from fastsky.archive.grouping import InputFinder
from fastsky.archive.input_files import Progress
from fastsky.archive.outcome import Run
from fastsky.archive.station_record import Part, StationRecord
from fastsky.climate.joining import VariableFiles
from fastsky.climate.station_input import StationInput, lone_input
from fastsky.engine.job import InputNeeds
from fastsky.engine.threads import thread_count
from fastsky.errors import InputError, Repairs, message_of
from fastsky.frames import like, to_table
from fastsky.frames.runner import on_own_clock, open_frame
from fastsky.io import ReadOptions, Record
from fastsky.io.paths import expand_inputs
from fastsky.io.writers import check_target
from fastsky.site import Site, as_site

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ClimateMethod(Protocol):
    """A climate method with its options. Its result is a dataclass whose tables are Arrow."""

    @property
    def needs(self) -> InputNeeds: ...

    def apply(self, station: StationInput) -> Any: ...

    def summary(self, result: Any) -> Iterator[str]:
        """The result as lines for a terminal."""

    def figure(self, result: Any, title: str) -> Figure:
        """The paper's key figures, on one sheet."""


class FrameInput:
    """A caller's frame as one station's input, and the way back to its library and its clock."""

    station: StationInput

    def __init__(self, frame: Any, site: Any, needs: InputNeeds, **reading: Any) -> None:
        """`frame` may be a list, which is joined by time. `reading` has the `ReadOptions`."""
        frames = list(frame) if isinstance(frame, list | tuple) and frame else [frame]
        tables = [to_table(one) for one in frames]
        self._frame, self._tz, table = frames[0], reading["tz"], tables[0]
        sources = [
            open_frame(one, own, needs, **reading) for one, own in zip(frames, tables, strict=True)
        ]
        name = sources[0].columns.get("time", sources[0].columns.get("date"))
        self._time = table.field(name).type if name in table.column_names else pa.null()
        has_clock = pa.types.is_timestamp(self._time) and not isinstance(self._frame, Record)
        self.station = lone_input(
            sources,
            as_site(site),
            needs,
            clock=self._time.tz if has_clock else None,
            options=ReadOptions(columns=reading.get("columns") or {}),
        )

    def hand_back(self, table: pa.Table, *, dated: bool = False) -> Any:
        """A table in the frame's library. With `dated`, times become midnights of its clock."""
        if "time" in table.column_names:
            place = table.column_names.index("time")
            table = table.set_column(place, "time", self._as_given(table["time"], dated))
        return like(self._frame, table)

    def _as_given(self, time: pa.ChunkedArray, dated: bool) -> pa.ChunkedArray:
        if dated and pa.types.is_date(self._time):
            return time.cast(self._time)
        if dated and pa.types.is_timestamp(self._time) and self._time.tz is not None:
            midnights = time.cast(pa.timestamp("us"))
            time = pc.assume_timezone(
                midnights, self._time.tz, ambiguous="earliest", nonexistent="latest"
            )
        return on_own_clock(time, self._time, None if dated else self._tz)


def run_method_on_frame(
    method: ClimateMethod,
    frame: Any,
    site: Any,
    dated: Collection[str] = (),
    **reading: Any,
) -> Any:
    """Run a method on a frame. `dated` names the result's tables that have a row a day."""
    caller = FrameInput(frame, site, method.needs, **reading)
    result = method.apply(caller.station)
    caller.station.repairs.warn(caller.station.source)
    tables = {
        name: caller.hand_back(value, dated=name in dated)
        for name, value in vars(result).items()
        if isinstance(value, pa.Table)
    }
    return replace(result, **tables)


def run_method_on_files(
    method: ClimateMethod,
    inputs: Sequence[str],
    targets: Sequence[str],
    *,
    site: Site | None,
    sites: str | None,
    options: ReadOptions,
    clear_sky: str | None = None,
    other_inputs: Sequence[str] = (),
    threads: int | None = None,
    skip_bad: bool = False,
    progress: Progress | None = None,
) -> tuple[list[tuple[StationRecord, Any]], list[str]]:
    """Run a method on each station of the files: the results, and why anything was skipped.

    Warns of each station's repairs. `targets` are the files that the caller will write.
    """
    needs, threads, run = method.needs, thread_count(threads), Run(None)
    if clear_sky is not None:
        needs = replace(needs, optional=tuple(role for role in needs.optional if role != "ghics"))
    files = VariableFiles(expand_inputs(inputs), options)
    finder = InputFinder(
        inputs,
        targets,
        needs,
        options,
        site=site,
        sites=sites,
        clear_sky=clear_sky,
        other_inputs=other_inputs,
        progress=progress,
        open_file=files.open,
    )
    for target in targets:
        check_target(target, finder.doubtful)
    results = []
    stations = finder.group(run, skip_bad=skip_bad, threads=threads)
    files.check_all_found()
    for record in stations.records():
        if skip_bad:
            record = record.only(part for part in record.parts if _is_readable(part, run))
            if not record.parts:
                continue
        station = StationInput(record, options, None, clear_sky, threads, finder.meter.task())
        try:
            results.append((record, method.apply(station)))
        except InputError as error:
            if not skip_bad:
                raise
            run.skipped[record.source] = message_of(error)
            continue
        station.repairs.merge(run.repairs)
        station.repairs.warn(record.source)
        run.repairs = Repairs()
    if not results:
        raise finder.nothing_left(run)
    return results, list(run.skipped.values())


def _is_readable(part: Part, run: Run) -> bool:
    """Whether a file reads to its end. A fault deep in it must not cost the station's others."""
    try:
        deque(part.batches(Repairs()), maxlen=0)
    except InputError as error:
        run.skipped[part.file.source.name] = message_of(error)
        return False
    return True
