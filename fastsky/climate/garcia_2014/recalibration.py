"""A pyranometer's calibration factor over time (García et al. 2014, Fig. 2 and Table 2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.classifier import ClassifyJob
from fastsky.climate import series
from fastsky.climate.geometry import solar_dates
from fastsky.climate.method import run_method_on_frame
from fastsky.climate.presentation import (
    BLUE,
    PALE,
    finish_axes,
    label_dates,
    labelled,
    last_months,
    mid_months,
    sheet,
    stamps_of,
    trend_text,
)
from fastsky.climate.series import Groups, numbers, or_none, table
from fastsky.climate.station_input import StationInput
from fastsky.climate.trends import Trend, fit_trend
from fastsky.engine.batch import DAY, Batch
from fastsky.engine.job import InputNeeds, Job
from fastsky.errors import Either, InputError, Message
from fastsky.io import ClearSkyJob
from fastsky.plot.style import MUTED
from fastsky.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SZA = 70
MIN_MINUTES_A_DAY = 60
_MIN_DAYS_A_MONTH = 2
_MIN_MONTHS_A_YEAR = 3
# CAELUS's own limits of ±15 % would reject the clear minutes of the sensors that matter most.
_TOLERANT = Thresholds(cloudless_min_kcs=0.7, cloudless_max_kcs=1.3)
_NEAR_THE_LIMIT = 0.25


@dataclass(frozen=True, eq=False)
class Calibration:
    """The result of `calibration`. Measured GHI times the factor meets the clear sky.

    Attributes
    ----------
    data : frame
        A row a month: `year`, `month`, the cloudless `days` and `minutes`, the median `factor` of
        those days, and its standard error `factor_error`. Both are null with under two days.
    daily : frame
        A row a day: `time`, the cloudless `minutes`, and with 60 or more of them the `factor`.
    factor : float
        The median over all days.
    spread : float or None
        The standard deviation of the days' factors.
    trend : Trend or None
        Of the annual anomalies of the monthly factor.
    """

    data: Any
    daily: Any
    factor: float
    spread: float | None
    trend: Trend | None


def calibration(
    frame: Any, site: Any = None, *, tz: str | None = None, stamp: str | None = None
) -> Calibration:
    """Follow a pyranometer's calibration against a supplied clear sky, on cloudless minutes.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record
        One station's `time`, `ghi` and `ghics` (W/m²), at a step of a minute or less.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    tz, stamp : str, optional
        As in `fastsky.classify`.

    Returns
    -------
    Calibration
        Its `data` has a row a month, in the library of `frame`.

    References
    ----------
    García et al. 2014, as for `sunshine`.
    """
    return run_method_on_frame(CalibrationMethod(), frame, site, tz, stamp, dated=("daily",))


class CalibrationMethod:
    """The method of `calibration`."""

    _job = ClassifyJob(Settings(thresholds=_TOLERANT), indices=True)

    @property
    def needs(self) -> InputNeeds:
        return self._job.needs

    def summary(self, result: Calibration) -> Iterator[str]:
        return _summary(result)

    def figure(self, result: Calibration, title: str) -> Figure:
        return _figure(result, title)

    def apply(self, station: StationInput) -> Calibration:
        if not station.has_clear_sky:
            raise InputError(
                f"{station.source}: a calibration needs a clear sky that knows the day's "
                "atmosphere, which the built-in one does not.",
                Message("Supply a ghics column{}.", Either("", " or --clear-sky")),
            )
        job: Job = self._job
        if station.clear_sky is not None:
            job = ClearSkyJob(job, station.clear_sky, station.options, built_in=False)
        pieces = station.gather(
            job, lambda batches, _: [_daily_sums(rows, station.site) for rows in batches]
        )
        sums = Batch.concat(pieces)
        days = Groups(sums.time)
        minutes, ghi, ghics = (days.total(sums[name]) for name in ("minutes", "ghi", "ghics"))
        factor = ghics / np.where(minutes >= MIN_MINUTES_A_DAY, ghi, np.nan)
        known = factor[np.isfinite(factor)]
        if not len(known):
            raise InputError(
                f"{station.source}: no day has {MIN_MINUTES_A_DAY} cloudless minutes with the sun "
                f"above {90 - MAX_SZA}° and GHI within 30 % of the clear sky. Give a longer or "
                "sunnier record, and check the units of both."
            )
        months = Groups(series.months_of(days.keys))
        enough = months.count(factor) >= _MIN_DAYS_A_MONTH
        monthly = np.where(enough, months.median(factor), np.nan)
        station.repairs.count("months with too few cloudless days for a factor", (~enough).sum())
        station.repairs.count(
            "months whose factor may be understated, since GHI is near 30 % off the clear sky",
            (np.abs(1 / monthly - 1) > _NEAR_THE_LIMIT).sum(),
        )
        years = Groups(series.years_of(months.keys))
        annual = years.mean(series.anomalies(months.keys, monthly), _MIN_MONTHS_A_YEAR)
        data = {
            "year": series.years_of(months.keys),
            "month": months.keys % 12 + 1,
            "days": months.count(factor),
            "minutes": months.total(np.where(np.isnan(factor), 0, minutes)).astype(np.int64),
            "factor": monthly,
            # A median's error is this much larger than a mean's.
            "factor_error": np.sqrt(np.pi / 2) * months.standard_error(factor),
        }
        return Calibration(
            data=table(data),
            daily=table({"time": days.keys, "minutes": minutes.astype(np.int64), "factor": factor}),
            factor=float(np.median(known)),
            spread=or_none(known.std(ddof=1)) if len(known) > 1 else None,
            trend=fit_trend(years.keys, annual),
        )


def _daily_sums(rows: Batch, site: Site) -> Batch:
    cloudless = (rows["sky_type"] == SkyType.CLOUDLESS) & (rows["sza"] < MAX_SZA)
    days = Groups(solar_dates(rows.time, site))
    sums = {name: days.total(np.where(cloudless, rows[name], 0)) for name in ("ghi", "ghics")}
    return Batch(days.keys * DAY, {"minutes": days.total(cloudless), **sums})


def _summary(result: Calibration) -> Iterator[str]:
    formats = {"year": "d", "month": "d", "days": "d", "minutes": ",d", "factor": ".4f"}
    yield from last_months(result.data, formats | {"factor_error": ".4f"})
    spread = (
        "" if result.spread is None else f" (the days' standard deviation: {result.spread:.4f})"
    )
    yield labelled("Calibration factor", f"{result.factor:.4f}{spread}")
    yield labelled("Trend", trend_text(result.trend))


def _figure(result: Calibration, title: str) -> Figure:
    """The paper's Fig. 2a."""
    figure, axes = sheet(title, "a", 4.5)
    ax, days = axes["a"], stamps_of(result.daily).astype("datetime64[us]")
    ax.axhline(1, color=MUTED, lw=1)
    ax.plot(days, numbers(result.daily, "factor"), ".", ms=4, color=PALE, label="Day")
    factor, error = numbers(result.data, "factor"), numbers(result.data, "factor_error")
    if np.isfinite(factor).any():
        months, label = mid_months(result.data), "Month's median ± standard error"
        ax.errorbar(months, factor, np.nan_to_num(error), fmt="o-", ms=4, color=BLUE, label=label)
    label_dates(ax)
    finish_axes(ax, "Clear sky over measured GHI, on cloudless minutes", ylabel="Factor")
    return figure
