"""Which of an input's columns are read, as what, and in which unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Message, Option, Repairs, quote
from fastsky.io import columns
from fastsky.io.columns import column_option
from fastsky.io.layout import Layout, Use
from fastsky.io.read_options import VALUE_ROLES, ReadOptions
from fastsky.io.text.cells import matching, parse_numbers, to_strings
from fastsky.io.time.time_columns import find_stamps
from fastsky.io.units import IRRADIANCES, Unit, given_unit, header_unit, irradiance_unit

_RIVALS_LISTED = 20


@dataclass
class Value:
    """A column of measurements."""

    position: int
    flag: tuple[int, float] | None
    unit: Unit | None = None
    scale: float = 1.0


class ColumnSelection:
    """The columns chosen for a job: the position and the unit of each role.

    It does not keep the layout, whose sample holds a file's first lines.
    """

    def __init__(self, layout: Layout, options: ReadOptions, needs: InputNeeds, name: str) -> None:
        self._name, self._options = name, options
        self.notes: list[str] = []
        self.stamps = find_stamps(layout, options, name)
        use = Use.STAMP_TEXT if options.time_format else Use.STAMP
        self.wanted = dict.fromkeys(self.stamps.parts.values(), use)
        self.labels = {role: columns.label(layout, at) for role, at in self.stamps.parts.items()}
        self.values: dict[str, Value] = {}
        self.kept: dict[str, tuple[int, bool]] = {}
        """Each kept column's position, and whether it is text to be read as numbers."""
        self._claimed = {
            position
            for role, column in options.columns.items()
            if role in VALUE_ROLES and column is not None
            for position in columns.named(layout.names, str(column))
        }
        self.station = self._find(layout, "station", required=False)
        if self.station is not None:
            self.wanted[self.station] = Use.STATION
        for role in dict.fromkeys((*needs.required, *needs.optional)):
            self._add_value(layout, role, role in needs.required)
        for kept in needs.keep:
            self._add_kept(layout, kept)
        self._set_units(layout)

    def _find(self, layout: Layout, role: str, required: bool) -> int | None:
        name = self._name
        if role in self._options.columns:
            given = self._options.columns[role]
            option = column_option(role, given)
            if given is None and required:
                raise InputError(
                    Message("{}: {} is needed, but {} leaves it unused.", name, role, option),
                    "Name its column, or leave the option out.",
                )
            found = [] if given is None else [columns.locate(layout, given, option, name)]
        else:
            found = [
                position
                for position in columns.candidates(layout, role, bool(self._options.factor))
                if position not in self.wanted and position not in self._claimed
            ]
        if len(found) == 1:
            self.labels[role] = columns.label(layout, found[0])
            return found[0]
        if found:
            rivals = ", ".join(
                f"{quote(layout.names[at])} (column {at + 1})" for at in found[:_RIVALS_LISTED]
            )
            doubt = Message(
                "several columns could be {}: {}. Choose with {}", role, rivals, column_option(role)
            )
            if required or role in ("ghi", "station"):
                raise InputError(Message("{}: {}.", name, doubt))
            self.notes.append(Message("{} was left out, since {}", role, doubt))
        elif required:
            remedy = layout.advice or Message(
                "Name it with {}, or by position from 1.", column_option(role)
            )
            raise InputError(
                f"{name}: no column is recognised as {role}.",
                columns.describe_columns(layout),
                remedy,
            )
        return None

    def _add_value(self, layout: Layout, role: str, required: bool) -> None:
        position = self._find(layout, role, required)
        if position is None:
            return
        self._check_unshared(role, position)
        value = self.values[role] = Value(position, layout.flags.get(position))
        essential = required or role == "ghi"
        self.wanted.setdefault(position, Use.NUMBER if essential else Use.SPARE_NUMBER)
        if value.flag:
            self.wanted.setdefault(value.flag[0], Use.NUMBER)
        if role == "ghi" and position in layout.remarks:
            self.notes.append(layout.remarks[position])

    def _check_unshared(self, role: str, position: int) -> None:
        """Refuse one column as two kinds of quantity, such as GHI and sunshine."""
        for other, value in self.values.items():
            if value.position == position and (role in IRRADIANCES) != (other in IRRADIANCES):
                raise InputError(
                    f"{self._name}: column {quote(self.labels[role])} is given as both {other} "
                    f"and {role}. Give each its own column.",
                    Message(
                        "If each file holds one variable, name the file too: {}.",
                        column_option(other, "FILE:NAME"),
                    ),
                )

    def _add_kept(self, layout: Layout, kept: str) -> None:
        if kept in self.values or kept == "time" or (kept == "station" and kept in self.labels):
            return
        if kept in VALUE_ROLES and (kept in self._options.columns or kept not in layout.names):
            self._add_value(layout, kept, required=True)
            return
        position = columns.locate(layout, kept, Option("keep"), self._name)
        use = self.wanted.get(position)
        is_stamp = use in (Use.STAMP, Use.STAMP_TEXT)
        numeric = not layout.types and _holds_numbers(layout, position)
        self.kept[kept] = position, numeric
        if is_stamp:
            self.wanted[position] = Use.STAMP_TEXT
        elif use is None or (not numeric and use is not Use.STATION):
            self.wanted[position] = Use.KEPT

    def _set_units(self, layout: Layout) -> None:
        """A given unit overrules the header for all in GHI's unit, and fills in the blanks."""
        options = self._options
        general = irradiance_unit(options.units)
        headers = {
            role: (layout.names[value.position], layout.unit_text(value.position))
            for role, value in self.values.items()
        }
        for role, value in self.values.items():
            value.unit = given_unit(options.units, role)
            if value.unit or role not in IRRADIANCES:
                value.unit = value.unit or header_unit(role, *headers[role])
                continue
            unit, written = columns.unit_of(*headers[role]), headers[role][1]
            if general and unit in (None, columns.unit_of(*headers.get("ghi", headers[role]))):
                unit = general
            elif (
                not unit
                and columns.has_other_unit(written)
                and not (role == "ghi" and options.factor)
            ):
                raise self._not_irradiance(role, written)
            value.unit = unit

    def _not_irradiance(self, role: str, unit: str) -> InputError:
        remedy = Message("leave it unused with {}", column_option(role, None))
        if role == "ghi":
            remedy = Message("give the W/m² for each {} with {}", quote(unit), Option("factor"))
        return InputError(
            f"{self._name}: column {quote(self.labels[role])} is in {quote(unit)}, "
            "which is not a unit of irradiance.",
            Message(
                "Choose another with {}, give its true unit with {}, or {}.",
                column_option(role),
                Option("units"),
                remedy,
            ),
        )


def _holds_numbers(layout: Layout, position: int) -> bool:
    """Whether a column of text is better kept as numbers. One of codes such as 007 is not."""
    strings = to_strings(layout.sample(position))
    if strings.null_count == len(strings):
        chunks = layout.read({position: Use.KEPT}, Repairs())
        texts = (to_strings(chunk.columns[position]) for chunk in chunks)
        strings = next((text for text in texts if text.null_count < len(text)), strings)
    numbers = parse_numbers(strings)
    if len(numbers.unreadable) or matching(strings, r"^0\d|^\d{16}").any():
        return False
    return bool(np.isfinite(numbers.values).any() or matching(strings, "^(?i:nan)$").any())
