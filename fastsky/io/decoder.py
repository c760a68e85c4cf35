"""From an input's own columns to the standard ones. Every format and every frame passes here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.errors import InputError, Repairs
from fastsky.io import columns, time_columns
from fastsky.io.cells import MISSING, is_text, matching, parse_numbers, to_strings
from fastsky.io.layout import Chunk, Layout, Use, listing, quote
from fastsky.io.options import IRRADIANCES, VALUE_ROLES, ReadOptions
from fastsky.io.stamps import usual_step
from fastsky.io.stations import station_names
from fastsky.io.units import WATTS, Unit, require_unit, to_watts
from fastsky.io.zones import UTC, Zone, find_zone
from fastsky.stream.job import Needs

DAMAGED_LINES = "damaged or repeated header lines skipped"

_MEASURED = ("ghi", "dni", "dhi")
_ROWS_FOR_STEP = 200_000
# From this many cells on, a column that is mostly unreadable is the wrong column.
_UNREADABLE_REFUSED = 3


@dataclass
class _Value:
    position: int
    unit: Unit | None = None
    scale: float = 1.0
    flag: tuple[int, float] | None = None


class Decoder:
    """Decides once which column is which, and then converts chunk after chunk."""

    def __init__(
        self, layout: Layout, options: ReadOptions, needs: Needs, name: str, lenient: bool = False
    ) -> None:
        """If `lenient`, no row is refused: what cannot be used is skipped and counted."""
        self.name = name
        self._lenient = lenient
        self.notes: list[str] = []
        self._place = layout.place
        self._text = not layout.types
        self._stamps = time_columns.find_stamps(layout, options, name)
        self.wanted = dict.fromkeys(self._stamps.parts.values(), Use.STAMP)
        self.labels = {role: columns.label(layout, at) for role, at in self._stamps.parts.items()}
        self._values: dict[str, _Value] = {}
        self._kept: dict[str, tuple[int, bool]] = {}
        self._station = self._find(layout, options, "station", required=False)
        if self._station is not None:
            self.wanted[self._station] = Use.STATION
        for role in dict.fromkeys((*needs.required, *needs.optional)):
            self._add_value(layout, options, role, role in needs.required)
        for kept in needs.keep:
            self._add_kept(layout, options, kept)
        self.stamp = (
            options.stamp or layout.stamp or time_columns.stated_stamp(layout, self._stamps)
        )
        self.zone, self.aware = self._find_zone(layout, options)
        self._set_scales(layout)

    @property
    def units(self) -> dict[str, Unit | None]:
        """The unit of each irradiance; None where nothing states it."""
        return {role: value.unit for role, value in self._values.items() if role in IRRADIANCES}

    @property
    def clock(self) -> Zone:
        """The zone in which the stamps of `decode` are to be taken."""
        return UTC if self.aware or self.zone is None else self.zone

    def decode(self, chunk: Chunk, repairs: Repairs) -> Batch:
        """The chunk's rows in the standard columns, stamped by `clock`."""
        time, valid, aware = self._stamps.read(chunk.columns)
        if not _all(aware == self.aware):
            valid = self._check_mixed(chunk, valid, aware)
        if not _all(valid):
            valid = np.broadcast_to(valid, len(time))
            rows = np.flatnonzero(valid)
            repairs.count(
                DAMAGED_LINES if self._text else "rows with no time skipped", len(time) - len(rows)
            )
            picks = arrays.from_numpy(rows)
            taken = {at: plain(column).take(picks) for at, column in chunk.columns.items()}
            chunk, time = Chunk(taken, np.asarray(chunk.places)[rows]), time[rows]
        found: dict[str, Any] = {}
        if self._station is not None:
            found["station"] = self._stations(chunk, self._station)
        for role, value in self._values.items():
            found[role] = self._convert(chunk, role, value, repairs)
        for kept, (position, numeric) in self._kept.items():
            if numeric:
                found[kept] = arrays.from_numpy(self._numbers(chunk, position, kept, repairs))
            else:
                column = chunk.columns[position]
                found[kept] = to_strings(column) if self._text else plain(column)
        return Batch(time, found)

    def first_time(self, layout: Layout) -> int | None:
        time, valid, _ = self._sampled_stamps(layout)
        time = time[np.broadcast_to(valid, len(time))][:1]
        return int(self.clock.instants(time)[0][0]) if len(time) else None

    def unreadable_time(self, chunk: Chunk) -> InputError:
        """The refusal of an input that begins with this chunk and has no valid stamp."""
        parts = self._stamps.parts
        cells = (to_strings(chunk.columns[at][:1]).to_pylist()[0] or "" for at in parts.values())
        return InputError(
            f"{self._at(chunk, 0)}: {quote(' '.join(cells))} cannot be read as a time, and nor can "
            f"any other row's. It was taken from {listing([self.labels[role] for role in parts])}. "
            "Check --column, or say how it is written with --time-format."
        )

    def _find(self, layout: Layout, options: ReadOptions, role: str, required: bool) -> int | None:
        if role in options.columns:
            found = [columns.locate(layout, options.columns[role], f"--column {role}", self.name)]
        else:
            found = [at for at in columns.candidates(layout, role) if at not in self.wanted]
            for other, column in options.columns.items():
                if (
                    found
                    and other in VALUE_ROLES
                    and columns.named(layout.names, str(column)) == found
                ):
                    found = []
        if len(found) == 1:
            self.labels[role] = columns.label(layout, found[0])
            return found[0]
        if found:
            rivals = ", ".join(f"{quote(layout.names[at])} (column {at + 1})" for at in found[:20])
            doubt = f"several columns could be {role}: {rivals}. Choose with --column {role}=NAME"
            if required or role in ("ghi", "station"):
                raise InputError(f"{self.name}: {doubt}.")
            self.notes.append(f"{role} was left out, since {doubt}")
        elif required:
            raise InputError(
                f"{self.name}: no column is recognised as {role}. "
                f"{columns.describe_columns(layout)} "
                + (
                    layout.advice
                    or f"Name it with --column {role}=NAME, or by its position from 1."
                )
            )
        return None

    def _add_value(self, layout: Layout, options: ReadOptions, role: str, required: bool) -> None:
        position = self._find(layout, options, role, required)
        if position is None:
            return
        value = self._values[role] = _Value(position, flag=layout.flags.get(position))
        self.wanted.setdefault(
            position, Use.NUMBER if required or role == "ghi" else Use.SPARE_NUMBER
        )
        if value.flag:
            self.wanted.setdefault(value.flag[0], Use.NUMBER)
        if role not in IRRADIANCES:
            return
        value.unit = columns.unit_of(layout, position)
        # --units is about the measurements, or about the clear sky in a file that has only that.
        if options.units and (role in _MEASURED or required):
            value.unit = require_unit(options.units)
        elif (
            value.unit is None
            and layout.units
            and columns.has_other_unit(layout.unit_text(position))
        ):
            raise InputError(
                f"{self.name}: column {quote(self.labels[role])} is in "
                f"{quote(layout.unit_text(position))}, which is not a unit of irradiance. "
                f"Choose another with --column {role}=NAME, or give its true unit with --units."
            )
        if role == "ghi" and position in layout.remarks:
            self.notes.append(layout.remarks[position])

    def _add_kept(self, layout: Layout, options: ReadOptions, kept: str) -> None:
        if (
            kept in self._values
            or kept == "time"
            or (kept == "station" and "station" in self.labels)
        ):
            return
        if kept in VALUE_ROLES and (kept in options.columns or kept not in layout.names):
            self._add_value(layout, options, kept, required=True)
            return
        position = columns.locate(layout, kept, "--keep", self.name)
        numeric = self._text and _holds_numbers(layout.sample(position))
        self._kept[kept] = position, numeric
        # Read as it is written, even if it also serves as a number or a stamp.
        if not numeric or self.wanted.get(position, Use.STAMP) is Use.STAMP:
            self.wanted[position] = Use.KEPT

    def _find_zone(self, layout: Layout, options: ReadOptions) -> tuple[Zone | None, bool]:
        parts = self._stamps.parts
        kind = layout.types[parts["time"]] if layout.types and "time" in parts else None
        if kind is not None and pa.types.is_timestamp(kind):
            own = kind.tz is not None
        else:
            _, valid, aware = self._sampled_stamps(layout)
            own = bool(2 * np.sum(aware & valid) > np.sum(valid))
        if own:
            return UTC, True
        stated = layout.zone or time_columns.stated_zone(layout, self._stamps)
        zone = find_zone(str(options.tz or stated)) if options.tz or stated else None
        if zone and stated and zone != find_zone(stated):
            self.notes.append(f"--tz {zone.name} was used, though the input's own zone is {stated}")
        return zone, False

    def _sampled_stamps(self, layout: Layout) -> tuple[np.ndarray, Any, Any]:
        return self._stamps.read({at: layout.sample(at) for at in self._stamps.parts.values()})

    def _set_scales(self, layout: Layout) -> None:
        step = layout.step
        for role, value in self._values.items():
            unit = value.unit or WATTS
            if unit.energy and step is None:
                step = self._measure_step(layout)
                if step is None:
                    raise InputError(
                        f"{self.name}: {role} is in {unit.name} a step, and with under two stamps "
                        "the step is unknown. Give more rows, or values in W/m²."
                    )
            value.scale = unit.scale(step or 1)

    def _measure_step(self, layout: Layout) -> int | None:
        wanted = {at: use for at, use in self.wanted.items() if use in (Use.STAMP, Use.STATION)}
        wanted = dict.fromkeys(self._stamps.parts.values(), Use.STAMP) | wanted
        stamps, first = [np.empty(0, np.int64)], None
        for chunk in layout.read(wanted, Repairs()):
            time, valid, _ = self._stamps.read(chunk.columns)
            valid = np.broadcast_to(valid, len(time))
            if self._station is not None and valid.any():
                stations = station_names(chunk.columns[self._station])
                names = stations.dictionary.to_pylist()
                first = first or stations[int(valid.argmax())].as_py()
                codes = arrays.raw_values(stations.indices, np.int32)
                valid = valid & (codes == (names.index(first) if first in names else -1))
            stamps.append(time[valid])
            if sum(map(len, stamps)) >= _ROWS_FOR_STEP:
                break
        return usual_step(np.concatenate(stamps))

    def _check_mixed(self, chunk: Chunk, valid: Any, aware: Any) -> Any:
        """Stamps with and without an offset can be mixed only if the bare ones are in UTC."""
        if not self.aware and self.zone in (None, UTC):
            return valid
        odd = np.flatnonzero(np.broadcast_to(valid & (aware != self.aware), len(chunk.places)))
        if len(odd) and not self._lenient:
            raise InputError(
                f"{self._at(chunk, odd[0])}: this stamp has {'no' if self.aware else 'an'} offset "
                "from UTC, unlike the first ones. Write all the stamps in one way."
            )
        return valid & (aware == self.aware)

    def _stations(self, chunk: Chunk, position: int) -> pa.Array:
        stations = station_names(chunk.columns[position])
        if stations.null_count:
            raise InputError(
                f"{self._at(chunk, int(arrays.null_mask(stations).argmax()))}: the station has no "
                f"name. Fill in {quote(self.labels['station'])}, or remove that column."
            )
        return stations

    def _convert(self, chunk: Chunk, role: str, value: _Value, repairs: Repairs) -> np.ndarray:
        values = self._numbers(chunk, value.position, role, repairs)
        if value.flag:
            bad = self._numbers(chunk, value.flag[0], f"{role} flag", Repairs()) == value.flag[1]
            repairs.count(_marked(role), np.count_nonzero(bad & (values == values)))
            values = np.where(bad, np.nan, values)
        if value.scale != 1:
            values, sentinels = to_watts(values, value.scale)
            repairs.count(_marked(role), sentinels)
        return values

    def _numbers(self, chunk: Chunk, position: int, role: str, repairs: Repairs) -> np.ndarray:
        column = chunk.columns[position]
        kind = column.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
            values = arrays.to_floats(column)
            if self._text:
                repairs.count(_marked(role), np.count_nonzero(values != values) - column.null_count)
            return values
        if not (is_text(kind) or pa.types.is_dictionary(kind) or pa.types.is_decimal(kind)):
            raise InputError(
                f"{self.name}: {role} must be numbers, but its column holds {kind}. "
                f"Convert it, or choose another with --column {role}=NAME."
            )
        numbers = parse_numbers(column)
        repairs.count(_marked(role), numbers.marked)
        if count := len(numbers.unreadable):
            row = int(numbers.unreadable[0])
            cell = quote(to_strings(column[row : row + 1])[0].as_py())
            essential = self.wanted[position] is Use.NUMBER and not self._lenient
            if essential and count >= _UNREADABLE_REFUSED and np.isnan(numbers.values).all():
                raise InputError(
                    f"{self._at(chunk, row)}: {role} is {cell}, which is not a number, and the rows "
                    f"near it have none either. Mend the column, or choose another with --column."
                )
            what = f"{role} values that are not numbers, taken as missing"
            if what not in repairs.counts:
                repairs.note(f"the first such {role} is {cell} at {self._at(chunk, row)}")
            repairs.count(what, count)
        return numbers.values

    def _at(self, chunk: Chunk, row: int) -> str:
        return f"{self.name}, {self._place} {int(chunk.places[row]):,}"


def plain(column: pa.Array) -> pa.Array:
    """The column in a type whose rows Arrow can pick, which its view types are not."""
    kind = column.type
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        names = column.dictionary.cast(pa.large_string())
        return pa.DictionaryArray.from_arrays(column.indices, names, ordered=kind.ordered)
    if pa.types.is_string_view(kind):
        return column.cast(pa.large_string())
    return column.cast(pa.large_binary()) if pa.types.is_binary_view(kind) else column


def _all(mask: Any) -> bool:
    return mask if isinstance(mask, bool) else bool(mask.all())


def _marked(role: str) -> str:
    return f"{role} values marked as missing"


def _holds_numbers(sample: pa.Array) -> bool:
    """Whether text is better kept as numbers. A code such as 007 is not."""
    strings = to_strings(sample)
    numbers = parse_numbers(strings)
    if len(numbers.unreadable) or matching(strings, r"^0\d|^\d{16}").any():
        return False
    marks = (MISSING.fullmatch(text or "") for text in strings.to_pylist())
    return bool(np.isfinite(numbers.values).any()) or any(marks)
