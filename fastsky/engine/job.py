"""The shape of all work on minute data, so that one piece of code serves frames and archives."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, TypeVar

from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.engine.threads import map_ranges, split
from fastsky.errors import InputError, Message, Option, Repairs
from fastsky.site import Site

RangeCheck = Callable[[int, int], bool]
"""Says whether the rows from `start` to `stop` of a record need no repair."""
Result = TypeVar("Result")


@dataclass(frozen=True)
class InputNeeds:
    """The columns to read from an input, beside `time` and `station`."""

    required: tuple[str, ...] = ("ghi",)
    optional: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    """Columns to carry through unchanged, by their names in the input."""
    max_step: int = 1
    """The longest step between rows that the method can work with, in minutes."""
    mixed_steps: bool = False
    """Whether the step may change along the record. The grid is then that of 1-minute rows."""
    offers_coarse: bool = False
    """Whether the job refuses coarser rows that its option `coarse` would let it take."""
    audits: bool = False
    """Whether the job itself gives the audit's findings, which are then not warned of."""


@dataclass(frozen=True)
class Reading:
    """How a record's stamps and values were read, on which a remedy for its faults depends."""

    stamp: str | None = None
    zone: str | None = None
    """The zone in which the stamps were read; None if UTC was only assumed."""
    carried_zone: str | None = None
    """The zone that the stamps carry themselves, so that the option `tz` has no effect."""
    units_stated: bool = False
    kind: Literal["file", "frame", "record"] = "file"


@dataclass
class Observations:
    """What is learnt of a station on the way, beside its result."""

    audit: Any = None
    """Its `RecordAudit`, which is whole when the job's stage is told to finish."""
    findings: list[Any] = field(default_factory=list)
    """The audit's, with the spikes, if the job asked for them."""
    unknown: Counter[str] = field(default_factory=Counter)
    """Why minutes have no sky type, if the job was asked to count that."""
    steps: Counter[int] = field(default_factory=Counter)
    """How many intervals of each length in minutes were labelled, if they may differ."""


@dataclass(frozen=True)
class Station:
    """What is known of a record when work on it starts."""

    source: str
    """How messages refer to it: a path, "the frame", or either with the station's name."""
    name: str | None
    site: Site | None
    grid: Grid
    columns: frozenset[str]
    repairs: Repairs
    threads: int
    step: int = 1
    """Minutes between rows; more than 1 only where `InputNeeds.max_step` allows it."""
    stamp: str | None = None
    averaged: bool = False
    """Whether each row is the mean of faster samples."""
    observed: Observations = field(default_factory=Observations)

    def require_site(self, reason: str) -> Site:
        if self.site is None:
            raise InputError(
                f"{self.source}: no site is known, and {reason}.",
                Message("Give {}, or {} for several.", Option("site"), Option("sites")),
            )
        return self.site


class Stage(Protocol):
    """The state of one job on one station.

    It is pushed at least one batch, perhaps empty: rows in time order, at most one a slot, with
    NaN for every unusable value. It gives back a result row for each of them, in the same order,
    as soon as it can; and at least one batch, so that an empty result still has its columns.

    It may also have `whole(batch, screen)`, in place of both calls, to take a whole record whose
    values are unchecked. It screens each range just before it works there, and gives None if one
    fails.
    """

    def push(self, batch: Batch) -> Iterable[Batch]: ...

    def finish(self) -> Iterable[Batch]: ...


class Job(Protocol):
    """A method with its options. It can be pickled, to go to a worker."""

    @property
    def needs(self) -> InputNeeds: ...

    def start(self, station: Station) -> Stage: ...

    def describe(self) -> dict[str, Any]:
        """Every option that affects the result, as plain JSON values."""
        ...


class Chain:
    """Two stages as one: the second takes what the first gives."""

    def __init__(self, first: Stage, second: Stage) -> None:
        self._first, self._second = first, second

    def push(self, batch: Batch) -> Iterator[Batch]:
        for passed in self._first.push(batch):
            yield from self._second.push(passed)

    def finish(self) -> Iterator[Batch]:
        for passed in self._first.finish():
            yield from self._second.push(passed)
        yield from self._second.finish()


class Rejected(Exception):
    """A range failed its `RangeCheck`, which stops the work on the others."""


def map_screened(
    work: Callable[[int, int], Result], screen: RangeCheck, edges: Sequence[int], threads: int
) -> list[Result] | None:
    """`map_ranges` that screens each range first; None as soon as one fails."""

    def screened(start: int, stop: int) -> Result:
        if not screen(start, stop):
            raise Rejected
        return work(start, stop)

    try:
        return map_ranges(screened, edges, threads)
    except Rejected:
        return None


class SlidingStage:
    """A stage for a method whose result at a row depends on at most `margin` rows either side.

    `compute` takes consecutive rows as if they were the whole record, and gives a row for each.
    It gets about `piece` rows at most, which bounds its scratch arrays.
    """

    def __init__(
        self,
        compute: Callable[[Batch], Batch],
        margin: int,
        threads: int,
        piece: int = 2**17,
    ) -> None:
        self._span = piece * threads
        self._compute, self._margin, self._threads = compute, margin, threads
        self._held: list[Batch] = []
        self._given = 0  # held rows that only serve as context
        self._waiting = 0

    def push(self, batch: Batch) -> Iterator[Batch]:
        seam = 2 * self._margin
        if self._held and len(batch) > 4 * seam:
            # Only the seam is copied: beyond it, the batch is its own context.
            self._held.append(batch.slice(0, seam))
            yield from self._advance(self._margin)
            self._held = []
        self._held.append(batch)
        self._waiting += len(batch)
        if self._waiting >= seam:
            yield from self._advance(self._margin)

    def finish(self) -> Iterator[Batch]:
        return self._advance(0) if self._held else iter(())

    def result_for(self, rows: Batch, start: int, stop: int) -> Batch:
        """The result for a range of `rows`, which hold its neighbours too."""
        context = min(start, self._margin)
        result = self._compute(rows.slice(start - context, stop + self._margin))
        return result.slice(context, context + stop - start)

    def _advance(self, unready: int) -> Iterator[Batch]:
        rows = Batch.concat(self._held)
        start, stop = self._given, len(rows) - unready
        self._given, self._waiting = min(stop, self._margin), unready
        self._held = [rows.slice(stop - self._given)]

        work, span = functools.partial(self.result_for, rows), self._span
        for first in range(start, max(stop, start + 1), span):
            yield from map_ranges(work, split(first, min(first + span, stop), self._threads))


def run_stage(stage: Stage, batches: Iterable[Batch]) -> Iterator[Batch]:
    """Everything that a stage gives for a whole record."""
    for batch in batches:
        yield from stage.push(batch)
    yield from stage.finish()


@dataclass(frozen=True)
class PassThroughJob:
    """A job that gives back its rows, for the repairs and checks on the way into every job.

    With `centered`, each stamp moves to the centre of its interval.
    """

    needs: InputNeeds
    centered: bool = False
    grid: Grid | None = None

    def start(self, station: Station) -> PassThroughJob:
        return replace(self, grid=station.grid if self.centered else None)

    def describe(self) -> dict[str, Any]:
        return {}

    def push(self, batch: Batch) -> Iterable[Batch]:
        return [Batch(self.grid.centers(batch.time), batch.columns) if self.grid else batch]

    def finish(self) -> Iterable[Batch]:
        return []
