"""The time axis of a plot: which clock it shows, and which part of a record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch
from fastsky.plot import style
from fastsky.site import Site
from fastsky.sky.solar_days import solar_offset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRAY_SHARE = 0.02
_STRAY_GAP = 30 * DAY


@dataclass(frozen=True)
class Clock:
    """A clock on which the sun is highest near 12:00, so that no day is cut in two."""

    offset: int
    """Microseconds ahead of UTC."""
    name: str

    @classmethod
    def fit(cls, site: Site | None, rows: Batch) -> Clock:
        """Mean solar time at the site, or without one the whole hour that centres the light."""
        if site is not None:
            return cls(solar_offset(site), "local mean solar time")
        light = rows["ghics" if "ghics" in rows else "ghi"]
        lit = np.isfinite(light) & (light > 10)
        turns = np.sum(light[lit] * np.exp(2j * np.pi * (rows.time[lit] % DAY / DAY - 0.5)))
        hours = round(-np.angle(turns) / (2 * np.pi) * 24)
        return cls(hours * HOUR, f"UTC{hours:+d}".replace("-", "−") if hours else "UTC")

    def days(self, time: np.ndarray) -> np.ndarray:
        """The number of each stamp's day on this clock, counted from 1970."""
        return (time + self.offset) // DAY

    def dates(self, time: np.ndarray) -> np.ndarray:
        """Where stamps lie on a matplotlib date axis."""
        return date_numbers(time + self.offset)


class ClockFitter:
    """Holds back a record's first rows until there are enough of them to fit its clock."""

    ROWS = 8 * DAY // MINUTE

    def __init__(self, site: Site | None) -> None:
        self._site = site
        self.rows: Batch | None = None
        """What is held back."""
        self.clock: Clock | None = None

    def push(self, rows: Batch) -> list[tuple[Batch, Clock]]:
        """The rows that can be passed on, with their clock."""
        if self.clock is not None:
            return [(rows, self.clock)]
        # A copy, so that a few rows do not keep a whole chunk alive.
        head = rows.take(np.arange(min(len(rows), self.ROWS - len(self.rows or ()))))
        self.rows = Batch.concat([self.rows, head]) if self.rows else head
        if len(self.rows) < self.ROWS:
            return []
        return self.finish() + self.push(rows.slice(len(head)))

    def finish(self) -> list[tuple[Batch, Clock]]:
        held, self.rows = self.rows, None
        if not held:
            return []
        self.clock = Clock.fit(self._site, held)
        return [(held, self.clock)]


def date_numbers(time: np.ndarray | np.datetime64) -> np.ndarray:
    from matplotlib.dates import date2num

    return date2num(time.astype("datetime64[us]"))


def date_axis(ax: Axes, narrow: bool, *, hours: bool = True) -> None:
    """Tick an axis whose limits are set. Without `hours`, a tick stands only at a midnight."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateLocator, DayLocator

    left, right = ax.get_xlim()
    fewest, most = (3, 8) if narrow else (5, 13)
    locator: DateLocator = AutoDateLocator(tz="UTC", minticks=fewest, maxticks=most)
    if not hours and right - left <= fewest:
        locator = DayLocator(tz="UTC")
    formatter = ConciseDateFormatter(locator, tz="UTC")
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%d %b"
    # Where there is a midnight, its tick gives the day.
    day = "%d %b %Y" if left // 1 == right // 1 else "%Y"
    formatter.offset_formats = ["", "%Y", "%Y", day, "%d %b %Y", "%d %b %Y %H:%M"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(formatter)
    ax.xaxis.get_offset_text().set(fontsize=style.FONT_SIZE, color=style.INK)


def main_stretch(time: np.ndarray, minutes: np.ndarray) -> slice:
    """The sorted instants without strays, such as those of a logger whose clock was reset.

    Strays hold few of the `minutes`, and lie farther from the rest than the rest is long.
    """
    total = np.cumsum(minutes)
    first, last = np.searchsorted(total, total[-1] * np.array([_STRAY_SHARE, 1 - _STRAY_SHARE]))
    wide = np.flatnonzero(np.diff(time) > max(time[last] - time[first], _STRAY_GAP)) + 1
    return slice(wide[wide <= first].max(initial=0), wide[wide > last].min(initial=len(time)))


def without_empty_ends(is_measured: Any) -> slice:
    """From the first day that has a value to the last. Some archives add years of empty rows."""
    measured = np.flatnonzero(is_measured)
    return slice(measured[0], measured[-1] + 1) if len(measured) else slice(None)


def note_strays(ax: Axes, minutes: int) -> None:
    if minutes:
        note = f"minutes dated far from the rest, and not shown: {minutes:,}"
        ax.set_xlabel(f"{ax.get_xlabel()}; {note}".removeprefix("; "))
