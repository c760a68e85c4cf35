"""Which of an input's columns are read, as what, and in which unit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Message, Option, Repairs, listing, quote
from fastsky.io import columns, guesses, limits
from fastsky.io.columns import column_option
from fastsky.io.layout import STAMPS, Layout, Use
from fastsky.io.read_options import VALUE_ROLES, ReadOptions
from fastsky.io.text.cells import matching, parse_numbers, to_strings
from fastsky.io.time.date_order import stated_order
from fastsky.io.time.stamps import WRITTEN_PARTS
from fastsky.io.time.time_columns import find_stamps
from fastsky.io.units import IRRADIANCES, Unit, given_unit, header_unit, irradiance_unit

_MOST_JUDGED = 8
_VARIABLE_NAMES = ("field", "variable", "parameter", "channel", "metric", "sensor", "measurement")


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
        self.wanted = {
            position: use if role in WRITTEN_PARTS else Use.STAMP_PART
            for role, position in self.stamps.parts.items()
        }
        self.by_header = self.stamps.by_header and (
            self.stamps.parser.order is None or any(stated_order(layout, at) for at in self.wanted)
        )
        """Whether another file with this header would be read alike, whatever its values."""
        self.needs_night = False
        """Whether such a file would be remarked on if its GHI were never dark."""
        self.labels = {role: columns.label(layout, at) for role, at in self.stamps.parts.items()}
        self.values: dict[str, Value] = {}
        self.kept: dict[str, tuple[int, bool]] = {}
        """Each kept column's position, and whether it is text to be read as numbers."""
        self.variable: tuple[int, str] | None = None
        """In a table with a row for each variable: the column that names it, and GHI's name."""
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
            found = self._given(layout, role, required)
        else:
            found = self._guessed(layout, role)
        if len(found) == 1:
            self.labels.setdefault(role, columns.label(layout, found[0]))
            return found[0]
        if found:
            doubt = Message(
                "several columns could be {}: {}. Choose one, as in {}",
                role,
                columns.list_columns(layout, found),
                columns.choice_of(layout, role, found[0]),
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

    def _given(self, layout: Layout, role: str, required: bool) -> list[int]:
        given = self._options.columns[role]
        option = column_option(role, given)
        if given is None:
            if required:
                raise InputError(
                    Message("{}: {} is needed, but {} leaves it unused.", self._name, role, option),
                    "Name its column, or leave the option out.",
                )
            return []
        try:
            return [columns.locate(layout, given, option, self._name)]
        except InputError:
            if role == "ghi" and (found := self._in_long_table(layout, str(given))):
                return found
            raise

    def _guessed(self, layout: Layout, role: str) -> list[int]:
        found = [
            position
            for position in columns.candidates(layout, role, bool(self._options.factor))
            if position not in self.wanted and position not in self._claimed
        ]
        if role in layout.roles or len(found) > _MOST_JUDGED:
            return found
        vague = [at for at in found if columns.is_vague(layout.names[at])]
        if vague and role in ("ghi", "dni", "dhi") and (role != "ghi" or len(found) > 1):
            self.by_header = False
        if role in ("dni", "dhi"):
            return [at for at in found if at not in vague or self._is_light(layout, role, at)]
        if role != "ghi":
            return found
        if not found:
            return self._in_long_table(layout, None)
        # In a unit that the header does not know, no value can be called dark.
        if self._options.units_stated:
            return found
        self.needs_night = bool(vague)
        bright = [at for at in vague if guesses.is_never_dark(layout, at, self.stamps)]
        if len(found) == len(bright) == 1:
            self.by_header = False
            self.notes.append(
                Message(
                    "{} was taken as ghi for its name, but it is not dark at night. If it is "
                    "sunlight, as in the polar summer, give {}; else name another column",
                    quote(layout.names[found[0]]),
                    columns.choice_of(layout, role, found[0]),
                )
            )
        return [at for at in found if at not in bright] or found

    def _is_light(self, layout: Layout, role: str, position: int) -> bool:
        ghi = self.values.get("ghi")
        judged = ghi and not self._options.units_stated and self.variable is None
        lit = guesses.is_lit_at_night(layout, position, ghi.position) if ghi and judged else None
        name, doubt = layout.names[position], "it is not dark at night" if lit else None
        has_unit = columns.unit_of(name, layout.unit_text(position))
        if lit is not False and columns.may_be_direction(name) and not has_unit:
            beside = ghi.position if ghi and self.variable is None else None
            beam = False if lit else guesses.is_beam(layout, position, beside)
            if beam is False and guesses.is_beside_wind(layout, position):
                return False
            if not (beam or lit):
                doubt = "it may be the wind's direction"
        if doubt:
            choice = columns.choice_of(layout, role, position)
            remark = "{} was not taken as {}, since {}. {} insists on it"
            self.notes.append(Message(remark, quote(name), role, doubt, choice))
        return not doubt

    def _in_long_table(self, layout: Layout, given: str | None) -> list[int]:
        """The column of values, if each row names its variable, and one of those is GHI."""
        spelled = [columns.words(name) for name in layout.names]
        keys = [at for key in _VARIABLE_NAMES for at, name in enumerate(spelled) if name == (key,)]
        if not keys or spelled.count(("value",)) != 1:
            return []
        held: dict[str, None] = {}
        for chunk in layout.read({keys[0]: Use.KEPT}, Repairs()):
            held |= dict.fromkeys(
                to_strings(chunk.columns[keys[0]]).drop_null().unique().to_pylist()
            )
            if len(held) > limits.MAX_COLUMNS:
                return []
        names = list(held)
        if given is None:
            found = columns.candidates(replace(layout, names=names, units=()), "ghi")
        else:
            found = columns.named(names, given)
        if len(found) != 1:
            raise InputError(
                f"{self._name}: {'several' if found else 'none'} of the variables in column "
                f"{quote(layout.names[keys[0]])} could be ghi: {listing(names)}.",
                Message(
                    "Name one with {}.", column_option("ghi", names[found[0]] if found else "NAME")
                ),
            )
        self.variable = keys[0], names[found[0]]
        self.wanted[keys[0]], self.labels["ghi"] = Use.KEPT, names[found[0]]
        return [spelled.index(("value",))]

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
        is_stamp = use in STAMPS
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
            role: (self.labels[role], layout.unit_text(value.position))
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
                raise self._not_irradiance(role, written, layout.is_frame)
            value.unit = unit

    def _not_irradiance(self, role: str, unit: str, is_frame: bool) -> InputError:
        remedy = Message("leave it unused with {}", column_option(role, None))
        if role == "ghi":
            remedy = Message("give the W/m² for each {} with {}", quote(unit), Option("factor"))
        return InputError(
            f"{self._name}: column {quote(self.labels[role])} is in {quote(unit)}, "
            "which is not a unit of irradiance.",
            Message(
                "Choose another with {}, give its true unit {}, or {}.",
                column_option(role),
                'in its attribute "units"' if is_frame else Message("with {}", Option("units")),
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
