"""A stretch of rows: what readers yield, the stream works on, and writers take."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_MAX_PINNED_ROWS = 256
_SMALL_ROWS = 2**13


class Batch:
    """Rows with their stamps, in microseconds since 1970 UTC.

    A column to compute on is a NumPy array: float64 with NaN for missing, or an integer result.
    A column that is only carried along, or that has nulls of its own, is an Arrow array.
    """

    __slots__ = ("columns", "time")

    def __init__(self, time: np.ndarray, columns: Mapping[str, Any]) -> None:
        self.time = arrays.frozen(time)
        self.columns: dict[str, Any] = {
            name: arrays.frozen(column) if isinstance(column, np.ndarray) else column
            for name, column in columns.items()
        }

    def __len__(self) -> int:
        return len(self.time)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def slice(self, start: int, stop: int | None = None) -> Batch:
        """A view of consecutive rows."""
        view = Batch.__new__(Batch)  # Its arrays are frozen already, and a live feed is in a hurry.
        view.time = self.time[start:stop]
        view.columns = {name: column[start:stop] for name, column in self.columns.items()}
        return view

    def tail(self, start: int) -> Batch:
        """The rows from `start` on, copied if a view would keep many others in memory."""
        if start > _MAX_PINNED_ROWS:
            return self.take(np.arange(start, len(self)))
        return self.slice(start) if start else self

    def take(self, rows: np.ndarray) -> Batch:
        """A copy of the rows with these numbers."""
        columns = {name: arrays.take(column, rows) for name, column in self.columns.items()}
        return Batch(arrays.take(self.time, rows), columns)

    def with_columns(self, columns: Mapping[str, Any]) -> Batch:
        """The same rows, with these columns added or replaced."""
        return Batch(self.time, {**self.columns, **columns})

    def to_arrow(self) -> pa.RecordBatch:
        """`time` in UTC and then the columns, with null for NaN."""
        columns = [
            arrays.from_numpy(column) if isinstance(column, np.ndarray) else column
            for column in self.columns.values()
        ]
        time = arrays.from_numpy(self.time, arrays.UTC_MICROSECONDS)
        return pa.RecordBatch.from_arrays([time, *columns], names=["time", *self.columns])

    @staticmethod
    def concat(batches: Sequence[Batch]) -> Batch:
        """Join one or more batches that have the same columns."""
        filled = [batch for batch in batches if len(batch)] or [batches[0]]
        if len(filled) == 1:
            return filled[0]
        columns = {
            name: arrays.concatenate([batch.columns[name] for batch in filled])
            for name in filled[0].columns
        }
        return Batch(arrays.concatenate([batch.time for batch in filled]), columns)


def format_time(time: int) -> str:
    """A stamp in microseconds, as it is shown in messages."""
    return f"{np.datetime64(int(time) // SECOND, 's')}Z"


def coalesce(batches: Iterable[Batch], rows: int) -> Iterator[Batch]:
    """The same rows, in batches of at least `rows` but for the last."""
    held: list[Batch] = []
    count = 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= rows:
            joined, held, count = Batch.concat(held), [], 0
            yield joined
    if held:
        yield Batch.concat(held)


def join_small(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Spare later steps their cost a batch, without copying any large one."""
    for _, alike in itertools.groupby(batches, lambda batch: len(batch) < _SMALL_ROWS):
        yield from coalesce(alike, _SMALL_ROWS)


class RowReader:
    """Hands out the rows of one or more batches, any number at a time."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches = iter(batches)
        self._rest = next(self._batches)

    def take(self, count: int) -> Batch:
        parts = []
        while count > len(self._rest):
            parts.append(self._rest)
            count -= len(self._rest)
            self._rest = next(self._batches)
        parts.append(self._rest.slice(0, count))
        self._rest = self._rest.slice(count)
        return Batch.concat(parts)


def column_or_missing(rows: Batch, name: str) -> np.ndarray:
    """An optional measurement, all NaN if the input lacks it."""
    return rows[name] if name in rows else arrays.frozen(np.full(len(rows), np.nan))


def to_center(stamp: str | None, step: int) -> int:
    """How far after a stamp the centre of its interval lies, in microseconds like `step`."""
    return {"start": step // 2, "end": -step // 2}.get(stamp or "center", 0)
