"""Batches that hold several stations, taken apart."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.jit import kernel
from fastsky.errors import Message, Option


def split_stations(batch: Batch) -> Iterator[tuple[str, Batch]]:
    """Each station's rows in their order, without the `station` column.

    Stations come in the order of their first rows.
    """

    columns = dict(batch.columns)
    stations = columns.pop("station")
    names, rows = stations.dictionary.to_pylist(), Batch(batch.time, columns)
    codes = arrays.frozen(arrays.raw_values(stations.indices, np.int32))
    edges, order = np.zeros(len(names) + 1, np.int64), arrays.empty(len(codes), np.int64)
    together = group_rows(codes, edges, order)
    if not together:
        rows = rows.take(order)
    present = np.flatnonzero(np.diff(edges))
    for code in present[order[edges[present]].argsort()].tolist():
        start = int(order[edges[code]] if together else edges[code])
        yield names[code], rows.slice(start, start + int(edges[code + 1] - edges[code]))


@kernel
def group_rows(codes: np.ndarray, edges: np.ndarray, order: np.ndarray) -> bool:
    """Put the rows of code k into `order[edges[k] : edges[k + 1]]`. `edges` starts as zeros.

    Returns whether each code's rows were together already.
    """
    runs = 0
    for row in range(len(codes)):
        edges[codes[row] + 1] += 1
        runs += row == 0 or codes[row] != codes[row - 1]
    present = total = 0
    for code in range(1, len(edges)):
        count = edges[code]
        present += count > 0
        edges[code] = total
        total += count
    for row in range(len(codes)):
        order[edges[codes[row] + 1]] = row
        edges[codes[row] + 1] += 1
    return runs == present


def one_site_for_all(count: int, names: str) -> str:
    """The remark on several stations that were given a single site."""
    remark = "the one site given is used for {} stations ({}). If they stand apart, give {}"
    return Message(remark, f"{count:,}", names, Option("sites"))
