"""Rows that are out of order, or that share a stamp or a minute."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.batch import MINUTE, Batch
from fastsky.errors import Repairs

CONFLICTS = "repeated stamps with other values dropped (the first is kept)"


def first_of_each(keys: np.ndarray) -> np.ndarray:
    """The rows at which sorted keys change."""
    return np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))


def sort_rows(batch: Batch, repairs: Repairs) -> Batch:
    """The rows in time order. Those that share a stamp keep theirs."""
    backwards = np.count_nonzero(batch.time[1:] < batch.time[:-1])
    repairs.count("rows out of time order sorted", int(backwards))
    return batch.take(batch.time.argsort(kind="stable")) if backwards else batch


def drop_repeats(batch: Batch, repairs: Repairs) -> Batch:
    """Keep the first row of each stamp, of rows in time order."""
    firsts = first_of_each(batch.time)
    if len(firsts) == len(batch):
        return batch
    kept = np.repeat(firsts, np.diff(firsts, append=len(batch)))
    conflicts = np.zeros(len(batch), bool)
    for values in batch.columns.values():
        if isinstance(values, np.ndarray):
            first = values[kept]
            conflicts |= (values != first) & ((values == values) | (first == first))
    repairs.count("exactly repeated rows dropped", len(batch) - len(firsts) - conflicts.sum())
    repairs.count(CONFLICTS, conflicts.sum())
    return batch.take(firsts)


def clock_minutes(time: np.ndarray, stamp: str) -> np.ndarray:
    """The clock minute since 1970 that each sample falls in."""
    return (time - 1 if stamp == "end" else time) // MINUTE


def average_minutes(batch: Batch, stamp: str) -> Batch:
    """Samples in time order as the means of clock minutes, stamped at the centre."""
    minutes = clock_minutes(batch.time, stamp)
    firsts = first_of_each(minutes)
    return Batch(minutes[firsts] * MINUTE + MINUTE // 2, average_groups(batch, firsts).columns)


def average_groups(batch: Batch, firsts: np.ndarray) -> Batch:
    """A row for each group: the mean of each column of floats, and the first of any other."""
    means = {}
    for name, column in batch.columns.items():
        if isinstance(column, np.ndarray):
            means[name] = _means(column, firsts)
        elif pa.types.is_floating(column.type):
            mean = _means(arrays.to_floats(column), firsts)
            means[name] = arrays.from_numpy(mean).cast(column.type, safe=False)
    return batch.take(firsts).with_columns(means)


def _means(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    present = values == values
    totals = np.add.reduceat(np.where(present, values, 0.0), firsts)
    with np.errstate(invalid="ignore"):
        return totals / np.add.reduceat(present, firsts, dtype=np.int64)
