"""Small text files with the very header of an earlier one, which are read many at a time.

A logger writes thousands of these, and working out the layout of each would take far longer than
reading it. A twin borrows the earlier file's. If any of its rows then proves not to be plain, it
is opened and read as any other file is, so that results, repairs and messages are the same.
"""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastsky.engine.batch import Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Repairs
from fastsky.io.content import GZIP, gunzip
from fastsky.io.guesses import may_be_never_dark
from fastsky.io.limits import MIB
from fastsky.io.read_options import ReadOptions
from fastsky.io.source import Progress, Source, open_source
from fastsky.io.text.rows import needs_text
from fastsky.io.text.scanner import RowScanner

# In these, all that is known of a file comes from its header, and its rows run to its end.
_FORMATS = frozenset(("csv", "toa5", "midc", "srml", "surfrad", "solrad"))
_LARGEST, _START_BYTES = 8 * MIB, 8192
# Fewer files are read before the scanner's machine code would be loaded.
FEWEST_FILES = 8
_OPENED_TOGETHER, _USUAL_PACKING = 256, 10
_NOTHING = b"", 0, 0
_MOST_PATTERNS, _PATTERNS_A_LINE = 1024, 8


@dataclass(eq=False)
class Pattern:
    """A file that was opened in full, as a model for others."""

    source: Source
    header: bytes
    scanner: RowScanner
    options: ReadOptions
    needs: InputNeeds


class Twin(Source):
    """A file whose header is that of `pattern`, and whose first row is plain."""

    def __init__(self, pattern: Pattern, name: str, file: _Likeness, first_time: int) -> None:
        vars(self).update(vars(pattern.source))
        self.pattern, self.name, self.size, self.first_time = pattern, name, file.size, first_time
        self.text_size = file.text_size
        """Its size once it is unpacked, roughly."""
        self.rough_rows = file.text_size // len(file.first_row)

    def decoded(self, repairs: Repairs, progress: Progress | None) -> Iterator[Batch]:
        if (rows := read_twins([self], repairs)[0]) is not None:
            return iter([rows])
        itself = open_source(self.name, self.pattern.options, self.pattern.needs)
        return itself.decoded(repairs, progress)


def read_twins(twins: Sequence[Twin], repairs: Repairs) -> list[Batch | None]:
    """The decoded rows of twins of one pattern; None for each that must be read by itself."""
    pattern = twins[0].pattern
    scanned = pattern.scanner.scan(_rows_of(twin.name, pattern.header) for twin in twins)
    decoder, repaired, rows = pattern.source.decoder, Repairs(), None
    if any(scanned.counts):
        with contextlib.suppress(InputError):
            rows = decoder.decode(scanned.chunk, repaired)
    # A remark would name the wrong file and line.
    if rows is None or repaired.notes or len(rows) != sum(scanned.counts):
        return [None] * len(twins)
    batches: list[Batch | None] = []
    start, marks = 0, (pattern.scanner.shape.delimiter, pattern.scanner.shape.decimal)
    for count in scanned.counts:
        own = rows.slice(start, start + count) if count else None
        # What only a file's values can show is for its own reader to judge.
        if own is not None and (
            (decoder.needs_night and may_be_never_dark(own.time, own["ghi"]))
            or needs_text(scanned.chunk, decoder.wanted, *marks, slice(start, start + count))
        ):
            return [None] * len(twins)
        batches.append(own)
        start += count
    for remark in decoder.notes:
        repairs.note(remark)
    repairs.merge(repaired)
    return batches


def open_sources(
    paths: Sequence[Path], options: ReadOptions, needs: InputNeeds
) -> Iterator[Source | InputError | OSError]:
    """For each file in turn, what `open_source` would give or raise."""
    opener = _Opener(options, needs, len(paths) >= FEWEST_FILES and options.chunk_rows is None)
    for start in range(0, len(paths), _OPENED_TOGETHER):
        yield from opener.open_all(paths[start : start + _OPENED_TOGETHER])


@dataclass
class _Likeness:
    """A file that begins with the header of a pattern."""

    number: int
    size: int
    text_size: int
    first_row: bytes


class _Opener:
    def __init__(self, options: ReadOptions, needs: InputNeeds, finds_twins: bool) -> None:
        self._options, self._needs, self._finds_twins = options, needs, finds_twins
        self._patterns: dict[bytes, list[Pattern]] = {}
        """By the first line of their header."""

    def open_all(self, paths: Sequence[Path]) -> Iterator[Source | InputError | OSError]:
        opened: dict[int, Source | InputError | OSError] = {}
        alike: dict[Pattern, list[_Likeness]] = {}
        for number, path in enumerate(paths):
            start, *sizes = _read(path, _START_BYTES) if self._finds_twins else _NOTHING
            first_line = start.partition(b"\n")[0]
            for pattern in self._patterns.get(first_line, ()):
                if start.startswith(pattern.header):
                    row = start[len(pattern.header) : start.find(b"\n", len(pattern.header)) + 1]
                    alike.setdefault(pattern, []).append(_Likeness(number, sizes[0], sizes[1], row))
                    break
            else:
                opened[number] = source = self._open(path)
                if start and isinstance(source, Source):
                    self._remember(source, first_line, start)
        for pattern, files in alike.items():
            for file, time in _first_times(pattern, files):
                opened[file.number] = Twin(pattern, str(paths[file.number]), file, time)
        for number, path in enumerate(paths):
            yield opened.get(number) or self._open(path)

    def _open(self, path: Path) -> Source | InputError | OSError:
        try:
            return open_source(path, self._options, self._needs)
        except (InputError, OSError) as error:
            # Its traceback would keep the file's first lines in memory.
            return error.with_traceback(None)

    def _remember(self, source: Source, first_line: bytes, start: bytes) -> None:
        shape = source.shape
        if source.format not in _FORMATS or not source.decoder.by_header or shape is None:
            return
        *lines, rest = start.split(b"\n", shape.header_lines)
        header = start[: len(start) - len(rest)]
        plain = b"\0" not in header and header.count(b"\r") == header.count(b"\r\n")
        scanner = RowScanner.of(shape, source.decoder.wanted)
        if scanner and plain and len(lines) == shape.header_lines > 0:
            if len(self._patterns) >= _MOST_PATTERNS:
                self._patterns.clear()
            known = self._patterns.setdefault(first_line, [])
            known.insert(0, Pattern(source, header, scanner, self._options, self._needs))
            del known[_PATTERNS_A_LINE:]


def _first_times(pattern: Pattern, files: Sequence[_Likeness]) -> Iterable[tuple[_Likeness, int]]:
    """Those files whose first row is plain and has a stamp, each with that stamp."""
    scanned = pattern.scanner.scan(file.first_row for file in files)
    plain = [file for file, count in zip(files, scanned.counts, strict=True) if count]
    times = pattern.source.decoder.instants(scanned.chunk) if plain else None
    if times is not None:
        return zip(plain, times.tolist(), strict=True)
    return [pair for file in plain for pair in _first_times(pattern, [file])] if files[1:] else []


def _rows_of(name: str, header: bytes) -> memoryview:
    """What follows the header; nothing if the file has changed or cannot be read whole."""
    text = _read(name)[0]
    return memoryview(text)[len(header) if text.startswith(header) else len(text) :]


def _read(path: Path | str, count: int | None = None) -> tuple[bytes, int, int]:
    """A small file's text, or so many bytes of it, its size, and roughly the size of its text."""
    try:
        # Opening a pipe would wait for its writer.
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode) or status.st_size > _LARGEST:
            return _NOTHING
        with open(path, "rb", buffering=0) as file:
            data = file.readall() if count is None else file.read(count)
    except OSError:
        return _NOTHING
    if not data.startswith(GZIP):
        return data, status.st_size, status.st_size
    text = gunzip(data, count or _LARGEST, whole=count is None)
    return text, status.st_size, _USUAL_PACKING * status.st_size
