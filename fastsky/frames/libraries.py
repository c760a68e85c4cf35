"""Polars and pandas frames to Arrow and back. Neither library is imported unless it is in use."""

from __future__ import annotations

import functools
import sys
from collections.abc import Mapping
from datetime import UTC
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError
from fastsky.io import Record

_SERIES_ROLES = ("sunshine", "cloud_fraction", "okta")


class ArrowFrame:
    """A caller's Arrow table. The subclasses do the same for the other libraries."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame

    def names(self) -> list[str]:
        return list(self.frame.schema.names)

    def column(self, name: str) -> pa.Array | pa.ChunkedArray:
        return self.frame.column(name)

    def to_table(self, needs: InputNeeds | None = None) -> pa.Table:
        """The frame as Arrow; only the columns that `needs` can use, if their names are plain."""
        names = self.names()
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(f"the frame has two columns named {repeated!r}. Rename or drop one.")
        if needs is not None:
            # Only these are looked for under other names.
            sought = ("time", *needs.required, *needs.keep, *({"dni", "dhi"} & {*needs.optional}))
            if all(name in names for name in sought):
                useful = {*sought, *needs.optional, "station"}
                names = [name for name in names if name in useful or name.strip().lower() in useful]
        return pa.Table.from_arrays([self.column(name) for name in names], names=names)

    def is_result_form(self, name: str, missing: int) -> bool:
        """Whether a column with so many missing values is already as a result has it."""
        column = self.column(name)
        return column.type == pa.float64() and column.null_count == missing

    def build(self, columns: Mapping[str, Any], own: Mapping[str, str]) -> Any:
        """A frame of these NumPy or Arrow columns.

        `own` maps results to the input's columns that they equal, row for row.
        """
        return pa.table(
            {
                name: self.column(own[name]) if name in own else _as_arrow(column)
                for name, column in columns.items()
            }
        )


class PolarsFrame(ArrowFrame):
    def names(self) -> list[str]:
        return self.frame.columns

    def column(self, name: str) -> pa.Array | pa.ChunkedArray:
        series = self.frame.get_column(name)
        if series.n_chunks() == 1:
            return series.to_arrow()
        return pa.chunked_array([chunk.to_arrow() for chunk in series.get_chunks()])

    def build(self, columns: Mapping[str, Any], own: Mapping[str, str]) -> Any:
        import polars as pl

        def series(name: str, column: Any) -> pl.Series:
            if name in own:
                return self.frame.get_column(own[name]).alias(name)
            if isinstance(column, np.ndarray):
                return pl.Series(name, column, nan_to_null=True)
            if pa.types.is_dictionary(column.type) and column.type.ordered:
                categories = pl.Series(column.dictionary.to_pylist(), dtype=pl.String)
                if categories.n_unique() == len(categories):
                    return categories.cast(pl.Enum(categories)).gather(pl.Series(column.indices))
            return pl.Series(name, column)

        return pl.DataFrame({name: series(name, column) for name, column in columns.items()})


class PandasFrame(ArrowFrame):
    def __init__(self, frame: Any) -> None:
        import pandas as pd

        if isinstance(frame, pd.Series):
            frame = frame.to_frame(frame.name if frame.name in _SERIES_ROLES else "ghi")
        if isinstance(frame.index, pd.MultiIndex):
            frame = frame.reset_index(allow_duplicates=True)
        self._taken: dict[str, Any] = {}
        self._labels = frame.columns.tolist()
        self._names = [str(label) for label in self._labels]
        self._time_is_index = "time" not in self._names and (
            isinstance(frame.index, pd.DatetimeIndex) or frame.index.name == "time"
        )
        super().__init__(frame)

    def names(self) -> list[str]:
        return ["time", *self._names] if self._time_is_index else self._names

    def _own(self, name: str) -> Any:
        if name == "time" and self._time_is_index:
            return self.frame.index
        if name not in self._taken:
            self._taken[name] = self.frame[self._labels[self._names.index(name)]]
        return self._taken[name]

    def column(self, name: str) -> pa.Array | pa.ChunkedArray:
        import pandas as pd

        values = self._own(name)
        # pyarrow would scan these two kinds for missing values, or copy them.
        if values.dtype == np.float64:
            return arrays.from_numpy(values.values, valid=np.True_)
        if isinstance(stamps := values.array, pd.arrays.DatetimeArray) and not values.hasnans:
            return arrays.from_numpy(stamps.asi8, _timestamp_type(stamps.unit, stamps.tz))
        try:
            return pa.array(values)
        except pa.ArrowException:  # Numbers mixed with text, as from a spreadsheet.
            return pa.array(values.astype("string"))

    def is_result_form(self, name: str, missing: int) -> bool:
        return self._own(name).dtype == np.float64

    def build(self, columns: Mapping[str, Any], own: Mapping[str, str]) -> Any:
        import pandas as pd

        # Before copy-on-write, a shared column would let an edit of the result reach the input.
        can_share = int(pd.__version__.partition(".")[0]) >= 3
        data = {}
        for name, column in columns.items():
            if name in own:
                data[name] = self._own(own[name]) if can_share else self._own(own[name]).copy()
            elif isinstance(column, np.ndarray):
                data[name] = column if column.flags.writeable else column.copy()
            elif column.type == pa.bool_():
                flags, missing = arrays.to_bools(column), arrays.null_mask(column)
                data[name] = pd.arrays.BooleanArray(flags, missing)
            else:
                data[name] = column.to_pandas().array
        index = self.frame.index if own else None
        if self._time_is_index and "time" in data and "time" in own:
            del data["time"]
        elif self._time_is_index and "time" in data:
            index = pd.DatetimeIndex(data.pop("time"), name=self.frame.index.name)
        result = pd.DataFrame(dict(enumerate(data.values())), index=index, copy=False)
        result.columns = _pandas_labels(tuple(data)).view()
        return result


def _timestamp_type(unit: str, zone: Any) -> pa.DataType:
    return pa.timestamp(unit, "UTC" if zone is UTC else zone)


@functools.lru_cache(maxsize=32)
def _pandas_labels(names: tuple[str, ...]) -> Any:
    """Making an index of text takes pandas longer than all the rest of a frame."""
    import pandas as pd

    return pd.Index(names)


def adapt(frame: Any) -> ArrowFrame:
    """Wrap any frame that fastsky accepts. A `Record` counts as its Polars frame."""
    if isinstance(frame, Record):
        return PolarsFrame(frame.data)
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return ArrowFrame(frame)
    if (polars := sys.modules.get("polars")) and isinstance(frame, polars.DataFrame):
        return PolarsFrame(frame)
    if polars and isinstance(frame, polars.LazyFrame):
        return PolarsFrame(frame.collect())
    if (pandas := sys.modules.get("pandas")) and isinstance(
        frame, pandas.DataFrame | pandas.Series
    ):
        return PandasFrame(frame)
    raise InputError(
        f"the input is a {type(frame).__name__}. Pass a Polars or pandas frame, an Arrow table, "
        "or for a file what fastsky.read(path) gives."
    )


def to_table(frame: Any, needs: InputNeeds | None = None) -> pa.Table:
    """Any accepted frame as an Arrow table; a DatetimeIndex becomes `time`."""
    return adapt(frame).to_table(needs)


def like(frame: Any, table: pa.Table) -> Any:
    """A table in the library of `frame`, indexed by its `time` if `frame` is."""
    columns = zip(table.column_names, table.columns, strict=True)
    return adapt(frame).build({name: column.combine_chunks() for name, column in columns}, {})


def _as_arrow(column: Any) -> pa.Array:
    return arrays.from_numpy(column) if isinstance(column, np.ndarray) else column
