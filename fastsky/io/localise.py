"""Turns batches stamped by a local clock into batches stamped in UTC."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky import arrays
from fastsky.batch import DAY, Batch, format_time
from fastsky.errors import InputError
from fastsky.io.zones import Zone, second_pass


def localise(batches: Iterable[Batch], zone: Zone, name: str) -> Iterator[Batch]:
    """Settle autumn's repeated hour by the rows' order, wherever the batches are cut."""
    held: list[Batch] = []
    for batch in batches:
        if held and len(batch):
            edge = np.array([held[-1].time[-1], batch.time[0]])
            if np.array_equal(*zone.instants(edge)):
                yield _settle(Batch.concat(held), zone, name)
                held = []
        if len(batch):
            held.append(batch)
        else:
            yield batch
    if held:
        yield _settle(Batch.concat(held), zone, name)


def both_instants(local: np.ndarray, zone: Zone, name: str) -> tuple[np.ndarray, np.ndarray]:
    """`Zone.instants`, with a refusal for a reading that the zone's clocks never showed."""
    first, last = zone.instants(local)
    if (skipped := first > last).any():
        raise InputError(
            f"{name}: the stamp {_reading(local[skipped.argmax()])} does not exist in {zone.name}, "
            "whose clocks skip that hour. If the logger keeps standard time all year, "
            "give --tz as a fixed offset such as +01:00."
        )
    return first, last


def _settle(batch: Batch, zone: Zone, name: str) -> Batch:
    first, last = both_instants(batch.time, zone, name)
    repeated = first != last
    if not repeated.any():
        return Batch(first, batch.columns)
    stations = np.zeros(len(batch), np.int32)
    if "station" in batch:
        stations = arrays.raw_values(batch["station"].indices, np.int32)
    time = first.copy()
    for station in np.unique(stations[repeated]):
        rows = np.flatnonzero(stations == station)
        local, doubtful = batch.time[rows], np.flatnonzero(repeated[rows])
        days = local[doubtful] // DAY
        for day in np.unique(days):
            hour = doubtful[days == day]
            later = second_pass(local, hour)
            if later is None:
                raise InputError(
                    f"{name}: the clocks of {zone.name} show {_reading(local[hour[0]])} twice, and "
                    "the rows' order does not tell which is meant. Keep the rows in the order in "
                    "which they were logged, give stamps with their offsets, or, if the logger "
                    "keeps standard time all year, give --tz as a fixed offset such as +01:00."
                )
            time[rows[hour[later]]] = last[rows[hour[later]]]
    return Batch(time, batch.columns)


def _reading(local: int) -> str:
    return format_time(local).removesuffix("Z").replace("T", " ")
