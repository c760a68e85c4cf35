"""Daily irradiance rebuilt from hours of sunshine (García et al. 2014)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any, Literal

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
from fastsky.climate.geometry import DARK, day_length, sunlit_months, top_of_atmosphere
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
    mark_steps,
    rows_of,
    sheet,
    stamps_of,
    table_lines,
    trend_line,
    trend_text,
)
from fastsky.climate.series import SEASONS, Groups, month_starts, months_of, numbers, table
from fastsky.climate.station_input import StationInput
from fastsky.climate.trends import (
    MIN_YEARS,
    ChangePoint,
    Trend,
    find_change_points,
    fit_trend,
    name_part_years,
)
from fastsky.engine.batch import DAY
from fastsky.engine.job import InputNeeds
from fastsky.errors import Either, InputError, Message, Option, quote
from fastsky.frames.signatures import Stamp
from fastsky.io.units import Units
from fastsky.validation import check_choice, check_count, check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SOLAR_CONSTANT = 1367.0
MEGAJOULES_A_DAY = 0.0864
MODELS = ("classes", "overall", "paper")
CLOUDY_FCS = 40
DRIFT_CONFIDENCE = 0.99
_FITTED = ("classes", "overall")
_MIN_DAYS_FOR_BIAS = 15
_SMOOTHING_YEARS = 5
_HALF_A_YEAR = 183
_MIN_DAYS_A_YEAR = 30
_MIN_DAYS_A_MONTH = 20


@dataclass(frozen=True, eq=False)
class Sunshine:
    """The result of `sunshine`. Fluxes are daily means in W/m²; times 0.0864 they are MJ/m².

    Attributes
    ----------
    data : frame
        A row a day: `time`, `sunshine` (hours), the fraction of clear sky `fcs` (per cent), `ghi`,
        `ghi_estimate`, and `ghi_joined`: the measurement, or else the estimate times `join_factor`,
        which removes its bias in that calendar month.
    annual : frame
        `year`, `days`, and annual means: `anomaly` of the joined series with `anomaly_smooth`
        over five years; `cloudy_anomaly` and `sunny_anomaly`, split at an FCS of 40 %; and, on
        the days that have both, `estimate_anomaly`, `measured_anomaly` and their `difference`.
        All but the smooth one have a standard error, such as `anomaly_error`. The trend uses
        the years that are `whole`, and the drift those of `whole_difference`.
    errors : frame
        Estimate minus measurement, for each `group` (all, a season, class or recorder): `days`,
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
    coefficients: Literal["classes", "overall", "paper"]
    | tuple[float, float]
    | Sequence[Coefficients]
    | None = None,
    fit_years: tuple[int, int] | None = None,
    max_sunshine: float | None = None,
    recorder_changes: Sequence[int | str | date] | None = None,
    tz: str | None = None,
    stamp: Stamp | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    units: Units = None,
    factor: float | None = None,
    corrections: Any = None,
) -> Sunshine:
    """Rebuild daily irradiance from hours of sunshine, and look for its drift and change points.

    Parameters
    ----------
    frame : Polars or pandas frame, Arrow table, or Record; or a list, joined by time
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
    recorder_changes : sequence of years or dates, optional
        When each new sunshine recorder began. Every recorder's period gets its own lines.
    tz, stamp : str, optional
        As in `transmission`. A plain date needs neither.
    columns, units, factor, corrections : optional
        As in `fastsky.read`. `units` may name a role, as in {"sunshine": "min"}.

    Returns
    -------
    Sunshine
        Its `data` has a row a day, in the library of `frame`.

    References
    ----------
    García et al. 2014, Re-construction of global solar radiation time series from 1933 to 2013 at
    the Izaña Atmospheric Observatory, Atmospheric Measurement Techniques Discussions.

    Examples
    --------
    >>> import numpy as np, polars as pl, fastsky
    >>> time = np.arange("2001", "2013", dtype="datetime64[D]")
    >>> hours = np.random.default_rng(0).uniform(0, 12, len(time))  # Synthetic, at the equator.
    >>> frame = pl.DataFrame({"time": time, "sunshine": hours})
    >>> result = fastsky.climate.sunshine(frame, fastsky.Site(0, 30, 0), coefficients=(0.5, 0.25))
    >>> round(result.data["ghi_estimate"].mean(), -1)
    210.0
    """
    method = SunshineMethod(coefficients, fit_years, max_sunshine, recorder_changes)
    return run_method_on_frame(
        method,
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


class SunshineMethod:
    """The method of `sunshine`, with its options checked."""

    def __init__(
        self,
        coefficients: Any = None,
        fit_years: tuple[int, int] | None = None,
        max_sunshine: float | None = None,
        recorder_changes: Any = None,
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
        given = {line.since for line in self._given or () if line.since}
        self._changes = sorted({*_first_days(recorder_changes), *given})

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
        recorders = self._recorders(record, np.isfinite(relative))
        fits = [
            _dated(fit_lines(relative[own], clearness[own], classes[own]), since)
            for since, own in recorders.items()
        ]
        model = self._choose_model(record, any(fits), int(np.isfinite(relative + clearness).sum()))
        estimate, tested, join_factor = np.full((3, len(time)), np.nan)
        lines: list[Coefficients] = []
        bases, masks = [], list(recorders.values())
        for place, (since, own) in enumerate(recorders.items()):
            teacher = _nearest([bool(fit) for fit in fits], place)
            chosen = self._lines(record, model, fits[teacher], since)
            lines += chosen
            by_these_lines = top * clearness_from(chosen, relative, classes)
            estimate[own] = tested[own] = by_these_lines[own]
            # Years that are not fitted to still show the estimates' bias.
            overlaps = np.sum(own & np.isfinite(ghi) & (by_these_lines > 0)) >= MIN_DAYS
            overlap = np.where(own if overlaps else masks[teacher], ghi, np.nan)
            join_factor[own] = _join_factors(months, by_these_lines, overlap)[own]
            if any(fits) and teacher != place:
                name, other = _period_name(since), _period_name(list(recorders)[teacher])
                if not overlaps:
                    record.repairs.note(
                        f"the recorder {name} has under {MIN_DAYS} days with GHI, so it was taken "
                        f"to be like that {other}"
                    )
                elif model in _FITTED:
                    record.repairs.note(
                        f"the recorder {name} has under {MIN_DAYS} days of varied sunshine to fit "
                        f"to{' in the years chosen' if self._fit_years else ''}, so it has the "
                        f"lines of that {other}, and its own join factors"
                    )
            elif model in _FITTED:
                days = relative[own], clearness[own], classes[own], years[own], ghi[own]
                unseen, basis = _unseen_clearness(model, *days)
                tested[own] = top[own] * unseen
                bases.append(basis)
        if np.isnan(estimate + ghi).all():
            bases = ["nothing, since no day has both values"]
        if (
            np.isnan(join_factor).any()
            and record.has("ghi")
            and np.isfinite(estimate[np.isnan(ghi)]).any()
        ):
            record.repairs.note(
                f"estimates and measurements share under {MIN_DAYS} days, so the estimates' bias "
                "stays in the joined series, and may show as a trend or a step"
            )
        join_factor = np.nan_to_num(join_factor, nan=1.0)
        joined = np.where(np.isnan(ghi), estimate * join_factor, ghi)

        annual = _annual_means(record, joined, fcs, estimate, ghi)
        year, repairs = annual["year"], record.repairs
        whole, compared = annual["whole"], annual["whole_difference"]
        name_part_years(year, annual["days"] > 0, whole, repairs)
        name_part_years(year, whole & np.isfinite(annual["difference"]), compared, repairs, "drift")
        anomaly = np.where(whole, annual["anomaly"], np.nan)
        difference = np.where(compared, annual["difference"], np.nan)
        # The search for steps resists a stray year, so it also takes those that are mostly there.
        searched = np.where(
            annual["whole"] | (annual["days"] > _HALF_A_YEAR), annual["anomaly"], np.nan
        )
        if np.isfinite(searched).sum() < MIN_YEARS:
            repairs.note(f"change points were not sought, since they need {MIN_YEARS} years")
        if drift_steps := find_change_points(year, difference):
            after = " and ".join(str(point.year) for point in drift_steps)
            repairs.note(
                Message(
                    "estimate minus measurement steps after {}, so an instrument may have changed. "
                    "If it was the sunshine recorder, give its first day with {}",
                    after,
                    Option("recorder_changes"),
                )
            )
        data = {"time": time, "sunshine": hours, "fcs": fcs, "ghi": ghi, "ghi_estimate": estimate}
        periods = {_period_name(since): own for since, own in recorders.items() if self._changes}
        return Sunshine(
            data=table(data | {"ghi_joined": joined, "join_factor": join_factor}),
            annual=table(annual),
            errors=_error_table(tested, ghi, series.seasons_of(months), classes, periods),
            errors_basis="; or ".join(dict.fromkeys(bases))
            or "days that the coefficients were not fitted to",
            model=model,
            coefficients=tuple(lines),
            fits=tuple(line for fit in fits for line in fit),
            trend=fit_trend(year, anomaly),
            change_points=find_change_points(year, searched),
            drift=fit_trend(year, difference, DRIFT_CONFIDENCE),
            drift_change_points=drift_steps,
        )

    def _recorders(
        self, record: Measurements, recorded: np.ndarray
    ) -> dict[date | None, np.ndarray]:
        """Each recorder's first day (None for the first one), and which rows are its own."""
        starts = np.array(self._changes, "datetime64[us]").astype(np.int64)
        which = np.searchsorted(starts, record.rows.time, "right")
        recorders = {since: which == place for place, since in enumerate([None, *self._changes])}
        for since, own in recorders.items():
            if not (own & recorded).any() and not self._given:
                raise record.refusal(
                    f"it has no sunshine for the recorder {_period_name(since)}.",
                    Message("Check {} against its period.", Option("recorder_changes")),
                )
        return recorders

    def _choose_model(self, record: Measurements, can_fit: bool, days: int) -> str:
        if self._model is None and self._fit_years is None and not record.has("ghi"):
            record.repairs.note(
                Message(
                    "there is no GHI to fit to, so the paper's coefficients were used: they "
                    "are for "
                    "Izaña, 2,400 m up, and overestimate at most other sites. For a lowland site "
                    "the usual slope and intercept are 0.50 and 0.25: give {}",
                    Either("coefficients=(0.50, 0.25)", "--coefficients 0.50,0.25"),
                )
            )
            return "paper"
        model = self._model or "classes"
        if model in _FITTED and not can_fit:
            raise record.refusal(
                f"a fit needs {MIN_DAYS} days with both GHI and sunshine, of varied length, and "
                f"{'the years chosen have' if self._fit_years else 'it has'} {days}.",
                Message(
                    "Give a longer overlap, or {} or a slope and an intercept.",
                    Option("coefficients", "paper"),
                ),
            )
        return str(model)

    def _lines(
        self, record: Measurements, model: str, fits: tuple[Coefficients, ...], since: date | None
    ) -> tuple[Coefficients, ...]:
        """The lines that estimate one recorder's days."""
        if self._given:
            starts = sorted({line.since or date.min for line in self._given})
            start = max((day for day in starts if day <= (since or date.min)), default=starts[0])
            fits = tuple(line for line in self._given if (line.since or date.min) == start)
        elif model != "classes":
            fits = PAPER if model == "paper" else fits[:1]
        elif empty := [name for name in CLASSES if name not in {line.fcs for line in fits}]:
            record.repairs.note(
                f"FCS {', '.join(empty)} %: under {MIN_DAYS} days of varied sunshine to fit to, "
                "so the overall line was used"
            )
        else:
            fits = fits[1:]
        return _dated(fits, since)


def _first_days(changes: Any) -> list[date]:
    days = []
    for change in (
        [] if changes is None else [changes] if isinstance(changes, int | str | date) else changes
    ):
        text = str(change).strip()
        try:
            days.append(date.fromisoformat(f"{text}-01-01" if len(text) == 4 else text[:10]))
        except ValueError:
            raise InputError(
                Message("{} holds {}.", Option("recorder_changes"), quote(text)),
                "Give each new recorder's first year or day, such as 2001 or 1992-10-01.",
            ) from None
    return days


def _dated(lines: tuple[Coefficients, ...], since: date | None) -> tuple[Coefficients, ...]:
    return tuple(replace(line, since=since) for line in lines)


def _period_name(since: date | None) -> str:
    return "from the start" if since is None else f"since {since}"


def _nearest(usable: Sequence[bool], place: int) -> int:
    """The usable place nearest to this one, or itself if there is none."""
    return min(
        (at for at, can in enumerate(usable) if can), key=lambda at: abs(at - place), default=place
    )


def _join_factors(months: np.ndarray, estimate: np.ndarray, ghi: np.ndarray) -> np.ndarray:
    """For each day, measured over estimated GHI in its calendar month, on the days with both.

    A month with few such days takes the ratio of all days. With few of those it is NaN.
    """
    both = np.where(np.isfinite(ghi) & (estimate > 0), 1.0, np.nan)
    if np.isfinite(both).sum() < MIN_DAYS:
        return np.full(len(months), np.nan)
    calendar = Groups(months % 12)
    ratios = calendar.mean(ghi * both, _MIN_DAYS_FOR_BIAS) / calendar.mean(estimate * both)
    overall = np.nanmean(ghi * both) / np.nanmean(estimate * both)
    return np.nan_to_num(ratios, nan=overall)[calendar.index]


def _supplied_lines(given: Any) -> tuple[Coefficients, ...]:
    items = tuple(given) if isinstance(given, Sequence) else ()
    if items and all(isinstance(item, Coefficients) for item in items):
        recorders = [{item.fcs for item in items if item.since == one.since} for one in items]
        if all(ALL_DAYS in names or names >= set(CLASSES) for names in recorders):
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
    estimate: np.ndarray,
    ghi: np.ndarray,
    seasons: np.ndarray,
    classes: np.ndarray,
    periods: Mapping[str, np.ndarray],
) -> pa.Table:
    both = np.isfinite(estimate + ghi)
    groups = {ALL_DAYS: both}
    groups |= {name: both & (seasons == place) for place, name in enumerate(SEASONS)}
    groups |= {name: both & (classes == place) for place, name in enumerate(CLASSES)}
    groups |= {name: both & own for name, own in periods.items()}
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
    record: Measurements, joined: np.ndarray, fcs: np.ndarray, estimate: np.ndarray, ghi: np.ndarray
) -> dict[str, np.ndarray]:
    months = series.months_of(record.rows.time)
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
    expected = sunlit_months(record.site.latitude)
    whole = {
        name: series.whole_years(
            years.keys, series.covered_months(record.rows.time, present), expected
        )
        for name, present in (("whole", np.isfinite(joined)), ("whole_difference", both))
    }
    anomaly = np.where(whole["whole"], columns["anomaly"], np.nan)
    columns["anomaly_smooth"] = series.moving_mean(years.keys, anomaly, _SMOOTHING_YEARS)
    return columns | whole


def _summary(result: Sunshine) -> Iterator[str]:
    yield f"H/H0 = slope × n/N + intercept, with the model '{result.model}'"
    formats = {"fcs": "s", "slope": ".3f", "slope_error": ".3f", "intercept": ".3f"}
    formats |= {"intercept_error": ".3f", "days": ",d"}
    if any(line.since for line in result.coefficients):
        formats["since"] = ""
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
    mark_steps(ax, result.change_points)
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
    mark_steps(ax, result.drift_change_points)
    finish_axes(ax, "Its annual mean", ylabel=FLUX)
