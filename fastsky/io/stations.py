"""Stations' names, and batches that hold several stations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.io.cells import to_strings

# Up to this many runs, slices are cheaper than a sort.
_FEW_RUNS = 64


def station_names(column: pa.Array) -> pa.Array:
    """Any column as dictionary<int32, string> with distinct entries; null where it is blank."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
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
    if len(batch) == 0:
        return
    column = batch["station"]
    names = column.dictionary
    codes = arrays.raw_values(column.indices, np.int32)
    rest = Batch(
        batch.time, {key: value for key, value in batch.columns.items() if key != "station"}
    )
    starts = np.concatenate([[0], np.flatnonzero(codes[1:] != codes[:-1]) + 1])
    if len(starts) <= _FEW_RUNS and len(set(codes[starts].tolist())) == len(starts):
        for start, stop in zip(starts, [*starts[1:], len(batch)], strict=True):
            yield names[int(codes[start])].as_py(), rest.slice(int(start), int(stop))
        return
    # NumPy's stable sort of narrow integers is a radix sort.
    order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    for rows in sorted((rows for rows in groups if len(rows)), key=lambda rows: rows[0]):
        yield names[int(codes[rows[0]])].as_py(), rest.take(rows)
