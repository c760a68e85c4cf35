"""Monthly clear-sky transmission by quantile regression (Renner et al. 2019)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsky.climate import series
from fastsky.climate.geometry import DARK, solar_dates
from fastsky.climate.measurements import Measurements, naming_column
from fastsky.climate.method import run_method_on_frame
from fastsky.climate.presentation import (
    BLUE,
    FLUX,
    PALE,
    RED,
    SLATE,
    annual_series,
    cell_text,
    change_point_lines,
    finish_axes,
    label_dates,
    labelled,
    last_months,
    mark_steps,
    mid_months,
    say_empty,
    sheet,
    stamps_of,
    trend_line,
    trend_text,
)
from fastsky.climate.series import HALF_HOUR, Groups, numbers, or_none, table, whole_numbers
from fastsky.climate.station_input import StationInput
from fastsky.climate.trends import (
    ChangePoint,
    Trend,
    find_change_points,
    fit_trend,
    name_part_years,
    step_warning,
)
from fastsky.engine.arrays import frozen
from fastsky.engine.batch import DAY
from fastsky.engine.job import InputNeeds
from fastsky.engine.regression import quantile_lines
from fastsky.errors import Either, Message
from fastsky.frames.signatures import Stamp
from fastsky.io.units import Units
from fastsky.plot.style import MUTED
from fastsky.validation import check_count, check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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
        `status`: "fitted", "polar", "sparse" or "cloudy". `month_beta` and `month_r1` are the fit
        to the month alone, also where that was rejected.
    samples : frame
        The points that were fitted: `time` (the interval's centre), `ghi` and `potential`.
    quantile : float
        The quantile that was fitted.
    beta, r1 : float or None
        The fit to the whole record.
    trend : Trend or None
        Of the annual anomalies of `beta`.
    annual : frame
        `year`, the `months` with a slope, whether the year is `whole`, and its mean `beta`, `ghi`,
        `ghi_clear` and `cloud_effect`. A mean may lack one month, which then counts as usual.
    clear_sky_trend, cloud_effect_trend : Trend or None
        Of the annual means of `ghi_clear` and of `cloud_effect`.
    change_points : tuple of ChangePoint
        The steps in the clear-sky flux, which point to a change of instrument.
    """

    data: Any
    samples: Any
    quantile: float
    beta: float | None
    r1: float | None
    trend: Trend | None
    annual: Any
    clear_sky_trend: Trend | None
    cloud_effect_trend: Trend | None
    change_points: tuple[ChangePoint, ...]


class _Month(NamedTuple):
    status: str
    beta: float = np.nan
    beta_error: float = np.nan
    intercept: float = np.nan
    r1: float = np.nan
    window: float = np.nan
    own_beta: float = np.nan
    own_r1: float = np.nan


def transmission(
    frame: Any,
    site: Any = None,
    *,
    quantile: float = 0.85,
    resamples: int = 200,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    units: Units = None,
    factor: float | None = None,
    corrections: Any = None,
) -> Transmission:
    """Estimate each month's clear-sky transmission, clear-sky flux and cloud radiative effect.

    Parameters
    ----------
    frame : Polars or pandas frame, Series, Arrow table, or Record; or a list, joined by time
        One station's `time` and `ghi` (W/m²), at a step of an hour or less. Where GHI is missing
        it is summed from `dni` and `dhi`.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    quantile : float
        The share of the points that lies below the fitted line.
    resamples : int
        How often whole days are drawn again for the slope's standard error; 0 for none.
    tz : str, optional
        The zone of stamps that have none: an IANA name or an offset such as "-07:00".
    stamp : {"start", "center", "end"}, optional
        The instant of its interval that a stamp marks. Half-hourly and hourly input needs it.
    columns, units, factor, corrections : optional
        As in `fastsky.read`. `units` may name a role, as in {"sunshine": "min"}.

    Returns
    -------
    Transmission
        Its `data` has a row a month, in the library of `frame`.

    References
    ----------
    Renner, Wild, Schwarz and Kleidon 2019, Earth and Space Science 6, 1532,
    doi:10.1029/2019EA000686.

    Examples
    --------
    >>> import numpy as np, polars as pl, fastsky
    >>> time = np.arange("2021-03", "2021-05", dtype="datetime64[h]").astype("datetime64[us]")
    >>> height = -np.cos(np.arange(len(time)) * np.pi / 12)  # A synthetic sun at the equator.
    >>> frame = pl.DataFrame({"time": time, "ghi": 1100 * height.clip(0) ** 1.2})
    >>> result = fastsky.climate.transmission(frame, fastsky.Site(0, 0, 0), stamp="center")
    >>> result.data["status"].to_list()
    ['fitted', 'fitted']
    """
    return run_method_on_frame(
        TransmissionMethod(quantile, resamples),
        frame,
        site,
        tz=tz,
        stamp=stamp,
        columns=columns,
        units=units,
        factor=factor,
        corrections=corrections,
    )


@dataclass(frozen=True)
class TransmissionMethod:
    """The method of `transmission`, with its options checked."""

    quantile: float = 0.85
    resamples: int = 200

    def __post_init__(self) -> None:
        check_number("quantile", self.quantile, 0.5, 0.999)
        if self.resamples != 0:
            check_count("resamples", self.resamples, MIN_RESAMPLES)

    @property
    def needs(self) -> InputNeeds:
        return InputNeeds(required=(), optional=("ghi", "dni", "dhi"))

    def summary(self, result: Transmission) -> Iterator[str]:
        return _summary(result)

    def figure(self, result: Transmission, title: str) -> Figure:
        return _figure(result, title)

    def apply(self, station: StationInput) -> Transmission:
        record = _regression_record(station)
        months = _months_covered(record)
        measured = record.rows.take(np.flatnonzero(np.isfinite(record.rows["ghi"])))
        time, ghi = measured.time, measured["ghi"]
        potential = record.potential(time)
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
        beta, error, intercept, r1, window, own_beta, own_r1 = np.array([fit[1:] for fit in fits]).T
        for name, remark in _REMARKS.items():
            record.repairs.count(remark, status.count(name))
        record.repairs.count(
            "months with too many gaps for a mean GHI or a cloud effect",
            np.sum(np.isnan(means[0]) & np.isfinite(beta)),
        )
        clear = np.where(np.array(status) == "polar", 1, beta) * means[1]
        years = Groups(series.years_of(months))
        fluxes = {"ghi": means[0], "ghi_clear": clear, "cloud_effect": means[0] - clear}
        covered = months[~np.isin(status, ("polar", "sparse"))]
        dark = np.unique(months[np.array(status) == "polar"] % 12)
        sunlit = np.setdiff1d(np.arange(12), dark)
        whole = series.whole_years(years.keys, covered, sunlit)
        annual = {"beta": _annual_mean(months, beta, len(sunlit))}
        annual |= {name: _annual_mean(months, values, 12) for name, values in fluxes.items()}
        anomaly = years.mean(series.anomalies(months, beta), min(_MIN_MONTHS_A_YEAR, len(sunlit)))
        name_part_years(years.keys, years.count(beta) > 0, whole, record.repairs)
        anomaly = np.where(whole, anomaly, np.nan)
        if steps := find_change_points(years.keys, anomaly * means[1].mean()):
            record.repairs.note(step_warning(steps))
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
            "month_beta": own_beta,
            "month_r1": own_r1,
        }
        return Transmission(
            data=table(data),
            samples=table({"time": record.instants(time), "ghi": ghi, "potential": potential}),
            quantile=self.quantile,
            beta=or_none(overall.slope) if usable else None,
            r1=or_none(overall.r1) if usable else None,
            trend=fit_trend(years.keys, anomaly),
            annual=table(
                {"year": years.keys, "months": years.count(beta), "whole": whole, **annual}
            ),
            clear_sky_trend=fit_trend(years.keys, np.where(whole, annual["ghi_clear"], np.nan)),
            cloud_effect_trend=fit_trend(
                years.keys, np.where(whole, annual["cloud_effect"], np.nan)
            ),
            change_points=steps,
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
        own = np.nan, np.nan
        for width, rows in candidates:
            fit = QuantileFit(potential[rows], ghi[rows], self.quantile)
            if width == 1:
                own = fit.slope, fit.r1
            if fit.r1 > MIN_R1 and abs(fit.slope - overall) < MAX_DEPARTURE * overall:
                error = np.nan
                if self.resamples:
                    error = fit.resampled_slopes(dates[rows], self.resamples, seed=0).std(ddof=1)
                return _Month("fitted", fit.slope, error, fit.intercept, fit.r1, width, *own)
        return _Month("cloudy", own_beta=own[0], own_r1=own[1])


def windows(time: np.ndarray, month: int) -> Iterator[tuple[int, slice]]:
    """The width and the rows of each window around a month, narrowest first."""
    for width in WINDOWS:
        edges = series.month_starts(np.array([month - width // 2, month + width // 2 + 1]))
        yield width, slice(*np.searchsorted(time, edges))


def _annual_mean(months: np.ndarray, values: np.ndarray, expected: int) -> np.ndarray:
    """Each year's mean of `expected` months. One that is missing takes its usual value."""
    usual = Groups(months % 12).mean(values)
    anomaly = Groups(series.years_of(months)).mean(series.anomalies(months, values), expected - 1)
    return anomaly + (np.nanmean(usual) if np.isfinite(usual).sum() >= max(expected, 1) else np.nan)


def _regression_record(station: StationInput) -> Measurements:
    record = station.measurements(HALF_HOUR)
    if record.step == DAY:
        raise record.refusal(
            "it has a row a day, and the transmission needs a step of an hour or less.",
            Message("For daily means use {}.", Either("clear_days", "clear-days")),
        )
    if "ghi" not in record.rows:
        raise station.lacking("ghi")
    if not record.has("ghi"):
        raise record.refusal(
            Message("it has no usable GHI. Check the column with {}.", naming_column("ghi"))
        )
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
    return record.potential(grid)


def _summary(result: Transmission) -> Iterator[str]:
    formats = {"year": "d", "month": "d", "beta": ".4f", "beta_error": ".4f", "r1": ".3f"}
    formats |= {"window": "d", "ghi": ".1f", "ghi_clear": ".1f", "cloud_effect": ".1f"}
    yield from last_months(result.data, formats | {"status": "s"})
    if result.beta is not None:
        yield labelled("Whole record", f"beta {result.beta:.4f}, R1 {cell_text(result.r1, '.3f')}")
    yield labelled("Trend of beta", trend_text(result.trend))
    if result.trend is not None:
        yield labelled("  of the clear-sky flux", trend_text(result.clear_sky_trend, FLUX))
        yield labelled("  of the cloud effect", trend_text(result.cloud_effect_trend, FLUX))
        yield from change_point_lines(
            "Change points", result.change_points, result.trend, warn=True
        )


class QuantileFit:
    """The exact line below which the share `quantile` of the points lies.

    `intercept`, `slope` and `r1` are NaN where the points cannot settle a line. R1 is Koenker and
    Machado's: the share of the best constant's loss that the line removes.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, quantile: float) -> None:
        self._order = np.argsort(x)
        self._x, self._y = frozen(x[self._order]), frozen(y[self._order])
        self._quantile = quantile
        lines = self._lines(np.zeros(len(x), np.int64), np.ones((1, 1)), guess=1.0)
        self.intercept, self.slope, loss = map(float, lines[0])
        self.r1 = np.nan
        if np.isfinite(loss):
            rank = int(quantile * len(y))
            about_constant = y - np.partition(y, rank)[rank]
            constant_loss = float(np.sum(about_constant * (quantile - (about_constant < 0))))
            self.r1 = 1 - loss / constant_loss if constant_loss else np.nan

    def resampled_slopes(self, group: np.ndarray, resamples: int, seed: int) -> np.ndarray:
        """The slope when whole groups of points are drawn again, with replacement."""
        names, group = np.unique(group[self._order], return_inverse=True)
        chances = np.full(len(names), 1 / len(names))
        counts = np.random.default_rng(seed).multinomial(len(names), chances, resamples)
        slopes = self._lines(group, counts.astype(float), guess=self.slope)[:, 1]
        return slopes[np.isfinite(slopes)]

    def _lines(self, group: np.ndarray, counts: np.ndarray, guess: float) -> np.ndarray:
        return quantile_lines(
            self._x, self._y, frozen(group), frozen(counts), float(self._quantile), guess
        )


def _figure(result: Transmission, title: str) -> Figure:
    """The paper's Fig. 1 and 6, and the fluxes that follow."""
    if result.trend is None:
        figure, axes = sheet(title, "ab;ac", 6.2, width_ratios=(2, 3))
    else:
        figure, axes = sheet(title, "ab;ac;de", 9.3, width_ratios=(2, 3))
        for ax, name, trend, color, heading in (
            (axes["d"], "cloud_effect", result.cloud_effect_trend, SLATE, "cloud radiative effect"),
            (axes["e"], "ghi_clear", result.clear_sky_trend, BLUE, "clear-sky flux"),
        ):
            annual_series(ax, result.annual, name, color)
            trend_line(ax, result.annual, name, trend, RED, "Trend")
            finish_axes(ax, f"Annual {heading}", ylabel=FLUX)
        mark_steps(axes["e"], result.change_points)
    data, months = result.data, mid_months(result.data)
    _best_month(axes["a"], result, months)

    ax = axes["b"]
    beta, error = numbers(data, "beta"), numbers(data, "beta_error")
    ax.fill_between(months, beta - error, beta + error, color=PALE, alpha=0.4, lw=0)
    ax.plot(months, beta, "o-", ms=3, lw=1, color=BLUE, label="Slope ± standard error")
    if (wider := numbers(data, "window") > 1).any():
        ax.plot(months[wider], beta[wider], "x", ms=7, color=RED, label="From a wider window")
    if result.beta is not None:
        ax.axhline(result.beta, color=MUTED, ls="--", lw=1, label="Whole record")
    finish_axes(ax, "Clear-sky transmission", ylabel="β")

    ax = axes["c"]
    ax.sharex(axes["b"])
    for name, color, label in (
        ("ghi_clear", BLUE, "Clear sky"),
        ("ghi", SLATE, "Measured"),
        ("cloud_effect", RED, "Cloud radiative effect"),
    ):
        ax.plot(months, numbers(data, name), "o-", ms=3, lw=1, color=color, label=label)
    ax.set_xlim(months[0] - np.timedelta64(20, "D"), months[-1] + np.timedelta64(20, "D"))
    label_dates(ax)
    finish_axes(ax, "Monthly means", ylabel=FLUX)
    return figure


def _best_month(ax: Axes, result: Transmission, months: np.ndarray) -> None:
    r1 = numbers(result.data, "r1")
    if np.isnan(r1).all():
        say_empty(ax, "No month could be fitted")
        finish_axes(ax, "")
        return
    place = int(np.nanargmax(r1))
    row = result.data.slice(place, 1).to_pylist()[0]
    month = months[place].astype("datetime64[M]")
    rows = dict(windows(stamps_of(result.samples), int(month.astype(np.int64))))[row["window"]]
    x, y = numbers(result.samples, "potential")[rows], numbers(result.samples, "ghi")[rows]
    ax.plot(x, y, ".", ms=3, alpha=0.5, color=BLUE)
    ends = np.array([0, x.max()])
    label = f"{result.quantile:.0%} quantile: β {row['beta']:.3f}, R1 {row['r1']:.2f}"
    ax.plot(ends, row["intercept"] + row["beta"] * ends, color=RED, label=label)
    finish_axes(ax, f"The best fit, {month}", f"Potential radiation ({FLUX})", f"GHI ({FLUX})")
