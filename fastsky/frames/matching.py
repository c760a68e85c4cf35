"""Which row of a result each row of the caller's frame went into."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.caelus.sky_types import SkyType
from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.site import Site

NO_ROW = -1


@dataclass
class StationResult:
    """What a job gave for one station of a frame, and from which rows."""

    name: str | None
    site: Site | None
    batches: list[Batch]
    """The result: at least one batch, perhaps empty."""
    given: Sequence[Batch]
    """The station's rows in time order, before any repair."""
    find_places: Callable[[], range | np.ndarray]
    """Gives the number of each among the frame's rows that have a stamp."""
    was_sorted: bool
    intervals_of: Callable[[np.ndarray], np.ndarray]
    """Numbers stamps in time order, so that there is a result row for each distinct number."""
    spans: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """Where a result row may span several such numbers: see `intervals_holding`."""

    def __len__(self) -> int:
        return sum(map(len, self.batches))

    @property
    def is_one_to_one(self) -> bool:
        return len(self) == sum(map(len, self.given))

    def row_numbers(self) -> np.ndarray:
        return as_array(self.find_places())

    def firsts(self) -> np.ndarray:
        """The number of the first row that went into each result row."""
        if self.is_one_to_one:
            return self.row_numbers()
        if self.spans is not None:
            return self.row_numbers()[np.searchsorted(*self._numbers)]
        places = self.find_places()
        if isinstance(places, range) and places == range(len(places)):
            return np.flatnonzero(self.opens_row)
        return as_array(places)[self.opens_row]

    def result_rows(self) -> np.ndarray:
        """For each given row, the number of its row in the station's result."""
        return self.opens_row.cumsum() - 1 if self.spans is None else self.spans(*self._numbers)

    @cached_property
    def _numbers(self) -> tuple[np.ndarray, np.ndarray]:
        return self.intervals_of(_stamps(self.given)), self.intervals_of(_stamps(self.batches))

    @property
    def merges_stamps(self) -> bool:
        """Whether some result row was made of rows with different stamps."""
        return not self.is_one_to_one and int(np.count_nonzero(self._opens_stamp)) != len(self)

    @cached_property
    def opens_row(self) -> np.ndarray:
        """True at each given row that is the first of a result row."""
        if not self.merges_stamps:
            return self._opens_stamp
        opens = _changes(self.intervals_of(_stamps(self.given)))
        if np.count_nonzero(opens) != len(self):
            raise AssertionError("the job did not give a row for each interval")
        return opens

    @cached_property
    def _opens_stamp(self) -> np.ndarray:
        return _changes(_stamps(self.given))


@dataclass
class RowMatch:
    """A frame's rows against its result's. Nothing is worked out until it is asked for."""

    count: int
    """The rows of the frame."""
    stations: Sequence[StationResult]
    in_order: bool
    """Whether the result is the stamped rows as they stood. If not, it goes station by station."""
    decoded: Sequence[Batch]
    """The frame's rows that have a stamp."""
    find_stamped: Callable[[], np.ndarray]
    """Gives the numbers of those rows."""

    @cached_property
    def is_same(self) -> bool:
        """Whether the result has a row for each of the frame's, in its order."""
        return self.in_order and self._all_stamped

    @cached_property
    def firsts(self) -> np.ndarray:
        """For each result row, the earliest row of the frame that went into it."""
        return self._firsts if self._all_stamped else self._stamped[self._firsts]

    @cached_property
    def result_rows(self) -> np.ndarray:
        """For each row of the frame, its result row, or `NO_ROW` if it has no stamp."""
        rows = np.arange(sum(map(len, self.decoded)))
        if not self.in_order:
            before = 0
            for station in self.stations:
                rows[station.row_numbers()] = station.result_rows() + before
                before += len(station)
        return self._with_unstamped(rows, NO_ROW)

    def has_new_stamps(self) -> bool:
        """Whether averaging gave a result row another stamp than its first row's."""
        if not any(station.merges_stamps for station in self.stations):
            return False
        stamps = _stamps([batch for station in self.stations for batch in station.batches])
        return not np.array_equal(stamps, _stamps(self.decoded)[self._firsts])

    def own_stamps(self) -> pa.Array:
        """The instant of each row of the frame, or null."""
        time = self._with_unstamped(_stamps(self.decoded), 0)
        return arrays.from_numpy(time, arrays.UTC_MICROSECONDS, self.result_rows != NO_ROW)

    def spread(self, name: str, column: Any) -> Any:
        """A result's column with a value for each row of the frame."""
        rows = self.result_rows
        if self._all_stamped:
            return arrays.take(column, rows)
        stamped = rows != NO_ROW
        if isinstance(column, np.ndarray):
            values = arrays.take(column, rows)
            blank = np.nan if column.dtype.kind == "f" else 0
            values[~stamped] = SkyType.UNKNOWN if name == "sky_type" else blank
            return values
        if name == "sky_type":  # As names, in the order of their codes.
            codes = self.spread(name, arrays.raw_values(column.indices, np.int8) + 1)
            indices = arrays.from_numpy(codes - 1)
            return pa.DictionaryArray.from_arrays(indices, column.dictionary, ordered=True)
        return column.take(arrays.from_numpy(rows, valid=stamped))

    @cached_property
    def _all_stamped(self) -> bool:
        return sum(map(len, self.decoded)) == self.count

    @cached_property
    def _stamped(self) -> np.ndarray:
        return self.find_stamped()

    @cached_property
    def _firsts(self) -> np.ndarray:
        if self.in_order:
            return np.arange(sum(map(len, self.decoded)))
        firsts = [station.firsts() for station in self.stations]
        return firsts[0] if len(firsts) == 1 else arrays.concatenate(firsts)

    def _with_unstamped(self, values: np.ndarray, blank: int) -> np.ndarray:
        if self._all_stamped:
            return values
        spread = np.full(self.count, blank, values.dtype)
        spread[self._stamped] = values
        return spread


def as_array(places: range | np.ndarray) -> np.ndarray:
    return (
        np.arange(places.start, places.stop, places.step) if isinstance(places, range) else places
    )


def _changes(keys: np.ndarray) -> np.ndarray:
    changes = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=changes[1:])
    return changes


def _stamps(batches: Sequence[Batch]) -> np.ndarray:
    return batches[0].time if len(batches) == 1 else arrays.concatenate([b.time for b in batches])
