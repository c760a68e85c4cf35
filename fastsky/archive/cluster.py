"""Stations spread over a Dask cluster whose workers see the same files as this process."""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from fastsky.archive.destination import Sink
from fastsky.archive.station_record import StationRecord
from fastsky.archive.worker import StationOutcome, Worker
from fastsky.errors import InputError, Message, Option, import_extra
from fastsky.version import __version__

CONNECT_SECONDS = 10
# Stations handed to the scheduler at once: enough to fill a large cluster.
_WINDOW = 2000


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            Message(
                "{} is not an address such as tcp://host:8786: {}",
                Option("scheduler", address),
                error,
            )
        ) from error
    except OSError as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error
    with client:
        yield client


def map_stations(
    client: Any, worker: Worker, tasks: Iterable[tuple[StationRecord, Sink]]
) -> Generator[tuple[StationRecord, StationOutcome]]:
    """Outcomes in the order of `tasks`. The scheduler runs again whatever a lost worker held."""
    waiting: deque[tuple[StationRecord, Any]] = deque()
    try:
        for record, sink in tasks:
            # In an object of its own, or Dask would search the arguments for its keys.
            future = client.submit(_Task(worker, record, sink).run, pure=False)
            waiting.append((record, future))
            if len(waiting) >= _WINDOW:
                yield _outcome(*waiting.popleft())
        while waiting:
            yield _outcome(*waiting.popleft())
    finally:
        client.cancel([future for _, future in waiting])


def _outcome(record: StationRecord, future: Any) -> tuple[StationRecord, StationOutcome]:
    distributed = import_extra("distributed", "dask")
    try:
        return record, future.result()
    except distributed.KilledWorker as error:
        raise ConnectionError(
            f"{record.source}: every worker that took it died. See the workers' logs."
        ) from error
    except distributed.CancelledError as error:
        raise ConnectionError("the Dask scheduler was lost before the run had ended.") from error


class _Task:
    def __init__(self, worker: Worker, record: StationRecord, sink: Sink) -> None:
        self._worker, self._record, self._sink = worker, record, sink
        self._version = __version__

    def run(self) -> StationOutcome:
        if self._version != __version__:
            raise InputError(
                f"a worker has fastsky {__version__}, and this machine {self._version}. "
                "Install the same version on both."
            )
        for path in (part.file.path for part in self._record.parts if part.rows is None):
            if not os.path.exists(path):
                raise InputError(
                    f"{path} is not to be found on a worker. Put the inputs and the output where "
                    "every machine sees them under the same paths."
                )
        return self._worker.run(self._record, self._sink)
