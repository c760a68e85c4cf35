"""Where records go, in step with the state, so that a kill loses and repeats nothing.

New records go into the state first, in the same atomic write as the progress that produced them,
and only then to the output. A restart appends whatever part of them the output lacks. The output
is therefore never truncated or rewritten, whatever else it holds.

Records travel as JSON Lines, and become CSV only as they are written.
"""

from __future__ import annotations

import base64
import io
import os
import select
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, Protocol, TypeVar

import numpy as np
import polars as pl

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import Batch
from fastsky.errors import InputError, Message, Option, naming_full_disk, quote
from fastsky.io.writers.atomic import is_held, when_free
from fastsky.io.writers.csv import as_text
from fastsky.live.sources.base import CONNECT_TIMEOUT, OperatorLog
from fastsky.live.sources.mqtt import Publisher

Save = Callable[[dict[str, Any] | None], None]
"""Writes the state, with this note of the records that the output may not have yet."""
Result = TypeVar("Result")

_NAMES = pl.Series(["", *(sky.name for sky in SkyType)])
_FIELDS = {
    "time": pl.String,
    "station": pl.String,
    "ghi": pl.Float64,
    "sky_type": pl.Int64,
    "name": pl.String,
    "status": pl.String,
}
_ROUNDS_FOR_ONCE = 6
_NOW = b"!"
"""Begins a line of the outbox that is to be retained as a station's present sky."""


def json_lines(minutes: Batch, status: str, station: str | None = None) -> bytes:
    """A line for each minute: `time`, any `station`, `ghi`, `sky_type`, `name` and `status`."""
    if not len(minutes):
        return b""
    frame = pl.DataFrame(
        {
            "time": pl.Series(minutes.time).cast(pl.Datetime("us")).dt.to_string("%FT%T%.fZ"),
            **({} if station is None else {"station": station}),
            "ghi": pl.Series(minutes["ghi"], nan_to_null=True),
            "sky_type": minutes["sky_type"],
            "name": _NAMES.gather(minutes["sky_type"].astype(np.uint32)),
            "status": status,
        }
    )
    text = io.BytesIO()
    frame.write_ndjson(text)
    return text.getvalue()


class Patience:
    """Waits for a file that another program holds, as a spreadsheet or a backup does on Windows."""

    def __init__(self, log: OperatorLog, stopping: Callable[[], bool], once: bool) -> None:
        self._log, self._stopping, self._once = log, stopping, once

    def __call__(self, path: Path, action: Callable[[], Result]) -> Result:
        """Repeat an action that is refused, having itself waited a little with `when_free`."""
        rounds = 0
        while True:
            try:
                result = action()
            except OSError as error:
                rounds += 1
                if not is_held(path, error):
                    raise
                if self._stopping() or (self._once and rounds >= _ROUNDS_FOR_ONCE):
                    raise OSError(f"{path} is held by another program. Close it there.") from None
                if rounds == 1:
                    self._log.warning(f"{path} is held by another program; waiting for it")
            else:
                if rounds:
                    self._log.info(f"{path} is free again")
                return result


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
        if self._stream is None or not lines:
            return
        self._stream.flush()
        raw, rest = getattr(self._stream, "raw", self._stream), memoryview(lines)
        # A signal or a full pipe cuts a write short, and one that must not block gives None.
        while rest:
            if (written := raw.write(rest)) is None:
                select.select([], [raw], [])
            rest = rest[written or 0 :]


class FileOutput:
    """A file that is added to. It is opened for each write, so it can be rotated at any time."""

    def __init__(self, path: Path, stations: bool, patience: Patience) -> None:
        self._path, self._patience = path, patience
        self._fields = {
            name: kind for name, kind in _FIELDS.items() if stations or name != "station"
        }
        self._header = (
            f"{','.join(self._fields)}\n".encode() if path.suffix.lower() == ".csv" else b""
        )
        try:
            file = self._open()
        except OSError as error:
            if error.errno is None:
                raise
            raise InputError(
                f"{path}: {error.strerror}.",
                Message("Give {} a file that can be written.", Option("output")),
            ) from None
        with file:
            file.seek(0)
            first = file.readline(1000)
        if self._header and not self._header.startswith(first.replace(b"\r", b"")):
            raise InputError(
                f"{path} begins with {quote(first.strip())}, and the records' columns are "
                f"{self._header.decode().strip()}. Move it away, or give another name."
            )

    def commit(self, lines: bytes, save: Save) -> None:
        if not lines:
            save(None)
            return
        with naming_full_disk(str(self._path)), self._open() as file:
            offset = self._start_line(file)
            # Compressed, because a stretch of backlog is megabytes of nearly equal lines.
            save({"offset": offset, "lines": base64.b64encode(zlib.compress(lines, 1)).decode()})
            _append(file, self._encode(lines))

    def recover(self, pending: dict[str, Any]) -> None:
        lines = self._encode(pending_lines(pending))
        with naming_full_disk(str(self._path)), self._open() as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(pending["offset"])
            written = file.read(len(lines))
            if size >= max(pending["offset"], len(self._header)) and lines.startswith(written):
                _append(file, lines[len(written) :])
                return
            # Something else has changed the file, so look for each record by itself.
            missing = dict.fromkeys(lines.splitlines())
            file.seek(0)
            for line in file:
                missing.pop(line.rstrip(), None)
            self._start_line(file)
            _append(file, b"".join(line + b"\n" for line in missing))

    def _open(self) -> BinaryIO:
        path = self._path
        return self._patience(path, lambda: when_free(path, lambda: path.open("a+b")))

    def _encode(self, lines: bytes) -> bytes:
        if not self._header:
            return lines
        frame = pl.read_ndjson(lines, schema=self._fields)
        if "station" in self._fields:
            frame = frame.with_columns(as_text(frame["station"]))
        return frame.write_csv(include_header=False).encode()

    def _start_line(self, file: BinaryIO) -> int:
        """Give the file its header, or end a last line that someone left open; its size then."""
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 1, 0))
        if missing := self._header[size:] or (b"" if file.read(1) in (b"", b"\n") else b"\n"):
            _append(file, missing)
        return size + len(missing)


class Outbox:
    """Messages for a broker, kept in a file beside the state until it has acknowledged them.

    So an outage of any length neither holds up the feed nor loses a record. Without a state the
    file is a temporary one.
    """

    def __init__(
        self, publisher: Publisher, state: Path | None, saved: list[int] | None, log: OperatorLog
    ) -> None:
        self.publisher = publisher
        self.path = state and state.with_name(f"{state.name}.outbox")
        self._file: BinaryIO = self.path.open("a+b") if self.path else tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._delivered, self._size = saved or (0, 0)
        if self._file.seek(0, os.SEEK_END) < self._size:
            if self._delivered < self._size:
                log.warning(
                    f"{self.path} is gone or cut short, with records that were not published"
                )
            self._delivered = self._size = 0
        self._sent = self._delivered

    def add(self, records: bytes, now: bytes) -> None:
        """Store messages. They count once a state with `position` has been saved."""
        retained = now.splitlines(keepends=True) if self.publisher.retains_now else []
        if data := records + b"".join(_NOW + line for line in retained):
            with naming_full_disk(str(self.path or tempfile.gettempdir())):
                self._file.truncate(self._size)
                _append(self._file, data)
            self._size += len(data)

    def position(self) -> list[int]:
        """The bytes that have been delivered, and those that there are."""
        return [self._delivered, self._size] if self._delivered < self._size else [0, 0]

    def saved(self) -> None:
        """A state with `position` has been saved, so that what is delivered can be let go."""
        if self._size and self._delivered == self._size:
            self._delivered = self._size = self._sent = 0
            self._file.truncate(0)

    def send(self) -> None:
        """Note what the broker has acknowledged, and give it what it takes now."""
        self._delivered = self.publisher.delivered() or self._delivered
        self._file.seek(self._sent)
        for _ in range(self.publisher.room):
            if self._sent >= self._size or not (line := self._file.readline()):
                break
            self._sent += len(line)
            record = line.removeprefix(_NOW).rstrip()
            self.publisher.send(record, self._sent, now=line.startswith(_NOW))

    def drain(self) -> int:
        """Send for as long as the broker makes progress; the number of records that are left."""
        deadline = time.monotonic() + CONNECT_TIMEOUT
        while self._delivered < self._size and time.monotonic() < deadline:
            before = self._delivered
            self.send()
            if self._delivered > before:
                deadline = time.monotonic() + CONNECT_TIMEOUT
            elif self.publisher.is_down:
                break
            time.sleep(0.005)
        self._file.seek(self._delivered)
        left = 0
        while self._file.tell() < self._size and (line := self._file.readline()):
            left += not line.startswith(_NOW)
        return left

    def close(self) -> None:
        self._file.close()


def pending_lines(pending: dict[str, Any]) -> bytes:
    return zlib.decompress(base64.b64decode(pending["lines"]))


def _append(file: BinaryIO, data: bytes) -> None:
    file.seek(0, os.SEEK_END)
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
