"""netCDF files of station records: ARM's, libinsitu's, and any that follows the CF conventions."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE
from fastsky.errors import InputError, Message, Option, Repairs, listing, quote
from fastsky.io import limits
from fastsky.io.columns import named, role_of
from fastsky.io.content import FileContent
from fastsky.io.decoder import marked
from fastsky.io.formats.netcdf import packing
from fastsky.io.formats.netcdf.cf_stations import Stations
from fastsky.io.formats.netcdf.cf_time import counts_time, find_time
from fastsky.io.formats.netcdf.provider_flags import ProviderFlags
from fastsky.io.formats.netcdf.quantities import ARM_NAMES, find_roles, unit_text
from fastsky.io.formats.netcdf.storage import (
    Block,
    Dataset,
    Variable,
    damaged,
    open_dataset,
    text_of,
)
from fastsky.io.layout import SAMPLE_ROWS, Chunk, Layout, Reader, Use
from fastsky.io.read_options import VALUE_ROLES, ReadOptions
from fastsky.io.units import split_unit

SIGNATURE = rb"CDF[\x01\x02\x05]|\x89HDF"

# libinsitu keeps the stamps of its sources.
_NETWORK_STAMPS = {"BSRN": "start", "SURFRAD": "end", "SOLRAD": "end", "ABOM": "end"}
# A pyranometer reads down to this many W/m² in the dark, while the sun is under about 3°.
_LOWEST_OFFSET, _DARK_MU = -50.0, 0.05
# Deflate packs at most 1,032 to one, so a file with more stamps to a byte does not hold them.
_MOST_STAMPS_A_BYTE = 2000
_ADVICE = Message(
    "None has the standard name surface_downwelling_shortwave_flux_in_air. "
    "If one of them is GHI, name it with {}.",
    Option("columns", {"ghi": "NAME"}),
)


def open_netcdf(content: FileContent, options: ReadOptions) -> Layout:
    with open_dataset(content) as dataset:
        table = _Table(dataset, options)
        stations, time = table.stations, table.time
        if math.prod(time.variable.shape) > _MOST_STAMPS_A_BYTE * content.size:
            raise damaged(content.name, "it declares more stamps than it can hold")
        first = next(table.chunks({0: Use.STAMP}, Repairs(), SAMPLE_ROWS)).columns[0]
        sites = {n: site for n, site in zip(stations.names, stations.sites, strict=True) if site}
    read = functools.partial(_read, content, options)
    sample = functools.cache(functools.partial(_sample, read))
    alone = len(stations.names) == 1
    return Layout(
        table.names,
        read,
        lambda at: sample(at) if at else first,
        table.types,
        units=table.units,
        site=sites.get(stations.names[0]) if alone else None,
        sites={} if alone else sites,
        station=stations.names[0] or None if alone else None,
        stamp=time.stamp or _usual_stamp(dataset),
        zone=time.zone,
        step=time.step,
        roles={**table.roles, "station": [] if alone else [1]},
        remarks={
            at: f"{quote(table.names[at])} is in {quote(unit)}, which was taken to mean W/m²"
            for at, unit in enumerate(table.units)
            if unit and split_unit(unit)[0] is None and not options.units
        },
        advice="" if table.roles["ghi"] else _ADVICE,
        place="row",
    )


def _read(
    content: FileContent, options: ReadOptions, wanted: Mapping[int, Use], repairs: Repairs
) -> Iterator[Chunk]:
    # The header is read again, so that an archive of daily files does not keep thousands in memory.
    with open_dataset(content) as dataset:
        table = _Table(dataset, options)
        if max(wanted) >= len(table.names):
            raise InputError(f"{content.name}: it changed while it was read. Try again.")
        yield from table.chunks(wanted, repairs)


def _sample(read: Reader, position: int) -> pa.Array:
    return next(read({position: Use.KEPT}, Repairs())).columns[position][:SAMPLE_ROWS]


def _usual_stamp(dataset: Dataset) -> str | None:
    """What a network's stamps mark, for a file with no bounds."""
    if "base_time" in dataset.variables and ARM_NAMES["ghi"][0] in dataset.variables:
        return "end"  # As the bounds in ARM's later files of the same loggers say.
    return _NETWORK_STAMPS.get(text_of(dataset.attributes, "network_id"))


class _Table:
    """An open file as columns: the time, the station if there are several, and the variables."""

    def __init__(self, whole: Dataset, options: ReadOptions) -> None:
        self._options = options
        data = _leading_variable(whole, options)
        self._dataset = dataset = whole.seen_from(data)
        chosen = options.columns.get("time")
        time = find_time(dataset, data, None if chosen is None else str(chosen))
        self.stations = stations = Stations(dataset, data, time.variable)
        if not stations.rows or not stations.names:
            raise InputError(f"{dataset.name}: it has no data rows. Check how it was exported.")
        self.time = time.with_stamp(next(stations.blocks(SAMPLE_ROWS)))
        self.names = [time.variable.name if chosen == time.variable.name else "time"]
        self.types = [arrays.UTC_MICROSECONDS if time.units.zoned else pa.timestamp("us")]
        if len(stations.names) > 1:
            self.names.append("station")
            self.types.append(pa.dictionary(pa.int32(), pa.string()))
        variables = [
            variable
            for variable in dataset.variables.values()
            if variable.numeric and not counts_time(variable) and variable.name not in self.names
            if data.extent.keys() == variable.extent.keys()
            or variable.extent.keys() == {stations.along}
        ]
        limits.check_columns(len(variables), dataset.name)
        self.columns = dict(enumerate(variables, len(self.names)))
        self.units = [""] * len(self.names) + [unit_text(v.attributes) for v in variables]
        self.names += [variable.name for variable in variables]
        self.types += [pa.float64()] * len(variables)
        found = find_roles({variable.name: variable.attributes for variable in variables})
        self.roles = {role: list(map(self.names.index, names)) for role, names in found.items()}

    def chunks(
        self, wanted: Mapping[int, Use], repairs: Repairs, rows: int | None = None
    ) -> Iterator[Chunk]:
        stations, row = self.stations, 0
        roles = self._roles_by_position()
        flags = {
            at: ProviderFlags(self._dataset, variable, roles.get(at))
            for at, variable in self.columns.items()
            if wanted.get(at) in (Use.NUMBER, Use.SPARE_NUMBER)
        }
        for block in stations.blocks(rows):
            self.time.check_precision(block, self._dataset.name)
            time, valid = self.time.stamps(block)
            codes = stations.codes(block)
            used = (codes >= 0) & (valid | (not stations.padded))
            repairs.count("rows with no station skipped", int(np.sum(valid & ~used)))
            columns = {0: arrays.from_numpy(time[used], self.types[0], valid[used])}
            if len(stations.names) > 1:
                indices, names = arrays.from_numpy(codes[used]), arrays.from_strings(stations.names)
                columns[1] = pa.DictionaryArray.from_arrays(indices, names)
            for at in wanted.keys() & self.columns:
                variable = self.columns[at]
                if at in flags:
                    role = roles.get(at, variable.name)
                    rows_of = (time, np.where(used & valid, codes, -1))
                    values = self._screened(variable, role, flags[at], block, *rows_of, repairs)
                else:
                    values = packing.as_rows(variable, packing.values_of(variable, block), block)
                columns[at] = arrays.from_numpy(values[used])
            places = row + 1 + np.flatnonzero(used)
            row += len(used)
            yield Chunk({at: columns[at] for at in wanted}, places, row / stations.rows)

    def _roles_by_position(self) -> dict[int, str]:
        roles = {at: role for role, positions in self.roles.items() for at in positions}
        for role, column in self._options.columns.items():
            numbered = [int(str(column)) - 1] if str(column).isdecimal() else []
            roles |= dict.fromkeys(named(self.names, str(column)) or numbered, role)
        return roles

    def _screened(
        self,
        variable: Variable,
        role: str,
        flags: ProviderFlags,
        block: Block,
        time: np.ndarray,
        codes: np.ndarray,
        repairs: Repairs,
    ) -> np.ndarray:
        """The values, with NaN for those that are absent or that the provider rejects."""
        stored, filled = packing.stored_values(variable, block)
        values = packing.unpack(variable, stored, filled)
        outside = packing.out_of_range(variable, stored, values)
        values, filled, outside = (
            packing.as_rows(variable, part, block) for part in (values, filled, outside)
        )
        bad, doubted = flags.judge(block, len(values))
        present = (codes >= 0) & (values == values)
        rejected, doubted = (bad | outside) & present, doubted & ~outside & present
        unit = split_unit(unit_text(variable.attributes))[0]
        if role in ARM_NAMES and (rejected.any() or doubted.any()):
            watts = values * (unit.scale(self.time.step or MINUTE) if unit else 1)
            offsets = np.flatnonzero((rejected | doubted) & (watts < 0) & (watts >= _LOWEST_OFFSET))
            # Under cloud a pyrheliometer is in the dark by day too.
            unlit = outside[offsets] & (role == "dni")
            sound = offsets[unlit | self._in_the_dark(time[offsets], codes[offsets])]
            rejected[sound] = doubted[sound] = False
        repairs.count(marked(role), int(np.sum(filled & (codes >= 0))))
        repairs.count(f"{role} values that the provider rejects, taken as missing", rejected.sum())
        repairs.count(f"{role} values that the provider doubts, kept", doubted.sum())
        return np.where(rejected, np.nan, values)

    def _in_the_dark(self, time: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Whether the sun is down at each stamp; true too where the file cannot tell."""
        from fastsky.sky.model import sun_at

        dark = np.ones(len(time), bool)
        if not self.time.units.zoned and (self._options.tz or self.time.zone != "UTC"):
            return dark
        for code in np.unique(codes).tolist():
            if site := self.stations.sites[code]:
                rows = np.flatnonzero(codes == code)
                dark[rows] = sun_at(time[rows], site)[0] < _DARK_MU
        return dark


def _leading_variable(dataset: Dataset, options: ReadOptions) -> Variable:
    """The variable whose dimensions make the rows: the user's choice, or else the irradiance."""
    variables = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.numeric and not counts_time(variable) and name not in variable.dimensions
    }
    names: Sequence[str] = list(variables)
    if not names:
        raise InputError(
            f"{dataset.name}: it has no variable of measurements. Check how it was exported."
        )
    for role in VALUE_ROLES:
        for at in named(names, str(options.columns.get(role))):
            return variables[names[at]]
    roles = find_roles({name: variable.attributes for name, variable in variables.items()})
    for role, found in roles.items():
        if len({name.rpartition("/")[0] for name in found}) > 1 or (
            role == "ghi" and len({frozenset(variables[name].extent) for name in found}) > 1
        ):
            raise InputError(
                f"{dataset.name}: several variables could be {role}: {listing(found)}.",
                Message("Choose with {}.", Option("columns", {role: found[0]})),
            )
        if found:
            return variables[found[0]]
    times = {name for v in dataset.variables.values() if counts_time(v) for name in v.dimensions}
    series = [v for v in variables.values() if times & set(v.dimensions)]
    # A column that was given by its position, or misspelt, is looked for among the plainest series.
    given = any(options.columns.get(role) is not None for role in VALUE_ROLES)
    if series and (given or any(role_of(variable.name) == "okta" for variable in series)):
        return min(series, key=lambda variable: len(variable.extent))
    raise InputError(
        f"{dataset.name}: no variable is recognised as an irradiance. It has {listing(names)}.",
        _ADVICE if series else "None runs along a time. Check that it is the right file.",
    )
