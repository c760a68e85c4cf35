"""A table whose text comes in pieces: whole lines only, under whichever header came last."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import re
from typing import Any

from fastsky.errors import InputError, Message, Repairs, quote
from fastsky.io.columns import role_of
from fastsky.io.formats import toa5
from fastsky.io.layout import SKIPPED_LINES, Use
from fastsky.io.text.fields import SPACES, split_line
from fastsky.io.text.header import DELIMITERS, find_header
from fastsky.io.text.lines import Block, wide_encoding
from fastsky.io.text.rows import end_last_line
from fastsky.io.time.time_columns import is_time_name
from fastsky.live.sources.base import CHUNK_BYTES, Readings, SourceContext, Unused
from fastsky.live.sources.parsing import (
    NEEDS,
    JsonMessages,
    LineReader,
    Parsed,
    RowOrigin,
    is_number,
    no_stamp,
    open_lines,
    unreadable,
)

CUT_SHORT = "lines skipped that may be cut short"

_LONGEST_LINE = CHUNK_BYTES // 8
_LONGEST_HEADER = 300
_RECENT_BYTES = 1 << 14
_TITLE_LINES = 3
_ROWS_TRIED = 64
_JSON = re.compile(rb'(?m)^(?:\xef\xbb\xbf)?[ \t\0]*(?:\[ *)?\{ *"')
# A line that cannot be a row: TOA5's first, or one with no clock time and no cell that is a number.
_WORDS = re.compile(
    rb"\n(?![\"' ]*\d)(?:(?:\xef\xbb\xbf)?\"?(?i:TOA5)"
    rb"|(?![^\n]*(?:\d:\d\d|[,;\t|][\" ]*-?[\d.]+[\" ]*[,;\t|\n])))[^\n]+"
)
_CELL = re.compile(r"[^,;\t|\"\ufeff]+")
_WHOLE_STAMP = re.compile(rb'"?(\d{4}[-/.,;]\d|\d\d[-/.]\d\d[-/.]\d{4}|1\d{9})')


class LineTable:
    """Reads a table from pieces of text. Its position holds the header, for a restart."""

    def __init__(self, name: str, context: SourceContext) -> None:
        self._name, self._options, self._repairs = name, context.options, context.repairs
        self._origin = RowOrigin(name, context)
        saved = context.position
        self._encoding: str | None = saved.get("encoding")
        self._in_long_line: bool = saved.get("in_long_line", False)
        self._header = _from_json(saved.get("header", []))
        self._sample = _from_json(saved.get("sample", []))
        """A few rows that showed how this table writes its stamps."""
        self._incoming = _from_json(saved.get("incoming", []))
        """Lines that may be a new header. Only the first row below them can tell."""
        self._settled: bool = saved.get("settled", False)
        self._new_file: bool = saved.get("new_file", False)
        self._reader: LineReader | None = None
        self._json = JsonMessages(name, context, self._origin)
        self._is_json: bool = saved.get("json", False)
        self._midway = self._ended = False
        self._recent = b""

    def position(self) -> dict[str, Any]:
        return {
            "encoding": self._encoding,
            "in_long_line": self._in_long_line,
            "header": _to_json(self._header),
            "sample": _to_json(self._sample),
            "incoming": _to_json(self._incoming),
            "settled": self._settled,
            "new_file": self._new_file,
            "json": self._is_json,
            **self._origin.position(),
        }

    def logger_table(self) -> tuple[str, str] | None:
        """The names of the station and the table in a TOA5 header."""
        if not (self._header and _is_toa5(self._header[0])):
            return None
        cells = [*split_line(self._header[0], find_header(self._header).delimiter), ""]
        return cells[1], "".join(cells[7:8])

    def unused(self) -> Unused | None:
        if not self._incoming:
            return None
        if any(map(self._starts_header, self._incoming)):
            rows = self._header_came_to_nothing() or len(self._incoming) > _LONGEST_HEADER // 10
            return Unused(unreadable() if rows else "it has a header, but no row", rows)
        count, first = len(self._incoming), self._incoming[0]
        reason = f"no line of its {count:,} is a row with a time and a GHI; one is {quote(first)}"
        if is_number(self._incoming[-1]):
            return Unused(Message("{}. {}", reason, no_stamp()), True)
        return Unused(reason, self._ended or count > _TITLE_LINES)

    def begin_file(self) -> None:
        """What follows is the start of a file. If it has no header, the last one still holds."""
        if self._incoming and find_header(self._incoming).names:
            self._header, self._sample, self._reader = self._incoming, [], None
        self._incoming, self._settled, self._is_json = [], False, False
        self._encoding, self._in_long_line, self._new_file = None, False, True

    def join_midway(self) -> None:
        """What follows may be the end of a line whose start was missed."""
        self._encoding, self._in_long_line, self._midway = "utf-8", False, True

    def take(self, data: bytes) -> tuple[int, list[Readings]]:
        """Read from the front of the data. Gives the bytes used: none while a line is unended."""
        if self._encoding is None:
            if len(data) < 8:
                return 0, []
            self._encoding = _find_encoding(data)
        text = self._narrow(data)
        used, readings = self._take_lines(text)
        self._recent = (self._recent + text[:used])[-_RECENT_BYTES:]
        if self._encoding != "utf-8":
            used = len(text[:used].decode().encode(self._encoding))
        return used, readings

    def take_last(self, data: bytes) -> list[Readings]:
        """Read a last line that has no end if, as in a finished file, it can be shown whole."""
        last, reader, self._ended = self._narrow(data), self._reader, True
        if not last.strip():
            return []
        if (self._is_json or self._begins_json(last)) and not self._in_long_line:
            return self._json.read([last], "its lines")
        if reader is None or not self._settled or self._in_long_line:
            self._repairs.count(CUT_SHORT)
            return []
        delimiter = find_header(self._header + self._sample).delimiter
        width = len(split_line(self._sample[0], delimiter))
        unused = reader.names[-1] and reader.names[-1] not in reader.columns.values()
        earlier = re.sub(rb"\n+", b"\n", self._recent)
        wanted = {} if unused else {width - 1: Use.NUMBER}
        ended = end_last_line(Block(earlier + last, 1, 0), delimiter, width, wanted, self._repairs)
        return self._parse(reader, ended.data[len(earlier) :])

    def _narrow(self, data: bytes) -> bytes:
        """The text in UTF-8 or its own 8-bit code page, with LF for each CR."""
        if self._encoding and self._encoding != "utf-8":
            data = codecs.getincrementaldecoder(self._encoding)("replace").decode(data).encode()
        return data.replace(b"\r", b"\n")

    def _take_lines(self, text: bytes) -> tuple[int, list[Readings]]:
        first_end = text.find(b"\n") + 1
        if not first_end:
            if len(text) < _LONGEST_LINE:
                return 0, []
            self._in_long_line = True
            return len(text), []
        midway, self._midway = self._midway, False
        if self._in_long_line or (midway and not _looks_whole(text[: first_end - 1])):
            self._repairs.count(SKIPPED_LINES if self._in_long_line else CUT_SHORT)
            self._in_long_line = False
            return first_end, []
        text = text[: text.rfind(b"\n") + 1]
        if self._is_json or self._begins_json(text):
            self._repairs.count(SKIPPED_LINES, len(self._incoming))
            self._is_json, self._incoming = True, []
            return len(text), self._json.read(filter(bytes.strip, text.split(b"\n")), "its lines")
        used = self._next_header(text)
        if used == 0:
            self._settled = False
        if not self._settled and (words := self._collect_header(text)):
            return words, []
        if self._settled and self._reader:
            return used, self._parse(self._reader, text[:used])
        lines = [line for line in text[:used].split(b"\n") if line.strip()]
        try:
            return used, self._open(lines)
        except InputError:
            if used == len(text) or self._settled or any(map(self._starts_header, self._incoming)):
                raise
            # A title passed for a row, and the header comes next.
            self._hold(lines)
            return used, []

    def _begins_json(self, text: bytes) -> bool:
        """Whether these are JSON Lines. A greeting may come before them, but no row."""
        found = None if self._settled else _JSON.search(text, 0, _RECENT_BYTES)
        before = text[: found.start()].split(b"\n") if found else []
        return bool(found) and sum(not _is_words(line) for line in before if line.strip()) <= 1

    def _next_header(self, text: bytes) -> int:
        found = _WORDS.finditer(b"\n" + text)
        return next((at.start() for at in found if self._starts_header(at[0][1:])), len(text))

    def _starts_header(self, line: bytes) -> bool:
        """Whether a line of words is TOA5's first or names the columns, and is not mere chatter."""
        if _is_toa5(line):
            return True
        cells = _cells(line)
        given = {str(column).lower() for column in self._options.columns.values()}
        times = {cell for cell in cells if is_time_name(cell) and len(cell.split()) <= 3}
        # Under the name that the time had before, whatever has become of GHI's.
        before = (*self._header, *self._incoming)
        if times and len(cells) > 1 and any(times & _cells(old) for old in before):
            return True
        values = {cell for cell in cells - times if cell in given or role_of(cell)}
        return bool(values) and bool(times or len(cells & given) > 1)

    def _collect_header(self, text: bytes) -> int:
        """Set aside the lines of words at the front, and give their length."""
        used = 0
        while end := text.find(b"\n", used) + 1:
            line = text[used : end - 1]
            if line.strip():
                if not _is_words(line):
                    break
                if _is_toa5(line) or (self._starts_header(line) and self._header_came_to_nothing()):
                    self._incoming = []
                self._hold([line])
            used = end
        return used

    def _header_came_to_nothing(self) -> bool:
        """Whether the lines set aside are a header and, below it, rows that could not be read."""
        below = itertools.dropwhile(lambda line: not self._starts_header(line), self._incoming)
        return not all(map(_is_words, below))

    def _hold(self, lines: list[bytes]) -> None:
        self._incoming += lines
        if (extra := len(self._incoming) - _LONGEST_HEADER) > 0:
            self._repairs.count(SKIPPED_LINES, extra)
            # A header is at the front, or has only just come.
            del self._incoming[_LONGEST_HEADER // 2 : _LONGEST_HEADER // 2 + extra]

    def _open(self, lines: list[bytes]) -> list[Readings]:
        """Make a reader for these lines, under the new header if they have one."""
        fresh = self._incoming + lines
        known = [] if self._has_new_header(fresh) else self._header + self._sample
        if known and self._new_file:
            # The same header again is no fault at the top of a file.
            fresh = [line for line in fresh if line not in self._header]
        every = known + fresh
        reader = self._reopen(known, fresh) if known and self._sample else self._reader_of(every)
        if reader is None:
            self._hold(lines)
            return []
        header = every[: reader.header_lines]
        rows = every[max(reader.header_lines, len(known)) :]
        readings = self._parse(reader, b"\n".join(rows))
        if not (known and self._sample):
            if not readings:
                # Rows that cannot be read do not show how the stamps are written.
                self._incoming = header
                return []
            self._header, self._sample = header, _sample(reader, rows)
        self._reader, self._incoming, self._settled, self._new_file = reader, [], True, False
        return readings

    def _reader_of(self, lines: list[bytes]) -> LineReader | None:
        return open_lines(lines, self._options, NEEDS, self._name, self._origin.step)

    def _reopen(self, known: list[bytes], fresh: list[bytes]) -> LineReader | None:
        """A reader for more rows of the known table. Damaged lines have no say in its making."""
        usual = None
        with contextlib.suppress(InputError):
            usual = self._reader_of(known)
        if usual is None:
            return self._reader_of(known + fresh)
        # Sound rows may show what the sample does not, such as a decimal comma.
        sound = [row for row in fresh[:_ROWS_TRIED] if _reads(usual, [row])]
        # If none is, the table may now be written in another way.
        more = sound if _reads(usual, fresh) else fresh
        with contextlib.suppress(InputError):
            if (reader := self._reader_of(known + more)) and _reads(reader, more):
                return reader
        return usual

    def _has_new_header(self, lines: list[bytes]) -> bool:
        if self._settled or not lines:
            return False
        if _is_toa5(lines[0]) or not (self._header or self._sample):
            return True
        header = find_header(lines[:_LONGEST_HEADER])
        return bool(header.names) and not {*lines[: header.lines]} <= {*self._header}

    def _parse(self, reader: LineReader, text: bytes) -> list[Readings]:
        return self._origin.readings(reader, reader.parse(text, self._repairs))


class LineStream:
    """A `LineTable` for bytes that cannot be read again, and so wait here for their line's end."""

    def __init__(self, name: str, context: SourceContext) -> None:
        self._table = LineTable(name, context)
        self._table.begin_file()
        self._repairs = context.repairs
        self._waiting = bytearray()
        self.position, self.unused = self._table.position, self._table.unused

    def add(self, data: bytes, now: float) -> None:
        self._waiting += data

    def read(self) -> list[Readings]:
        """The next rows. None are left if it gives none."""
        while True:
            used, readings = self._table.take(bytes(self._waiting))
            del self._waiting[:used]
            if readings or not used:
                return readings

    def finish(self) -> list[Readings]:
        """The text has come to its end."""
        return self._table.take_last(bytes(self._waiting))

    def join_midway(self) -> None:
        """A connection broke, so the rest of the line that is waiting will not come."""
        self._repairs.count(CUT_SHORT, bool(self._waiting.strip()))
        self._waiting.clear()
        self._table.join_midway()


class UnstampedLines:
    """A `LineStream` for a sensor that sends no time: each line is stamped as its end arrives."""

    def __init__(self, name: str, context: SourceContext) -> None:
        self._json = JsonMessages(name, context)
        self._repairs = context.repairs
        self._known = {str(column).lower() for column in context.options.columns.values()}
        self._names: list[str] = context.position.get("names", [])
        self._waiting, self._midway = b"", False
        self._parsed: list[Parsed] = []

    def position(self) -> dict[str, Any]:
        return {"names": self._names, **self._json.origin.position()}

    def unused(self) -> Unused | None:
        return Unused("it has a header, but no row", False) if self._names else None

    def add(self, data: bytes, now: float) -> None:
        """Take the bytes that arrived at `now`, in Unix seconds. None shows that it is quiet."""
        *lines, self._waiting = (self._waiting + data).replace(b"\r", b"\n").split(b"\n")
        if len(self._waiting) > _LONGEST_LINE:
            self._waiting, self._midway = b"?", True
        rows: list[list[str]] = []
        for line in lines:
            midway, self._midway = self._midway, False
            cells = _split(line)
            if _JSON.match(line):
                self._parsed += self._json.parse([line], "its lines", now)
            elif any(role_of(cell) or cell.lower() in self._known for cell in cells) and _is_header(
                cells
            ):
                self._parsed += self._json.parse_cells(self._names, rows, now)
                self._names, rows = cells, []
            elif line.strip() and (midway or _is_header(cells)):
                self._repairs.count(CUT_SHORT if midway else SKIPPED_LINES)
            elif line.strip():
                rows.append(cells)
        self._parsed += self._json.parse_cells(self._names, rows, now)
        # What follows a silence is the start of a line.
        self._midway &= bool(data or self._waiting)

    def read(self) -> list[Readings]:
        parsed, self._parsed = self._parsed, []
        return self._json.readings(parsed)

    def finish(self) -> list[Readings]:
        self.join_midway()
        return []

    def join_midway(self) -> None:
        self._repairs.count(CUT_SHORT, bool(self._waiting.strip()))
        self._waiting, self._midway = b"", True


def line_stream(name: str, context: SourceContext) -> LineStream | UnstampedLines:
    return (UnstampedLines if context.arrival_time else LineStream)(name, context)


def _split(line: bytes) -> list[str]:
    return split_line(line, next((mark for mark in DELIMITERS if mark.encode() in line), SPACES))


def _is_header(cells: list[str]) -> bool:
    """Whether no cell is a number, or stands for a missing one."""
    return not any(re.fullmatch(r"(?i)[+-]?(nan|inf|[\d.,]+(e[+-]?\d+)?)", cell) for cell in cells)


def _find_encoding(start: bytes) -> str:
    """A wide encoding with its byte order spelt out, since later pieces have no mark."""
    encoding = wide_encoding(start) or "utf-8"
    if encoding in ("utf-16", "utf-32"):
        return f"{encoding}-{'le' if start.startswith(codecs.BOM_LE) else 'be'}"
    return encoding


def _is_words(line: bytes) -> bool:
    return bool(_WORDS.match(b"\n%b\n" % line))


def _looks_whole(line: bytes) -> bool:
    """Whether a line shows that its start is there: 812.4 could have been cut to 2.4."""
    return (
        not line.strip() or bool(_WHOLE_STAMP.match(line) or _JSON.match(line)) or _is_words(line)
    )


def _is_toa5(line: bytes) -> bool:
    return bool(re.match(toa5.SIGNATURE, line.removeprefix(codecs.BOM_UTF8)))


def _cells(line: bytes) -> set[str]:
    cells = _CELL.findall(line[:4096].decode(errors="replace").lower())
    return {cell.strip("# ") for cell in (cells[0].split() if len(cells) == 1 else cells)}


def _sample(reader: LineReader, rows: list[bytes]) -> list[bytes]:
    """Good rows from days that follow each other, which tell a date's day from its month."""
    good = (row for row in rows if _reads(reader, [row]))
    spread = [row for row in rows[1000:3000:1000] or rows[1:][-1:] if _reads(reader, [row])]
    return [*itertools.islice(good, 1), *spread]


def _reads(reader: LineReader, rows: list[bytes]) -> bool:
    return bool(len(reader.parse(b"\n".join(rows), Repairs())))


def _to_json(lines: list[bytes]) -> list[str]:
    return [line.decode("latin-1") for line in lines]


def _from_json(lines: list[str]) -> list[bytes]:
    return [line.encode("latin-1") for line in lines]
