"""Where records go, in step with the state, so that a kill loses and repeats nothing.

New records go into the state first, in the same atomic write as the progress that produced them,
and only then to the output. A restart appends whatever part of them the output lacks. The output
is therefore never truncated or rewritten, whatever else it holds.
"""

from __future__ import annotations

import base64
import io
import os
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
import polars as pl

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import Batch
from fastsky.errors import InputError, Message, Option, naming_full_disk

Save = Callable[[dict[str, Any] | None], None]
"""Writes the state, with this note of the records that the output may not have yet."""


class Output(Protocol):
    def commit(self, lines: bytes, save: Save) -> None:
        """Store new records together with the state that follows them."""

    def recover(self, pending: dict[str, Any]) -> None:
        """Finish the commit that was under way when the state was saved."""


class StreamOutput:
    """Standard output or a pipe. It cannot be read back, so a kill may repeat the last records."""

    def __init__(self, stream: BinaryIO | None) -> None:
        self._stream = stream

    def commit(self, lines: bytes, save: Save) -> None:
        self._write(lines)
        save(None)

    def recover(self, pending: dict[str, Any]) -> None:
        self._write(pending_lines(pending))

    def _write(self, lines: bytes) -> None:
        if self._stream is not None and lines:
            self._stream.write(lines)
            self._stream.flush()


class FileOutput:
    """A file that is added to. It is opened for each write, so it can be rotated at any time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            path.open("a+b").close()
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}.",
                Message("Give {} a file that can be written.", Option("output")),
            ) from None

    def commit(self, lines: bytes, save: Save) -> None:
        if not lines:
            save(None)
            return
        with naming_full_disk(str(self._path)), self._path.open("a+b") as file:
            offset = _start_line(file)
            # Packed, because a stretch of backlog is megabytes of nearly equal lines.
            save({"offset": offset, "lines": base64.b64encode(zlib.compress(lines, 1)).decode()})
            _append(file, lines)

    def recover(self, pending: dict[str, Any]) -> None:
        lines = pending_lines(pending)
        with naming_full_disk(str(self._path)), self._path.open("a+b") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(pending["offset"])
            written = file.read(len(lines))
            if size >= pending["offset"] and lines.startswith(written):
                _append(file, lines[len(written) :])
                return
            # Something else has changed the file, so look for each record by itself.
            missing = dict.fromkeys(lines.splitlines())
            file.seek(0)
            for line in file:
                missing.pop(line.rstrip(), None)
            _start_line(file)
            _append(file, b"".join(line + b"\n" for line in missing))


def pending_lines(pending: dict[str, Any]) -> bytes:
    return zlib.decompress(base64.b64decode(pending["lines"]))


def _start_line(file: BinaryIO) -> int:
    """End a last line that someone left open, and give the size of the file."""
    if size := file.seek(0, os.SEEK_END):
        file.seek(size - 1)
        if file.read(1) != b"\n":
            _append(file, b"\n")
            size += 1
    return size


def _append(file: BinaryIO, data: bytes) -> None:
    file.write(data)
    file.flush()
    os.fsync(file.fileno())


def lock_state(state: Path) -> BinaryIO:
    """Claim a state until the result is closed or the process ends, however it ends.

    The lock is on a file of its own, because each save replaces the state's.
    """
    file = state.with_name(f"{state.name}.lock").open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise InputError(
            f"{state} is in use by another fastsky live.",
            Message("Stop that one, or give this feed a {} of its own.", Option("state")),
        ) from None
    return file


_NAMES = pl.Series(["", *(sky.name for sky in SkyType)])


def json_lines(minutes: Batch, status: str) -> bytes:
    """A line for each minute, with `time`, `ghi`, `sky_type`, `name` and `status`."""
    if not len(minutes):
        return b""
    frame = pl.DataFrame(
        {
            "time": pl.Series(minutes.time).cast(pl.Datetime("us")).dt.to_string("%FT%T%.fZ"),
            "ghi": pl.Series(minutes["ghi"], nan_to_null=True),
            "sky_type": minutes["sky_type"],
            "name": _NAMES.gather(minutes["sky_type"].astype(np.uint32)),
        }
    )
    text = io.BytesIO()
    frame.with_columns(status=pl.lit(status)).write_ndjson(text)
    return text.getvalue()
