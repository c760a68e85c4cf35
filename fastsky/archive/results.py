"""A job's results for one station's files, which start again with a sort if they must."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator
from typing import TypeVar

from fastsky.archive.files import Progress
from fastsky.archive.record import StationRecord
from fastsky.batch import Batch
from fastsky.errors import Repairs
from fastsky.stream.intake import Intake
from fastsky.stream.job import Job
from fastsky.stream.minutes import Unsorted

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
    units_stated: bool,
    minutes_only: bool = False,
) -> Generator[Batch]:
    """Raises `NoRows`, and without `sort` perhaps `Unsorted`."""
    intake = Intake(
        job,
        source=record.source,
        name=record.name,
        site=record.site,
        stamp=record.stamp(),
        zone=record.zone,
        repairs=repairs,
        threads=threads,
        units_stated=units_stated,
    )
    # The readers count apart, as they run on threads of their own.
    mended, rows = Repairs(), 0
    batches = record.batches(
        mended, progress, sort=sort, threads=threads, minutes_only=minutes_only
    )
    with contextlib.closing(batches):
        for batch in filter(len, batches):
            progress(0)  # Which is where a run that has been stopped ends.
            rows += len(batch)
            yield from intake.push(batch)
    if not rows:
        raise NoRows
    yield from intake.finish()
    repairs.merge(mended)


def sorting_if_needed(attempt: Callable[[bool], Result]) -> Result:
    """`attempt(sort)`, first on the rows as they come."""
    with contextlib.suppress(Unsorted):
        return attempt(False)
    return attempt(True)
