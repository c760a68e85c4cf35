"""Calendar arithmetic, means over groups of rows, and the Arrow tables of a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch

if TYPE_CHECKING:
    import polars as pl

QUARTER_HOUR = 15 * MINUTE
HALF_HOUR = 30 * MINUTE
SEASONS = ("DJF", "MAM", "JJA", "SON")
# The share of its parts that a mean needs (Roesch et al. 2011, as in Renner et al. 2019).
COMPLETENESS = {QUARTER_HOUR: 0.2, HALF_HOUR: 1.0, HOUR: 0.75}
# Cloud is often observed only every few hours, so one observation stands for its interval.
SPARSE_COLUMNS = ("cloud", "obscured", "human", "synop")
_MIN_DAYS_A_MONTH = 15
_MIN_DAYS_A_SLOT = 26


def months_of(time: np.ndarray) -> np.ndarray:
    """Months since January 1970. `// 12 + 1970` is the year and `% 12` counts from January."""
    return time.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def month_starts(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)


def years_of(months: np.ndarray) -> np.ndarray:
    return months // 12 + 1970


def seasons_of(months: np.ndarray) -> np.ndarray:
    """The place of each month's season in `SEASONS`."""
    return (months + 1) % 12 // 3


def day_of_year(time: np.ndarray) -> np.ndarray:
    days = (time // DAY).astype("datetime64[D]")
    return (days - days.astype("datetime64[Y]")).astype(np.int64) + 1


class Groups:
    """Rows that share a key. Every statistic passes over NaN and has a value for each key."""

    def __init__(self, keys: np.ndarray) -> None:
        self.keys, self.index = np.unique(keys, return_inverse=True)

    def count(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index[np.isfinite(values)], minlength=len(self.keys))

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, np.where(np.isfinite(values), values, 0), len(self.keys))

    def mean(self, values: np.ndarray, at_least: float | np.ndarray = 1) -> np.ndarray:
        count = self.count(values)
        enough = count >= np.maximum(at_least, 1)
        return np.where(enough, self.total(values) / np.maximum(count, 1), np.nan)

    def standard_error(self, values: np.ndarray) -> np.ndarray:
        return self._aggregate(values, lambda value: value.std() / value.count().sqrt())

    def largest(self, values: np.ndarray, rank: int | np.ndarray = 1) -> np.ndarray:
        """The `rank`-th largest value, or NaN where there is none such."""
        descending = values[np.lexsort((-values, self.index))]
        sizes = np.bincount(self.index, minlength=len(self.keys))
        exists = (rank >= 1) & (rank <= self.count(values))
        place = np.cumsum(sizes) - sizes + np.where(exists, rank - 1, 0)
        return np.where(exists, descending[place], np.nan)

    def median(self, values: np.ndarray) -> np.ndarray:
        return self._aggregate(values, lambda value: value.median())

    def _aggregate(self, values: np.ndarray, statistic: Callable[[pl.Expr], pl.Expr]) -> np.ndarray:
        import polars as pl

        rows = pl.DataFrame({"key": self.index, "value": values}, nan_to_null=True)
        return rows.group_by("key").agg(statistic(pl.col("value"))).sort("key")["value"].to_numpy()


def average(rows: Batch, step: int, target: int) -> Batch:
    """Means over each quarter, half or whole hour of the clock that is complete enough.

    Stamps are the centres of their intervals, in `rows` and in the result.
    """
    groups = Groups(rows.time // target)
    needed = math.ceil(COMPLETENESS[target] * (target // step) - 1e-9)
    columns = {
        name: groups.mean(values, 1 if name in SPARSE_COLUMNS else needed)
        for name, values in rows.columns.items()
    }
    # Intervals that straddle the clock's marks shift the centre of their mean by as much.
    shift = int(np.median(rows.time % step)) - step // 2 if len(rows) else 0
    return Batch(groups.keys * target + target // 2 + shift, columns)


def marks_within(centers: np.ndarray, step: int, count: int) -> np.ndarray:
    """For each interval, a row with the centres of its `count` equal parts."""
    return centers[:, None] + (2 * np.arange(count) + 1 - count) * step // (2 * count)


def diurnal_cycle_mean(time: np.ndarray, values: np.ndarray, step: int) -> float:
    """A month's mean by way of its mean day, so that gaps at one time of day do not bias it."""
    slots = Groups(time % DAY // step)
    complete = len(slots.keys) == DAY // step
    return float(slots.mean(values, _MIN_DAYS_A_SLOT).mean()) if complete else np.nan


def anomalies(months: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value less the mean of its calendar month over all years."""
    calendar = Groups(months % 12)
    return values - calendar.mean(values)[calendar.index]


def whole_years(years: np.ndarray, covered: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Which years lack at most one of the `expected` calendar months, which count from 0.

    `covered` are the months since 1970 that have enough data.
    """
    covered = covered[np.isin(covered % 12, expected)]
    return np.sum(years_of(covered)[:, None] == years, axis=0) >= max(len(expected) - 1, 1)


def covered_months(time: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The months since 1970 that have a value on half their days, of a record with a row a day."""
    months = Groups(months_of(time))
    return months.keys[months.total(present) >= _MIN_DAYS_A_MONTH]


def moving_mean(years: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """A centred mean over `width` years, wherever each of them has a value."""
    near = (np.abs(years[:, None] - years) <= width // 2) & np.isfinite(values)
    return np.where(near.sum(axis=1) == width, near @ np.nan_to_num(values) / width, np.nan)


def table(columns: Mapping[str, Any]) -> pa.Table:
    """NumPy columns, with null for NaN and `time` in UTC; lists of text; or Arrow arrays."""
    return pa.table({name: _column(name, values) for name, values in columns.items()})


def whole_numbers(values: np.ndarray) -> pa.Array:
    """Integers, null at NaN."""
    return arrays.from_numpy(np.nan_to_num(values).astype(np.int64), valid=np.isfinite(values))


def numbers(table: pa.Table, name: str) -> np.ndarray:
    """A column as floats, with NaN for null."""
    return arrays.to_floats(table[name].combine_chunks())


def or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _column(name: str, values: Any) -> pa.Array:
    if isinstance(values, np.ndarray):
        return arrays.from_numpy(values, arrays.UTC_MICROSECONDS if name == "time" else None)
    return arrays.from_strings(values) if isinstance(values, Sequence) else values
