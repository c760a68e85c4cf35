"""The shape of all work on minute data, so that one piece of code serves frames and archives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from fastsky.batch import Batch
from fastsky.errors import InputError, Repairs
from fastsky.site import Site
from fastsky.stream.grid import Grid

Screen = Callable[[int, int], bool]
"""Says whether the rows from `start` to `stop` of a record need no mending."""


@dataclass(frozen=True)
class Needs:
    """The columns to read from an input, beside `time` and `station`."""

    required: tuple[str, ...] = ("ghi",)
    optional: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    """Columns to carry through unchanged, by their names in the input."""
    max_step: int = 1
    """The longest step between rows that the method can work with, in minutes."""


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
    """Minutes between rows; more than 1 only where `Needs.max_step` allows it."""

    def require_site(self, reason: str) -> Site:
        if self.site is None:
            raise InputError(
                f"{self.source}: no site is known, and {reason}. "
                "Give --lat and --lon, --bsrn or --sites (in Python, site or sites)."
            )
        return self.site


class Stage(Protocol):
    """The state of one job on one station.

    It is pushed at least one batch, perhaps empty: rows in time order, at most one a slot, with
    NaN for every unusable value. It gives back a result row for each of them, in the same order,
    as soon as it can; and at least one batch, so that an empty result still has its columns.

    It may also have `whole(batch, screen) -> Batch | None`, to take a whole record that has not
    been checked yet. It screens each range just before it works there, and gives up if one fails.
    """

    def push(self, batch: Batch) -> Iterable[Batch]: ...

    def finish(self) -> Iterable[Batch]: ...


class Job(Protocol):
    """A method with its options. It can be pickled, to go to a worker."""

    @property
    def needs(self) -> Needs: ...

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
