"""Results, from the stream or from a user's frame, as the plain arrays that are counted."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky import io
from fastsky.caelus.sky_types import SkyType
from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.intervals import LENGTH, with_lengths
from fastsky.engine.job import InputNeeds
from fastsky.engine.sorting import sort_rows
from fastsky.engine.stations import split_stations
from fastsky.errors import InputError, Repairs
from fastsky.frames import to_table
from fastsky.io.read_options import VALUE_ROLES
from fastsky.site import Site
from fastsky.sky.model import sun_at

_REMEDIES = {
    "sky_type": "Pass a result of fastsky.classify.",
    "dhi": 'Classify with keep=["dhi"].',
    "valid": "Pass a result of fastsky.qc.check.",
    **dict.fromkeys(("kcs", "km", "kv", "kvf"), "Classify with indices=True."),
}
_SPELLINGS: dict[object, SkyType] = {key: kind for kind in SkyType for key in (kind, kind.name)}
# The Sun-Earth distance is the same from everywhere.
_ANYWHERE = Site(0, 0, 0)


def read_stations(
    frame: Any, required: Iterable[str], optional: Iterable[str] = (), tz: str | None = None
) -> dict[str | None, Batch]:
    """These columns of each station, in time order. A frame without stations gives one: None."""
    table = _one_row_a_minute(to_table(as_frame(frame)))
    names = [*required, *(name for name in optional if name in table.column_names)]
    for name in names:
        if name not in table.column_names:
            remedy = _REMEDIES.get(name, _REMEDIES["sky_type"])
            raise InputError(f"the frame has no {name} column. {remedy}")
    roles = tuple(name for name in names if name in VALUE_ROLES)
    needs = InputNeeds(roles, keep=tuple(name for name in names if name not in roles))
    table = table.select(
        [name for name in table.column_names if name in ("time", "station", *names)]
    )
    repairs = Repairs()
    rows = Batch.concat(list(io.open_table(table, io.ReadOptions(tz=tz), needs).batches(repairs)))
    repairs.warn("the frame")
    stations: dict[str | None, Batch] = {None: rows}
    if "station" in rows:
        stations = dict(split_stations(rows))
    return {name: _timed(as_numbers(sort_rows(rows), names)) for name, rows in stations.items()}


def _timed(rows: Batch) -> Batch:
    """With each row's `LENGTH`, if the stamps show longer intervals than minutes."""
    timed = list(with_lengths([Batch(rows.time, {})]))
    lengths = np.concatenate([np.empty(0, np.int8), *(part[LENGTH] for part in timed)])
    # A row off its stretch's step has no length, as in a sample of 1-minute rows.
    is_coarse = len(lengths) == len(rows) and (lengths > 1).any()
    return rows.with_columns({LENGTH: lengths}) if is_coarse else rows


def as_frame(results: Any) -> Any:
    """A frame as it is; a result file, such as the output of `fastsky live`, as a Polars frame."""
    if not isinstance(results, str | os.PathLike):
        return results
    names = io.open_source(results, io.ReadOptions(), InputNeeds(())).names
    return io.read(results, keep=[name for name in names if name not in ("time", "station")]).data


def _one_row_a_minute(table: pa.Table) -> pa.Table:
    """Of live records, each minute's final one, or its provisional one if it has no other."""
    if not {"time", "status", "sky_type"} <= {*table.column_names}:
        return table
    import polars as pl

    minute = [name for name in ("time", "station") if name in table.column_names]
    records = pl.DataFrame(table.select([*minute, "status"]))
    early = pl.col("status").cast(pl.String).eq_missing("provisional")
    return table.filter(records.select(~early | early.all().over(minute)).to_series().to_arrow())


def as_numbers(rows: Batch, names: Iterable[str]) -> Batch:
    """These columns alone: `sky_type` as codes, flags as they are, and the rest as floats."""
    columns = {}
    for name in names:
        column = rows[name]
        if isinstance(column, np.ndarray) or column.type == pa.bool_():
            columns[name] = column
        else:
            columns[name] = _codes(column) if name == "sky_type" else arrays.to_floats(column)
    return Batch(rows.time, columns)


def _codes(column: pa.Array) -> np.ndarray:
    """Sky types from codes or names. A missing one is unknown."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    codes = []
    for value in column.dictionary.to_pylist():
        if value is not None and value == value and value not in _SPELLINGS:
            raise InputError(
                f"the frame's sky_type holds {value!r}, which is no sky type. "
                "Use the codes 1 to 7, or the names in fastsky.SkyType."
            )
        codes.append(_SPELLINGS.get(value, SkyType.UNKNOWN))
    places = arrays.raw_values(column.indices.cast(pa.int32()), np.int32)
    if column.null_count:
        places = np.where(arrays.null_mask(column.indices), len(codes), places)
    return np.array([*codes, SkyType.UNKNOWN], np.int8)[places]


def clearness_index(rows: Batch, site: Site | None) -> np.ndarray:
    """GHI over the extraterrestrial horizontal irradiance; NaN while the sun is down."""
    if site is None and "sza" not in rows:
        raise InputError(
            "the clearness index needs the sun. Give the site, or classify with indices=True."
        )
    mu, normal = sun_at(rows.time, site or _ANYWHERE)
    if "sza" in rows:
        mu = np.cos(np.radians(rows["sza"]))
    return rows["ghi"] / np.where(mu > 0, normal * mu, np.nan)
