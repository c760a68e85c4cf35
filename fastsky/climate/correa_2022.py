"""Clear days from daily means, and the clear-sky trend that they give (Correa et al. 2022)."""

from __future__ import annotations

import calendar
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.climate import series
from fastsky.climate.geometry import DARK, sunlit_months, top_of_atmosphere
from fastsky.climate.measurements import Measurements, naming_column
from fastsky.climate.method import run_method_on_frame
from fastsky.climate.presentation import (
    BLUE,
    FLUX,
    GREEN,
    PALE,
    RED,
    annual_series,
    change_point_lines,
    finish_axes,
    label_dates,
    labelled,
    mark_steps,
    rows_of,
    say_empty,
    sheet,
    stamps_of,
    table_lines,
    trend_line,
    trend_text,
)
from fastsky.climate.series import Groups, numbers, table
from fastsky.climate.station_input import StationInput
from fastsky.climate.trends import (
    MIN_TREND_YEARS,
    ChangePoint,
    Trend,
    find_change_points,
    fit_trend,
    name_part_years,
    scale_trend,
    step_warning,
)
from fastsky.engine import arrays
from fastsky.engine.batch import DAY
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Message, Option
from fastsky.frames.signatures import Stamp
from fastsky.io.units import Units
from fastsky.validation import check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SOLAR_CONSTANT = 1361.0
LOW_CLOUD = 0.25
MIN_OVERLAP_YEARS = 8
MIN_DAYS_A_MONTH = 20
MIN_CLEAR_DAYS = 2
MIN_MONTHS_A_YEAR = 3
# The paper's factors for a trend, each with the half-width of its 95 % interval.
CORRECTION, CLOUDY_CORRECTION, SUNNY_CORRECTION = (1.50, 0.23), (1.86, 0.38), (1.30, 0.31)
TRANSMITTANCE_CORRECTION = 1.42
_CLOUDY_SITE, _SUNNY_SITE = 0.55, 0.50
_FEW_YEARS = 4
_BRIGHTEST = (1, 2, 3)
_OKTAS_COMPARED = (2, 4)
_MIN_DAYS_A_SEASON = 60
_RESAMPLES = 1000
_DAYS_SHOWN = 5 * 365


@dataclass(frozen=True)
class Threshold:
    """The transmittance above which a day of one calendar month is clear.

    Attributes
    ----------
    month : int
        1 to 12.
    value : float or None
        The median of the single years' thresholds, or the value supplied.
    low, high : float or None
        Its 95 % interval, from drawing the years again. None with fewer than four years.
    years : int
        How many years gave a threshold.
    """

    month: int
    value: float | None
    low: float | None = None
    high: float | None = None
    years: int = 0


@dataclass(frozen=True, eq=False)
class ClearDays:
    """The result of `clear_days`. Fluxes are in W/m², and a trend is None without enough years.

    Attributes
    ----------
    data : frame
        A row a day: `time`, `ghi`, `cloud_fraction`, `transmittance`, `threshold` and `clear`.
    monthly : frame
        `year`, `month`, `clear_days`, their normalised mean `ghi_clear`, and its `anomaly`.
    annual : frame
        `year`, `months` (with a value), `anomaly`, `anomaly_error`, `transmittance_anomaly`, and
        `seasonal_maximum`, the mean of the four seasons' highest transmittances. Trends use the
        years that are `whole`. `brightest_anomaly` is that of each month's three clearest days.
    thresholds : tuple of Threshold
        January to December.
    clear_share : float
        The share of the days that could be judged that are clear.
    mean_cloud : float or None
        The mean cloud fraction.
    trend : Trend or None
        Of the annual clear-sky anomalies, raw.
    corrected_trend : Trend or None
        The same times 1.50 ± 0.23.
    site_corrected_trend : Trend or None
        The same times 1.86 at a cloudy site, 1.30 at a sunny one, and otherwise 1.50.
    transmittance_trend, corrected_transmittance_trend : Trend or None
        Of the clear days' transmittance, raw and times 1.42.
    seasonal_maximum_trend : Trend or None
        Of the transmittance by the method of Wild et al. (2021), for comparison.
    change_points : tuple of ChangePoint
        The steps in `brightest_anomaly`, which point to a change of instrument.
    agreement : frame
        The paper's Table 2: clear days against days with at most 2, and at most 4, `oktas`. It has
        `true_positive`, `false_positive`, `true_negative`, `false_negative`, `recall`, `precision`.
    """

    data: Any
    monthly: Any
    annual: Any
    thresholds: tuple[Threshold, ...]
    clear_share: float
    mean_cloud: float | None
    trend: Trend | None
    corrected_trend: Trend | None
    site_corrected_trend: Trend | None
    transmittance_trend: Trend | None
    corrected_transmittance_trend: Trend | None
    seasonal_maximum_trend: Trend | None
    change_points: tuple[ChangePoint, ...]
    agreement: Any


def clear_days(
    frame: Any,
    site: Any = None,
    *,
    thresholds: float | Sequence[float | Threshold] | Mapping[int, float] | None = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    units: Units = None,
    factor: float | None = None,
    corrections: Any = None,
) -> ClearDays:
    """Find the clear days of a long record, and the trend of the clear-sky irradiance.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record; or a list, joined by time
        One station's `time` and daily mean `ghi` (W/m²), with `cloud_fraction` (0 to 1) or `okta`
        in at least eight years. Finer data are averaged to days.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    thresholds : float, twelve floats, or a mapping from the month, optional
        Transmittances to use in place of a calibration, such as an earlier result's `thresholds`.
    tz, stamp : str, optional
        As in `transmission`. A plain date needs neither.
    columns, units, factor, corrections : optional
        As in `fastsky.read`. `units` may name a role, as in {"sunshine": "min"}.

    Returns
    -------
    ClearDays
        Its `data` has a row a day, in the library of `frame`.

    References
    ----------
    Correa, Folini, Chtirkova and Wild 2022, Earth and Space Science 9, e2021EA002197,
    doi:10.1029/2021EA002197.

    Examples
    --------
    >>> import numpy as np, polars as pl, fastsky
    >>> time = np.arange("2001", "2011", dtype="datetime64[D]")
    >>> cloud = np.random.default_rng(0).random(len(time))  # Ten synthetic years at the equator.
    >>> frame = pl.DataFrame({"time": time, "ghi": 310 - 200 * cloud, "cloud_fraction": cloud})
    >>> round(fastsky.climate.clear_days(frame, fastsky.Site(0, 30, 0)).clear_share, 1)
    0.2
    """
    return run_method_on_frame(
        ClearDaysMethod(thresholds),
        frame,
        site,
        dated=("data",),
        tz=tz,
        stamp=stamp,
        columns=columns,
        units=units,
        factor=factor,
        corrections=corrections,
    )


class ClearDaysMethod:
    """The method of `clear_days`, with its options checked."""

    def __init__(self, thresholds: Any = None) -> None:
        self._supplied = None if thresholds is None else _supplied_thresholds(thresholds)

    @property
    def needs(self) -> InputNeeds:
        return InputNeeds(required=(), optional=("ghi", "cloud_fraction", "okta"))

    def summary(self, result: ClearDays) -> Iterator[str]:
        return _summary(result)

    def figure(self, result: ClearDays, title: str) -> Figure:
        return _figure(result, title)

    def apply(self, station: StationInput) -> ClearDays:
        record = station.measurements(DAY)
        if "ghi" not in record.rows:
            raise station.lacking("ghi")
        time, ghi = record.rows.time, record.rows["ghi"]
        cloud = record.rows.columns.get("cloud", np.full(len(time), np.nan))
        months = series.months_of(time)
        top = top_of_atmosphere(time, record.site.latitude, SOLAR_CONSTANT)
        transmittance = ghi / np.where(top > DARK, top, np.nan)
        record.repairs.count(
            "days of polar night or near it, which have no transmittance", (top <= DARK).sum()
        )
        if np.isnan(transmittance).all():
            cause = "it lies wholly in polar night" if top.max() <= DARK else "no day has a GHI"
            raise record.refusal(f"{cause}, so there is no transmittance to judge.")

        thresholds = self._supplied or _calibrate(record, months, transmittance, cloud)
        limit = np.array([threshold.value for threshold in thresholds], float)[months % 12]
        judged = np.isfinite(transmittance + limit)
        if not judged.any():
            raise record.refusal(
                Message(
                    "none of its months has a threshold. Give them with {}.", Option("thresholds")
                )
            )
        clear = transmittance > limit

        by_month = Groups(months)
        # The mean of G/TOA times the month's mean TOA is the paper's normalisation.
        clear_transmittance = by_month.mean(np.where(clear, transmittance, np.nan), MIN_CLEAR_DAYS)
        monthly_top = _monthly_top(by_month.keys, record.site.latitude)
        ghi_clear = clear_transmittance * monthly_top
        anomaly = series.anomalies(by_month.keys, ghi_clear)
        years = Groups(series.years_of(by_month.keys))
        annual = years.mean(anomaly, MIN_MONTHS_A_YEAR)
        annual_transmittance = years.mean(
            series.anomalies(by_month.keys, clear_transmittance), MIN_MONTHS_A_YEAR
        )
        maxima = _seasonal_maxima(months, transmittance, years.keys)

        measured = np.isfinite(transmittance)
        covered = series.covered_months(time, measured)
        whole = series.whole_years(years.keys, covered, sunlit_months(record.site.latitude))
        # A fixed threshold hides part of a step, so the screen looks at days chosen by rank.
        ranked = np.mean([by_month.largest(transmittance, rank) for rank in _BRIGHTEST], axis=0)
        ranked = np.where(np.isin(by_month.keys, covered), ranked * monthly_top, np.nan)
        brightest = years.mean(series.anomalies(by_month.keys, ranked))
        name_part_years(years.keys, years.total(by_month.count(ghi)) > 0, whole, record.repairs)

        def trend_of(values: np.ndarray) -> Trend | None:
            return fit_trend(years.keys, np.where(whole, values, np.nan))

        if steps := find_change_points(years.keys, np.where(whole, brightest, np.nan)):
            record.repairs.note(step_warning(steps))
        trend = trend_of(annual)
        if trend is None:
            record.repairs.note(
                f"no trend: it needs {MIN_TREND_YEARS} whole years that each have "
                f"{MIN_MONTHS_A_YEAR} "
                f"months with {MIN_CLEAR_DAYS} clear days, and has "
                f"{np.sum(np.isfinite(annual) & whole)}"
            )
        transmittance_trend = trend_of(annual_transmittance)
        mean_cloud = float(np.nanmean(cloud)) if record.has("cloud") else None
        reported = record.rows["synop"] if record.has("synop") else cloud
        data = {
            "time": time,
            "ghi": ghi,
            "cloud_fraction": cloud,
            "transmittance": transmittance,
            "threshold": limit,
            "clear": arrays.from_numpy(clear, valid=judged),
        }
        monthly = {
            "year": series.years_of(by_month.keys),
            "month": by_month.keys % 12 + 1,
            "clear_days": arrays.from_numpy(
                by_month.total(clear).astype(np.int64), valid=by_month.total(judged) > 0
            ),
            "ghi_clear": ghi_clear,
            "anomaly": anomaly,
        }
        yearly = {
            "year": years.keys,
            "months": years.count(anomaly),
            "anomaly": annual,
            "anomaly_error": np.where(np.isnan(annual), np.nan, years.standard_error(anomaly)),
            "transmittance_anomaly": annual_transmittance,
            "seasonal_maximum": maxima,
            "whole": whole,
            "brightest_anomaly": brightest,
        }
        return ClearDays(
            data=table(data),
            monthly=table(monthly),
            annual=table(yearly),
            thresholds=thresholds,
            clear_share=float(clear.sum() / judged.sum()),
            mean_cloud=mean_cloud,
            trend=trend,
            corrected_trend=scale_trend(trend, *CORRECTION),
            site_corrected_trend=scale_trend(trend, *site_correction(mean_cloud)),
            transmittance_trend=transmittance_trend,
            corrected_transmittance_trend=scale_trend(
                transmittance_trend, TRANSMITTANCE_CORRECTION
            ),
            seasonal_maximum_trend=trend_of(maxima),
            change_points=steps,
            agreement=_agreement(clear[judged], reported[judged]),
        )


def site_correction(mean_cloud: float | None) -> tuple[float, float]:
    """The paper's factor for a site of this cloudiness, and its margin."""
    if mean_cloud is None or _SUNNY_SITE < mean_cloud < _CLOUDY_SITE:
        return CORRECTION
    return CLOUDY_CORRECTION if mean_cloud >= _CLOUDY_SITE else SUNNY_CORRECTION


def _calibrate(
    record: Measurements, months: np.ndarray, transmittance: np.ndarray, cloud: np.ndarray
) -> tuple[Threshold, ...]:
    """Each calendar month's threshold: the median of the single years' own.

    A month with m days of low cloud gives its m-th highest transmittance.
    """
    remedy = Message(
        "Give a longer record, or the thresholds themselves with {}.", Option("thresholds")
    )
    if not record.has("cloud"):
        raise record.refusal(
            "it has no cloud cover to calibrate the thresholds on.",
            Message(
                "Name the column with {}, or give {}.",
                naming_column("cloud_fraction", "okta"),
                Option("thresholds"),
            ),
        )
    both = np.where(np.isfinite(cloud), transmittance, np.nan)
    # Two oktas are exactly the limit, and the paper counts them as low in its synoptic check.
    low = cloud <= LOW_CLOUD + 1e-9 if record.in_oktas else cloud < LOW_CLOUD
    by_month = Groups(months)
    overlaps = by_month.count(both) >= MIN_DAYS_A_MONTH
    single = by_month.largest(both, by_month.count(np.where(low, both, np.nan)))
    overlap_years = np.bincount(by_month.keys[overlaps] % 12, minlength=12)
    if overlap_years.max() < MIN_OVERLAP_YEARS:
        raise record.refusal(
            f"too few overlapping years: GHI and cloud cover overlap in {overlap_years.max()}, "
            f"and calibration needs {MIN_OVERLAP_YEARS}.",
            remedy,
        )

    thresholds = []
    doubts: dict[str, list[str]] = {}
    for month in range(1, 13):
        values = single[overlaps & (by_month.keys % 12 == month - 1) & np.isfinite(single)]
        threshold, doubt = Threshold(month, None, years=len(values)), None
        if overlap_years[month - 1] < MIN_OVERLAP_YEARS:
            doubt = f"no threshold, with under {MIN_OVERLAP_YEARS} overlapping years of daylight"
        elif len(values) == 0:
            doubt = "no threshold, since no year has a day of low cloud"
        elif len(values) < _FEW_YEARS:
            doubt = f"a threshold that rests on under {_FEW_YEARS} years with low cloud"
            threshold = Threshold(month, float(np.median(values)), years=len(values))
        else:
            drawn = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
            lowest, highest = np.quantile(np.median(drawn, axis=1), (0.025, 0.975)).tolist()
            threshold = Threshold(month, float(np.median(values)), lowest, highest, len(values))
        thresholds.append(threshold)
        if doubt:
            doubts[doubt] = [*doubts.get(doubt, []), calendar.month_abbr[month]]
    for doubt, names in doubts.items():
        record.repairs.note(f"{', '.join(names)}: {doubt}")
    return tuple(thresholds)


def _agreement(clear: np.ndarray, cloud: np.ndarray) -> pa.Table:
    """Days counted by the method's verdict and the observer's, for each limit of cloud."""
    clear, cloud = clear[np.isfinite(cloud)], cloud[np.isfinite(cloud)]
    oktas = np.array(_OKTAS_COMPARED)
    low = 8 * cloud <= oktas[:, None] + 1e-9
    hits = np.sum(low & clear, axis=1)
    counts = {
        "true_positive": hits,
        "false_positive": np.sum(~low & clear, axis=1),
        "true_negative": np.sum(~low & ~clear, axis=1),
        "false_negative": np.sum(low & ~clear, axis=1),
    }
    with np.errstate(invalid="ignore"):
        shares = {"recall": hits / low.sum(axis=1), "precision": hits / clear.sum()}
    return table({"oktas": oktas, **counts, **shares})


def _supplied_thresholds(given: Any) -> tuple[Threshold, ...]:
    if isinstance(given, Real):
        given = [given] * 12
    elif isinstance(given, Mapping) and set(given) == set(range(1, 13)):
        given = [given[month] for month in range(1, 13)]
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else []
    if len(listed) != 12:
        raise InputError(
            "thresholds must be one transmittance, or twelve for the months 1 to 12 in order."
        )
    thresholds = []
    for month, item in enumerate(listed, 1):
        value = item.value if isinstance(item, Threshold) else item
        if value is not None:
            check_number(f"the threshold for {calendar.month_name[month]}", value, 0, 1)
        known = item if isinstance(item, Threshold) else Threshold(month, value)
        thresholds.append(known)
    return tuple(thresholds)


def _monthly_top(months: np.ndarray, latitude: float) -> np.ndarray:
    """The mean at the top of the atmosphere over all the days of each month, present or not."""
    days = series.month_starts(months)[:, None] + np.arange(31) * DAY
    top = top_of_atmosphere(days, latitude, SOLAR_CONSTANT)
    return top.mean(axis=1, where=series.months_of(days) == months[:, None])


def _seasonal_maxima(
    months: np.ndarray, transmittance: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """The mean of each year's seasonal maxima. December counts with the following winter."""
    seasons = Groups((months + 1) // 3)
    maxima = np.where(
        seasons.count(transmittance) >= _MIN_DAYS_A_SEASON, seasons.largest(transmittance), np.nan
    )
    # Near the poles a season never has a value, and then no year needs it.
    usual = len(np.unique(seasons.keys[np.isfinite(maxima)] % 4))
    by_year = Groups(seasons.keys // 4 + 1970)
    found = np.searchsorted(by_year.keys, years).clip(max=len(by_year.keys) - 1)
    return np.where(by_year.keys[found] == years, by_year.mean(maxima, usual)[found], np.nan)


def _summary(result: ClearDays) -> Iterator[str]:
    rows = [
        (calendar.month_abbr[t.month], t.value, t.low, t.high, t.years) for t in result.thresholds
    ]
    formats = {"month": "s", "threshold": ".4f", "low": ".4f", "high": ".4f", "years": "d"}
    yield from table_lines(formats, rows)
    judged = np.isfinite(numbers(result.data, "clear")).sum()
    yield labelled("Clear days", f"{100 * result.clear_share:.1f} % of the {judged:,} days judged")
    if result.mean_cloud is not None:
        yield "Against the days with at most so many oktas of cloud"
        formats = dict.fromkeys(result.agreement.column_names, ",d")
        formats |= {"recall": ".1%", "precision": ".1%"}
        yield from table_lines(formats, rows_of(result.agreement, formats))
    yield labelled("Clear-sky trend, raw", trend_text(result.trend, FLUX))
    if result.trend is None:
        return
    yield labelled(f"  corrected, × {CORRECTION[0]:.2f}", trend_text(result.corrected_trend, FLUX))
    if (own := site_correction(result.mean_cloud)) != CORRECTION:
        label = f"  at {100 * (result.mean_cloud or 0):.0f} % cloud, × {own[0]:.2f}"
        yield labelled(label, trend_text(result.site_corrected_trend, FLUX))
    yield labelled("In transmittance, raw", trend_text(result.transmittance_trend))
    label = f"  corrected, × {TRANSMITTANCE_CORRECTION}"
    yield labelled(label, trend_text(result.corrected_transmittance_trend))
    yield labelled("  by seasonal maxima", trend_text(result.seasonal_maximum_trend))
    yield from change_point_lines("Change points", result.change_points, result.trend, warn=True)


def _figure(result: ClearDays, title: str) -> Figure:
    """The paper's Fig. 4 to 7, and the seasonal maxima of Fig. 9."""
    figure, axes = sheet(title, "aa;bc;de", 9.5)
    ghi, clear = numbers(result.data, "ghi"), numbers(result.data, "clear")

    ax, days = axes["a"], stamps_of(result.data).astype("datetime64[us]")
    shown = days > days[np.isfinite(clear)][-1] - np.timedelta64(_DAYS_SHOWN, "D")
    for flag, color, label in ((0, PALE, "Cloudy"), (1, RED, "Clear")):
        rows = shown & (clear == flag)
        ax.plot(days[rows], ghi[rows], ".", ms=3.5, color=color, label=label)
    label_dates(ax)
    finish_axes(ax, "Daily means" + ("" if shown.all() else ", the last five years"), ylabel=FLUX)

    ax = axes["b"]
    value, low, high = np.array([(t.value, t.low, t.high) for t in result.thresholds], float).T
    error = np.nan_to_num([value - low, high - value])
    ax.errorbar(range(12), value, error, fmt="o", ms=4, capsize=3, color=BLUE)
    ax.set_xticks(range(12), calendar.month_abbr[1:])
    intervals = ", with 95 % intervals" if error.any() else ""
    finish_axes(ax, f"Thresholds{intervals}", ylabel="Transmittance")

    _by_okta(axes["c"], np.floor(8 * numbers(result.data, "cloud_fraction") + 0.5), clear)

    ax, annual = axes["d"], result.annual
    annual_series(ax, annual, "anomaly", BLUE)
    trend_line(ax, annual, "anomaly", result.trend, RED, "Raw")
    trend_line(ax, annual, "anomaly", result.corrected_trend, RED, "Corrected", ls="--")
    mark_steps(ax, result.change_points)
    finish_axes(ax, "Annual clear-sky anomaly", ylabel=FLUX)

    ax = axes["e"]
    annual_series(ax, annual, "seasonal_maximum", GREEN)
    trend_line(ax, annual, "seasonal_maximum", result.seasonal_maximum_trend, RED, "Trend")
    finish_axes(ax, "For comparison: the mean of the seasons' maxima", ylabel="Transmittance")
    return figure


def _by_okta(ax: Axes, okta: np.ndarray, clear: np.ndarray) -> None:
    if np.isnan(okta + clear).all():
        say_empty(ax, "No cloud cover in the input")
    else:
        cloudy, sunny = (
            np.bincount(okta[np.isfinite(okta) & (clear == flag)].astype(int), minlength=9)
            for flag in (0, 1)
        )
        ax.bar(range(9), sunny, color=RED, label="Clear")
        ax.bar(range(9), cloudy, bottom=sunny, color=PALE, label="Cloudy")
        ax.set_xticks(range(9))
    finish_axes(ax, "Days by their cloud cover", "Oktas", "Days")
