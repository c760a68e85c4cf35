"""The typed parts of each result, as lines for a terminal."""

from __future__ import annotations

import calendar
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.climate.change_points import MIN_YEARS, ChangePoint
from fastsky.climate.clear_day_series import (
    CORRECTION,
    TRANSMITTANCE_CORRECTION,
    ClearDays,
    site_correction,
)
from fastsky.climate.hourly_sun import BANDS
from fastsky.climate.monthly_transmission import Transmission
from fastsky.climate.okta_fits import Oktas
from fastsky.climate.recalibration import Calibration
from fastsky.climate.reconstruction import Sunshine
from fastsky.climate.series import Trend
from fastsky.climate.tables import numbers

MEGAJOULES_A_DAY = 0.0864
_FLUX = " W/m²"
_MONTHS_LISTED = 24


def transmission(result: Transmission) -> Iterator[str]:
    formats = {"year": "d", "month": "d", "beta": ".4f", "beta_error": ".4f", "r1": ".3f"}
    formats |= {"window": "d", "ghi": ".1f", "ghi_clear": ".1f", "cloud_effect": ".1f"}
    yield from _last_months(result.data, formats | {"status": "s"})
    if result.beta is not None:
        yield _line("Whole record", f"beta {result.beta:.4f}, R1 {_cell(result.r1, '.3f')}")
    yield _line("Trend of beta", _trend(result.trend))


def clear_days(result: ClearDays) -> Iterator[str]:
    rows = [
        (calendar.month_abbr[t.month], t.value, t.low, t.high, t.years) for t in result.thresholds
    ]
    formats = {"month": "s", "threshold": ".4f", "low": ".4f", "high": ".4f", "years": "d"}
    yield from _table(formats, rows)
    judged = np.isfinite(numbers(result.data, "clear")).sum()
    yield _line("Clear days", f"{100 * result.clear_share:.1f} % of the {judged:,} days judged")
    yield _line("Clear-sky trend, raw", _trend(result.trend, _FLUX))
    if result.trend is None:
        return
    yield _line(f"  corrected, × {CORRECTION[0]:.2f}", _trend(result.corrected_trend, _FLUX))
    if (own := site_correction(result.mean_cloud)) != CORRECTION:
        label = f"  at {100 * (result.mean_cloud or 0):.0f} % cloud, × {own[0]:.2f}"
        yield _line(label, _trend(result.site_corrected_trend, _FLUX))
    yield _line("In transmittance, raw", _trend(result.transmittance_trend))
    label = f"  corrected, × {TRANSMITTANCE_CORRECTION}"
    yield _line(label, _trend(result.corrected_transmittance_trend))
    yield _line("  by seasonal maxima", _trend(result.seasonal_maximum_trend))


def sunshine(result: Sunshine) -> Iterator[str]:
    yield f"H/H0 = slope × n/N + intercept, with the model '{result.model}'"
    formats = {"fcs": "s", "slope": ".3f", "slope_error": ".3f", "intercept": ".3f"}
    formats |= {"intercept_error": ".3f", "days": ",d"}
    lines = [(line, "used") for line in result.coefficients]
    lines += [(line, "not used") for line in result.fits if line not in result.coefficients]
    rows = [(*(getattr(line, name) for name in formats), use) for line, use in lines]
    yield from _table(formats | {"": "s"}, rows)
    if numbers(result.errors, "days").any():
        yield f"Estimate minus measurement in W/m², on {result.errors_basis}"
        formats = {"group": "s", "days": ",d", "bias": ".1f", "median": ".1f", "rmse": ".1f"}
        formats |= {"rmse_percent": ".1f", "correlation": ".3f"}
        yield from _table(formats, _rows(result.errors, formats))
        yield _line("Drift of that difference", _trend(result.drift, _FLUX))
        yield from _change_points("  its change points", result.drift_change_points, result.drift)
    for label, name in (("Mean estimate", "ghi_estimate"), ("Mean joined series", "ghi_joined")):
        mean = np.nanmean(numbers(result.data, name))
        yield _line(label, f"{mean:.1f} W/m², or {mean * MEGAJOULES_A_DAY:.2f} MJ/m² a day")
    yield _line("Trend", _trend(result.trend, _FLUX))
    yield from _change_points("Change points", result.change_points, result.trend)


def calibration(result: Calibration) -> Iterator[str]:
    formats = {"year": "d", "month": "d", "days": "d", "minutes": ",d", "factor": ".4f"}
    yield from _last_months(result.data, formats | {"factor_error": ".4f"})
    spread = (
        "" if result.spread is None else f" (the days' standard deviation: {result.spread:.4f})"
    )
    yield _line("Calibration factor", f"{result.factor:.4f}{spread}")
    yield _line("Trend", _trend(result.trend))


def oktas(result: Oktas) -> Iterator[str]:
    formats = {"observer": "s", "okta": "d", "band": "d", "n": ",d", "family": "s"}
    formats |= dict.fromkeys("ackpd", ".4g") | {"mean": ".3f", "p_value": ".3f"}
    yield f"A band is the 10° of solar elevation above its number, or all above {BANDS[-1]}°"
    yield from _table(formats, _rows(result.data, formats))
    if (formula := result.kasten_czeplak) is not None:
        errors = (
            f"bias {formula.bias:+.1f}, RMSE {formula.rmse:.1f} W/m² on {formula.hours:,} hours"
        )
        yield _line("Kasten-Czeplak", errors)
        if formula.attenuation is not None:
            refitted = f"Kc = 1 - {formula.attenuation:.3f} (okta/8)^{formula.exponent:.2f}"
            yield _line("  refitted", refitted)


def _line(label: str, text: str) -> str:
    return f"{label:<26}{text}"


def _trend(trend: Trend | None, unit: str = "") -> str:
    if trend is None:
        return "none: too few years"
    return (
        f"{trend.per_decade:+.3g}{unit} a decade ({100 * trend.confidence:g} %: {trend.low:+.3g} "
        f"to {trend.high:+.3g}; p = {trend.p_value:.2g}; {trend.years} years)"
    )


def _change_points(label: str, points: Sequence[ChangePoint], trend: Trend | None) -> Iterator[str]:
    if trend is None or trend.years < MIN_YEARS:
        yield _line(label, f"not sought: under {MIN_YEARS} years")
    elif not points:
        yield _line(label, "none found")
    for point in points:
        yield _line(
            label if point is points[0] else "",
            f"{point.year}, then {point.shift:+.1f} W/m² (p = {point.p_value:.2g}; "
            f"nominal p = {point.nominal_p_value:.2g}; "
            f"signal to noise {point.signal_to_noise:.2f})",
        )


def _last_months(data: pa.Table, formats: dict[str, str]) -> Iterator[str]:
    if len(data) > _MONTHS_LISTED:
        yield f"The last {_MONTHS_LISTED} of {len(data):,} months"
    yield from _table(formats, _rows(data[-_MONTHS_LISTED:], formats))


def _rows(table: pa.Table, formats: dict[str, str]) -> list[tuple[Any, ...]]:
    return [tuple(row.values()) for row in table.select(list(formats)).to_pylist()]


def _table(formats: dict[str, str], rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    cells = [list(formats), *(list(map(_cell, row, formats.values())) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(map(str.rjust, row, widths)).rstrip()
    yield ""


def _cell(value: Any, style: str) -> str:
    return "-" if value is None else format(value, style)
