"""Finds the delimiter, the names and the units among the first lines of a text table."""

from __future__ import annotations

import bisect
import functools
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastsky.errors import InputError
from fastsky.io import limits
from fastsky.io.columns import role_of, unit_of, words
from fastsky.io.content import FileContent
from fastsky.io.layout import SAMPLE_ROWS, Layout, TextShape
from fastsky.io.read_options import ROLES
from fastsky.io.text.cells import decode
from fastsky.io.text.fields import SPACES, Fields, split_line
from fastsky.io.text.rows import RowParser, iso_type
from fastsky.io.time.dates import CLOCK_PARSER, STAMP_PARSER
from fastsky.io.time.time_columns import is_time_name

# In the order in which they are believed: a comma may be a decimal mark.
DELIMITERS = ("\t", ";", "|", ",")

_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d++)?")
_DECLARED = re.compile(rb'"?sep=([\t;|,])"?\s*', re.IGNORECASE)
_RUN = 5
_CELLS_EXAMINED = 40
_UNIT_ROWS = 3


@dataclass(frozen=True)
class Header:
    delimiter: str
    names: Sequence[str]
    """Empty if the table has no header."""
    lines: int
    """How many lines precede the rows."""
    units: Sequence[str] = ()
    short_names: Sequence[str] = ()
    """The names on the main line, if `names` joins them with those of another line."""


def find_header(lines: Sequence[bytes], known: Collection[str] = ()) -> Header:
    """Find the header among titles, comments and units. `known` are names that it should have."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        delimiters = [declared[1].decode()]
    else:
        joined = b"".join(lines)
        delimiters = [mark for mark in DELIMITERS if mark.encode() in joined]
    known = {name.strip().lower() for name in (*known, *ROLES)}
    found = [_search(lines, delimiter, known) for delimiter in delimiters]
    if not any(score[0] for score, _ in found):
        found.append(_search(lines, SPACES, known))
    return max(found, key=lambda pair: pair[0])[1]


def is_data(cells: Sequence[str]) -> bool:
    """Whether a line's cells look like a row of measurements."""
    cells = [*cells[:_CELLS_EXAMINED], *cells[_CELLS_EXAMINED:][-2:]]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    if len(numbers) >= 3 or (len(numbers) == 2 and len(cells) <= 3):
        return True
    return len(cells) > 1 and any(_is_stamp(cell) for cell in cells)


def describe_rows(
    name: str, header: Header, lines: Sequence[bytes]
) -> tuple[RowParser, list[bytes]]:
    """How the rows below a header are built, and the first of them."""
    body = [line for line in lines[header.lines :] if line.strip()][:SAMPLE_ROWS]
    split = [split_line(line, header.delimiter) for line in body[: 4 * _RUN]]
    limits.check_columns(max(map(len, [header.names, *split])), name)
    split = [cells for cells in split if is_data(cells)] or [cells for cells in split if any(cells)]
    if not split:
        raise InputError(f"{name}: it has no data rows. Check how it was exported.")
    names, units, short_names = list(header.names), list(header.units), list(header.short_names)
    while names and not names[-1]:
        names.pop()
    widths = Counter(map(len, split))
    width = max(widths, key=lambda width: (widths[width], width == len(header.names), width))
    first = next(cells for cells in split if len(cells) == width)
    if (gap := _unnamed_column(header, first)) is not None:
        names.insert(gap, "")
        units.insert(gap, "")
        short_names.insert(gap, "")
    numbers = [
        cell for cells in split for cell in cells[:_CELLS_EXAMINED] if _NUMBER.fullmatch(cell)
    ]
    commas = any(re.search(r",(\d{1,2}|\d{4,})$|^-?0,", cell) for cell in numbers)
    overhang = bool(names) and any(first[max(len(names), len(header.names)) :])
    decimal = "," if commas else "."
    stamps = {at: kind for at, cell in enumerate(first) if (kind := iso_type(cell))}
    facts = (
        header.delimiter,
        width,
        names,
        units,
        decimal,
        stamps,
        overhang,
        short_names if header.short_names else (),
        None if overhang else TextShape(header.delimiter, decimal, first, header.lines),
    )
    return RowParser(name, *facts), body


def text_layout(
    content: FileContent, header: Header, lines: Sequence[bytes], **facts: Any
) -> Layout:
    """The layout of a text file, with the facts that its format adds."""
    rows, body = describe_rows(content.name, header, lines)
    read = functools.partial(rows.read_file, content, header.lines)
    return replace(rows_layout(rows, body, read), **facts)


def rows_layout(rows: RowParser, body: Sequence[bytes], read: Any) -> Layout:
    fields = Fields(b"\n".join([*body, b""]), rows.delimiter)
    filled = np.flatnonzero(fields.filled_widths)
    names = [*rows.names, *[""] * (rows.width - len(rows.names))]
    sample = functools.cache(lambda position: fields.column(position, filled))
    return Layout(
        names, read, sample, units=rows.units, short_names=rows.short_names, shape=rows.shape
    )


def _is_stamp(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return len(re.split("[.,]", cell)[0]) >= 8
    return bool(STAMP_PARSER.fields(cell))


def _search(
    lines: Sequence[bytes], delimiter: str, known: Collection[str]
) -> tuple[tuple[bool, int], Header]:
    """The header if this is the delimiter, and how well that fits."""
    rows: list[list[str]] = []
    data: list[bool] = []
    for line in lines:
        rows.append(split_line(line, delimiter)[: limits.MAX_COLUMNS + 1])
        data.append(is_data(rows[-1]) and not line.startswith(b"#"))
        if len(data) >= _RUN and all(data[-_RUN:]) and len({len(row) for row in rows[-_RUN:]}) == 1:
            break
    last_data = max((at for at, is_row in enumerate(data) if is_row), default=len(rows))
    scores = {
        at: _score(rows[at], known)
        for at in range(last_data)
        if not data[at] and sum(map(bool, rows[at])) > 0 and len(rows[at]) > 1
    }
    best = max(scores.values(), default=0)
    first_data = data.index(True) if any(data) else len(rows)
    if best:
        at = _names_line(rows, data, scores)
    else:
        width = len(rows[first_data]) if any(data) else 2
        wide = [at for at in scores if at < first_data and 2 * sum(map(bool, rows[at])) > width]
        if not wide:
            return (any(data), 0), Header(delimiter, (), first_data if any(data) else 0)
        at = max(wide, key=lambda at: (sum(map(bool, rows[at])), -at))
    names = _uncommented(rows[at], delimiter)
    end = at + 1
    units: list[str] = []
    while end < min(len(rows), at + 1 + _UNIT_ROWS) and not data[end] and b"\0" not in lines[end]:
        has_unit = any(unit_of("", cell) for cell in rows[end])
        if not has_unit and any(_NUMBER.fullmatch(cell) for cell in rows[end]):
            break
        if has_unit or not units:
            units = _uncommented(rows[end], delimiter)
        end += 1
    header = Header(delimiter, names, end, units)
    if any(data):
        above = rows[at - 1] if at and not data[at - 1] else []
        below = rows[at + 1] if end > at + 1 else []
        if delimiter == SPACES:
            above, below = _aligned_above(lines[at - 1], lines[at]) if above else [], []
        header = _with_second_line(header, above, below)
    return (any(data) or best > 1, best), header


def _names_line(
    rows: Sequence[Sequence[str]], data: Sequence[bool], scores: Mapping[int, int]
) -> int:
    """Which line has the names. A title, a legend or an annotation may score as well as they do."""
    best = max(scores.values())
    first = next(at for at, score in scores.items() if score == best)
    last = next((rows[at] for at in reversed(range(len(rows))) if data[at]), [""])
    # A repeated header lies below rows, but a line of the site's numbers is no row.
    body = (
        at for at in range(first, len(rows)) if data[at] and _kind(rows[at][0]) == _kind(last[0])
    )
    start = next(body, len(rows))
    above = [at for at, score in scores.items() if first <= at < start and score]

    def rank(at: int) -> tuple[bool, int, int, int]:
        cells = rows[at]
        is_units = any(unit_of("", cell) and not words(cell) for cell in cells[:_CELLS_EXAMINED])
        fits = _filled_width(last) <= _filled_width(cells) <= len(last)
        return fits and not is_units, scores[at], len(set(cells) - {""}), at

    return max(above, key=rank)


def _kind(cell: str) -> tuple[bool, bool]:
    return _is_stamp(cell), bool(_NUMBER.fullmatch(cell))


def _filled_width(cells: Sequence[str]) -> int:
    return next((at + 1 for at in reversed(range(len(cells))) if cells[at]), 0)


def _uncommented(cells: Sequence[str], delimiter: str) -> list[str]:
    """A line's cells without the mark that makes it a comment. A column may be named "#"."""
    first = cells[0].lstrip("# ") if cells else ""
    if delimiter == SPACES and not first:
        return list(cells[1:])
    return [first or cells[0], *cells[1:]]


def _aligned_above(upper: bytes, lower: bytes) -> list[str]:
    """For names that are aligned to the right with spaces, the words that stand above each."""
    ends = [word.end() for word in re.finditer(r"\S+", decode(lower))]
    above: list[list[str]] = [[] for _ in ends]
    flush = 0
    for word in re.finditer(r"\S+", decode(upper)):
        at = min(bisect.bisect_left(ends, word.end() - 1), len(ends) - 1)
        above[at].append(word[0])
        flush += word.end() == ends[at]
    return list(map(" ".join, above)) if flush > max(1, sum(map(bool, above)) / 2) else []


def _with_second_line(header: Header, above: Sequence[str], below: Sequence[str]) -> Header:
    """Join names that run over two lines, such as "Solar" above "Rad."."""
    names = list(header.names)
    found = [name for name in names if role_of(name) == "ghi"]
    if len(found) == 1 and {"ghi", "global", "horizontal"} & set(words(found[0])):
        return header
    times = {at for at, name in enumerate(names) if is_time_name(name)}
    # A title starts at the left edge, where a header's upper line leaves the time's place free.
    over_time = [above[at] for at in times if at < len(above) and above[at]]
    if (
        abs(len(above) - len(names)) <= 1
        and any(above[1:])
        and all(cell.lower() in ("local", "utc") for cell in over_time)
        and not any(map(_NUMBER.fullmatch, above))
    ):
        for at, (upper, name) in enumerate(zip(above, names, strict=False)):
            if at not in times and name.lower() not in ROLES and not name.startswith(upper):
                names[at] = f"{upper} {name}".strip()
    counts = Counter(names)
    for at, lower in enumerate(below[: len(names)]):
        repeated = counts[names[at]] > 1 and role_of(names[at]) and not unit_of("", lower)
        if repeated or (not names[at] and is_time_name(lower)):
            names[at] = f"{names[at]} {lower}".strip()
    if names == header.names:
        return header
    return replace(header, names=names, short_names=header.names)


def _score(cells: Sequence[str], known: Collection[str]) -> int:
    """How much a line looks like the names: one for a time, and one for a measurement."""
    names = [cell.lstrip("# ") for cell in cells if 0 < len(cell) < 150]
    times = {name for name in names if is_time_name(name)}
    others = (name.lower() in known or role_of(name) for name in names if name not in times)
    return bool(times) + any(others)


def _unnamed_column(header: Header, cells: Sequence[str]) -> int | None:
    """Where a header that is one name short lacks it, if not at its end."""
    if not header.names or len(cells) <= len(header.names):
        return None
    for at, name in enumerate(header.names):
        if is_time_name(name):
            here, after = cells[at], cells[at + 1]
            # R names no column of row labels.
            if not _is_stamp(here) and _is_stamp(after) and not _NUMBER.fullmatch(after):
                return 0
            # Spaces cut one stamp into a date and a clock.
            named_clock = any(map(is_time_name, header.names[at + 1 : at + 2]))
            if _is_stamp(here) and ":" in after and CLOCK_PARSER.fields(after) and not named_clock:
                return at + 1
            return None
    return None
