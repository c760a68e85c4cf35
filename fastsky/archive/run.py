"""A job on files, from finding the inputs to the last byte of the output."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fastsky.archive.destination import Destination, Sink
from fastsky.archive.grouping import InputFinder
from fastsky.archive.input_files import Progress, identify
from fastsky.archive.outcome import ProgressMeter, Run, StationRun, TallyFactory
from fastsky.archive.station_record import StationRecord
from fastsky.archive.worker import StationOutcome, Worker
from fastsky.engine.job import Job
from fastsky.engine.threads import map_ahead, thread_count
from fastsky.io import ClearSkyJob, ReadOptions
from fastsky.io.writers import Target, check_target

# Each station under way holds a few batches, so this bounds the memory on a large machine.
MAX_STATIONS_AT_ONCE = 4


def run_files(
    inputs: Target | Iterable[Target],
    output: Target | None,
    job: Job,
    *,
    site: Any = None,
    sites: Any = None,
    options: ReadOptions | None = None,
    clear_sky: Target | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    skip_bad: bool = False,
    progress: Progress | None = None,
    tally: TallyFactory | None = None,
    also_writes: Sequence[Target] = (),
    on_station: Callable[[StationRun], None] | None = None,
    keeps_audits: bool = False,
) -> Run:
    """Run `job` on each station of these files, folders or patterns, and write its results.

    `progress` is told the fraction done, from any thread. `tally(name, site)` makes an object that
    is shown a station's results; it is made afresh if the station has to start again, perhaps on
    another machine. `on_station` is called on this thread as each station is final. `also_writes`
    are the caller's other outputs, which like `output` must not be inputs. The caller is left to
    call `Run.warn`. For the rest, see `classify_files`.
    """
    threads, options = thread_count(threads), options or ReadOptions()
    destination = Destination(output)
    run = Run(destination.output)
    if destination.is_folder and any(destination.holds(target) for target in also_writes):
        destination.folder.mkdir(parents=True, exist_ok=True)
    if clear_sky is not None:
        # Absolute, since a worker's current folder is not ours.
        job = ClearSkyJob(job, os.path.abspath(clear_sky) if scheduler else clear_sky, options)
    finder = InputFinder(
        inputs,
        [*destination.targets, *also_writes],
        job.needs,
        options,
        site=site,
        sites=sites,
        clear_sky=clear_sky,
        progress=progress,
    )
    for target in also_writes:
        check_target(target, finder.doubtful)

    with contextlib.ExitStack() as stack:
        client, scratch = _cluster(stack, scheduler, destination)
        grouper = finder.group(run, skip_bad=skip_bad, threads=threads, scratch=scratch)
        metadata = {"job": job.describe(), "reading": _describe(options)}
        sinks, deliver = stack.enter_context(
            destination.open(
                grouper.members,
                [*finder.paths, *finder.tables],
                metadata=metadata,
                recipe=[metadata, clear_sky and identify(clear_sky)],
                doubtful=bool(finder.doubtful),
                scratch=scratch,
            )
        )
        tasks = zip(grouper.records(), sinks, strict=True)
        at_once = min(threads, len(grouper.members), MAX_STATIONS_AT_ONCE)
        each = 1 if client else threads // at_once
        worker = Worker(job, tally, skip_bad, each, keeps_audits)
        outcomes = _work(worker, tasks, at_once, client, finder.meter)
        for outcome in stack.enter_context(contextlib.closing(outcomes)):
            run.skipped |= outcome.skipped
            if outcome.station is None and not outcome.skipped:
                run.repairs.count("stations left out, as they have no rows in the period")
            elif outcome.station is not None:
                deliver(outcome.sink, outcome.station.name)
                run.stations.append(outcome.station)
                if on_station is not None:
                    on_station(outcome.station)
        if not run.stations:
            raise finder.nothing_left(run)
    return run


def _cluster(
    stack: contextlib.ExitStack, scheduler: str | None, destination: Destination
) -> tuple[Any, Path | None]:
    """The Dask client, and a folder beside the output through which rows go to and from workers."""
    if scheduler is None:
        return None, None
    from fastsky.archive.cluster import connect

    client = stack.enter_context(connect(scheduler))
    destination.folder.mkdir(parents=True, exist_ok=True)
    scratch = tempfile.TemporaryDirectory(
        prefix=".fastsky-", dir=destination.folder, ignore_cleanup_errors=True
    )
    return client, Path(stack.enter_context(scratch))


def _work(
    worker: Worker,
    tasks: Iterator[tuple[StationRecord, Sink]],
    at_once: int,
    client: Any,
    meter: ProgressMeter,
) -> Generator[StationOutcome]:
    def run_here(task: tuple[StationRecord, Sink]) -> StationOutcome:
        progress = meter.task()
        outcome = worker.run(*task, progress)
        progress(task[0].size)
        return outcome

    if client is not None:
        from fastsky.archive.cluster import map_stations

        with contextlib.closing(map_stations(client, worker, tasks)) as outcomes:
            for record, outcome in outcomes:
                meter.task()(record.size)
                yield outcome
    elif at_once > 1:
        yield from map_ahead(run_here, tasks, at_once, meter.stop)
    else:
        yield from map(run_here, tasks)


def _describe(options: ReadOptions) -> dict[str, Any]:
    """The options that were given, but for the one that cannot affect a result."""
    values = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    given = {name: value for name, value in values.items() if value and name != "chunk_rows"}
    plain = {
        name: dict(value) if isinstance(value, Mapping) else str(value)
        for name, value in given.items()
    }
    return plain | (
        {"corrections": given["corrections"].describe()} if "corrections" in given else {}
    )
