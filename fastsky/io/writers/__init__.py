"""Tables to Parquet, CSV or Arrow files, each written whole or not at all."""

from __future__ import annotations

import contextlib
import importlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa

from fastsky.errors import InputError, naming_full_disk
from fastsky.io.writers.atomic import atomic_path, check_writable
from fastsky.io.writers.metadata import encode_metadata

Target = str | os.PathLike[str]

STANDARD_OUTPUT = "-"
_FORMATS = {".parquet": "parquet", ".csv": "csv", ".arrow": "ipc"}


class Encoder(Protocol):
    """A format's writer, made as `Encoder(path, schema)` of the format's module."""

    def write(self, batch: pa.RecordBatch) -> None: ...

    def finish(self) -> None:
        """Write what is still held back."""

    def close(self) -> None: ...


class Writer:
    """Takes record batches that all have the columns of the first. There must be at least one."""

    def __init__(self, path: Path, format: str, metadata: Mapping[str, Any] | None) -> None:
        self._path, self._format, self._metadata = path, format, encode_metadata(metadata)
        self._encoder: Encoder | None = None

    def write(self, batch: pa.RecordBatch) -> None:
        if self._encoder is None:
            module = importlib.import_module(f"{__name__}.{self._format}")
            self._encoder = module.Encoder(self._path, batch.schema.with_metadata(self._metadata))
        self._encoder.write(batch)

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if self._encoder is None:
            if failure is None:
                raise ValueError("a writer needs at least one batch, to know its columns")
            return
        try:
            if failure is None:
                self._encoder.finish()
        finally:
            with contextlib.suppress(OSError, pa.ArrowException):
                self._encoder.close()


@contextlib.contextmanager
def open_writer(target: Target, metadata: Mapping[str, Any] | None = None) -> Iterator[Writer]:
    """Stream record batches to `target`, in the format of its suffix, or as CSV to `-`.

    Nothing appears there until the block has ended without error. Parquet and Arrow files record
    `metadata`, which holds plain JSON values, beside the version of the format.
    """
    format = output_format(target)
    staging = _spooled_stdout() if os.fspath(target) == STANDARD_OUTPUT else atomic_path(target)
    with staging as path, Writer(path, format, metadata) as writer:
        yield writer


def write_table(table: pa.Table, target: Target, metadata: Mapping[str, Any] | None = None) -> None:
    """Write a whole table as `open_writer` would."""
    empty = [pa.nulls(0, column.type) for column in table.schema]
    with open_writer(target, metadata) as writer:
        for batch in table.to_batches() or [pa.RecordBatch.from_arrays(empty, schema=table.schema)]:
            writer.write(batch)


def output_format(target: Target) -> str:
    """The format that a table gets at `target`. An unknown suffix is refused."""
    suffix = ".csv" if os.fspath(target) == STANDARD_OUTPUT else Path(target).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(
            f"{target}: the name does not say which format to write. "
            f"End it in one of {', '.join(_FORMATS)}, or give - for CSV on standard output."
        )
    return _FORMATS[suffix]


def check_target(target: Target, inputs: Iterable[Target]) -> None:
    """Refuse an output that cannot be written, or that is one of `inputs` under any name."""
    if os.fspath(target) == STANDARD_OUTPUT:
        return
    check_writable(target)
    if not os.path.exists(target):
        return
    for path in inputs:
        if os.path.exists(path) and os.path.samefile(path, target):
            alias = "" if Path(path) == Path(target) else f" ({path})"
            raise InputError(
                f"{target} is also an input{alias}, which writing would destroy. "
                "Give the output another name."
            )


@contextlib.contextmanager
def _spooled_stdout() -> Iterator[Path]:
    """What has gone down a pipe cannot be taken back, so nothing goes until all is known."""
    with tempfile.TemporaryDirectory(prefix="fastsky-") as folder:
        path = Path(folder, "output")
        with naming_full_disk(folder):
            yield path
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            with path.open("rb") as data:
                shutil.copyfileobj(data, sys.stdout.buffer, 2**20)
        else:
            with path.open(encoding="utf-8", newline="") as text:
                shutil.copyfileobj(text, sys.stdout)
        sys.stdout.flush()
