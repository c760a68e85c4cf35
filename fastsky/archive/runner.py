"""A job on files, from finding the inputs to the last byte of the output."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from fastsky.archive.destination import Destination
from fastsky.archive.files import InputFile, Progress, find_inputs, identify
from fastsky.archive.fleet import Fleet
from fastsky.archive.meter import Meter
from fastsky.archive.outcome import Run, StationRun, TallyFactory, some
from fastsky.archive.pipeline import map_ahead
from fastsky.archive.record import StationRecord
from fastsky.archive.sinks import Sink
from fastsky.archive.worker import Outcome, Worker
from fastsky.errors import InputError
from fastsky.io import ReadOptions, read_sites
from fastsky.io.writers import STANDARD_OUTPUT, Target, check_target
from fastsky.site import as_site
from fastsky.stream.job import Job, Needs
from fastsky.stream.threads import thread_count

# Each station under way holds a few batches, so this bounds the memory on a large machine.
MAX_STATIONS_AT_ONCE = 8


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
) -> Run:
    """Run `job` on each station of these files, folders or patterns, and write its results.

    `progress` is told the fraction done, from any thread. `tally(name, site)` makes an object that
    is shown a station's results; it is made afresh if the station has to start again, perhaps on
    another machine. `on_station` is called on this thread as each station is final. `also_writes`
    are the caller's other outputs, which like `output` must not be inputs. The caller is left to
    call `Run.warn`. For the rest, see `classify_files`.
    """
    site, threads, options = as_site(site), thread_count(threads), options or ReadOptions()
    if site is not None and sites is not None:
        raise InputError("both one site and a table of sites are given. Give only one of them.")
    run = Run(None if output is None else os.fspath(output))
    destination = Destination(run.output)
    tables = [item for item in (sites, clear_sky) if isinstance(item, str | os.PathLike)]
    # A worker's current folder is not ours.
    locate = os.path.abspath if scheduler else os.fspath
    if clear_sky is not None:
        from fastsky.io import ClearSkyJob

        job = ClearSkyJob(job, locate(clear_sky), options)
    paths, doubtful = _find(inputs, destination, also_writes, tables, options, job.needs)
    known_sites = None if sites is None else read_sites(sites)

    with contextlib.ExitStack() as stack:
        client, scratch = _cluster(stack, scheduler, destination)
        files = _open([Path(locate(path)) for path in paths], options, job.needs, threads)
        meter = Meter(sum(os.path.getsize(path) for path in paths if path.is_file()), progress)
        fleet = Fleet(site, known_sites, job.needs, run.repairs, scratch)
        _gather(fleet, stack.enter_context(contextlib.closing(files)), meter, run, skip_bad, paths)
        if clear_sky is not None and len({member.site for member in fleet.members}) > 1:
            raise InputError(
                f"{clear_sky} is the clear sky of one site, but the input has several. "
                "Run each station with its own file."
            )
        metadata = {"job": job.describe(), "reading": _describe(options)}
        sinks, deliver = stack.enter_context(
            destination.open(
                fleet.members,
                [*paths, *map(Path, tables)],
                metadata=metadata,
                recipe=[metadata, clear_sky and identify(clear_sky)],
                doubtful=doubtful,
                scratch=scratch,
            )
        )
        tasks = zip(fleet.records(), sinks, strict=True)
        at_once = min(threads, len(fleet.members), MAX_STATIONS_AT_ONCE)
        each = 1 if client else threads // at_once
        worker = Worker(job, tally, skip_bad, each, units_stated=options.units is not None)
        outcomes = _work(worker, tasks, at_once, client, meter)
        stack.enter_context(contextlib.closing(outcomes))
        stack.callback(meter.stop)
        for outcome in outcomes:
            run.skipped |= outcome.skipped
            if outcome.station is not None:
                deliver(outcome.sink, outcome.station.name)
                run.stations.append(outcome.station)
                if on_station is not None:
                    on_station(outcome.station)
        if not run.stations:
            raise _nothing_left(run, paths)
    return run


def _find(
    inputs: Target | Iterable[Target],
    destination: Destination,
    also_writes: Sequence[Target],
    tables: Sequence[Target],
    options: ReadOptions,
    needs: Needs,
) -> tuple[list[Path], bool]:
    targets = [*destination.targets, *also_writes]
    places = [t if t == STANDARD_OUTPUT else os.path.realpath(t) for t in targets]
    for target, place in zip(targets, places, strict=True):
        check_target(target, tables)
        if places.count(place) > 1:
            raise InputError(f"{target} is given for two outputs. Give each its own name.")
    items = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    paths, doubtful = find_inputs(
        items,
        targets,
        tables,
        lambda path: isinstance(_try_open(path, options, needs), InputFile),
    )
    for target in also_writes:
        check_target(target, doubtful)
    return paths, bool(doubtful)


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


def _try_open(path: Path, options: ReadOptions, needs: Needs) -> InputFile | InputError:
    try:
        return InputFile.open(path, options, needs)
    except InputError as error:
        return error


def _open(
    paths: Sequence[Path], options: ReadOptions, needs: Needs, threads: int
) -> Generator[InputFile | InputError]:
    return map_ahead(lambda path: _try_open(path, options, needs), paths, threads)


def _gather(
    fleet: Fleet,
    files: Iterable[InputFile | InputError],
    meter: Meter,
    run: Run,
    skip_bad: bool,
    paths: Sequence[Path],
) -> None:
    for path, file in zip(paths, files, strict=True):
        try:
            if isinstance(file, InputError):
                raise file
            fleet.add(file, meter.task(), alone=len(paths) == 1)
        except InputError as error:
            if not skip_bad:
                raise
            run.skipped[str(path)] = str(error)
    fleet.settle()
    for source, reason in fleet.remove_unlisted().items():
        if not skip_bad:
            raise InputError(reason)
        run.skipped[source] = reason
    if not fleet.members:
        raise _nothing_left(run, paths)


def _work(
    worker: Worker,
    tasks: Iterator[tuple[StationRecord, Sink]],
    at_once: int,
    client: Any,
    meter: Meter,
) -> Generator[Outcome]:
    def run_here(task: tuple[StationRecord, Sink]) -> Outcome:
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
        yield from map_ahead(run_here, tasks, at_once)
    else:
        yield from map(run_here, tasks)


def _describe(options: ReadOptions) -> dict[str, Any]:
    """The options that were given, but for the one that cannot affect a result."""
    values = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    return {
        name: dict(value) if name == "columns" else str(value)
        for name, value in values.items()
        if value and name != "chunk_rows"
    }


def _nothing_left(run: Run, paths: Sequence[Path]) -> InputError:
    if run.skipped:
        reasons = list(dict.fromkeys(run.skipped.values()))
        return InputError("no usable input is left:\n  " + some(reasons, 20, separator="\n  "))
    return InputError(
        f"{some([str(path) for path in paths], 1)}: no rows are left to work on. "
        "If --from or --to is given, check it against `fastsky inspect`."
    )
