"""Daily irradiance rebuilt from hours of sunshine (García et al. 2014)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.climate import series
from fastsky.climate.garcia_2014.angstrom import (
    ALL_DAYS,
    CLASSES,
    MIN_DAYS,
    PAPER,
    Coefficients,
    classes_of,
    clearness_from,
    fit_lines,
)
from fastsky.climate.geometry import DARK, day_length, top_of_atmosphere
from fastsky.climate.measurements import Measurements, naming_column
from fastsky.climate.method import run_method_on_frame
from fastsky.climate.presentation import (
    BLUE,
    FLUX,
    GREEN,
    PALE,
    RED,
    SLATE,
    annual_series,
    change_point_lines,
    decimal_years,
    finish_axes,
    labelled,
    rows_of,
    sheet,
    stamps_of,
    table_lines,
    trend_line,
    trend_text,
)
from fastsky.climate.series import SEASONS, Groups, month_starts, months_of, numbers, table
from fastsky.climate.station_input import StationInput
from fastsky.climate.trends import MIN_YEARS, ChangePoint, Trend, find_change_points, fit_trend
from fastsky.engine.batch import DAY
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Message, Option
from fastsky.plot.style import FONT_SIZE, INK, MUTED
from fastsky.validation import check_choice, check_count, check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SOLAR_CONSTANT = 1367.0
MEGAJOULES_A_DAY = 0.0864
MODELS = ("classes", "overall", "paper")
CLOUDY_FCS = 40
DRIFT_CONFIDENCE = 0.99
_SMOOTHING_YEARS = 5
_MIN_DAYS_A_YEAR = 30
_MIN_DAYS_A_MONTH = 20


@dataclass(frozen=True, eq=False)
class Sunshine:
    """The result of `sunshine`. Fluxes are daily means in W/m²; times 0.0864 they are MJ/m².

    Attributes
    ----------
    data : frame
        A row a day: `time`, `sunshine` (hours), the fraction of clear sky `fcs` (per cent), `ghi`,
        `ghi_estimate`, and `ghi_joined`, which is the measurement or else the estimate.
    annual : frame
        `year`, `days`, and annual means: `anomaly` of the joined series with `anomaly_smooth`
        over five years; `cloudy_anomaly` and `sunny_anomaly`, split at an FCS of 40 %; and, on
        the days that have both, `estimate_anomaly`, `measured_anomaly` and their `difference`.
        All but the smooth one have a standard error, such as `anomaly_error`.
    errors : frame
        Estimate minus measurement, for each `group` (all days, a season or a class): `days`,
        `bias`, `median`, `rmse`, `rmse_percent` (of the mean measurement) and `correlation`.
    errors_basis : str
        The days that `errors` rests on, and whether the fit saw them.
    model : str
        "classes", "overall", "paper" or "supplied": where the estimates come from.
    coefficients : tuple of Coefficients
        The lines of that model.
    fits : tuple of Coefficients
        Every line that the record can be fitted with, overall and by class.
    trend : Trend or None
        Of the annual anomalies of the joined series.
    change_points : tuple of ChangePoint
        Its steps, in order of time. They are sought only with ten years or more.
    drift : Trend or None
        Of the annual mean of estimate minus measurement, judged at 99 %.
    drift_change_points : tuple of ChangePoint
        The steps in that difference, which point to a change of instrument.
    """

    data: Any
    annual: Any
    errors: Any
    errors_basis: str
    model: str
    coefficients: tuple[Coefficients, ...]
    fits: tuple[Coefficients, ...]
    trend: Trend | None
    change_points: tuple[ChangePoint, ...]
    drift: Trend | None
    drift_change_points: tuple[ChangePoint, ...]


def sunshine(
    frame: Any,
    site: Any = None,
    *,
    coefficients: str | tuple[float, float] | Sequence[Coefficients] | None = None,
    fit_years: tuple[int, int] | None = None,
    max_sunshine: float | None = None,
    tz: str | None = None,
    stamp: str | None = None,
) -> Sunshine:
    """Rebuild daily irradiance from hours of sunshine, and look for its drift and change points.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record
        One station's `time`, `sunshine` (hours) and, where measured, daily mean `ghi` (W/m²).
        Finer data are summed to days. At steps up to ten minutes `dni` can replace `sunshine`.
    site : Site or pvlib Location, optional
        Not needed if the record states it.
    coefficients : {"classes", "overall", "paper"}, (slope, intercept) or Coefficients, optional
        A fit for each class of the fraction of clear sky, one fit, the paper's Table 5, or your
        own lines. By default "classes", or "paper" with a warning if there is no GHI.
    fit_years : (int, int), optional
        The first and the last year to fit to. The errors then come from the other years.
    max_sunshine : float, optional
        The hours that make a fraction of clear sky of 100 %; by default each day's length.
    tz, stamp : str, optional
        As in `transmission`. A plain date needs neither.

    Returns
    -------
    Sunshine
        Its `data` has a row a day, in the library of `frame`.

    References
    ----------
    García et al. 2014, Re-construction of global solar radiation time series from 1933 to 2013 at
    the Izaña Atmospheric Observatory, Atmospheric Measurement Techniques Discussions.
    """
    method = SunshineMethod(coefficients, fit_years, max_sunshine)
    return run_method_on_frame(method, frame, site, tz, stamp, dated=("data",))


class SunshineMethod:
    """The method of `sunshine`, with its options checked."""

    def __init__(
        self,
        coefficients: Any = None,
        fit_years: tuple[int, int] | None = None,
        max_sunshine: float | None = None,
    ) -> None:
        self._model, self._given = coefficients, None
        if isinstance(coefficients, str):
            check_choice("coefficients", coefficients, MODELS)
        elif coefficients is not None:
            self._model, self._given = "supplied", _supplied_lines(coefficients)
        if fit_years is not None:
            if not isinstance(fit_years, Sequence) or len(fit_years) != 2:
                raise InputError(f"fit_years is {fit_years!r}. Give the first and the last year.")
            check_count("the first of fit_years", fit_years[0], 1)
            check_count("the last of fit_years", fit_years[1], fit_years[0])
        if max_sunshine is not None:
            check_number("max_sunshine", max_sunshine, 1, 24)
        self._fit_years, self._max_sunshine = fit_years, max_sunshine

    @property
    def needs(self) -> InputNeeds:
        return InputNeeds(required=(), optional=("sunshine", "dni", "ghi"))

    def summary(self, result: Sunshine) -> Iterator[str]:
        return _summary(result)

    def figure(self, result: Sunshine, title: str) -> Figure:
        return _figure(result, title)

    def apply(self, station: StationInput) -> Sunshine:
        record = station.measurements(DAY)
        if "sunny" not in record.rows:
            raise record.refusal(
                "it has neither hours of sunshine nor DNI to count them from.",
                Message("Name the column with {}.", naming_column("sunshine", "dni")),
            )
        time, hours = record.rows.time, (24 * record.rows["sunny"]).round(9)
        ghi = record.rows.columns.get("ghi", np.full(len(time), np.nan))
        top = top_of_atmosphere(time, record.site.latitude, SOLAR_CONSTANT)
        sunlit = np.where(top > DARK, 1.0, np.nan)
        record.repairs.count(
            "days of polar night or near it, which have no estimate", (top <= DARK).sum()
        )
        relative = hours / (day_length(time, record.site.latitude) * sunlit)
        if np.isnan(relative).all():
            cause = (
                "it lies wholly in polar night" if top.max() <= DARK else "it has no sunshine data"
            )
            raise record.refusal(f"{cause}, so there is nothing to estimate from.")
        fcs = 100 * (hours * sunlit / self._max_sunshine if self._max_sunshine else relative)
        classes, months = classes_of(fcs), series.months_of(time)
        years = series.years_of(months)

        first, last = self._fit_years or (years[0], years[-1])
        clearness = np.where((years >= first) & (years <= last), ghi / (top * sunlit), np.nan)
        fits = fit_lines(relative, clearness, classes)
        model, lines = self._choose(record, fits, int(np.isfinite(relative + clearness).sum()))
        estimate = top * clearness_from(lines, relative, classes)
        joined = np.where(np.isnan(ghi), estimate, ghi)

        tested, basis = estimate, "days that the coefficients were not fitted to"
        if np.isnan(estimate + ghi).all():
            basis = "nothing, since no day has both values"
        elif model in ("classes", "overall"):
            unseen, basis = _unseen_clearness(model, relative, clearness, classes, years, ghi)
            tested = top * unseen

        annual = _annual_means(months, joined, fcs, estimate, ghi)
        if np.isfinite(annual["anomaly"]).sum() < MIN_YEARS:
            record.repairs.note(f"change points were not sought, since they need {MIN_YEARS} years")
        data = {"time": time, "sunshine": hours, "fcs": fcs, "ghi": ghi}
        return Sunshine(
            data=table(data | {"ghi_estimate": estimate, "ghi_joined": joined}),
            annual=table(annual),
            errors=_error_table(tested, ghi, series.seasons_of(months), classes),
            errors_basis=basis,
            model=model,
            coefficients=lines,
            fits=fits,
            trend=fit_trend(annual["year"], annual["anomaly"]),
            change_points=find_change_points(annual["year"], annual["anomaly"]),
            drift=fit_trend(annual["year"], annual["difference"], DRIFT_CONFIDENCE),
            drift_change_points=find_change_points(annual["year"], annual["difference"]),
        )

    def _choose(
        self, record: Measurements, fits: tuple[Coefficients, ...], days: int
    ) -> tuple[str, tuple[Coefficients, ...]]:
        if self._given:
            return "supplied", self._given
        if self._model is None and self._fit_years is None and not record.has("ghi"):
            record.repairs.note(
                "there is no GHI to fit to, so the paper's coefficients were used: they are for "
                "Izaña, 2,400 m up, and overestimate at most other sites"
            )
            return "paper", PAPER
        if self._model == "paper":
            return "paper", PAPER
        if not fits:
            raise record.refusal(
                f"a fit needs {MIN_DAYS} days with both GHI and sunshine, of varied length, and "
                f"{'the years chosen have' if self._fit_years else 'it has'} {days}.",
                Message(
                    "Give a longer overlap, or {} or a slope and an intercept.",
                    Option("coefficients", "paper"),
                ),
            )
        if self._model == "overall":
            return "overall", fits[:1]
        if empty := [name for name in CLASSES if name not in {line.fcs for line in fits}]:
            record.repairs.note(
                f"FCS {', '.join(empty)} %: under {MIN_DAYS} days of varied sunshine to fit to, "
                "so the overall line was used"
            )
        return "classes", fits if empty else fits[1:]


def _supplied_lines(given: Any) -> tuple[Coefficients, ...]:
    items = tuple(given) if isinstance(given, Sequence) else ()
    if items and all(isinstance(item, Coefficients) for item in items):
        names = {item.fcs for item in items}
        if ALL_DAYS in names or names >= set(CLASSES):
            return items
    elif len(items) == 2:
        check_number("the slope", items[0], 0, 1)
        check_number("the intercept", items[1], 0, 1)
        return (Coefficients(ALL_DAYS, float(items[0]), float(items[1])),)
    raise InputError(
        f"coefficients must be one of {', '.join(MODELS)}; a slope and an intercept; "
        "or the coefficients of an earlier result."
    )


def _unseen_clearness(
    model: str,
    relative: np.ndarray,
    clearness: np.ndarray,
    classes: np.ndarray,
    years: np.ndarray,
    ghi: np.ndarray,
) -> tuple[np.ndarray, str]:
    """Estimates to judge the model by: as far as can be, from fits that did not see the day."""

    def estimate(fitted_to: np.ndarray) -> np.ndarray:
        lines = fit_lines(relative, fitted_to, classes)
        return clearness_from(lines if model == "classes" else lines[:1], relative, classes)

    held_out = np.isnan(clearness) & np.isfinite(ghi + relative)
    if held_out.any():
        return np.where(held_out, estimate(clearness), np.nan), "the years left out of the fit"
    unseen = np.full(len(years), np.nan)
    for year in np.unique(years[np.isfinite(clearness + relative)]):
        own = years == year
        unseen[own] = estimate(np.where(own, np.nan, clearness))[own]
    if np.isnan(unseen[np.isfinite(clearness + relative)]).any():
        return estimate(clearness), "the days of the fit itself, so they flatter it"
    return unseen, "each year in turn, left out of the fit"


def _error_table(
    estimate: np.ndarray, ghi: np.ndarray, seasons: np.ndarray, classes: np.ndarray
) -> pa.Table:
    both = np.isfinite(estimate + ghi)
    groups = {ALL_DAYS: both}
    groups |= {name: both & (seasons == place) for place, name in enumerate(SEASONS)}
    groups |= {name: both & (classes == place) for place, name in enumerate(CLASSES)}
    names = ("bias", "median", "rmse", "rmse_percent", "correlation")
    values = np.array([_errors(estimate[rows], ghi[rows]) for rows in groups.values()]).T
    days = np.array([rows.sum() for rows in groups.values()])
    return table({"group": list(groups), "days": days, **dict(zip(names, values, strict=True))})


def _errors(estimate: np.ndarray, ghi: np.ndarray) -> tuple[float, ...]:
    if len(ghi) < 3 or np.ptp(ghi) == 0 or np.ptp(estimate) == 0:
        return (np.nan,) * 5
    miss = estimate - ghi
    rmse = np.sqrt(np.mean(miss**2))
    correlation = np.corrcoef(estimate, ghi)[0, 1]
    return miss.mean(), np.median(miss), rmse, 100 * rmse / ghi.mean(), correlation


def _annual_means(
    months: np.ndarray, joined: np.ndarray, fcs: np.ndarray, estimate: np.ndarray, ghi: np.ndarray
) -> dict[str, np.ndarray]:
    years = Groups(series.years_of(months))
    both = np.isfinite(estimate + ghi)

    def anomalies(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        return series.anomalies(months, np.where(where, values, np.nan))

    daily = {
        "anomaly": (series.anomalies(months, joined), _MIN_DAYS_A_YEAR),
        "cloudy_anomaly": (anomalies(joined, fcs <= CLOUDY_FCS), 2),
        "sunny_anomaly": (anomalies(joined, fcs > CLOUDY_FCS), 2),
        "estimate_anomaly": (anomalies(estimate, both), _MIN_DAYS_A_YEAR),
        "measured_anomaly": (anomalies(ghi, both), _MIN_DAYS_A_YEAR),
        "difference": (estimate - ghi, _MIN_DAYS_A_YEAR),
    }
    columns = {"year": years.keys, "days": years.count(joined)}
    for name, (values, days) in daily.items():
        columns[name] = mean = years.mean(values, days)
        columns[f"{name}_error"] = np.where(np.isnan(mean), np.nan, years.standard_error(values))
    columns["anomaly_smooth"] = series.moving_mean(years.keys, columns["anomaly"], _SMOOTHING_YEARS)
    return columns


def _summary(result: Sunshine) -> Iterator[str]:
    yield f"H/H0 = slope × n/N + intercept, with the model '{result.model}'"
    formats = {"fcs": "s", "slope": ".3f", "slope_error": ".3f", "intercept": ".3f"}
    formats |= {"intercept_error": ".3f", "days": ",d"}
    lines = [(line, "used") for line in result.coefficients]
    lines += [(line, "not used") for line in result.fits if line not in result.coefficients]
    rows = [(*(getattr(line, name) for name in formats), use) for line, use in lines]
    yield from table_lines(formats | {"": "s"}, rows)
    if numbers(result.errors, "days").any():
        yield f"Estimate minus measurement in W/m², on {result.errors_basis}"
        formats = {"group": "s", "days": ",d", "bias": ".1f", "median": ".1f", "rmse": ".1f"}
        formats |= {"rmse_percent": ".1f", "correlation": ".3f"}
        yield from table_lines(formats, rows_of(result.errors, formats))
        yield labelled("Drift of that difference", trend_text(result.drift, FLUX))
        yield from change_point_lines(
            "  its change points", result.drift_change_points, result.drift
        )
    for label, name in (("Mean estimate", "ghi_estimate"), ("Mean joined series", "ghi_joined")):
        mean = np.nanmean(numbers(result.data, name))
        yield labelled(label, f"{mean:.1f} W/m², or {mean * MEGAJOULES_A_DAY:.2f} MJ/m² a day")
    yield labelled("Trend", trend_text(result.trend, FLUX))
    yield from change_point_lines("Change points", result.change_points, result.trend)


def _figure(result: Sunshine, title: str) -> Figure:
    """The paper's Fig. 4 to 7."""
    data, annual = result.data, result.annual
    ghi, estimate = numbers(data, "ghi"), numbers(data, "ghi_estimate")
    compared = np.isfinite(ghi + estimate)
    layout, height = ("aaa;bbb;ccc;def", 11.5) if compared.any() else ("a;b;c", 8.5)
    figure, axes = sheet(title, layout, height)

    ax, time = axes["a"], stamps_of(data)
    months = Groups(months_of(time))
    middles = decimal_years(month_starts(months.keys)) + 1 / 24
    measured = months.mean(ghi, _MIN_DAYS_A_MONTH)
    joined = months.mean(numbers(data, "ghi_joined"), _MIN_DAYS_A_MONTH)
    ax.plot(middles, joined, color=PALE, lw=0.7)
    rebuilt = np.where(np.isnan(measured), joined, np.nan)
    for values, color, label in ((rebuilt, RED, "From sunshine"), (measured, SLATE, "Measured")):
        if np.isfinite(values).any():
            ax.plot(middles, values, ".", ms=3.5, color=color, label=label)
    ax.ticklabel_format(axis="x", useOffset=False)
    finish_axes(ax, "Monthly means", ylabel=FLUX)

    ax = axes["b"]
    annual_series(ax, annual, "anomaly", BLUE, "Mean ± standard error")
    if np.isfinite(smooth := numbers(annual, "anomaly_smooth")).any():
        ax.plot(numbers(annual, "year"), smooth, color=RED, lw=2, label="Five-year mean")
    for point in result.change_points:
        ax.axvline(point.year + 0.5, ymax=0.88, color=MUTED, ls="--", lw=1)
        label, place = f" {point.year}, p = {point.p_value:.2g}", ax.get_xaxis_transform()
        ax.text(point.year + 0.5, 0.03, label, transform=place, size=FONT_SIZE, color=INK)
    finish_axes(ax, "Annual anomaly, and its change points", ylabel=FLUX)

    ax = axes["c"]
    annual_series(ax, annual, "cloudy_anomaly", SLATE, f"FCS up to {CLOUDY_FCS} %")
    annual_series(ax, annual, "sunny_anomaly", RED, f"FCS over {CLOUDY_FCS} %")
    finish_axes(ax, "Annual anomaly of cloudy and of sunny days", ylabel=FLUX)

    if compared.any():
        _comparison(axes, result, ghi[compared], estimate[compared], numbers(data, "fcs")[compared])
    return figure


def _comparison(
    axes: dict[str, Axes], result: Sunshine, ghi: np.ndarray, estimate: np.ndarray, fcs: np.ndarray
) -> None:
    ax = axes["d"]
    ax.plot(ghi, estimate, ".", ms=2, alpha=0.3, color=BLUE, rasterized=True)
    ax.plot([0, ghi.max()], [0, ghi.max()], color=RED, lw=1)
    finish_axes(ax, "Daily means", f"Measured ({FLUX})", f"Estimated ({FLUX})")

    ax, classes = axes["e"], classes_of(fcs)
    ax.boxplot(
        [(estimate - ghi)[classes == place] for place in range(len(CLASSES))],
        medianprops={"color": RED},
        flierprops={"marker": "+", "markersize": 3, "markeredgecolor": PALE},
    )
    ax.set_xticks(range(1, len(CLASSES) + 1), CLASSES)
    finish_axes(ax, "Estimate minus measurement", "Fraction of clear sky (%)", FLUX)

    ax = axes["f"]
    annual_series(ax, result.annual, "difference", GREEN)
    trend_line(ax, result.annual, "difference", result.drift, RED, "Drift")
    finish_axes(ax, "Its annual mean", ylabel=FLUX)
