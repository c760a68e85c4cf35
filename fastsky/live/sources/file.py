"""A TOA5 or CSV file that a logger's software keeps adding to."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import time
from pathlib import Path
from typing import Any, BinaryIO

from fastsky.errors import InputError, Repairs
from fastsky.io import formats
from fastsky.io.content import FileContent
from fastsky.live.sources import rotation
from fastsky.live.sources.base import CHUNK_BYTES, WAIT, Context, Readings, Source
from fastsky.live.sources.lines import CUT_SHORT, LineTable
from fastsky.live.sources.link import Link
from fastsky.live.sources.rotation import Bookmark

# An open file can be read to its end wherever it is moved, but Windows would refuse the move.
_KEEP_OPEN = os.name == "posix"
_FORMATS = ("toa5", "csv", "midc")


class FileSource(Source):
    def __init__(self, path: Path, context: Context) -> None:
        self.path, self.name = path, str(path)
        self._context = context
        saved = context.position.get("bookmark")
        self._mark = Bookmark(**saved) if saved else None
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the file that the logger adds to.")
        if not saved and not path.exists() and (context.once or not path.parent.is_dir()):
            raise InputError(f"{path} does not exist. Check the path.")
        self._table = LineTable(self.name, context)
        self._link = Link(self.name, context.messages)
        self._file: BinaryIO | None = None
        self._current: Path | None = None

    def read(self) -> list[Readings]:
        try:
            return self._read()
        except OSError as error:
            self.close()
            if self._context.once:
                raise InputError(f"{self.name}: {error.strerror}. Check the path.") from None
            self._link.failed(error)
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
        self._link.worked()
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
            self._begin(self.path, Bookmark(modified=rotation.last_modified(self.path)))
            return
        found = rotation.find_bookmarked(self.path, mark)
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
            modified = max(mark.modified, rotation.last_modified(self.path))
            self._begin(self.path, Bookmark(modified=modified))
        self._context.repairs.count(CUT_SHORT, cut_short)

    def _next_backup(self, mark: Bookmark) -> tuple[int, Path] | None:
        return rotation.next_backup(self.path, mark, self._current, self._first_stamp)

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
