"""The files that a run reads: finding them, opening them, and keeping them apart from outputs."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.job import InputNeeds
from fastsky.engine.steps import coarse_remedy, count_odd_steps
from fastsky.errors import InputError, Message, Option, Repairs, message_of
from fastsky.io import ReadOptions, Source, expand_inputs, open_source
from fastsky.io.paths import RealPaths
from fastsky.io.twins import open_sources
from fastsky.io.writers import STANDARD_OUTPUT, Target, check_target
from fastsky.io.writers.metadata import read_metadata

Progress = Callable[[float], None]
Identity = tuple[str, int, int, int]


class UnreadableFile(InputError):
    """A fault of one file, as opposed to one of a station's whole record."""


@dataclass(frozen=True)
class InputFile:
    """A file that has been recognised, and that can be read as often as needed."""

    path: Path
    identity: Identity
    source: Source

    @classmethod
    def open(cls, path: Path, options: ReadOptions, needs: InputNeeds) -> InputFile:
        try:
            return cls(path, identify(path), open_source(path, options, needs))
        except OSError as error:
            raise _unreadable(path, error) from error

    @classmethod
    def open_all(
        cls, paths: Sequence[Path], options: ReadOptions, needs: InputNeeds
    ) -> Generator[InputFile | InputError]:
        """What `open` would give or raise for each, but sooner if many have the same header."""
        # First, so that a file which changes meanwhile is not taken for unchanged the next time.
        real_path, identities = RealPaths(), list[Identity | OSError]()
        for path in paths:
            try:
                identities.append(identify(path, real_path))
            except OSError as error:
                identities.append(error)
        sources = open_sources(paths, options, needs)
        for path, identity, source in zip(paths, identities, sources, strict=True):
            if isinstance(identity, OSError):
                yield _unreadable(path, identity)
            elif isinstance(source, Source):
                yield cls(path, identity, source)
            else:
                yield source if isinstance(source, InputError) else _unreadable(path, source)

    def batches(
        self,
        repairs: Repairs,
        progress: Progress | None,
        station: str | None = None,
        decoded: Batch | None = None,
    ) -> Iterator[Batch]:
        """`decoded` are its rows, if they have been read along with other files'."""
        try:
            if decoded is None:
                yield from self.source.batches(repairs, progress, station)
            else:
                yield from self.source.placed(iter([decoded]), repairs, station)
        except InputError as error:
            raise UnreadableFile(message_of(error)) from error
        except OSError as error:
            raise _unreadable(self.path, error) from error


def identify(path: Target, real_path: Callable[[Target], str] = os.path.realpath) -> Identity:
    """What changes whenever a file does, even if its size and its date are put back."""
    status = os.stat(path)
    return real_path(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_result(path: Target) -> bool:
    return "job" in read_metadata(path)


def find_inputs(
    inputs: Sequence[Target],
    targets: Sequence[Target],
    tables: Sequence[Target],
    readable: Callable[[Path], bool],
) -> tuple[list[Path], list[Path]]:
    """The files to read, in order of path, and the CSV files that may be earlier results.

    A folder or a pattern may include the `tables` of sites and clear sky, or what an earlier run
    wrote; neither is an input. Any other file that is both an input and one of `targets` is
    refused. A CSV file cannot say that it is a result, so it is for the caller to check the header
    of such a one before replacing it.
    """
    real_path = RealPaths()
    named = {real_path(os.path.expanduser(item)) for item in inputs}
    written = {os.path.realpath(t) for t in targets if os.fspath(t) != STANDARD_OUTPUT}
    aside = {os.path.realpath(table) for table in tables}
    found = sorted(expand_inputs(inputs))
    paths: list[Path] = []
    results: list[Path] = []
    doubtful: list[Path] = []
    for path in found:
        if (place := real_path(path)) in named:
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


# A file with a shorter step, or with fewer rows, may be a true part of a 1-minute record.
_COARSE_STEP, _MIN_ROWS = 5 * MINUTE, 12
_LONG_STEP = 2 * MINUTE


def refuse_coarse(
    batches: Iterable[Batch],
    source: str,
    repairs: Repairs | None = None,
    offers_coarse: bool = False,
) -> Iterator[Batch]:
    """Pass a file's batches on, and refuse it at its end if most rows keep to a long step.

    A step of 2 to 4 minutes is only noted in `repairs`.
    """
    last = np.empty(0, np.int64)
    rows = long = coarse = step = 0
    for batch in batches:
        if len(batch) > 2 and count_odd_steps(batch.time) == (0, 0):
            last, rows = batch.time[-2:].copy(), rows + len(batch)
            yield batch
            continue
        time = np.concatenate([last, batch.time])
        steps = np.diff(time)
        steady = np.abs(steps[1:][(steps[1:] == steps[:-1]) & (np.abs(steps[1:]) >= _LONG_STEP)])
        step = (
            int(np.partition(steady, len(steady) // 2)[len(steady) // 2]) if len(steady) else step
        )
        last, rows, long = time[-2:].copy(), rows + len(batch), long + len(steady)
        coarse += int(np.count_nonzero(steady >= _COARSE_STEP))
        yield batch
    if rows < _MIN_ROWS or long <= rows / 2:
        return
    fault = (
        f"{source}: its rows are {step / MINUTE:g} minutes apart, but the method's thresholds "
        "hold only for 1-minute data"
    )
    if coarse > rows / 2:
        also = [coarse_remedy(round(step / MINUTE), True)] if offers_coarse else []
        raise InputError(
            f"{fault}.", Message("Leave the file out, or give {}.", Option("skip_bad", True)), *also
        )
    if repairs is not None:
        repairs.note(fault)
