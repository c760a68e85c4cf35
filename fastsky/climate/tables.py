"""The tables of a result, which are built as Arrow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays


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
