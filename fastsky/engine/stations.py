"""Batches that hold several stations, taken apart."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays, threads
from fastsky.engine.batch import Batch
from fastsky.engine.jit import kernel
from fastsky.errors import Message, Option

_COMPARED_ROWS = 2**17


def split_stations(batch: Batch) -> Iterator[tuple[str, Batch]]:
    """Each station's rows in their order, without the `station` column.

    Stations come in the order of their first rows.
    """
    return StationRows(batch["station"]).split(batch)


class StationRows:
    """Which rows are each station's, by a dictionary column without nulls.

    Grouped, the rows go station by station in the order of their first rows.
    """

    def __init__(self, stations: pa.DictionaryArray, thread_count: int = 1) -> None:
        self._codes = codes = arrays.frozen(arrays.raw_values(stations.indices, np.int32))
        self._parts = threads.split(0, len(codes), thread_count)
        names = stations.dictionary.to_pylist()
        starts = _first_rows_if_grouped(codes, len(names), self._parts)
        self.is_grouped = starts is not None
        """Whether the rows stand grouped as they are."""
        if starts is None:
            present, starts = self._count(len(names))
        else:
            present = codes[starts]
        self.names: list[str] = [names[code] for code in present.tolist()]
        self._spans = [range(*edges) for edges in pairwise([*starts.tolist(), len(codes)])]

    def split(self, batch: Batch) -> Iterator[tuple[str, Batch]]:
        """Each station's name and rows, without the `station` column."""
        columns = {name: self._group(c) for name, c in batch.columns.items() if name != "station"}
        rows = Batch(self._group(batch.time), columns)
        for name, span in zip(self.names, self._spans, strict=True):
            yield name, rows.slice(span.start, span.stop)

    def places(self, station: int) -> range | np.ndarray:
        """The numbers of a station's rows."""
        span = self._spans[station]
        return span if self.is_grouped else self._order[span.start : span.stop]

    def ungroup(self, column: Any) -> Any:
        """A column that has a value for each of the grouped rows, in the rows' own order."""
        if self.is_grouped:
            return column
        if isinstance(column, np.ndarray):
            return self._move(_collect, column)
        return arrays.take(column, self._origins)

    def _group(self, column: Any) -> Any:
        if self.is_grouped:
            return column
        if isinstance(column, np.ndarray):
            return self._move(_deal, column)
        return arrays.take(column, self._order)

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return self._group(np.arange(len(self._codes)))

    @functools.cached_property
    def _origins(self) -> np.ndarray:
        return self.ungroup(np.arange(len(self._codes)))

    def _count(self, names: int) -> tuple[np.ndarray, np.ndarray]:
        """The codes in the order of their first rows, and where each one's group begins."""

        def count(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
            counts, firsts = np.zeros(names, np.int64), np.full(names, len(self._codes))
            _count_codes(self._codes[start:stop], start, counts, firsts)
            return counts, firsts

        counts, firsts = np.array(threads.map_ranges(count, self._parts)).transpose(1, 0, 2)
        totals = counts.sum(axis=0)
        present = firsts.min(axis=0).argsort()[: np.count_nonzero(totals)]
        starts = np.zeros(names, np.int64)
        starts[present] = totals[present].cumsum() - totals[present]
        # Where each thread's rows of each station go.
        self._cursors = dict(zip(self._parts, starts + counts.cumsum(0) - counts, strict=False))
        return present, starts[present]

    def _move(self, move: Callable[..., None], column: np.ndarray) -> np.ndarray:
        # As plain bits, so that one compiled kernel serves stamps and measurements.
        source = arrays.frozen(column).view(f"i{column.itemsize}")
        target = arrays.empty(len(column), source.dtype)

        def work(start: int, stop: int) -> None:
            cursors = self._cursors[start].astype(np.uint64)
            move(self._codes[start:stop], start, cursors, source, target)

        threads.map_ranges(work, self._parts)
        return target.view(column.dtype)


def _first_rows_if_grouped(codes: np.ndarray, names: int, parts: list[int]) -> np.ndarray | None:
    def find(start: int, stop: int) -> list[int] | None:
        found: list[int] = []
        for first in range(start, stop, _COMPARED_ROWS):
            block = codes[first : min(first + _COMPARED_ROWS, stop) + 1]
            changes = block[1:] != block[:-1]
            count = np.count_nonzero(changes)
            if len(found) + count >= names:
                return None
            found += (first + 1 + np.flatnonzero(changes)).tolist() if count else []
        return found

    starts = [0] if len(codes) else []
    for found in threads.map_ranges(find, parts):
        if found is None:
            return None
        starts += found
    return np.array(starts, np.int64) if len(set(codes[starts].tolist())) == len(starts) else None


@kernel
def _count_codes(codes: np.ndarray, start: int, counts: np.ndarray, firsts: np.ndarray) -> None:
    for i in range(len(codes)):
        code = np.uint32(codes[i])
        if counts[code] == 0:
            firsts[code] = start + i
        counts[code] += 1


@kernel
def _deal(
    codes: np.ndarray, start: int, cursors: np.ndarray, rows: np.ndarray, grouped: np.ndarray
) -> None:
    own = rows[start:]
    for i in range(len(codes)):
        code = np.uint32(codes[i])
        at = cursors[code]
        grouped[at], cursors[code] = own[i], at + np.uint64(1)


@kernel
def _collect(
    codes: np.ndarray, start: int, cursors: np.ndarray, grouped: np.ndarray, rows: np.ndarray
) -> None:
    own = rows[start:]
    for i in range(len(codes)):
        code = np.uint32(codes[i])
        at = cursors[code]
        own[i], cursors[code] = grouped[at], at + np.uint64(1)


def one_site_for_all(count: int, names: str) -> str:
    """The remark on several stations that were given a single site."""
    remark = "the one site given is used for {} stations ({}). If they stand apart, give {}"
    return Message(remark, f"{count:,}", names, Option("sites"))
