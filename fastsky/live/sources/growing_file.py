"""A TOA5 or CSV file that a logger's software adds to, and now and then moves aside."""

from __future__ import annotations

import contextlib
import dataclasses
import fnmatch
import os
import re
import stat
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from fastsky.errors import InputError, Repairs, message_of, quote
from fastsky.io import formats
from fastsky.io.content import FileContent
from fastsky.io.writers.atomic import is_held, when_free
from fastsky.live.sources.base import (
    CHUNK_BYTES,
    WAIT,
    Backoff,
    FeedSource,
    OperatorLog,
    Readings,
    SourceContext,
    Unused,
)
from fastsky.live.sources.table_choice import TableChoice
from fastsky.live.sources.text_table import CUT_SHORT, LineTable

# An open file can be read to its end wherever it is moved, but Windows would refuse the move.
_KEEP_OPEN = os.name == "posix"
_FORMATS = ("toa5", "csv", "midc", "jsonl", "live-csv")
# A file that is not kept open is opened no sooner, so that its writer finds it free; and no later,
# since a network drive may report an old size.
_SOONEST_LOOK, _LATEST_LOOK = 1.0, 60.0
# The place in a file of a pattern is kept in full for this long after the file's last change.
_RECENT_NS = 2 * 86_400 * 10**9


class FileSource(FeedSource):
    """One file, followed through rotations. With `once`, it has `ended` when no more is there."""

    def __init__(self, path: Path, context: SourceContext) -> None:
        self.path, self.name = path, str(path)
        self._context = context
        saved = context.position.get("bookmark")
        self._mark = Bookmark(**saved) if saved else None
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the file that the logger adds to.")
        if not saved and not path.exists() and (context.once or not path.parent.is_dir()):
            raise InputError(f"{path} does not exist. Check the path.")
        self._table = LineTable(self.name, context)
        self._backoff = Backoff(self.name, context.messages)
        self._file: BinaryIO | None = None
        self._current: Path | None = None
        self._idle: tuple[float, object] | None = None
        """When the file was closed at its end, and its `_outline` then."""
        self.unended = False
        """Whether the last line lacked its end when there was no more to read."""
        self.logger_table = self._table.logger_table

    def read(self) -> list[Readings]:
        if self._idle and not self._is_worth_opening(*self._idle):
            time.sleep(WAIT)
            return []
        try:
            return when_free(self.path, self._read_or_close)
        except OSError as error:
            if self._context.once:
                raise InputError(f"{self.name}: {error.strerror}. Check the path.") from error
            self._backoff.failed(error)
            time.sleep(WAIT)
            return []

    def position(self) -> dict[str, Any]:
        bookmark = self._mark and dataclasses.asdict(self._mark)
        return {"bookmark": bookmark, **self._table.position()}

    def unused(self) -> Unused | None:
        waiting = Unused("its last line waits for its end", False) if self.unended else None
        return self._table.unused() or waiting

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _is_worth_opening(self, closed: float, outline: object) -> bool:
        waited = time.monotonic() - closed
        return waited > _LATEST_LOOK or (waited > _SOONEST_LOOK and _outline(self.path) != outline)

    def _read_or_close(self) -> list[Readings]:
        try:
            return self._read()
        except OSError:
            self.close()
            raise

    def _read(self) -> list[Readings]:
        outline, self._idle = _outline(self.path), None
        if self._file is None:
            self._resume()
        file, mark = self._file, self._mark
        assert file is not None and mark is not None
        # Asked before reading, so that rows written just before a rotation are still seen.
        status = os.fstat(file.fileno())
        replaced = self._is_replaced(status)
        found = mark.read_on(file, CHUNK_BYTES)
        self._backoff.worked()
        if found is None:
            self.close()
            return []
        behind, data = found
        if not _KEEP_OPEN:
            self.close()
        used, readings = self._table.take(data)
        self.unended = not used and bool(data.strip())
        if not _KEEP_OPEN and not replaced and not self._context.once and used in (0, len(data)):
            self._idle = (time.monotonic(), outline) if len(data) < CHUNK_BYTES else None
        if used:
            mark.advance(behind, data[:used])
            if not replaced:
                mark.modified = max(mark.modified, status.st_mtime_ns)
            if mark.first is None and readings:
                mark.first = int(readings[0].rows.time[0])
        elif replaced:
            self._move_on(mark, cut_short=bool(data.strip()))
        elif self._context.once:
            self.ended = True
            if self.unended:
                self._context.messages.info(f"{self.name}: its last line waits for its end")
        else:
            time.sleep(WAIT)
        return readings

    def _is_replaced(self, status: os.stat_result) -> bool:
        """Whether another file has the name. Until it has content, the old may still grow."""
        with contextlib.suppress(FileNotFoundError):
            named = self.path.stat()
            return named.st_size > 0 and not os.path.samestat(named, status)
        return False

    def _resume(self) -> None:
        """Open the file in which reading stopped, wherever it now is."""
        mark = self._mark
        if mark is None:
            if self.path.stat().st_size:
                _check_format(self.path)
            self._begin(self.path, Bookmark(modified=last_modified(self.path)))
            return
        found = find_bookmarked(self.path, mark)
        if found is None:
            self._move_on(mark)
            self._context.messages.warning(
                f"{self.name} was truncated or replaced, and no copy of the old file is beside "
                "it; reading from its start"
            )
        # Where no row had been read, a new file with the same header passes for the old.
        elif found == self.path and mark.first is None and self._next_backup(mark):
            self._move_on(mark)
        else:
            self._open(found, mark)

    def _move_on(self, mark: Bookmark, *, cut_short: bool = False) -> None:
        """Go to the file that follows the bookmarked one."""
        if backup := self._next_backup(mark):
            first, path = backup
            self._begin(path, Bookmark(first=first, modified=mark.modified))
        elif mark.fits(self.path):
            # The same content in a new file, as rsync and editors leave it.
            self._open(self.path, mark)
            return
        else:
            modified = max(mark.modified, last_modified(self.path))
            self._begin(self.path, Bookmark(modified=modified))
        self._context.repairs.count(CUT_SHORT, cut_short)

    def _next_backup(self, mark: Bookmark) -> tuple[int, Path] | None:
        return next_backup(self.path, mark, self._current, self._first_stamp)

    def _begin(self, path: Path, mark: Bookmark) -> None:
        self._open(path, mark)
        self._table.begin_file()

    def _open(self, path: Path, mark: Bookmark) -> None:
        self.close()
        # Unbuffered, or a rewritten file would be read from the buffer.
        self._file = path.open("rb", buffering=0)
        mark.inode = os.fstat(self._file.fileno()).st_ino
        self._current, self._mark = path, mark

    def _first_stamp(self, path: Path) -> int | None:
        return _first_stamp(path, dataclasses.replace(self._context, position=self.position()))


class PatternSource(FeedSource):
    """The files whose names fit a pattern, such as a new one for each day.

    Of those that have grown, the one with the earliest first row is read to its end first.
    """

    def __init__(self, pattern: Path, context: SourceContext) -> None:
        self.name, self._folder, self._pattern = str(pattern), pattern.parent, pattern.name
        self._context = context
        if not self._folder.is_dir():
            raise InputError(
                f"{self._folder} does not exist. Check the path; only a file's name can be a "
                "pattern."
            )
        self._files: dict[str, dict[str, Any]] = dict(context.position.get("files", {}))
        """By name: the `outline` when it was last read to its end, and the `place` in it."""
        self._homes: dict[str, str] = dict(context.position.get("homes", {}))
        """The last file of each station's table, which is let go if the pattern no longer fits."""
        followed = {
            station: table
            for station, table in context.position.get("tables", {}).items()
            if station in self._homes and fnmatch.fnmatch(self._homes[station], self._pattern)
        }
        self._tables = TableChoice(context, followed, "rows skipped that are not of {}")
        self._queue: list[tuple[Path, Any]] = []
        self._reading: tuple[FileSource, Any] | None = None
        self._unused: Unused | None = Unused("no file has such a name", False)
        self._refused: dict[str, Any] = {}
        self._backoff = Backoff(self.name, context.messages)
        if context.once and not self._files and not self._matches():
            raise InputError(f"{pattern}: no file has such a name. Check the path.")

    def read(self) -> list[Readings]:
        if self._reading is None and not self._queue:
            self._queue = self._grown()
            if not self._queue:
                self.ended = self._context.once
                time.sleep(0 if self.ended else _SOONEST_LOOK / 2)
                return []
        path, outline = (
            (self._reading[0].path, self._reading[1]) if self._reading else self._queue.pop()
        )
        try:
            return self._read(path, outline)
        except InputError as error:
            self.close()
            if isinstance(error.__cause__, OSError) and not self._context.once:
                self._backoff.failed(error.__cause__)
                self._queue = []
                time.sleep(WAIT)
            elif self._context.stations is not None or not path.exists():
                # It is tried again when it has changed, and at the next start.
                self._refused[path.name] = outline
                self._context.repairs.note(message_of(error))
            else:
                raise
            return []

    def position(self) -> dict[str, Any]:
        tables = {"tables": {**self._tables.followed}, "homes": {**self._homes}}
        return {"files": {**self._files}, **tables, **self._tables.position()}

    def unused(self) -> Unused | None:
        return self._tables.unused() or self._unused

    def refused(self, station: str) -> None:
        self._tables.followed.pop(station, None)

    def close(self) -> None:
        if self._reading:
            self._reading[0].close()
        self._reading = None

    def _read(self, path: Path, outline: Any) -> list[Readings]:
        if self._reading is None:
            place = self._files.get(path.name, {}).get("place") or self._last_stamps(path)
            log = _WarningsOnly(self._context.messages)
            context = dataclasses.replace(self._context, once=True, position=place, messages=log)
            self._reading = FileSource(path, context), outline
        file = self._reading[0]
        readings = [part for rows in file.read() for part in self._followed(file, rows)]
        self._unused = file.unused()
        self._backoff.worked()
        self._files[path.name] = {"place": file.position(), "unended": file.unended}
        if file.ended:
            self._files[path.name]["outline"] = outline
            self.close()
        return readings

    def _last_stamps(self, path: Path) -> dict[str, Any]:
        """What a new file takes over from the one before, which may have left a line unended."""
        known = [
            (entry["outline"][1], name) for name, entry in self._files.items() if "outline" in entry
        ]
        if not known or self._context.stations is not None:
            return {}
        entry = self._files[max(known)[1]]
        if entry.get("unended"):
            self._context.repairs.count(CUT_SHORT)
        place = entry.get("place", {})
        return {key: place[key] for key in ("after", "station", "header", "sample") if key in place}

    def _followed(self, file: FileSource, readings: Readings) -> list[Readings]:
        """A pattern may fit another logger's files, or another table's."""
        names, station, known = file.logger_table(), readings.station or "", self._context.stations
        if names is None or (known is not None and station not in known):
            return [readings]
        table = f"table {quote(names[1])} of {quote(names[0])}"
        if used := self._tables.take(station, table, readings):
            self._homes[station] = file.path.name
        return used

    def _matches(self) -> dict[str, Any]:
        names = fnmatch.filter(os.listdir(self._folder), self._pattern)
        outlines = {name: _outline(self._folder / name) for name in names if name[0] != "."}
        return {name: outline for name, outline in outlines.items() if outline and outline[0]}

    def _grown(self) -> list[tuple[Path, Any]]:
        """The files with something new, the one to read first at the end."""
        try:
            present = self._matches()
        except OSError as error:
            self._backoff.failed(error)
            return []
        newest = max((outline[1] for outline in present.values()), default=0)
        grown = []
        for name, outline in present.items():
            entry, path = self._files.get(name, {}), self._folder / name
            if outline not in (entry.get("outline"), self._refused.get(name)):
                first = (entry.get("place", {}).get("bookmark") or {}).get("first")
                first = first or _first_stamp(path, dataclasses.replace(self._context, position={}))
                grown.append((first is None, first or 0, name))
            elif outline[1] < newest - _RECENT_NS and "outline" in entry:
                self._files[name] = {"outline": entry["outline"]}
        # An empty folder may be a drive that is not mounted, so it makes nothing forgotten.
        self._files = {name: e for name, e in self._files.items() if name in present or not present}
        return [(self._folder / name, present[name]) for *_, name in sorted(grown, reverse=True)]


class _WarningsOnly:
    def __init__(self, log: OperatorLog) -> None:
        self._log = log

    def warning(self, message: str) -> None:
        self._log.warning(message)

    def info(self, message: str) -> None:
        pass


def _first_stamp(path: Path, context: SourceContext) -> int | None:
    table = LineTable(str(path), dataclasses.replace(context, repairs=Repairs()))
    table.begin_file()
    with contextlib.suppress(OSError, InputError), when_free(path, lambda: path.open("rb")) as file:
        data, used = file.read(CHUNK_BYTES // 16), 1
        while used:
            used, readings = table.take(data)
            if readings:
                return int(readings[0].rows.time[0])
            data = data[used:]
    return None


def _outline(path: Path) -> list[int] | None:
    """A file's size and time of change, which can be had without getting in its writer's way."""
    with contextlib.suppress(OSError):
        if stat.S_ISREG((status := path.stat()).st_mode):
            return [status.st_size, status.st_mtime_ns]
    return None


def _check_format(path: Path) -> None:
    # A file that is held is waited for, and a first JSON line may be only half there.
    with path.open("rb") as file:
        if file.read(1) == b"{":
            return
    content = FileContent(path)
    kind = content.compression or formats.choose(content, None).name
    if kind not in _FORMATS:
        raise InputError(
            f"{path}: only plain TOA5, CSV or JSON Lines can be followed, and this is {kind}. "
            "Use `fastsky classify` for it."
        )


_CHECKED_BYTES = 1024


@dataclass
class Bookmark:
    """How far a file has been read."""

    inode: int = 0
    offset: int = 0
    checksum: int = 0
    """Of the bytes just before the offset. They hold stamps, so no other file has them there."""
    first: int | None = None
    """The stamp of the file's first row, which puts rotated files in order."""
    modified: int = 0
    """In nanoseconds. A file that has not been written to since holds nothing new."""

    def read_on(self, file: BinaryIO, size: int) -> tuple[bytes, bytes] | None:
        """The checked bytes and those after them, or None if this is not the file it was.

        They come from one read, so that the file cannot be rewritten between the two.
        """
        behind = min(self.offset, _CHECKED_BYTES)
        file.seek(self.offset - behind)
        data = file.read(behind + size)
        if len(data) < behind or zlib.crc32(data[:behind]) != self.checksum:
            return None
        return data[:behind], data[behind:]

    def advance(self, behind: bytes, used: bytes) -> None:
        self.offset += len(used)
        self.checksum = zlib.crc32((behind + used[-_CHECKED_BYTES:])[-_CHECKED_BYTES:])

    def fits(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return self.read_on(file, 0) is not None
        except OSError as error:
            if is_held(path, error):
                raise
            return False


def find_bookmarked(path: Path, mark: Bookmark) -> Path | None:
    """The file that was being read: under any name if it was renamed, else a copy of it."""
    if _inode(path) == mark.inode and mark.fits(path):
        return path
    renamed = [other for other in _neighbours(path) if _inode(other) == mark.inode]
    copies = sorted(_backups(path), key=_modified, reverse=True)
    return next((other for other in (*renamed, path, *copies) if mark.fits(other)), None)


def next_backup(
    path: Path, mark: Bookmark, current: Path | None, first_stamp: Callable[[Path], int | None]
) -> tuple[int, Path] | None:
    """The first stamp and the name of the earliest file rotated after the bookmarked one."""
    later = []
    for backup in _backups(path, like=current):
        first = first_stamp(backup) if _modified(backup) > mark.modified else None
        if first is not None and (mark.first is None or first > mark.first):
            later.append((first, backup))
    return min(later, default=None)


def last_modified(path: Path) -> int:
    """When the file or any of its backups was last written to."""
    return max(map(_modified, (path, *_backups(path))))


def _backups(path: Path, like: Path | None = None) -> list[Path]:
    """Files named as rotation names them: x.dat.1.backup, x.bak2, x.dat-20260601, x_20260601.dat.

    Other names count only if they differ in their numbers from `like`, a known backup, since
    x_2.dat may well be another station.
    """
    name, stem, suffix = map(re.escape, (path.name, path.stem, path.suffix))
    word, date = r"(?:backup|bak|old)\d*", r"\d{4}[-_]?\d\d[-_]?\d\d[-_T\d]*"
    shapes = [
        rf"{name}(?:[-_.](?:\d+|{word}|{date}))+",
        rf"{stem}(?:\.\d+)?\.{word}",
        rf"{stem}[-_.]{date}{suffix}",
    ]
    if like is not None and like != path and like.name.startswith(path.stem):
        shapes.append(stem + re.sub(r"\d+", r"\\d+", re.escape(like.name[len(path.stem) :])))
    pattern = re.compile("|".join(shapes), re.IGNORECASE)
    return [other for other in _neighbours(path) if pattern.fullmatch(other.name)]


def _neighbours(path: Path) -> Iterator[Path]:
    with contextlib.suppress(OSError):
        yield from (other for other in path.parent.iterdir() if other != path and other.is_file())


def _inode(path: Path) -> int | None:
    with contextlib.suppress(OSError):
        return path.stat().st_ino
    return None


def _modified(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_mtime_ns
    return 0
