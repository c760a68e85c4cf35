"""Batches set aside for later: in memory while they are few, then in a temporary file."""

from __future__ import annotations

import contextlib
import copy
import io
import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch
from fastsky.errors import naming_full_disk

MEMORY_LIMIT = 32 * 2**20
_MINUTES = np.arange(2**15) * MINUTE


class Spool:
    """A list of batches that can be read any number of times, from any thread.

    Parameters
    ----------
    limit : int
        Bytes to hold in memory. The rest goes to a file without a name, which vanishes with the
        spool or the process.
    folder : Path, optional
        Put the file there instead, and leave it for the caller to remove. Such a spool can be
        pickled, and read by any process that sees the folder.
    """

    def __init__(self, limit: int = MEMORY_LIMIT, *, folder: Path | None = None) -> None:
        self._room = limit
        self._overflow = _Overflow(folder / f"{os.urandom(8).hex()}.spool" if folder else None)
        self._entries: list[Batch | int] = []

    def __len__(self) -> int:
        """The number of batches."""
        return len(self._entries)

    def __iter__(self) -> Iterator[Batch]:
        return (self[number] for number in range(len(self)))

    def __getitem__(self, number: int) -> Batch:
        entry = self._entries[number]
        return entry if isinstance(entry, Batch) else self._overflow.read(entry)

    def append(self, batch: Batch) -> None:
        self._room -= batch.time.nbytes + sum(column.nbytes for column in batch.columns.values())
        self._entries.append(batch if self._room >= 0 else self._overflow.write(batch))

    def select(self, numbers: Iterable[int]) -> Spool:
        """A spool of only these batches, which shares this one's file."""
        chosen = copy.copy(self)
        chosen._entries = [self._entries[number] for number in numbers]
        return chosen


class _Overflow:
    """The file of a spool, opened when it is first needed. Batches are found by their offset."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._file: io.BufferedIOBase | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Path | None]]:
        return _Overflow, (self._path,)

    def write(self, batch: Batch) -> int:
        # A slice of an Arrow array would be pickled with all of its parent's data.
        columns = {
            name: column if isinstance(column, np.ndarray) else pa.concat_arrays([column])
            for name, column in batch.columns.items()
        }
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps((_shortened(batch.time), columns), 5, buffer_callback=buffers.append)
        views = [buffer.raw() for buffer in buffers]
        with self._lock, naming_full_disk(str(self._path or tempfile.gettempdir())):
            file = self._open("a+b")
            offset = file.seek(0, os.SEEK_END)
            pickle.dump((outline, [len(view) for view in views]), file)
            file.writelines(views)
            file.flush()
        return offset

    def read(self, offset: int) -> Batch:
        with self._lock:
            file = self._open("rb")
            file.seek(offset)
            outline, sizes = pickle.load(file)
            # From Arrow's pool, which reuses memory where malloc would fault in fresh pages.
            buffers = [pa.allocate_buffer(size) for size in sizes]
            if [file.readinto(buffer) for buffer in buffers] != sizes:
                raise OSError(f"the temporary file {self._path} was cut short")
        time, columns = pickle.loads(outline, buffers=buffers)
        return Batch(_spelled_out(time) if isinstance(time, range) else time, columns)

    def _open(self, mode: str) -> io.BufferedIOBase:
        if self._file is None:
            file = self._path.open(mode) if self._path else tempfile.TemporaryFile()  # noqa: SIM115
            self._file = cast(io.BufferedIOBase, file)
            weakref.finalize(self, _discard, self._file)
        return self._file


def _shortened(time: np.ndarray) -> np.ndarray | range:
    """Stamps are half of most batches' bytes, and mostly just consecutive minutes."""
    from fastsky.engine.steps import count_odd_steps

    if len(time) and count_odd_steps(time) == (0, 0):
        return range(int(time[0]), int(time[-1]) + 1, MINUTE)
    return time


def _spelled_out(stamps: range) -> np.ndarray:
    time = arrays.empty(len(stamps), np.int64)
    for start in range(0, len(time), len(_MINUTES)):
        part = time[start : start + len(_MINUTES)]
        np.add(_MINUTES[: len(part)], stamps[start], out=part)
    return time


def _discard(file: io.BufferedIOBase) -> None:
    # After a full disk, closing tries the failed write again.
    with contextlib.suppress(OSError):
        file.close()
