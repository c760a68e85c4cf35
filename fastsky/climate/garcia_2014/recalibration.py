"""A pyranometer's calibration factor over time (García et al. 2014, Fig. 2 and Table 2)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.climate import series
from fastsky.climate.geometry import date_offset, day_length, solar_dates, sunlit_months
from fastsky.climate.method import run_method_on_frame
from fastsky.climate.presentation import (
    BLUE,
    FLUX,
    PALE,
    RED,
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
from fastsky.climate.trends import Trend, fit_trend, name_part_years
from fastsky.engine import arrays
from fastsky.engine.batch import DAY, MINUTE, SECOND, Batch
from fastsky.engine.job import InputNeeds, Job
from fastsky.errors import Either, InputError, Message
from fastsky.frames.signatures import Stamp
from fastsky.io import ClearSkyJob
from fastsky.io.units import Units
from fastsky.labelling import ClassifyJob
from fastsky.plot.style import MUTED
from fastsky.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SZA = 70
MIN_MINUTES_A_DAY = 60
_MIN_DAYS_A_MONTH = 2
_MIN_MONTHS_A_YEAR = 3
_MIN_SHARE_OF_DAYLIGHT = 0.98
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
        `ghi` is the day's mean in W/m², and `ghi_recalibrated` that times its month's factor.
    factor : float
        The median over all days.
    spread : float or None
        The standard deviation of the days' factors.
    trend : Trend or None
        Of the annual anomalies of the monthly factor, in whole years.
    corrections : frame
        A `gain` row a month, which recalibrates every minute when given as `corrections`.
    """

    data: Any
    daily: Any
    factor: float
    spread: float | None
    trend: Trend | None
    corrections: Any


def calibration(
    frame: Any,
    site: Any = None,
    *,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    units: Units = None,
    factor: float | None = None,
    corrections: Any = None,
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
    columns, units, factor, corrections : optional
        As in `fastsky.read`. `units` may name a role, as in {"sunshine": "min"}.

    Returns
    -------
    Calibration
        Its `data` has a row a month, in the library of `frame`.

    References
    ----------
    García et al. 2014, as for `sunshine`.

    Examples
    --------
    >>> import numpy as np, polars as pl, fastsky
    >>> time = np.arange("2021-03-01", "2021-03-08", dtype="datetime64[m]").astype("datetime64[us]")
    >>> clear = 1000 * (-np.cos(np.arange(len(time)) * np.pi / 720)).clip(0) ** 1.2  # Synthetic.
    >>> frame = pl.DataFrame({"time": time, "ghi": clear / 1.05, "ghics": clear})
    >>> round(fastsky.climate.calibration(frame, fastsky.Site(0, 3, 0)).factor, 3)
    1.05
    """
    return run_method_on_frame(
        CalibrationMethod(),
        frame,
        site,
        dated=("daily",),
        tz=tz,
        stamp=stamp,
        columns=columns,
        units=units,
        factor=factor,
        corrections=corrections,
    )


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
        mean = _daily_mean(
            days.keys, days.total(sums["lit"]), days.total(sums["light"]), station.site
        )
        covered = series.covered_months(days.keys, days.total(sums["lit"]) > 0)
        whole = series.whole_years(years.keys, covered, sunlit_months(station.site.latitude))
        name_part_years(years.keys, years.count(monthly) > 0, whole, station.repairs)
        # A month without a factor of its own takes one between its neighbours'.
        applied = np.full(len(monthly), np.nan)
        if enough.any():
            applied = np.interp(months.keys, months.keys[enough], monthly[enough], np.nan, np.nan)
        daily = {"time": days.keys, "minutes": minutes.astype(np.int64), "factor": factor}
        daily |= {"ghi": mean, "ghi_recalibrated": mean * applied[months.index]}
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
            daily=table(daily),
            factor=float(np.median(known)),
            spread=or_none(known.std(ddof=1)) if len(known) > 1 else None,
            trend=fit_trend(years.keys, np.where(whole, annual, np.nan)),
            corrections=_gain_rows(months.keys, applied, station.site),
        )


def _daily_sums(rows: Batch, site: Site) -> Batch:
    cloudless = (rows["sky_type"] == SkyType.CLOUDLESS) & (rows["sza"] < MAX_SZA)
    days = Groups(solar_dates(rows.time, site))
    sums = {name: days.total(np.where(cloudless, rows[name], 0)) for name in ("ghi", "ghics")}
    lit = (rows["sza"] < 90) & np.isfinite(rows["ghi"])
    sums |= {"lit": days.total(lit), "light": days.total(np.where(lit, rows["ghi"].clip(0), 0))}
    return Batch(days.keys * DAY, {"minutes": days.total(cloudless), **sums})


def _daily_mean(days: np.ndarray, minutes: np.ndarray, total: np.ndarray, site: Site) -> np.ndarray:
    """Each day's mean GHI from the sum of its daylight minutes; NaN if too many are missing."""
    complete = minutes >= _MIN_SHARE_OF_DAYLIGHT * 60 * day_length(days, site.latitude)
    return np.where(complete, total / (DAY // MINUTE), np.nan)


def _gain_rows(months: np.ndarray, factors: np.ndarray, site: Site) -> pa.Table:
    """The factors as a table of corrections. Months turn at the site's midnight."""
    months, factors = months[np.isfinite(factors)], factors[np.isfinite(factors)]
    start, stop = (series.month_starts(months + step) - date_offset(site) for step in (0, 1))
    ends = {"start": start, "end": stop - SECOND}
    stamps = {name: arrays.from_numpy(time, arrays.UTC_MICROSECONDS) for name, time in ends.items()}
    return table({"kind": ["gain"] * len(months), **stamps, "size": 1 / factors})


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
    figure, axes = sheet(title, "a;b", 7.5, sharex=True)
    ax, days = axes["a"], stamps_of(result.daily).astype("datetime64[us]")
    ax.axhline(1, color=MUTED, lw=1)
    ax.plot(days, numbers(result.daily, "factor"), ".", ms=4, color=PALE, label="Day")
    factor, error = numbers(result.data, "factor"), numbers(result.data, "factor_error")
    if np.isfinite(factor).any():
        months, label = mid_months(result.data), "Month's median ± standard error"
        ax.errorbar(months, factor, np.nan_to_num(error), fmt="o-", ms=4, color=BLUE, label=label)
    label_dates(ax)
    finish_axes(ax, "Clear sky over measured GHI, on cloudless minutes", ylabel="Factor")

    ax = axes["b"]
    for name, color, label in (
        ("ghi", PALE, "Measured"),
        ("ghi_recalibrated", RED, "Recalibrated"),
    ):
        ax.plot(days, numbers(result.daily, name), ".", ms=3, color=color, label=label)
    finish_axes(ax, "Daily means", ylabel=FLUX)
    return figure
