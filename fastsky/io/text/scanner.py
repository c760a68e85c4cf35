"""A quick reader of plain rows, which declines any text that has the least oddity.

Plain rows all have the same number of fields, no quoted delimiter and no control character, and
their numbers and stamps are written as programs write them. The general reader takes the rest.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, SECOND
from fastsky.engine.instructions import WORD_BITS, bytes_between, count_bits, int64, lowest_bit
from fastsky.engine.jit import kernel, lean_helper
from fastsky.io.layout import NUMBERS, Chunk, TextShape, Use
from fastsky.io.text.lines import NEWLINE
from fastsky.io.time.dates import FIRST_YEAR, LAST_YEAR, MONTH_STARTS

_TAB, _RETURN, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _ZERO, _COLON = b'\t\r "+,-0:'
_A, _E, _N, _T, _Z = b"AENTZ"
_CAPITAL = 0xDF

# How a field is read.
_NUMBER, _COUNT, _LOCAL_ISO, _UTC_ISO, _TEXT = range(5)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?(Z?)")
_TYPES = {_LOCAL_ISO: pa.timestamp("us"), _UTC_ISO: arrays.UTC_MICROSECONDS}
# A stamp that is left as text is padded with spaces to this.
_TEXT_BYTES = 40
_LONGEST_LINE = 2**16
# A whole number and a power of ten within these are exact, so their quotient is rounded once.
_MOST_DIGITS, _EXACT = 18, 2**53
_POWERS = np.array([float(10**power) for power in range(23)])
_NO_TIME = np.iinfo(np.int64).min
# What stands for an empty cell, and for one that is declined.
_EMPTY, _DECLINED = -np.inf, np.inf


@dataclass
class ScannedRows:
    chunk: Chunk
    counts: list[int]
    """How many of the rows each text has: none if it was declined."""


@dataclass(frozen=True)
class RowScanner:
    """Reads some of the fields of plain rows. It holds no state, and releases the GIL."""

    shape: TextShape
    fields: Mapping[int, int]
    """How the field at each position is read."""

    @classmethod
    def of(cls, shape: TextShape, wanted: Mapping[int, Use]) -> RowScanner | None:
        """None if a wanted column is neither a number nor a part of the time."""
        fields = {}
        for position, use in wanted.items():
            if position >= len(shape.first_row):
                return None
            if use in NUMBERS or use is Use.STAMP_PART:
                fields[position] = _NUMBER if use in NUMBERS else _COUNT
            elif use is Use.STAMP and (iso := _ISO.fullmatch(shape.first_row[position])):
                fields[position] = _UTC_ISO if iso[1] else _LOCAL_ISO
            elif use in (Use.STAMP, Use.STAMP_TEXT):
                fields[position] = _TEXT
            else:
                return None
        return cls(shape, fields)

    def scan(self, texts: Iterable[bytes | memoryview]) -> ScannedRows:
        """The rows of all these texts that are plain throughout, and end in a line end."""
        width, delimiter = len(self.shape.first_row), ord(self.shape.delimiter)
        sizes = [_TEXT_BYTES // 8 if kind == _TEXT else 1 for kind in self.fields.values()]
        slots = np.cumsum([0, *sizes])
        plan = np.array([list(self.fields), list(self.fields.values()), slots[:-1]], np.int64)
        form = (delimiter, width, ord(self.shape.decimal), plan)
        marks, parts, counts = np.empty(0, np.int32), [np.empty((slots[-1], 0))], []
        for text in texts:
            if len(marks) < 2 * len(text) + WORD_BITS:
                marks = arrays.empty(3 * len(text) + WORD_BITS, np.int32)
            cells = _scan(arrays.frozen(np.frombuffer(text, np.uint8)), marks, *form)
            parts.append(cells)
            counts.append(cells.shape[1])
        cells = np.concatenate(parts, axis=1, out=arrays.empty((int(slots[-1]), sum(counts))))
        columns = {
            position: _column(kind, cells[slot : slot + size])
            for (position, kind), slot, size in zip(self.fields.items(), slots, sizes, strict=False)
        }
        return ScannedRows(Chunk(columns, range(1, sum(counts) + 1)), counts)


def _column(kind: int, cells: np.ndarray) -> pa.Array:
    if kind in _TYPES:
        return arrays.from_numpy(cells[0].view(np.int64), _TYPES[kind])
    if kind != _TEXT:
        return arrays.from_numpy(cells[0], valid=cells[0] != _EMPTY)
    data = pa.py_buffer(np.ascontiguousarray(cells.T))
    padded = pa.Array.from_buffers(pa.binary(_TEXT_BYTES), cells.shape[1], [None, data])
    return padded.cast(pa.binary())


@kernel
def _scan(
    text: np.ndarray, marks: np.ndarray, delimiter: int, width: int, decimal: int, plan: np.ndarray
) -> np.ndarray:
    """A line of eight-byte cells for each slot of the plan, with no rows if the text is declined.

    `plan` has a column for each field: its position, its kind and its first slot.
    """
    stop = len(text)
    # Blank lines at the end are no rows, and no damage.
    while stop > 2 and _byte(text, stop - 1) == NEWLINE:
        before = stop - 2 - (_byte(text, stop - 2) == _RETURN)
        if _byte(text, before) != NEWLINE:
            break
        stop = before + 1
    # Between spaces, a field has a mark at each end.
    spaced, last = int64(delimiter == _SPACE), int64(0)
    for position in plan[0]:
        last = max(last, position)
    kept, tail = (last + 1) << spaced, np.empty(WORD_BITS, np.uint8)
    rows = _find_marks(text, stop, delimiter, width << spaced, kept, marks, tail)
    slots = plan[2, -1] + (_TEXT_BYTES // 8 if plan[1, -1] == _TEXT else 1)
    cells = np.empty((slots, rows))
    words = cells.view(np.int64)
    for row in range(rows):
        first = row * (kept + 1)
        for field in range(plan.shape[1]):
            mark, kind, slot = first + (plan[0, field] << spaced), plan[1, field], plan[2, field]
            start, end = int64(marks[mark + spaced]) + 1 - spaced, int64(marks[mark + spaced + 1])
            if end > start and _byte(text, end - 1) == _RETURN:
                end -= 1
            if end - start >= 2 and _byte(text, start) == _QUOTE and _byte(text, end - 1) == _QUOTE:
                start, end = start + 1, end - 1
            plain = kind == _NUMBER or (end > start and 0 <= _byte(text, start) - _ZERO <= 9)
            if kind <= _COUNT:
                cells[slot, row] = value = _number(text, start, end, decimal)
                plain &= value != _DECLINED
            elif kind == _TEXT:
                plain &= _copy_text(text, start, end, words, slot, row)
            else:
                words[slot, row] = time = _iso_time(text, start, end, int64(kind == _UTC_ISO))
                plain &= time != _NO_TIME
            if not plain:
                return np.empty((slots, 0))
    return cells


@lean_helper
def _find_marks(
    text: np.ndarray,
    stop: int,
    delimiter: int,
    per_line: int,
    kept: int,
    marks: np.ndarray,
    tail: np.ndarray,
) -> int:
    """The number of lines, if all have `per_line` marks and nothing odd, and otherwise 0.

    A mark is a delimiter or a line end. `marks` gets, for each line, the place of the line end
    before it and of its first `kept` marks. The text is taken as words with a bit for each byte.
    """
    marks[0] = last_end = -1
    lines = seen = quoted = returned = in_field = int64(0)
    for start in range(0, stop, WORD_BITS):
        if start + WORD_BITS <= stop:
            present = int64(-1)
            ends, returns, tabs, controls, quotes, cuts = _classes(text, start, delimiter)
        else:
            for at in range(WORD_BITS):
                tail[at] = _byte(text, start + at) if start + at < stop else 0
            present = (int64(1) << (stop - start)) - 1
            ends, returns, tabs, controls, quotes, cuts = _classes(tail, int64(0), delimiter)
        odd = controls & ~(ends | returns | tabs) & present
        odd |= ((returns << 1) | returned) & ~ends
        returned = (returns >> (WORD_BITS - 1)) & 1
        if delimiter == _SPACE:
            odd |= quotes
            filled = ~(cuts | controls)
            cuts = filled ^ ((filled << 1) | in_field)
            in_field = (filled >> (WORD_BITS - 1)) & 1
        else:
            cuts |= ends
            if quotes | quoted:
                # Each bit becomes the parity of the quote marks up to it.
                for shift in range(6):
                    quotes ^= quotes << (1 << shift)
                quotes ^= quoted
                odd |= quotes & cuts
                quoted = quotes >> (WORD_BITS - 1)
        if odd:
            return int64(0)
        while True:
            # Those up to the next line end; all, if there is none.
            own = cuts & (ends ^ (ends - 1))
            cuts ^= own
            while own and seen < kept:
                seen += 1
                marks[lines * (kept + 1) + seen] = start + lowest_bit(own)
                own &= own - 1
            seen += count_bits(own)
            if not ends:
                break
            end = start + lowest_bit(ends)
            if seen != per_line or end - last_end > _LONGEST_LINE:
                return int64(0)
            lines, seen, last_end = lines + 1, int64(0), end
            marks[lines * (kept + 1)] = end
            ends &= ends - 1
    return lines if last_end == stop - 1 else int64(0)


@lean_helper
def _classes(text: np.ndarray, start: int, delimiter: int) -> tuple[int, int, int, int, int, int]:
    return (
        bytes_between(text, start, NEWLINE, NEWLINE),
        bytes_between(text, start, _RETURN, _RETURN),
        bytes_between(text, start, _TAB, _TAB),
        bytes_between(text, start, 0, _SPACE - 1),
        bytes_between(text, start, _QUOTE, _QUOTE),
        bytes_between(text, start, delimiter, delimiter),
    )


@lean_helper
def _number(text: np.ndarray, start: int, end: int, decimal: int) -> float:
    if start == end:
        return _EMPTY
    negative = _byte(text, start) == _MINUS
    at, whole, count, point = start + negative, int64(0), int64(0), int64(-1)
    while at < end:
        digit = _byte(text, at) - _ZERO
        if 0 <= digit <= 9:
            whole, count = whole * 10 + digit, count + 1
            if count > _MOST_DIGITS:
                return _DECLINED
        elif _byte(text, at) == decimal and point < 0:
            point = count
        else:
            break
        at += 1
    if not count:
        is_nan = end - start == 3 and (_byte(text, start + 1) & _CAPITAL) == _A
        is_nan = (
            is_nan
            and (_byte(text, start) & _CAPITAL) == _N
            and (_byte(text, end - 1) & _CAPITAL) == _N
        )
        return np.nan if is_nan else _DECLINED
    power = point - count if point >= 0 else int64(0)
    # The comma of 1,012 may part thousands, which only the whole column can show.
    if whole > _EXACT or (decimal == _COMMA and power == -3 and whole >= 1000):
        return _DECLINED
    if at < end:
        if not 3 <= end - at <= 4 or (_byte(text, at) & _CAPITAL) != _E:
            return _DECLINED
        exponent, sign = digits(text, at + 2, end), _byte(text, at + 1)
        if exponent < 0 or (sign != _MINUS and sign != _PLUS):
            return _DECLINED
        power += -exponent if sign == _MINUS else exponent
    if abs(power) >= len(_POWERS):
        return _DECLINED
    value = whole / _POWERS[-power] if power < 0 else whole * _POWERS[power]
    return -value if negative else value


@lean_helper
def digits(text: np.ndarray, start: int, end: int) -> int:
    """The number that these bytes spell; -1 unless all are digits."""
    value = int64(0)
    for at in range(start, end):
        digit = _byte(text, at) - _ZERO
        if not 0 <= digit <= 9:
            return int64(-1)
        value = value * 10 + digit
    return value


@lean_helper
def _iso_time(text: np.ndarray, start: int, end: int, in_utc: int) -> int:
    """Microseconds for 2024-06-01 12:00, with or without T and seconds. 24:00 ends its day."""
    length = end - start - in_utc
    if (length != 16 and length != 19) or (in_utc and _byte(text, end - 1) != _Z):
        return _NO_TIME
    sound = (
        _byte(text, start + 4) == _MINUS
        and _byte(text, start + 7) == _MINUS
        and _byte(text, start + 13) == _COLON
    )
    sound &= _byte(text, start + 10) == _SPACE or _byte(text, start + 10) == _T
    year, month = digits(text, start, start + 4), digits(text, start + 5, start + 7)
    day, hour = digits(text, start + 8, start + 10), digits(text, start + 11, start + 13)
    minute, second = digits(text, start + 14, start + 16), int64(0)
    if length == 19:
        second = (
            digits(text, start + 17, start + 19) if _byte(text, start + 16) == _COLON else int64(-1)
        )
    clock = ((hour * 60 + minute) * 60 + second) * SECOND
    sound &= hour >= 0 and 0 <= minute < 60 and 0 <= second < 60 and clock <= DAY
    if not (sound and FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12 and day >= 1):
        return _NO_TIME
    months = (year - FIRST_YEAR) * 12 + month - 1
    days = MONTH_STARTS[months] + day - 1
    return days * DAY + clock if days < MONTH_STARTS[months + 1] else _NO_TIME


@lean_helper
def _copy_text(
    text: np.ndarray, start: int, end: int, words: np.ndarray, slot: int, row: int
) -> bool:
    """Put a cell into several slots, eight bytes to each. It must be ASCII without quote marks."""
    plain = end - start <= _TEXT_BYTES
    for part in range(_TEXT_BYTES // 8):
        word = int64(0)
        for place in range(8):
            at = start + 8 * part + place
            byte = _byte(text, at) if at < end else int64(_SPACE)
            plain &= _SPACE <= byte < 127 and byte != _QUOTE
            word |= byte << (8 * place)
        words[slot + part, row] = word
    return plain


@lean_helper
def _byte(text: np.ndarray, at: int) -> int:
    # An unsigned index spares the test for counting from the end.
    return int64(text[np.uint64(at)])
