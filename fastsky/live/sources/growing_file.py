"""A TOA5 or CSV file that a logger's software adds to, and now and then moves aside."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from fastsky.errors import InputError, Repairs
from fastsky.io import formats
from fastsky.io.content import FileContent
from fastsky.live.sources.base import (
    CHUNK_BYTES,
    WAIT,
    Backoff,
    FeedSource,
    Readings,
    SourceContext,
)
from fastsky.live.sources.text_table import CUT_SHORT, LineTable

# An open file can be read to its end wherever it is moved, but Windows would refuse the move.
_KEEP_OPEN = os.name == "posix"
_FORMATS = ("toa5", "csv", "midc")


class FileSource(FeedSource):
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

    def read(self) -> list[Readings]:
        try:
            return self._read()
        except OSError as error:
            self.close()
            if self._context.once:
                raise InputError(f"{self.name}: {error.strerror}. Check the path.") from None
            self._backoff.failed(error)
            time.sleep(WAIT)
            return []

    def position(self) -> dict[str, Any]:
        bookmark = self._mark and dataclasses.asdict(self._mark)
        return {"bookmark": bookmark, **self._table.position()}

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _read(self) -> list[Readings]:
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
        used, readings = self._table.take(data)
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
            if data.strip():
                self._context.messages.info(f"{self.name}: its last line waits for its end")
        else:
            if not _KEEP_OPEN:
                self.close()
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
        context = dataclasses.replace(self._context, repairs=Repairs(), position=self.position())
        table = LineTable(str(path), context)
        table.begin_file()
        with contextlib.suppress(OSError, InputError), path.open("rb") as file:
            data, used = file.read(CHUNK_BYTES // 16), 1
            while used:
                used, readings = table.take(data)
                if readings:
                    return int(readings[0].rows.time[0])
                data = data[used:]
        return None


def _check_format(path: Path) -> None:
    content = FileContent(path)
    kind = content.compression or formats.choose(content, None).name
    if kind not in _FORMATS:
        raise InputError(
            f"{path}: only plain TOA5 or CSV text can be followed, and this is {kind}. "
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
        except OSError:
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
