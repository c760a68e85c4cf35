"""Converts an input's own columns to the standard ones, for every format and every frame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import SECOND, Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Message, Option, Repairs, listing, quote
from fastsky.io.columns import column_option
from fastsky.io.energies import Intervals
from fastsky.io.layout import Chunk, Layout, Use, count_skipped_lines, parsing_advice
from fastsky.io.read_options import ReadOptions
from fastsky.io.selection import ColumnSelection
from fastsky.io.text.cells import (
    equal_in_any_case,
    is_text,
    matching,
    parse_numbers,
    pickable,
    station_names,
    to_strings,
)
from fastsky.io.time.time_columns import stated_stamp, stated_zone
from fastsky.io.time.zones import UTC, Zone, find_zone
from fastsky.io.units import IRRADIANCES, to_watts

# So many cells that are not numbers, beside none that is, mean the wrong column.
_UNREADABLE_VALUES = 3
# So many stamps that cannot be read, in number and in share, are a misreading and not damage.
_UNREADABLE_STAMPS, _UNREADABLE_SHARE = 100, 0.1

# Codes for a missing value that a small factor would turn into daylight.
_LARGE_CODES = (6999.0, 7999.0, 9999.0, 9999.9, 32767.0, 65535.0, 99999.0)


class Decoder:
    """Decides once how the columns are read, and then converts chunk after chunk.

    If `lenient`, as for a live feed, no row is refused: what cannot be used is skipped and counted.
    """

    def __init__(
        self,
        layout: Layout,
        options: ReadOptions,
        needs: InputNeeds,
        name: str,
        lenient: bool = False,
    ) -> None:
        self._name, self._lenient = name, lenient
        self._place, self._text, self._is_frame = layout.place, not layout.types, layout.is_frame
        self._chosen = chosen = ColumnSelection(layout, options, needs, name)
        self._stamps = chosen.stamps
        self.date_order = chosen.stamps.parser.order if chosen.stamps.settled else None
        """The order of a date such as 01/02/2016, if the input has such dates and settles it."""
        self.wanted, self.labels, self.notes = chosen.wanted, chosen.labels, chosen.notes
        self.units = {
            role: value.unit
            for role, value in chosen.values.items()
            if role in IRRADIANCES or value.unit
        }
        """The unit of each irradiance; None where nothing states it."""
        self.stamp = options.stamp or layout.stamp or stated_stamp(layout, self._stamps)
        self._aware = self._has_offsets(layout)
        self.zone = UTC if self._aware else self._find_zone(layout, options)
        self.clock = self.zone or UTC
        """The zone in which the stamps of `decode` are to be taken."""
        self.carried_zone = self._carried_zone(layout)
        """The zone that the stamps carry themselves; None if `tz` would take effect."""
        self.by_header = chosen.by_header
        """Whether another file with this header would be read alike, whatever its values."""
        self.needs_night = chosen.needs_night
        self.intervals: Intervals | None = None
        """What the rows show of the time that an energy covers, if the format does not state it."""
        self._factor: float | None = None
        # This reads the values as they stand, so the factor comes after it.
        self._set_scales(layout)
        self._factor = options.factor

    def decode(self, chunk: Chunk, repairs: Repairs) -> Batch:
        """The chunk's rows in the standard columns, stamped by `clock`."""
        if self._chosen.variable:
            position, variable = self._chosen.variable
            chunk = _pick(chunk, equal_in_any_case(chunk.columns[position], variable))
        time, valid, aware = self._stamps.read(chunk.columns)
        if not _all(aware == self._aware):
            valid = self._check_offsets(chunk, valid, aware)
        if not _all(valid):
            self._count_timeless(chunk, ~valid, repairs)
            chunk, time = _pick(chunk, valid), time[valid]
        found: dict[str, Any] = {}
        if self._chosen.station is not None:
            stations = station_names(chunk.columns[self._chosen.station])
            if stations.null_count:
                named = self._check_named(chunk, stations, repairs)
                chunk, time, stations = _pick(chunk, named), time[named], stations.drop_null()
            found["station"] = stations
        rows = Batch(time, dict(found))
        for role in self._chosen.values:
            found[role] = self._convert(chunk, role, rows, repairs)
        for kept, (position, numeric) in self._chosen.kept.items():
            if numeric:
                found[kept] = arrays.from_numpy(self._numbers(chunk, position, kept, repairs))
            else:
                column = chunk.columns[position]
                found[kept] = to_strings(column) if self._text else pickable(column)
        return Batch(time, found)

    def instants(self, chunk: Chunk) -> np.ndarray | None:
        """The chunk's stamps in UTC, if all are valid and written as the first ones were."""
        time, valid, aware = self._stamps.read(chunk.columns)
        return self.clock.instants(time)[0] if _all(valid) and _all(aware == self._aware) else None

    def first_time(self, layout: Layout) -> int | None:
        time, valid, _ = self._sampled_stamps(layout)
        time = time[np.broadcast_to(valid, len(time))][:1]
        return int(self.clock.instants(time)[0][0]) if len(time) else None

    def unreadable_time(self, chunk: Chunk, row: int, others: str) -> InputError:
        parts = self._stamps.parts
        cells = (to_strings(chunk.columns[at][row : row + 1])[0].as_py() for at in parts.values())
        return InputError(
            f"{self._at(chunk, row)}: {quote(' '.join(cell or '' for cell in cells))} cannot be "
            f"read as a time, and nor can {others}. It was taken from "
            f"{listing([self.labels[role] for role in parts])}.",
            Message("{}, or check {}.", parsing_advice(), Option("columns"))
            if self._is_frame
            else Message(
                "Check {}, or say how it is written with {}.",
                Option("columns"),
                Option("time_format"),
            ),
        )

    def _sampled_stamps(self, layout: Layout) -> tuple[np.ndarray, Any, Any]:
        return self._stamps.read({at: layout.sample(at) for at in self._stamps.parts.values()})

    def _has_offsets(self, layout: Layout) -> bool:
        position = self._stamps.parts.get("time")
        if layout.types and position is not None and pa.types.is_timestamp(layout.types[position]):
            return layout.types[position].tz is not None
        _, valid, aware = self._sampled_stamps(layout)
        return bool(2 * np.sum(aware & valid) > np.sum(valid))

    def _carried_zone(self, layout: Layout) -> str | None:
        if not self._aware:
            return None
        position = self._stamps.parts.get("time")
        kind = layout.types[position] if layout.types and position is not None else None
        return getattr(kind, "tz", "UTC")

    def _find_zone(self, layout: Layout, options: ReadOptions) -> Zone | None:
        stated = layout.zone or stated_zone(layout, self._stamps)
        zone = find_zone(str(options.tz or stated)) if options.tz or stated else None
        if zone and stated and zone != find_zone(stated):
            self.notes.append(
                Message(
                    "{} was used, though the input's own zone is {}",
                    Option("tz", zone.name),
                    stated,
                )
            )
        return zone

    def _set_scales(self, layout: Layout) -> None:
        units = {role: value.unit for role, value in self._chosen.values.items() if value.unit}
        energies = {role: unit.name for role, unit in units.items() if unit.energy}
        if energies and not layout.step:
            self.by_header = False
            rows = (self.decode(chunk, Repairs()) for chunk in layout.read(self.wanted, Repairs()))
            self.intervals = Intervals(self._name, energies, self.stamp, rows)
            if self._lenient:
                self.intervals.require_step()
        for role, unit in units.items():
            self._chosen.values[role].scale = unit.scale(layout.step or SECOND)

    def _check_offsets(self, chunk: Chunk, valid: Any, aware: Any) -> Any:
        """The valid stamps. Those with and without an offset mix only if the latter are in UTC."""
        if not self._aware and self.clock == UTC:
            return valid
        odd = np.broadcast_to(valid & (aware != self._aware), len(chunk.places))
        if odd.any() and not self._lenient:
            raise InputError(
                f"{self._at(chunk, int(odd.argmax()))}: this stamp has "
                f"{'no' if self._aware else 'an'} offset from UTC, unlike the first ones. "
                "Write all the stamps in one way."
            )
        return valid & ~odd

    def _count_timeless(self, chunk: Chunk, timeless: np.ndarray, repairs: Repairs) -> None:
        rows = np.flatnonzero(timeless)
        limit = max(_UNREADABLE_STAMPS, _UNREADABLE_SHARE * len(timeless))
        if len(rows) >= limit and not self._lenient:
            cells = chunk.columns[next(iter(self._stamps.parts.values()))]
            dated = rows[matching(to_strings(cells), r"^\d\d|\d\W\d")[rows]]
            if len(dated) >= limit:
                raise self.unreadable_time(chunk, int(dated[0]), f"{len(dated) - 1:,} more")
        if self._text:
            lines = np.asarray(chunk.places)[rows]
            count_skipped_lines(repairs, None if self._lenient else self._name, lines)
        else:
            repairs.count("rows with no time skipped", len(rows))

    def _check_named(self, chunk: Chunk, stations: pa.Array, repairs: Repairs) -> np.ndarray:
        nameless = arrays.null_mask(stations)
        if not self._lenient:
            raise InputError(
                f"{self._at(chunk, int(nameless.argmax()))}: the station has no name.",
                Message(
                    "Fill in {} or, if all rows are of one station, give {}.",
                    quote(self.labels["station"]),
                    column_option("station", None),
                ),
            )
        repairs.count("rows with no station skipped", stations.null_count)
        return ~nameless

    def _convert(self, chunk: Chunk, role: str, rows: Batch, repairs: Repairs) -> np.ndarray:
        """A role's values in W/m². `rows` has the chunk's stamps and stations."""
        value = self._chosen.values[role]
        values = self._numbers(chunk, value.position, role, repairs)
        if value.flag:
            bad = self._numbers(chunk, value.flag[0], f"{role} flag", Repairs()) == value.flag[1]
            repairs.count(marked(role), int(np.count_nonzero(bad & (values == values))))
            values = np.where(bad, np.nan, values)
        factor = self._factor if role == "ghi" and self._factor else 1.0
        if factor < 1:
            codes = np.isin(values, _LARGE_CODES)
            repairs.count(marked(role), int(np.count_nonzero(codes)))
            values = np.where(codes, np.nan, values)
        scale: Any = value.scale * factor
        if self.intervals and role in self.intervals.units and len(rows):
            steps = self.intervals.of(role, rows.with_columns({role: values}), repairs)
            scale = value.scale * SECOND / steps * factor
        if isinstance(scale, np.ndarray) or scale != 1:
            values, sentinels = to_watts(values, scale)
            repairs.count(marked(role), sentinels)
        return values

    def _numbers(self, chunk: Chunk, position: int, role: str, repairs: Repairs) -> np.ndarray:
        column = chunk.columns[position]
        kind = column.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
            values = arrays.to_floats(column)
            if self._text:
                repairs.count(marked(role), np.count_nonzero(values != values) - column.null_count)
            return values
        if not (is_text(kind) or pa.types.is_dictionary(kind) or pa.types.is_decimal(kind)):
            raise InputError(
                f"{self._name}: {role} must be numbers, but its column holds {quote(str(kind))}.",
                Message("Convert it, or choose another with {}.", column_option(role)),
            )
        numbers = parse_numbers(column)
        repairs.count(marked(role), numbers.marked)
        if count := len(numbers.unreadable):
            row = int(numbers.unreadable[0])
            cell = quote(to_strings(column[row : row + 1])[0].as_py())
            essential = self.wanted[position] is Use.NUMBER and not self._lenient
            if essential and count >= _UNREADABLE_VALUES and np.isnan(numbers.values).all():
                raise InputError(
                    f"{self._at(chunk, row)}: {role} is {cell}, which is not a number, and the "
                    "rows near it have none.",
                    Message("Repair the column, or choose another with {}.", column_option(role)),
                )
            what = f"{role} values that are not numbers, taken as missing"
            if what not in repairs.counts:
                where = "" if self._lenient else f" at {self._at(chunk, row)}"
                repairs.note(f"the first such {role} is {cell}{where}")
            repairs.count(what, count)
        return numbers.values

    def _at(self, chunk: Chunk, row: int) -> str:
        return f"{self._name}, {self._place} {int(chunk.places[row]):,}"


def marked(role: str) -> str:
    return f"{role} values marked as missing"


def _pick(chunk: Chunk, mask: np.ndarray) -> Chunk:
    picks = arrays.from_numpy(mask)
    columns = {at: pickable(column).filter(picks) for at, column in chunk.columns.items()}
    return Chunk(columns, np.asarray(chunk.places)[mask])


def _all(mask: Any) -> bool:
    return mask if isinstance(mask, bool) else bool(mask.all())
