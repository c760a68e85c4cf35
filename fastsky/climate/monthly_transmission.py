"""Monthly clear-sky transmission by quantile regression (Renner et al. 2019)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastsky.climate import series
from fastsky.climate.geometry import DARK, potential_radiation, solar_dates
from fastsky.climate.measurements import Measurements
from fastsky.climate.quantile import QuantileFit
from fastsky.climate.reading import StationInput
from fastsky.climate.series import HALF_HOUR, Groups, Trend
from fastsky.climate.tables import or_none, table, whole_numbers
from fastsky.engine.batch import DAY
from fastsky.engine.job import InputNeeds
from fastsky.validation import check_count, check_number

WINDOWS = (1, 3, 5, 7)
MIN_R1 = 0.75
MAX_DEPARTURE = 0.25
MIN_SUNLIT_VALUES = 100
MIN_RESAMPLES = 20
_MIN_MONTHS_A_YEAR = 6
_REMARKS = {
    "polar": "months of polar night or near it, which have no slope and whose clear-sky flux is "
    "the potential radiation",
    "sparse": f"months without a slope, having {MIN_SUNLIT_VALUES} sunlit values or fewer",
    "cloudy": f"months without a slope because no window up to {WINDOWS[-1]} months fits well",
}


@dataclass(frozen=True, eq=False)
class Transmission:
    """The result of `transmission`. Fluxes are in W/m².

    Attributes
    ----------
    data : frame
        A row a month: `year`, `month`, the slope `beta` and its standard error `beta_error`,
        `intercept`, `r1`, `window` (months), the means `ghi`, `potential` and `ghi_clear`,
        `cloud_effect` (`ghi - ghi_clear`), `cloud_effect_share` (`1 - ghi / ghi_clear`), and
        `status`: "fitted", "polar", "sparse" or "cloudy".
    samples : frame
        The points that were fitted: `time` (the interval's centre), `ghi` and `potential`.
    quantile : float
        The quantile that was fitted.
    beta, r1 : float or None
        The fit to the whole record.
    trend : Trend or None
        Of the annual anomalies of `beta`.
    """

    data: Any
    samples: Any
    quantile: float
    beta: float | None
    r1: float | None
    trend: Trend | None


class _Month(NamedTuple):
    status: str
    beta: float = np.nan
    beta_error: float = np.nan
    intercept: float = np.nan
    r1: float = np.nan
    window: float = np.nan


@dataclass(frozen=True)
class TransmissionMethod:
    """The options of `transmission`, checked."""

    quantile: float = 0.85
    resamples: int = 200

    def __post_init__(self) -> None:
        check_number("quantile", self.quantile, 0.5, 0.999)
        if self.resamples != 0:
            check_count("resamples", self.resamples, MIN_RESAMPLES)

    @property
    def needs(self) -> InputNeeds:
        return InputNeeds(required=("ghi",))

    def apply(self, station: StationInput) -> Transmission:
        record = _regression_record(station.measurements(HALF_HOUR))
        months = _months_covered(record)
        measured = record.rows.take(np.flatnonzero(np.isfinite(record.rows["ghi"])))
        time, ghi = measured.time, measured["ghi"]
        potential = potential_radiation(time, record.site)
        overall = QuantileFit(potential, ghi, self.quantile)
        usable = np.sum(potential > DARK) > MIN_SUNLIT_VALUES
        dates = solar_dates(time, record.site)

        fits, means = [], np.empty((2, len(months)))
        for place, month in enumerate(months):
            own = next(windows(time, month))[1]
            possible = _potential_of_month(record, month)
            means[:, place] = (
                series.diurnal_cycle_mean(time[own], ghi[own], record.step),
                possible.mean(),
            )
            if np.sum(possible > DARK) <= MIN_SUNLIT_VALUES:
                fits.append(_Month("polar"))
            elif np.sum(potential[own] > DARK) <= MIN_SUNLIT_VALUES:
                fits.append(_Month("sparse"))
            else:
                fits.append(self._fit(windows(time, month), potential, ghi, dates, overall.slope))

        status = [fit.status for fit in fits]
        beta, error, intercept, r1, window = np.array([fit[1:] for fit in fits]).T
        for name, remark in _REMARKS.items():
            record.repairs.count(remark, status.count(name))
        record.repairs.count(
            "months with too many gaps for a mean GHI or a cloud effect",
            np.sum(np.isnan(means[0]) & np.isfinite(beta)),
        )
        clear = np.where(np.array(status) == "polar", 1, beta) * means[1]
        years = Groups(series.years_of(months))
        annual = years.mean(series.anomalies(months, beta), _MIN_MONTHS_A_YEAR)
        data = {
            "year": series.years_of(months),
            "month": months % 12 + 1,
            "beta": beta,
            "beta_error": error,
            "intercept": intercept,
            "r1": r1,
            "window": whole_numbers(window),
            "ghi": means[0],
            "potential": means[1],
            "ghi_clear": clear,
            "cloud_effect": means[0] - clear,
            "cloud_effect_share": 1 - means[0] / np.where(np.isfinite(beta), clear, np.nan),
            "status": status,
        }
        return Transmission(
            data=table(data),
            samples=table({"time": time, "ghi": ghi, "potential": potential}),
            quantile=self.quantile,
            beta=or_none(overall.slope) if usable else None,
            r1=or_none(overall.r1) if usable else None,
            trend=series.fit_trend(years.keys, annual),
        )

    def _fit(
        self,
        candidates: Iterator[tuple[int, slice]],
        potential: np.ndarray,
        ghi: np.ndarray,
        dates: np.ndarray,
        overall: float,
    ) -> _Month:
        """The first window whose fit is good and whose slope is near the whole record's."""
        for width, rows in candidates:
            fit = QuantileFit(potential[rows], ghi[rows], self.quantile)
            if fit.r1 > MIN_R1 and abs(fit.slope - overall) < MAX_DEPARTURE * overall:
                error = np.nan
                if self.resamples:
                    error = fit.resampled_slopes(dates[rows], self.resamples, seed=0).std(ddof=1)
                return _Month("fitted", fit.slope, error, fit.intercept, fit.r1, width)
        return _Month("cloudy")


def windows(time: np.ndarray, month: int) -> Iterator[tuple[int, slice]]:
    """The width and the rows of each window around a month, narrowest first."""
    for width in WINDOWS:
        edges = series.month_starts(np.array([month - width // 2, month + width // 2 + 1]))
        yield width, slice(*np.searchsorted(time, edges))


def _regression_record(record: Measurements) -> Measurements:
    if record.step == DAY:
        raise record.refusal(
            "it has a row a day, and the transmission needs a step of an hour or less. "
            "For daily means use clear-days."
        )
    if not record.has("ghi"):
        raise record.refusal("it has no usable GHI. Check the column with --column ghi=NAME.")
    # The limit on R1 holds only with the nights in the sample.
    return record.with_nights(only_where_absent=True)


def _months_covered(record: Measurements) -> np.ndarray:
    """From the first month to the last, less the few hours that a local zone spills over."""
    months, counts = np.unique(series.months_of(record.rows.time), return_counts=True)
    if (counts * record.step >= DAY).any():
        months = months[counts * record.step >= DAY]
    return np.arange(months[0], months[-1] + 1)


def _potential_of_month(record: Measurements, month: int) -> np.ndarray:
    start, stop = series.month_starts(np.array([month, month + 1]))
    grid = np.arange(start + record.rows.time[0] % record.step, stop, record.step)
    return potential_radiation(grid, record.site)
