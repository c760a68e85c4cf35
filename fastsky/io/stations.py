"""Stations' names, and batches that hold several stations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.io.cells import to_strings


def station_names(column: pa.Array) -> pa.Array:
    """Any column as dictionary<int32, string> with distinct entries; null where it is blank."""
    if not pa.types.is_dictionary(column.type):
        nested = pa.types.is_nested(column.type)
        column = (to_strings(column) if nested else column).dictionary_encode()
    spelled = to_strings(column.dictionary).to_pylist()
    names = list(dict.fromkeys(name for name in spelled if name))
    indices = column.indices
    if names != spelled:
        codes = {name: code for code, name in enumerate(names)}
        new = np.array([codes.get(name, -1) for name in spelled], np.int32)
        indices = arrays.from_numpy(new, valid=new >= 0).take(indices)
    if indices.type != pa.int32():
        indices = indices.cast(pa.int32())
    return pa.DictionaryArray.from_arrays(indices, arrays.from_strings(names), safe=False)


def split_stations(batch: Batch) -> Iterator[tuple[str, Batch]]:
    """Each station's rows in their order, without the `station` column.

    Stations come in the order of their first rows.
    """
    from fastsky.kernels.grouping import group_rows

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
