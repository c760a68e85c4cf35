"""Picks three contrasting days from a record as it streams past."""

from __future__ import annotations

import numpy as np

from fastsky.batch import Batch
from fastsky.plot.clock import Clock
from fastsky.sky_type import SkyType

_CODES = len(SkyType) + 1
_KINDS = 3
_HORIZON = 90.0


class SampleDays:
    """Keeps the days with most cloudless minutes, most variety, and most dull minutes."""

    def __init__(self) -> None:
        self._open_day: Batch | None = None
        # The runners-up of each kind stand in when one day is the best of two.
        self._best: list[list[tuple[float, Batch]]] = [[] for _ in range(_KINDS)]

    def add(self, rows: Batch, clock: Clock) -> None:
        rows = rows.take(np.flatnonzero(rows["sza"] < _HORIZON))
        if not len(rows):
            return
        if self._open_day is not None:
            rows = Batch.concat([self._open_day, rows])
        starts = np.append(0, np.flatnonzero(np.diff(clock.days(rows.time))) + 1)
        self._weigh(rows, starts)
        self._open_day = rows.tail(starts[-1])

    def finish(self) -> list[Batch]:
        """The daylight rows of up to three different days that have labels."""
        if self._open_day is not None:
            self._weigh(self._open_day, np.array([0, len(self._open_day)]))
            self._open_day = None
        chosen: dict[int, Batch] = {}
        for ranking in self._best:
            fresh = [day for _, day in ranking if day.time[0] not in chosen]
            chosen |= {day.time[0]: day for day in fresh[:1]}
        return list(chosen.values())

    def _weigh(self, rows: Batch, edges: np.ndarray) -> None:
        days = len(edges) - 1
        cells = np.repeat(np.arange(days) * _CODES, np.diff(edges)) + rows["sky_type"][: edges[-1]]
        counts = np.bincount(cells, minlength=days * _CODES).reshape(days, _CODES)
        known = counts[:, SkyType.OVERCAST :]
        labelled = np.flatnonzero(known.any(axis=1))
        scores = (
            counts[:, SkyType.CLOUDLESS],
            # Greatest for a long day that is shared evenly among the types.
            np.sqrt(known).sum(axis=1),
            counts[:, SkyType.OVERCAST] + counts[:, SkyType.THICK_CLOUDS],
        )
        for ranking, score in zip(self._best, scores, strict=True):
            for day in labelled[np.argsort(-score[labelled], kind="stable")[:_KINDS]]:
                ranking.append((score[day], rows.take(np.arange(edges[day], edges[day + 1]))))
            ranking.sort(key=lambda entry: -entry[0])
            del ranking[_KINDS:]
