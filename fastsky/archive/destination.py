"""What an output name stands for: nothing, one file for all stations, or a file for each."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from fastsky.archive.fleet import Member, place_name
from fastsky.archive.names import file_stems
from fastsky.archive.sinks import FileSink, ResultFile, Sink, SpoolSink, describe_station
from fastsky.errors import InputError
from fastsky.io.writers import STANDARD_OUTPUT, Target, check_target, output_format

Deliver = Callable[[Sink, str | None], None]


class Destination:
    """Raises `InputError` at once if `output` is no name that can be written."""

    def __init__(self, output: Target | None) -> None:
        self.output = None if output is None else os.fspath(output)
        self.is_folder = output is not None and _names_folder(output)
        if self.is_folder:
            existing = next(p for p in [self.folder, *self.folder.parents] if os.path.lexists(p))
            if not existing.is_dir():
                raise InputError(f"{existing} is a file, so the output cannot be a folder there.")
        elif output is not None:
            output_format(output)

    @property
    def targets(self) -> list[str]:
        """The files that are known to be written before any input is read."""
        return [] if self.output is None or self.is_folder else [self.output]

    @property
    def folder(self) -> Path:
        path = Path(self.output or STANDARD_OUTPUT).absolute()
        return path if self.is_folder else path.parent

    def holds(self, path: Target) -> bool:
        return Path(path).absolute().parent == self.folder

    @contextlib.contextmanager
    def open(
        self,
        members: Sequence[Member],
        inputs: Sequence[Path],
        *,
        metadata: dict[str, Any],
        recipe: Any,
        doubtful: bool,
        scratch: Path | None,
    ) -> Iterator[tuple[Iterator[Sink], Deliver]]:
        """Give a sink for each station, and what to call with each once its station is done."""
        if self.output is None:
            yield (Sink() for _ in members), _already_delivered
        elif self.is_folder:
            targets = self._station_files(members, inputs)
            sinks = (
                FileSink(ResultFile(target, metadata), member.name, recipe)
                for member, target in zip(members, targets, strict=True)
            )
            yield sinks, _already_delivered
        elif len(members) == 1 and scratch is None:
            file = ResultFile(self.output, metadata, doubtful)
            yield iter([FileSink(file, members[0].name)]), _already_delivered
        else:
            stations = [describe_station(m.name, m.site) | {"stamp": m.stamp} for m in members]
            metadata = metadata | ({"stations": stations} if len(stations) > 1 else stations[0])
            with ResultFile(self.output, metadata, doubtful).open() as write:

                def deliver(sink: Sink, name: str | None) -> None:
                    for batch in sink.held():
                        write(batch, name)

                yield (SpoolSink(scratch) for _ in members), deliver

    def _station_files(self, members: Sequence[Member], inputs: Sequence[Path]) -> list[str]:
        self.folder.mkdir(parents=True, exist_ok=True)
        stems = file_stems([member.name or place_name(member.site) for member in members])
        targets = [str(self.folder / f"{stem}.parquet") for stem in stems]
        by_inode: dict[int, list[Path]] = {}
        for path in filter(os.path.exists, inputs):
            by_inode.setdefault(os.stat(path).st_ino, []).append(path)
        for target in targets:
            inode = os.stat(target).st_ino if os.path.exists(target) else -1
            check_target(target, by_inode.get(inode, []))
        return targets


def _names_folder(output: Target) -> bool:
    if os.fspath(output) == STANDARD_OUTPUT:
        return False
    # A Path drops the slash at its end.
    marked = output.endswith(("/", os.sep)) if isinstance(output, str) else not Path(output).suffix
    return marked or os.path.isdir(output)


def _already_delivered(sink: Sink, name: str | None) -> None:
    pass
