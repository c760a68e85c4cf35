"""Polars and pandas frames to Arrow and back. Neither library is imported unless it is in use."""

from __future__ import annotations

import functools
import json
import os
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Message, Option
from fastsky.frames import station_codes
from fastsky.frames.matching import RowMatch
from fastsky.frames.signatures import Columns
from fastsky.io import Record
from fastsky.io.columns import role_of
from fastsky.io.read_options import TIME_ROLES
from fastsky.io.text.cells import pickable, station_names
from fastsky.io.time.time_columns import completing_time
from fastsky.io.writers.metadata import encode_metadata
from fastsky.site import Site

_SERIES_ROLES = ("sunshine", "cloud_fraction", "okta")
_MOST_CATEGORIES = 10_000


@dataclass
class Result:
    """Columns that are to become a frame, and how they stand to the caller's."""

    columns: dict[str, Any]
    """NumPy or Arrow arrays; None for those in `own`."""
    own: Mapping[str, str] = field(default_factory=dict)
    """From results to the input's columns that they equal, row for row."""
    match: RowMatch | None = None
    """None for a table whose rows do not stand for the input's."""
    aligned: bool = False
    time_name: str | None = None
    """The input's column of stamps, if one held them whole."""
    corrections: list[dict[str, Any]] | None = None
    """Those that the caller gave, as plain JSON values."""
    coarse: dict[str, Any] | None = None
    """What the job says of its labels, if they may be an approximation."""
    local: bool = False
    """Whether the stamps were read on a clock that may show an hour twice."""
    remarks: list[str] = field(default_factory=list)
    """What building the frame has to tell the caller."""

    @property
    def corrected(self) -> bool:
        return self.corrections is not None

    def metadata(self) -> dict[bytes, bytes]:
        """The record of any corrections or approximation, encoded as a result file's is."""
        facts = {"corrections": self.corrections, "coarse": self.coarse}
        stated = {key: fact for key, fact in facts.items() if fact is not None}
        return encode_metadata(stated) if stated else {}


class ArrowFrame:
    """A caller's Arrow table. The subclasses do the same for the other libraries."""

    lone_name: str | None = None
    """The name of a Series or a DataArray that is read as GHI."""
    station_name: str | None = None
    """The column that is read only to tell stations apart, once `to_table` has found it."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame

    def names(self) -> list[str]:
        return list(self.frame.schema.names)

    def column(self, name: str) -> pa.Array | pa.ChunkedArray:
        return self.frame.column(name)

    def units(self, names: Sequence[str]) -> Sequence[str]:
        """The unit of each of these columns, if the library keeps any."""
        return ()

    def stamp(self) -> str | None:
        """The instant of its interval that a stamp marks, if the frame states it."""
        return None

    def sites(self) -> Site | Mapping[str, Site] | None:
        """The site, or each station's, if the frame states it."""
        return None

    def needs_aligning(self, corrected: bool) -> bool:
        """Whether only a row for each input row can be led back to the input."""
        return False

    def to_table(self, needs: InputNeeds | None = None, chosen: Columns | None = None) -> pa.Table:
        """The frame as Arrow; only the columns that `needs` can use, if their names are plain."""
        names = self.names()
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(f"the frame has two columns named {repeated!r}. Rename or drop one.")
        taken = {}
        if needs is not None:
            # Only these are looked for under other names.
            sought: Collection[Any] = ("time", *needs.required, *{"dni", "dhi"} & {*needs.optional})
            if chosen:
                named = (name for name in chosen.values() if name is not None)
                sought = (*(role for role in sought if role not in chosen), *named)
            if all(name in names for name in (*sought, *needs.keep)) and _is_plain(chosen):
                useful = {*sought, *needs.keep, *needs.optional, "station"}
                stations = [name for name in names if role_of(name) == "station"]
                if chosen or (len(stations) == 1 and self._tells_apart(stations[0])):
                    useful.update(stations)
                taken["time"] = self.column("time")
                if not pa.types.is_timestamp(taken["time"].type):
                    useful.update(completing_time(names))
                names = [name for name in names if name in useful or name.strip().lower() in useful]
            self.station_name = _station_name(names, needs, chosen or {})
        columns = [taken[name] if name in taken else self.column(name) for name in names]
        return pa.Table.from_arrays(columns, names=names)

    def _tells_apart(self, name: str) -> bool:
        """Whether a column such as `station_id` names several. With one, it is only a remark."""
        if name.strip().lower() == "station":
            return True
        column = self.column(name)
        whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        return len(station_names(pickable(whole).unique()).dictionary) > 1

    def is_result_form(self, name: str, missing: int) -> bool:
        """Whether a column with so many missing values is already as a result has it."""
        column = self.column(name)
        return column.type == pa.float64() and column.null_count == missing

    def build(self, result: Result) -> Any:
        """The result as a frame of this library."""
        return pa.table(
            {
                name: self.column(result.own[name]) if name in result.own else _as_arrow(column)
                for name, column in result.columns.items()
            },
            metadata=result.metadata() or None,
        )

    def _name_lone_column(self, name: Any, chosen: Columns) -> str:
        """The name under which a Series or a DataArray is read: GHI, unless it says otherwise."""
        if name in _SERIES_ROLES or (name is not None and str(name) in chosen.values()):
            return str(name)
        self.lone_name = None if name is None else str(name)
        return "ghi"


class ArrowStream(ArrowFrame):
    """Anything that offers Arrow's C stream, which is read once, when it is first needed."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    @functools.cached_property
    def frame(self) -> pa.Table:
        try:
            reader = pa.RecordBatchReader.from_stream(self._stream)
        except pa.ArrowInvalid:
            raise InputError(
                f"the input is a {type(self._stream).__name__}, which has no stamps. "
                "Pass a frame with the columns time and ghi."
            ) from None
        return reader.read_all()


class PolarsFrame(ArrowFrame):
    def names(self) -> list[str]:
        return self.frame.columns

    def column(self, name: str) -> pa.Array | pa.ChunkedArray:
        series = self.frame.get_column(name)
        convert = _stations_to_arrow if name == self.station_name else type(series).to_arrow
        if series.n_chunks() == 1:
            return convert(series)
        return pa.chunked_array([convert(chunk) for chunk in series.get_chunks()])

    def build(self, result: Result) -> Any:
        import polars as pl

        def series(name: str, column: Any) -> pl.Series:
            if name in result.own:
                return self.frame.get_column(result.own[name]).alias(name)
            if isinstance(column, np.ndarray):
                return pl.Series(name, column, nan_to_null=True)
            if pa.types.is_dictionary(column.type) and column.type.ordered:
                categories = pl.Series(column.dictionary.to_pylist(), dtype=pl.String)
                if categories.n_unique() == len(categories):
                    return categories.cast(pl.Enum(categories)).gather(pl.Series(column.indices))
            return pl.Series(name, column)

        return pl.DataFrame({name: series(name, column) for name, column in result.columns.items()})


def _station_name(names: Sequence[str], needs: InputNeeds, chosen: Columns) -> str | None:
    name = chosen.get("station", next((n for n in names if role_of(n) == "station"), None))
    others = (*needs.keep, *(used for role, used in chosen.items() if role != "station"))
    return name if isinstance(name, str) and name in names and name not in others else None


def _stations_to_arrow(series: Any) -> pa.Array:
    """A Polars column as Arrow, without the copy that Polars makes of text and categories."""
    import polars as pl

    if series.dtype == pl.String:
        return series.to_arrow(compat_level=pl.CompatLevel.newest())
    is_coded = series.dtype == pl.Categorical and hasattr(series.dtype, "categories")
    if is_coded and len(series) >= station_codes.MIN_ROWS:
        # These may be all the categories that the program has ever used.
        names = series.dtype.categories.to_series()
        if len(names) <= _MOST_CATEGORIES and not names.null_count():
            codes = series.to_physical().to_arrow()
            return pa.DictionaryArray.from_arrays(codes, names.to_arrow(), safe=False)
    return series.to_arrow()


class PandasFrame(ArrowFrame):
    """Levels of the index count as further columns, unless a column has the same name."""

    def __init__(self, frame: Any, chosen: Columns) -> None:
        import pandas as pd

        if isinstance(frame, pd.Series):
            frame = frame.to_frame(self._name_lone_column(frame.name, chosen))
        super().__init__(frame)
        self._taken: dict[str, Any] = {}
        self._labels = frame.columns.tolist()
        self._names = [str(label) for label in self._labels]
        index, self._station_is_index = frame.index, False
        if isinstance(index, pd.MultiIndex):
            levels = [f"level_{at}" if n is None else str(n) for at, n in enumerate(index.names)]
        elif chosen and index.name is not None and str(index.name) in chosen.values():
            levels = [str(index.name)]
        elif "station" not in chosen and _names_stations(index.name, self._names):
            levels, self._station_is_index = ["station"], True
        else:
            levels = ["time"] if isinstance(index, pd.DatetimeIndex) or index.name == "time" else []
        self._levels = {name: at for at, name in enumerate(levels) if name not in self._names}
        for role, position in chosen.items():
            if isinstance(position, int) and position in self._labels:
                self._check_position(role, position)

    def _check_position(self, role: str, position: int) -> None:
        if (meant := self._labels.index(position) + 1) != position:
            raise InputError(
                f"the frame: {position} is the label of its column {meant}, but a number counts "
                "columns from 1.",
                Message("Give the label as text: {}.", Option("columns", {role: str(position)})),
            )

    def names(self) -> list[str]:
        return [*self._names, *self._levels]

    def _own(self, name: str) -> Any:
        if name not in self._taken:
            if name in self._levels:
                self._taken[name] = self.frame.index.get_level_values(self._levels[name])
            else:
                self._taken[name] = self.frame[self._labels[self._names.index(name)]]
        return self._taken[name]

    def column(self, name: str) -> pa.Array | pa.ChunkedArray:
        values = self._own(name)
        # Arrow would give a period's number, which may pass for a count of days.
        if name == "time" and values.dtype.name.startswith("period"):
            raise InputError(
                "the frame: its time is in periods, which are not stamps.",
                Message("Convert them with to_timestamp(), and give {}.", Option("stamp", "start")),
            )
        return from_pandas(values)

    def is_result_form(self, name: str, missing: int) -> bool:
        return self._own(name).dtype == np.float64

    def build(self, result: Result) -> Any:
        import pandas as pd

        # Before copy-on-write, a shared column would let an edit of the result reach the input.
        can_share = int(pd.__version__.partition(".")[0]) >= 3
        own, data = result.own, dict(result.columns)
        index, given = self._take_index(result, data), self.frame.index
        for name, column in data.items():
            if name in own:
                values = self._own(own[name])
                data[name] = values if can_share else values.copy()
            elif isinstance(column, np.ndarray):
                data[name] = column if column.flags.writeable else column.copy()
            elif column.type == pa.bool_():
                flags, missing = arrays.to_bools(column), arrays.null_mask(column)
                data[name] = pd.arrays.BooleanArray(flags, missing)
            else:
                data[name] = column.to_pandas().array
        frame = pd.DataFrame(dict(enumerate(data.values())), given if own else index, copy=False)
        frame.columns = _pandas_labels(tuple(data)).view()
        if own and index is not given:
            frame.index = index
        for key, text in result.metadata().items():
            frame.attrs[key.decode()] = json.loads(text)
        return frame

    def _take_index(self, result: Result, data: dict[str, Any]) -> Any:
        """The result's index. Columns that it stands for are taken out of `data`."""
        import pandas as pd

        given, match = self.frame.index, result.match
        time_is_index = given.nlevels == 1 and (result.time_name or "time") in self._levels
        if match is None:
            if time_is_index and "time" in data:
                return pd.DatetimeIndex(data.pop("time").to_pandas(), name=given.name)
            return None
        as_stamps = time_is_index and result.time_name is not None and not result.corrected
        if as_stamps:
            del data["time"]
        if self._station_is_index:
            data.pop("station", None)
        if result.aligned or match.is_same:
            index = given
        elif as_stamps and isinstance(given, pd.DatetimeIndex) and match.has_new_stamps():
            index = pd.DatetimeIndex(result.columns["time"].to_pandas(), name=given.name)
        elif as_stamps and _is_made_of_instants(given, result):
            ticks = arrays.raw_values(result.columns["time"], np.int64)
            index = pd.DatetimeIndex(ticks, dtype=given.dtype, name=given.name, copy=False)
        else:
            index = given.take(match.firsts)
        if result.aligned:
            for name in self._levels:
                if result.own.get(name) == name:
                    data.pop(name, None)
        elif not match.is_same:
            # One station's instants each lead to one result row, however often they are repeated.
            is_safe = time_is_index and len(match.stations) == 1 and not result.local
            if not is_safe and _misleads(index, given, match):
                result.remarks.append(_REPEATED_LABELS)
                levels = [index.get_level_values(at) for at in range(index.nlevels)]
                index = pd.MultiIndex.from_arrays([*levels, pd.Index(match.firsts, name="row")])
        # pandas would refuse to sort or group by a name that both a level and a column have.
        if clashes := [name for name in index.names if name in data and name in self._levels]:
            index = index.set_names([None if name in clashes else name for name in index.names])
        return index


_REPEATED_LABELS = (
    "its index repeats labels, by which pandas would assign the result to the wrong rows, so the "
    "result's index has a further level with each row's position"
)


def _names_stations(index_name: Any, columns: Sequence[str]) -> bool:
    """Whether an index of this name tells the stations apart, and no column does."""
    if not isinstance(index_name, str) or role_of(index_name) != "station":
        return False
    return all(role_of(name) != "station" for name in columns)


def _is_made_of_instants(index: Any, result: Result) -> bool:
    """Whether the result's stamps are the labels of their rows, which then need no picking."""
    import pandas as pd

    # A result has no nanoseconds, and only picking keeps a frequency.
    is_plain = isinstance(index, pd.DatetimeIndex) and index.unit != "ns" and index.freq is None
    return is_plain and not result.local


def _misleads(index: Any, given: Any, match: RowMatch) -> bool:
    """Whether pandas would put a column on `index` into wrong rows of `given`, and not raise."""
    if len(index) == len(given) and index.equals(given):
        return not np.array_equal(match.result_rows, np.arange(len(given)))
    if given.is_unique or not index.is_unique:
        return False
    found = index.get_indexer(given)
    return bool(((found >= 0) & (found != match.result_rows)).any())


def _is_plain(chosen: Columns | None) -> bool:
    """Whether the choice of columns leaves no part of the time to be looked for."""
    return not chosen or chosen.keys().isdisjoint(TIME_ROLES)


def from_pandas(values: Any) -> pa.Array | pa.ChunkedArray:
    """A Series or an Index as Arrow."""
    import pandas as pd

    # pyarrow would scan these kinds for missing values, or copy them.
    if values.dtype == np.float64:
        return arrays.from_numpy(values.values, valid=np.True_)
    array = values.array
    if isinstance(values.array, pd.arrays.DatetimeArray) and not values.hasnans:
        return arrays.from_numpy(array.asi8, _timestamp_type(array.unit, array.tz))
    try:
        if isinstance(array, pd.Categorical) and array.codes.min(initial=0) == 0:
            codes, names = arrays.from_numpy(array.codes), pa.array(array[:0]).dictionary
            return pa.DictionaryArray.from_arrays(
                codes, names, ordered=bool(array.ordered), safe=False
            )
        return pa.array(values)
    except pa.ArrowException:  # Numbers mixed with text, as from a spreadsheet.
        return pa.array(values.astype("string"))


def _timestamp_type(unit: str, zone: Any) -> pa.DataType:
    return pa.timestamp(unit, "UTC" if zone is UTC else zone)


@functools.lru_cache(maxsize=32)
def _pandas_labels(names: tuple[str, ...]) -> Any:
    """Making an index of text takes pandas longer than all the rest of a frame."""
    import pandas as pd

    return pd.Index(names)


def adapt(frame: Any, chosen: Columns | None = None) -> ArrowFrame:
    """Wrap any frame that fastsky accepts. A `Record` counts as its Polars frame.

    `chosen` is the caller's `columns`, which may name an index or a coordinate.
    """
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
        return PandasFrame(frame, chosen or {})
    if is_xarray(frame):
        from fastsky.frames.datasets import XarrayFrame

        return XarrayFrame(frame, chosen or {})
    if hasattr(frame, "__arrow_c_stream__") and not _is_dask(frame):
        return ArrowStream(frame)
    raise InputError(_not_a_frame(frame))


def is_xarray(frame: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(frame, xarray.Dataset | xarray.DataArray)


def _is_dask(frame: Any) -> bool:
    return type(frame).__module__.partition(".")[0] in ("dask", "dask_expr")


def _not_a_frame(given: Any) -> str:
    kind = type(given).__name__
    if _is_dask(given):
        return (
            f"the input is a Dask {kind}, and a label depends on minutes in other partitions. "
            "Pass frame.compute(), or give its files to fastsky.classify_files."
        )
    if isinstance(given, str | os.PathLike):
        advice = "For a file, pass what fastsky.read(path) gives."
    elif isinstance(given, Mapping):
        advice = "Make a frame of it, as with polars.DataFrame(data)."
    elif isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping):
        advice = "pvlib's readers give (data, metadata): pass the data alone."
    elif isinstance(given, np.ndarray | list):
        advice = "Give the values their stamps, as with pandas.Series(ghi, index=times)."
    else:
        advice = (
            "Pass a Polars or pandas frame, an xarray Dataset, an Arrow table, or for a file what "
            "fastsky.read(path) gives."
        )
    return f"the input is a {kind}. {advice}"


def to_table(frame: Any, needs: InputNeeds | None = None) -> pa.Table:
    """Any accepted frame as an Arrow table; a DatetimeIndex becomes `time`."""
    return adapt(frame).to_table(needs)


def like(frame: Any, table: pa.Table) -> Any:
    """A table in the library of `frame`, indexed by its `time` if `frame` is."""
    columns = zip(table.column_names, table.columns, strict=True)
    return adapt(frame).build(Result({name: column.combine_chunks() for name, column in columns}))


def _as_arrow(column: Any) -> pa.Array:
    return arrays.from_numpy(column) if isinstance(column, np.ndarray) else column
