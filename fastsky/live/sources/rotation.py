"""Knowing a file again by its content, and finding it after it has been moved aside."""

from __future__ import annotations

import contextlib
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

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
