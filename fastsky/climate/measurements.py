"""One station's checked record, and its means over half hours, hours or days."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastsky.climate.geometry import potential_radiation, solar_dates, true_instants
from fastsky.climate.series import QUARTER_HOUR, SPARSE_COLUMNS, Groups, average, months_of
from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch, to_center
from fastsky.errors import InputError, Message, Option, Repairs, placed
from fastsky.site import Site

OBSERVERS = ("automatic", "human")
_DARK_AT_NIGHT = ("ghi", "ghics", "sunny")
# Synoptic cloud reports come every third hour.
_MIN_SHARE_OBSERVED = 0.25


def naming_column(*roles: str) -> Message:
    """How to name the column of one of these roles, for a message."""
    return Message.joined(" or ", (Option("columns", {role: "NAME"}) for role in roles))


@dataclass(frozen=True)
class Measurements:
    """Rows in time order, on a regular grid with gaps, and NaN for every unusable value.

    A stamp is the centre of its interval; a day's is 00:00 UTC on its date. The columns are some
    of `ghi` and `ghics` (W/m²), `sunny` (the share of the interval with sunshine), `cloud` (the
    share of the sky), and `obscured` and `human` (1 for okta 9, and for a human observer).
    `synop` is the share of the sky by an okta column that stands beside another for the cloud.
    `beam` and `dhi` are the horizontal parts of a GHI that is yet to be summed.
    """

    source: str
    site: Site
    step: int
    stamp: str
    """The instant of its interval that a stamp of the input marks."""
    rows: Batch
    in_oktas: bool
    """Whether the cloud was reported in oktas."""
    repairs: Repairs
    solar_time: bool = False
    """Whether the intervals are of true solar time. The rows' grid is then mean solar time."""
    own_step: int | None = None
    """The step of the input, before any averaging."""

    def instants(self, time: np.ndarray) -> np.ndarray:
        """The true instants of places on the rows' grid."""
        return true_instants(time, self.solar_time)

    def potential(self, time: np.ndarray) -> np.ndarray:
        """The potential radiation at places on the rows' grid."""
        return potential_radiation(self.instants(time), self.site)

    def refusal(self, reason: str, *remedies: str) -> InputError:
        return InputError(placed(self.source, reason), *remedies)

    def stamps(self) -> np.ndarray:
        """Sub-daily stamps as the input writes them."""
        return self.instants(self.rows.time) - to_center(self.stamp, self.step)

    def has(self, column: str) -> bool:
        return column in self.rows and bool(np.isfinite(self.rows[column]).any())

    def averaged(self, step: int) -> Measurements:
        """The record at a step of 30 or 60 minutes or a day, which is no shorter than its own."""
        if step == self.step:
            return self
        if self.step <= 5 * MINUTE:
            rows = average(self.rows, self.step, QUARTER_HOUR)
            return replace(self, step=QUARTER_HOUR, rows=rows).averaged(step)
        if step == DAY:
            return self.averaged(HOUR)._daily()
        rows = self.with_nights(only_where_absent=True).rows
        return replace(self, step=step, rows=average(rows, self.step, step))

    def with_nights(self, *, only_where_absent: bool) -> Measurements:
        """Zero in each empty interval with the sun down, on the days that have measurements.

        With `only_where_absent`, a month that has most of its nights is left as it is.
        """
        rows, step = self.rows, self.step
        slots = (rows.time[-1] - rows.time[0]) // step + 1
        present = [np.isfinite(rows[name]).sum() for name in _DARK_AT_NIGHT if name in rows]
        if only_where_absent and slots - min(present, default=slots) < DAY // step:
            return self
        dates = np.unique(solar_dates(rows.time, self.site))
        around = np.unique(dates[:, None] + np.arange(-1, 2))
        time = (around[:, None] * DAY + np.arange(rows.time[0] % step, DAY, step)).ravel()
        time = np.union1d(time[np.isin(solar_dates(time, self.site), dates)], rows.time)
        night = self.potential(time) == 0
        days = Groups(solar_dates(time, self.site))
        months = Groups(months_of(days.keys * DAY)[days.index])
        wanted = np.isin(time, rows.time)
        place, columns = np.flatnonzero(wanted), {}
        for name, values in rows.columns.items():
            columns[name] = column = np.full(len(time), np.nan)
            column[place] = values
            if name in _DARK_AT_NIGHT:
                due = night & (days.count(column) > 0)[days.index]
                if only_where_absent:
                    empty = np.where(due, np.isnan(column), np.nan)
                    # The record's first and last days lack a night merely by being cut.
                    absent = (months.mean(empty) > 0.5) & (months.total(empty) > DAY // step)
                    due &= absent[months.index]
                    if name == "ghi" and np.isnan(column[due]).any():
                        self.repairs.note("nights that have no values were taken as dark")
                column[due & np.isnan(column)] = 0
                wanted |= due
        return replace(self, rows=Batch(time, columns).take(np.flatnonzero(wanted)))

    def _daily(self) -> Measurements:
        """Daily means. A day needs every hour with the sun up; its cloud is the mean of those."""
        rows = self.with_nights(only_where_absent=False).rows
        days = Groups(solar_dates(rows.time, self.site))
        sunlit = np.where(self.potential(rows.time) > 0, 1.0, np.nan)
        observations = _MIN_SHARE_OBSERVED * days.count(sunlit)
        columns = {
            name: days.mean(values * sunlit, observations)
            if name in SPARSE_COLUMNS
            else days.mean(values, DAY // HOUR)
            for name, values in rows.columns.items()
        }
        # A record cut at midnight UTC spills a few dark hours into one more local day.
        dates = solar_dates(self.rows.time, self.site)
        lit = np.unique(dates[self.potential(self.rows.time) > 0])
        whole = np.bincount(np.searchsorted(days.keys, dates)) * self.step > DAY // 2
        kept = np.flatnonzero(whole | np.isin(days.keys, lit))
        daily = Batch(days.keys * DAY, columns).take(kept)
        if not len(daily):
            raise self.refusal("it covers no daylight, and this method needs whole days.")
        for name, label in (("ghi", "GHI"), ("sunny", "sunshine")):
            if name in daily:
                self.repairs.count(
                    f"days left without {label} because an hour of their daylight is missing",
                    np.sum(np.isnan(daily[name]) & (days.count(rows[name])[kept] > 0)),
                )
        return replace(self, step=DAY, rows=daily, solar_time=False)
