"""xarray's Datasets to Arrow and back: a station's rows, then the next one's."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fastsky.engine import arrays
from fastsky.errors import InputError, Message, Option, listing, placed, quote
from fastsky.frames.libraries import ArrowFrame, Result, from_pandas
from fastsky.frames.signatures import Columns
from fastsky.io.columns import role_of
from fastsky.io.formats.netcdf import quantities
from fastsky.io.units import position_factor
from fastsky.site import Site

_POSITION_NAMES = (
    ("latitude", "lat"),
    ("longitude", "lon"),
    ("elevation", "altitude", "elev", "alt"),
)
_STATION_NAMES = ("station", "station_name", "station_id")


class XarrayFrame(ArrowFrame):
    """Rows run along the time's dimension. Every other dimension of the GHI holds stations."""

    def __init__(self, frame: Any, chosen: Columns) -> None:
        if isinstance(frame, xr.DataArray):
            frame = frame.to_dataset(name=self._name_lone_column(frame.name, chosen))
        super().__init__(frame)
        self._variables = {str(name): value for name, value in frame.variables.items()}
        self._time = self._find_time(chosen)
        self._aliases = self._find_aliases(chosen)
        self._dims = self._measured_dims(chosen)
        along = self._dims if self._time is None else self._variables[self._time].dims
        if len(along) != 1:
            raise InputError(
                "the frame: it has no coordinate of time along one dimension. Its dimensions are "
                f"{listing([*map(str, frame.dims)])}.",
                Message("Give it one, or name it with {}.", Option("columns", {"time": "NAME"})),
            )
        self._along = along[0]
        self._across = [dim for dim in self._dims if dim != self._along]
        self._sizes = {dim: frame.sizes[dim] for dim in (*self._across, self._along)}
        self._station = self._find_station(chosen)
        self._columns = {
            name: own
            for name, own in ({name: name for name in self._variables} | self._aliases).items()
            if self._along in (dims := self._variables[own].dims) and {*dims} <= self._sizes.keys()
        }
        if self._time is not None and self._time not in chosen.values():
            self._columns["time"] = self._columns.pop(self._time)
        self._station_column = str(chosen.get("station") or "station")

    def _find_time(self, chosen: Columns) -> str | None:
        for name in (str(chosen.get("time")), "time"):
            if name in self._variables:
                return name
        found = [
            name
            for name, variable in self._variables.items()
            if variable.ndim == 1 and variable.dtype.kind == "M" and name in self.frame.coords
        ]
        found = [name for name in found if name in self.frame.dims] or found
        return found[0] if len(found) == 1 else None

    def _find_aliases(self, chosen: Columns) -> dict[str, str]:
        """The variables that have a role by CF's or ARM's names, as in a netCDF file."""
        attributes = {str(name): data.attrs for name, data in self.frame.data_vars.items()}
        aliases = {}
        for role, found in quantities.find_roles(attributes).items():
            is_open = role not in self._variables and role not in chosen
            if is_open and len(found) == 1 and (name := found[0]) not in chosen.values():
                is_arms = name in quantities.ARM_NAMES.get(role, ())
                if is_arms or "standard_name" in attributes[name]:
                    aliases[role] = name
        return aliases

    def _measured_dims(self, chosen: Columns) -> tuple[Hashable, ...]:
        """The dimensions of the GHI; without one, those that most variables have."""
        names = [*map(str, self.frame.data_vars)]
        named = [
            name
            for name in (str(chosen.get("ghi")), self._aliases.get("ghi", "ghi"))
            if name in names
        ][:1]
        likely = named or [name for name in names if role_of(name) == "ghi"] or names
        shapes = [self._variables[name].dims for name in likely]
        along = self._variables[self._time].dims if self._time else ()
        shapes = [dims for dims in shapes if dims and {*along} <= {*dims}]
        return max(shapes, key=shapes.count, default=along)

    def _find_station(self, chosen: Columns) -> str | None:
        """The variable that names the stations along their dimension, if one does."""
        identifiers = (
            name
            for name, variable in self._variables.items()
            if variable.attrs.get("cf_role") == "timeseries_id"
        )
        for name in map(str, (chosen.get("station"), *self._across, *_STATION_NAMES, *identifiers)):
            if name in self._variables and [*self._variables[name].dims] == self._across:
                return name
        return None

    @functools.cached_property
    def _stations(self) -> list[str]:
        if self._station is not None:
            names = _texts(self._variables[self._station].values.ravel())
        else:
            labels = [_texts(self.frame[dim].values) for dim in self._across]
            names = [", ".join(place) for place in itertools.product(*labels)]
        if len({*names}) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(
                f"the frame: two stations along {listing([*map(str, self._across)])} are named "
                f"{quote(repeated)}. Give each a label of its own."
            )
        return names

    @property
    def _has_stations(self) -> bool:
        return bool(self._across or self._station)

    def names(self) -> list[str]:
        return [*self._columns, self._station_column] if self._has_stations else [*self._columns]

    def column(self, name: str) -> pa.Array | pa.ChunkedArray:
        length = self._sizes[self._along]
        if name not in self._columns:
            codes = np.arange(len(self._stations), dtype=np.int32).repeat(length)
            names = arrays.from_strings(self._stations)
            return pa.DictionaryArray.from_arrays(arrays.from_numpy(codes), names)
        variable = self._variables[self._columns[name]]
        if variable.ndim > 1:
            values = variable.set_dims(self._sizes).values.ravel()
            return from_pandas(pd.Series(_native(values), copy=False))
        # Only the variable's own data knows the zone of its stamps.
        data = variable.data if isinstance(variable.dtype, pd.DatetimeTZDtype) else None
        values = _native(variable.values) if data is None else data
        column = from_pandas(pd.Series(values, copy=False))
        if not self._across:
            return column
        return column.take(arrays.from_numpy(np.tile(np.arange(length), len(self._stations))))

    def units(self, names: Sequence[str]) -> Sequence[str]:
        variables = (self._variables.get(self._columns.get(name, "")) for name in names)
        return ["" if v is None else quantities.unit_text(v.attrs) for v in variables]

    def stamp(self) -> str | None:
        time = self._variables.get(self._time or "")
        if time is None or not time.size:
            return None
        bounds = self._variables.get(time.attrs.get("bounds") or time.encoding.get("bounds", ""))
        if bounds is None or bounds.dtype.kind != "M" or bounds.shape != (time.size, 2):
            return None
        at_start, at_end = (bounds.values == time.values[:, None]).all(axis=0)
        return None if at_start == at_end else "start" if at_start else "end"

    def sites(self) -> Site | Mapping[str, Site] | None:
        latitudes, longitudes, elevations = map(self._position, _POSITION_NAMES)
        if latitudes is None or longitudes is None:
            return None
        sites = {}
        for at, name in enumerate(self._stations):
            longitude = longitudes[at] - 360 * (180 < longitudes[at] <= 360)
            known = elevations is not None and not math.isnan(elevations[at])
            try:
                sites[name] = Site(
                    latitudes[at], longitude, elevations[at] if elevations and known else None
                )
            except InputError as error:
                place = f"the coordinates of station {quote(name)}" if name else "its coordinates"
                raise InputError(placed(f"the frame, {place}", error)) from None
        return sites if self._across else sites.popitem()[1]

    def _position(self, spellings: Sequence[str]) -> list[float] | None:
        """A coordinate of each station. One that changes with time is no station's."""
        for name, variable in self._variables.items():
            is_meant = name.lower() in spellings or variable.attrs.get("standard_name") in spellings
            factor = position_factor(spellings[0], str(variable.attrs.get("units", "")).strip())
            if not (is_meant and factor):
                continue
            if variable.dtype.kind in "fiu" and {*variable.dims} <= self._sizes.keys():
                if not variable.size:
                    continue
                first = variable.isel({self._along: 0}, missing_dims="ignore")
                if first.broadcast_equals(variable):
                    values = first.set_dims({dim: self._sizes[dim] for dim in self._across}).values
                    return (values.astype(float).ravel() * factor).tolist()
        return None

    def is_result_form(self, name: str, missing: int) -> bool:
        return False

    def needs_aligning(self, corrected: bool) -> bool:
        # xarray joins by a dimension's labels, and where there are none by position.
        stations_are_rows = not self._has_stations and self._station_column in self._columns
        return corrected or self._time != str(self._along) or stations_are_rows

    def build(self, result: Result) -> Any:
        columns, match = result.columns, result.match
        if match is None:
            along = "time" if "time" in columns and "station" not in columns else "row"
            return xr.Dataset(
                {name: (along, _as_numpy(column)) for name, column in columns.items()}
            )
        labels = self.frame.set_coords(self._time or [])
        spare = [dim for dim in labels.dims if dim not in self._sizes]
        labels = labels.drop_dims(spare).coords.to_dataset()
        if not (result.aligned or match.is_same):
            # All stations have the same stamps, so the first one's rows are every one's.
            count = len(match.stations[0])
            labels = labels.isel({self._along: match.firsts[:count]})
            if match.has_new_stamps():
                labels = labels.assign_coords({self._along: columns["time"][:count].to_pandas()})
        sizes = {dim: labels.sizes.get(dim, size) for dim, size in self._sizes.items()}
        variables = {}
        for name, column in columns.items():
            if name == "time" and result.corrected:
                name = "corrected_time"
            elif name == "time" or (name == "station" and self._has_stations):
                continue
            if name in result.own:
                variable = self._variables[self._columns[result.own[name]]].copy()
            else:
                variable = xr.Variable([*sizes], _as_numpy(column).reshape([*sizes.values()]))
            variables[name] = variable.transpose(*self._dims, missing_dims="ignore")
        labels.attrs = {key.decode(): text.decode() for key, text in result.metadata().items()}
        return labels.assign({name: v for name, v in variables.items() if name not in labels})


def _texts(labels: np.ndarray) -> list[str]:
    if labels.dtype.kind == "f":
        return [str(label).removesuffix(".0") for label in labels]
    return [
        (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        for label in labels
    ]


def _native(values: np.ndarray) -> np.ndarray:
    """Classic netCDF is big-endian, which Arrow does not take."""
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder())


def _as_numpy(column: Any) -> np.ndarray:
    """Flags become 1, 0 and NaN, as xarray has no missing boolean. Stamps in a zone become UTC."""
    if isinstance(column, np.ndarray):
        return column if column.flags.writeable else column.copy()
    if column.type == pa.bool_():
        column = column.cast(pa.float32())
    elif pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return column.to_numpy(zero_copy_only=False, writable=True)
