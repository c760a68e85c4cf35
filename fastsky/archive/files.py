"""Which files a run reads, and how they are kept apart from those that it writes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastsky.batch import Batch
from fastsky.errors import InputError, Repairs
from fastsky.io import ReadOptions, Source, expand_inputs, open_source
from fastsky.io.writers import STANDARD_OUTPUT, Target, check_target
from fastsky.io.writers.metadata import read_metadata
from fastsky.stream.job import Needs

Progress = Callable[[float], None]
Identity = tuple[str, int, int, int]


class UnreadableFile(InputError):
    """A fault of one file, as opposed to one of a station's whole record."""


@dataclass(frozen=True)
class InputFile:
    path: Path
    identity: Identity
    source: Source

    @classmethod
    def open(cls, path: Path, options: ReadOptions, needs: Needs) -> InputFile:
        try:
            return cls(path, identify(path), open_source(path, options, needs))
        except OSError as error:
            raise _unreadable(path, error) from error

    def batches(self, repairs: Repairs, progress: Progress | None) -> Iterator[Batch]:
        try:
            yield from self.source.batches(repairs, progress)
        except InputError as error:
            raise UnreadableFile(str(error)) from error
        except OSError as error:
            raise _unreadable(self.path, error) from error


def identify(path: Target) -> Identity:
    """What changes whenever a file does, even if its size and its date are put back."""
    status = os.stat(path)
    return os.path.realpath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_result(path: Target) -> bool:
    return "job" in read_metadata(path)


def find_inputs(
    inputs: Sequence[Target],
    targets: Sequence[Target],
    tables: Sequence[Target],
    readable: Callable[[Path], bool],
) -> tuple[list[Path], list[Path]]:
    """The files to read, in order of path, and the CSV files that may be earlier results.

    A folder or a pattern may take in the `tables` of sites and clear sky, or what an earlier run
    wrote; neither is an input. Any other file that is both an input and one of `targets` is
    refused. A CSV file cannot say that it is a result, so it is for the caller to check the header
    of such a one before replacing it.
    """
    named = {os.path.realpath(os.path.expanduser(item)) for item in inputs}
    written = {os.path.realpath(t) for t in targets if os.fspath(t) != STANDARD_OUTPUT}
    aside = {os.path.realpath(table) for table in tables}
    found = sorted(expand_inputs(inputs))
    paths: list[Path] = []
    results: list[Path] = []
    doubtful: list[Path] = []
    for path in found:
        if (place := os.path.realpath(path)) in named:
            paths.append(path)
        elif place in aside:
            continue
        elif place not in written:
            (results if is_result(path) else paths).append(path)
        elif not is_result(path) and readable(path):
            (doubtful if path.suffix.lower() == ".csv" else paths).append(path)
    # Results can be input in their turn, where a folder holds nothing else.
    paths = paths or results or found
    for target in targets:
        check_target(target, paths)
    return paths, doubtful


def _unreadable(path: Path, error: OSError) -> UnreadableFile:
    return UnreadableFile(f"{path} cannot be read: {error.strerror or error}.")
