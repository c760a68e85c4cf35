"""The stations of a netCDF file, their sites, and which rows are whose (CF 9 and appendix H.2)."""

from __future__ import annotations

import functools
import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from fastsky.errors import InputError, quote
from fastsky.io.formats.netcdf.packing import as_rows, shortest, values_of
from fastsky.io.formats.netcdf.storage import (
    Block,
    Dataset,
    Variable,
    damaged,
    numbers_of,
    text_of,
)
from fastsky.io.layout import stated_site
from fastsky.io.units import position_factor
from fastsky.site import Site

BLOCK_ROWS = 1 << 17

_MAX_STATIONS = 100_000
# For each coordinate: its standard names, a pattern for its own name, and its global attributes.
_COORDINATES = {
    "latitude": (("latitude",), "lat|latitude", "geospatial_lat"),
    "longitude": (("longitude",), "lon|long|longitude", "geospatial_lon"),
    "elevation": (
        ("surface_altitude", "altitude", "height_above_mean_sea_level"),
        "alt|altitude|elev|elevation|station_height|zsl",
        "geospatial_vertical",
    ),
}
_STATION_NAME = re.compile(r"(station|site|stn)s?(_?(name|id|code))?", re.IGNORECASE)
# A receiver's position wanders a little. Beyond this many degrees, the platform moves.
_FIXED_DEGREES = 0.05


class Stations:
    """How the values of a variable are laid out, along the time and among stations."""

    def __init__(self, dataset: Dataset, data: Variable, time: Variable) -> None:
        self._dataset, self._data = dataset, data
        self._coordinates = {kind: self._coordinate(kind) for kind in _COORDINATES}
        lengths = dict(zip(data.dimensions, data.shape, strict=True))
        along = [name for name in time.dimensions if name in lengths]
        along.sort(key=lambda name: (name not in time.extent, self._lists_stations(name)))
        self.along = along[0] if along else ""
        """The dimension of time; empty if there is one instant."""
        self.length = time.extent.get(self.along, 1)
        others = [name for name in data.extent if name != self.along]
        self._check_series(others)
        self.across = next(iter(others), "")
        """The dimension of stations, if the values have one."""
        self._width = lengths.get(self.across, 1)
        self._sizes = self._linked("sample_dimension")
        self._index = self._linked("instance_dimension")
        self._instances = self.across
        if self._sizes:
            self._instances = self._sizes.dimensions[0]
        elif self._index:
            self._instances = self._index.text("instance_dimension")
        self.padded = self.across in time.dimensions
        """Whether each station has its own times, which end in fill values."""
        self._row_names: Variable | None = None
        """Each row's station, in a table that was saved row by row."""
        self.names = self._names()

    @property
    def rows(self) -> int:
        return self.length * self._width

    def blocks(self, rows: int | None = None) -> Iterator[Block]:
        """All the rows, in pieces that follow the way in which they are stored."""
        data, width, rows = self._data, 1, rows or BLOCK_ROWS
        if self.across:
            axis = data.dimensions.index(self.across)
            time_first = self.along in data.dimensions[:axis]
            width = data.chunks[axis] if data.chunks else self._width if time_first else 1
        length = max(min(self.length, rows // width), 1)
        width *= max(rows // (length * width), 1)
        for station in range(0, self._width, width):
            for start in range(0, self.length, length):
                yield {
                    self.across or "no stations": range(self._width)[station : station + width],
                    self.along: range(self.length)[start : start + length],
                }

    def codes(self, block: Block) -> np.ndarray:
        """Each row's position in `names`; -1 for a row that is no station's."""
        stations, times = block.values()
        if self._index:
            codes = as_rows(self._index, values_of(self._index, block), block)
        elif self._sizes:
            codes = np.searchsorted(self._ends, np.arange(times.start, times.stop), "right")
        elif self._row_names:
            labels, which = _labels(self._row_names, block)
            known = {name: code for code, name in enumerate(self.names)}
            codes = np.array([known.get(label, -1) for label in labels])[which]
        else:
            codes = np.repeat(np.arange(stations.start, stations.stop), len(times))
        return np.where((codes >= 0) & (codes < len(self.names)), codes, -1).astype(np.int32)

    @functools.cached_property
    def sites(self) -> list[Site | None]:
        return [
            None
            if math.isnan(latitude + longitude)
            else stated_site(
                self._dataset.name,
                latitude,
                round(longitude - 360, 9) if 180 < longitude <= 360 else longitude,
                None if math.isnan(elevation) else elevation,
            )
            for latitude, longitude, elevation in zip(
                *map(self._positions, _COORDINATES), strict=True
            )
        ]

    @functools.cached_property
    def _ends(self) -> np.ndarray:
        assert self._sizes
        sizes = np.nan_to_num(values_of(self._sizes, {}))
        if sizes.min() < 0 or sizes.sum() > self.length:
            raise damaged(self._dataset.name, f"{self._sizes.name} does not add up to its rows")
        return np.cumsum(sizes)

    def _linked(self, attribute: str) -> Variable | None:
        """The variable that ties the rows of a ragged array to their stations."""
        for variable in self._dataset.variables.values():
            named = variable.text(attribute)
            if named and variable.numeric and len(variable.dimensions) == 1 and not self.across:
                rows = named if attribute == "sample_dimension" else variable.dimensions[0]
                if rows.rpartition("/")[2] == self.along.rpartition("/")[2]:
                    return variable
        return None

    def _coordinate(self, kind: str) -> Variable | None:
        standard, pattern, _ = _COORDINATES[kind]
        own = re.compile(rf"((station|site)_)?({pattern})", re.IGNORECASE)
        found = [
            (variable.text("standard_name") not in standard, len(variable.extent), key)
            for key, variable in self._dataset.variables.items()
            if variable.numeric
            if variable.text("standard_name") in standard or own.fullmatch(key)
            if position_factor(kind, variable.text("units"))
        ]
        return self._dataset.variables[min(found, key=lambda f: f[:2])[2]] if found else None

    def _lists_stations(self, dimension: str) -> bool:
        if _STATION_NAME.fullmatch(dimension.rpartition("/")[2]):
            return True
        position = [self._coordinates["latitude"], self._coordinates["longitude"]]
        return all(v and dimension in v.dimensions for v in position) or any(
            v.text("cf_role") == "timeseries_id" and v.dimensions[:1] == (dimension,)
            for v in self._dataset.variables.values()
        )

    def _check_series(self, others: list[str]) -> None:
        if not others or (len(others) == 1 and self._lists_stations(others[0])):
            return
        data = self._data
        shape = " × ".join(f"{length:,} {quote(name)}" for name, length in data.extent.items())
        position = [self._coordinates["latitude"], self._coordinates["longitude"]]
        mapped = {name for variable in position if variable for name in variable.dimensions}
        if mapped & set(others) and (len(mapped) > 1 or not self._lists_stations(*mapped)):
            cause = "a grid, and not the record of a station"
            remedy = "Save one cell's series, as xarray's sel(..., method='nearest') gives it."
        else:
            odd = next((name for name in others if not self._lists_stations(name)), others[-1])
            cause = f"and {quote(odd)} is neither its time nor its stations"
            remedy = "Save the values at one place along that dimension."
        raise InputError(f"{self._dataset.name}: {quote(data.name)} is {shape}, {cause}. {remedy}")

    def _names(self) -> list[str]:
        """The stations' names. That of a lone station is empty if the file has none."""
        variables, instances = self._dataset.variables, self._instances
        count = max((v.extent.get(instances, 1) for v in variables.values()), default=1)
        if self._index and not any(instances in v.dimensions for v in variables.values()):
            spans = (values_of(self._index, block) for block in self.blocks())
            count = 1 + int(max((np.fmax.reduce(s, initial=0) for s in spans), default=0))
        self._check_count(count)
        ranked = sorted(
            (rank, variable.numeric, key)
            for key, variable in variables.items()
            if (rank := _naming_rank(key, variable, instances)) is not None
        )
        for variable in (variables[key] for _, _, key in ranked):
            dimensions = _label_dimensions(variable)
            if not instances and dimensions == (self.along,):
                if names := self._names_in_rows(variable):
                    self._row_names = variable
                    return names
            elif math.prod(variable.shape[: len(dimensions)]) == count:
                labels, which = _labels(variable, {})
                if any(labels) and (count == 1 or instances in dimensions):
                    return _distinct([labels[at] for at in which.tolist()])
        return [self._stated_name()] if count == 1 else _distinct([""] * count)

    def _names_in_rows(self, variable: Variable) -> list[str]:
        names: set[str] = set()
        for block in self.blocks():
            names.update(_labels(variable, block)[0])
            self._check_count(len(names))
        return sorted(names - {""})

    def _check_count(self, count: int) -> None:
        if count > _MAX_STATIONS:
            raise InputError(
                f"{self._dataset.name}: it has more stations than the limit of {_MAX_STATIONS:,}. "
                "Save those that are needed."
            )

    def _stated_name(self) -> str:
        attributes = self._dataset.attributes
        facility = text_of(attributes, "facility_id").partition(":")[0].strip()
        if facility and text_of(attributes, "site_id"):
            return text_of(attributes, "site_id") + facility  # As ARM's file names have it.
        keys = ("station_id", "station_name", "site_id", "site_name")
        return next(filter(None, (text_of(attributes, key) for key in keys)), "")

    def _positions(self, kind: str) -> list[float]:
        """A coordinate of each station; NaN where the file has none."""
        count, variable = len(self.names), self._coordinates[kind]
        if variable is None or not variable.extent.keys() <= {self.along, self._instances}:
            return [self._stated_position(kind) if count == 1 else math.nan] * count
        if self.along in variable.extent:
            values = self._fixed_positions(variable, kind)
        else:
            values = np.broadcast_to(_coordinates_in(variable, {}).ravel(), count)
        factor = position_factor(kind, variable.text("units"))
        single = variable.dtype.str[1:] == "f4"
        return [factor * shortest(value) for value in values.astype("f4" if single else "f8")]

    def _fixed_positions(self, variable: Variable, kind: str) -> np.ndarray:
        """From a position on every row, as joining daily files leaves it."""
        low, high = np.full((2, len(self.names) + 1), np.nan)
        for block in self.blocks():
            if self._instances in variable.extent and not self.across:
                break
            values, codes = (
                as_rows(variable, _coordinates_in(variable, block), block),
                self.codes(block),
            )
            np.fmin.at(low, codes, values)
            np.fmax.at(high, codes, values)
        low, high = low[:-1], high[:-1]
        if kind != "elevation" and np.any(high - low > _FIXED_DEGREES):
            raise InputError(
                f"{self._dataset.name}: its {kind} changes by {np.nanmax(high - low):.2f}° along "
                "the rows, as a ship's does, but the sun is computed for a fixed site. "
                "Save a part in which the instrument stood still."
            )
        return (low + high) / 2

    def _stated_position(self, kind: str) -> float:
        attributes = {key.lower(): value for key, value in self._dataset.attributes.items()}
        _, pattern, extent = _COORDINATES[kind]
        for key in attributes:
            if re.fullmatch(rf"((station|site)_)?({pattern})", key):
                for number in numbers_of(attributes, key)[:1]:
                    return shortest(number)
        low, high = (numbers_of(attributes, f"{extent}_{end}") for end in ("min", "max"))
        # The vertical extent is often a height above the ground.
        if kind != "elevation" and len(low) == len(high) == 1:
            return shortest(low[0]) if abs(high[0] - low[0]) <= _FIXED_DEGREES else math.nan
        return math.nan


def _coordinates_in(variable: Variable, block: Block) -> np.ndarray:
    """Files often mark an unknown position with a code that they do not declare."""
    values = values_of(variable, block)
    return np.where(np.isin(values, (-999, -9999)), np.nan, values)


def _naming_rank(key: str, variable: Variable, instances: str) -> int | None:
    signs = (
        variable.text("cf_role") == "timeseries_id",
        variable.text("standard_name") in ("platform_name", "platform_id"),
        variable.name == instances or bool(_STATION_NAME.fullmatch(key)),
    )
    is_text = variable.dtype.kind == "S" or "vlen" in (variable.dtype.metadata or {})
    return signs.index(True) if any(signs) and (variable.numeric or is_text) else None


def _labels(variable: Variable, block: Block) -> tuple[list[str], np.ndarray]:
    """The distinct names in a variable of text or numbers, and which of them each value is."""
    if not variable.numeric:
        return variable.texts(block)
    distinct, which = np.unique(values_of(variable, block).ravel(), return_inverse=True)
    return ["" if math.isnan(n) else f"{n:.15g}" for n in distinct.tolist()], which


def _label_dimensions(variable: Variable) -> tuple[str, ...]:
    """Its dimensions, less that of a classic file's letters."""
    return variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions


def _distinct(names: list[str]) -> list[str]:
    """A station with no name, or with another's, is told apart by its number from 1."""
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} #{number}".strip()
        for number, name in enumerate(names, 1)
    ]
