"""A station's days, from one mean solar midnight to the next."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, MINUTE, Batch
from fastsky.engine.grid import Grid
from fastsky.site import Site
from fastsky.sky.model import sun_at

MINUTES_A_DAY = DAY // MINUTE
# There, the cosine of the zenith angle is the sine of the sun's declination.
_NORTH_POLE = Site(90, 0, 0)


def solar_offset(site: Site, grain: int = MINUTE) -> int:
    """How far mean solar time is ahead of UTC, in microseconds, rounded to a `grain` of them."""
    return round(site.longitude * (DAY // grain / 360)) * grain


@dataclass(frozen=True)
class SolarDays:
    """Days are numbered from 1 January 1970, and each has 1,440 slots."""

    site: Site
    grid: Grid

    @property
    def _lead(self) -> int:
        """Minutes by which mean solar time is ahead of UTC."""
        return solar_offset(self.site) // MINUTE

    def number(self, time: np.ndarray) -> np.ndarray:
        return (self.grid.slots(time) + self._lead) // MINUTES_A_DAY

    def split(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The days that these stamps touch; and the row where each begins, then the row count."""
        first, last = self.number(time[[0, -1]]).tolist() if len(time) else (0, 0)
        if 10 * (last - first) < len(time):
            days = np.arange(first, last + 2)
            edges = time.searchsorted(self.grid.origin + days * DAY - self._lead * MINUTE)
            filled = edges[1:] > edges[:-1]
            return days[:-1][filled], arrays.frozen(np.append(edges[:-1][filled], len(time)))
        day = self.number(time)
        starts = np.flatnonzero(np.diff(day, prepend=day[:1] - 1))
        return day[starts], arrays.frozen(np.append(starts, len(time)))

    def noon(self, days: np.ndarray) -> np.ndarray:
        """The instant of each day's mean solar noon."""
        return days * DAY + (DAY // 2 - self._lead * MINUTE)

    def noon_mu(self, days: np.ndarray) -> np.ndarray:
        """The cosine of the zenith angle when the sun is highest."""
        middle, swing = self._sun_path(days)
        return arrays.frozen(middle + swing)

    def minutes_within(self, days: np.ndarray, sza: float) -> np.ndarray:
        """For how many whole minutes the zenith angle is at most `sza` degrees."""
        middle, swing = self._sun_path(days)
        half_arc = np.arccos(np.clip((math.cos(math.radians(sza)) - middle) / swing, -1, 1))
        return arrays.frozen(np.floor(half_arc / np.pi * MINUTES_A_DAY))

    def _sun_path(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two terms of μ = middle + swing · cos(hour angle)."""
        sin_declination = sun_at(self.noon(days), _NORTH_POLE)[0]
        latitude = math.radians(self.site.latitude)
        cos_declination = np.sqrt(1 - sin_declination**2)
        return math.sin(latitude) * sin_declination, math.cos(latitude) * cos_declination


class WholeDays:
    """A stage that regroups rows so that no day is cut in two."""

    def __init__(self, days: SolarDays) -> None:
        self._days = days
        self._held: list[Batch] = []
        self._count = 0

    def push(self, batch: Batch) -> Iterator[Batch]:
        self._held.append(batch)
        self._count += len(batch)
        if self._count > MINUTES_A_DAY:
            rows = Batch.concat(self._held)
            _, edges = self._days.split(rows.time[-MINUTES_A_DAY:])
            self._count = int(edges[-1] - edges[-2])
            self._held = [rows.slice(-self._count)]
            yield rows.slice(0, -self._count)

    def finish(self) -> Iterator[Batch]:
        yield Batch.concat(self._held)
