"""The detector of Long and Ackerman (2000), with the constants of Long's RadFlux program.

One pass applies the tests that need no fit, and six more go over the rows that pass them.
`edges` are the rows at which days begin, and the row count. Tables have a row for each of those
days; `coefficients` holds a, b, c and e of GHI = a·μ^b and diffuse ratio = c·μ^e.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fastsky.detect.parameters import LongAckerman
from fastsky.engine import arrays
from fastsky.engine.batch import DAY, MINUTE, Batch, column_or_missing
from fastsky.engine.jit import helper, kernel
from fastsky.engine.job import Station
from fastsky.engine.regression import least_deviations_line
from fastsky.engine.spool import Spool
from fastsky.engine.verdicts import NO, NO_VERDICT, SMALL_SPOOL, YES
from fastsky.sky.model import SkyModel
from fastsky.sky.solar_days import SolarDays, WholeDays

# Bits of a row's marks: it passes the tests of that pass that need no fit.
FIRST, REFINING, FINAL = 1, 2, 4
# The row passes the first pass's fixed limits of the total; the final pass can judge it.
USUAL_TOTAL, JUDGED = 8, 16

_MOST_ROWS_A_DAY = DAY // MINUTE
_HALF_WINDOW = 5
_COS_88, _COS_93 = math.cos(math.radians(88)), math.cos(math.radians(93))


@helper
def _spread(values: np.ndarray, middle: int) -> float:
    mean = squares = 0.0
    for j in range(middle - _HALF_WINDOW, middle + _HALF_WINDOW + 1):
        mean += values[j]
    mean /= 2 * _HALF_WINDOW + 1
    for j in range(middle - _HALF_WINDOW, middle + _HALF_WINDOW + 1):
        squares += (values[j] - mean) ** 2
    return np.sqrt(squares / (2 * _HALF_WINDOW + 1))


@kernel
def mark_candidates(
    edges: np.ndarray,
    noon_mu: np.ndarray,
    mu: np.ndarray,
    ghi: np.ndarray,
    dhi: np.ndarray,
    dni: np.ndarray,
    limits: tuple[float, float, float, float],
    ratio: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Fill in the diffuse ratio and set the marks, which must come in as zeros.

    `limits` are the diffuse limit, the rate margin, the ratio's variability and the first b.
    """
    max_diffuse, rate_margin, max_variability, exponent = limits
    kept, scaled = np.empty(_MOST_ROWS_A_DAY, np.int64), np.empty(_MOST_ROWS_A_DAY)
    for day in range(len(noon_mu)):
        noon, count = noon_mu[day], 0
        for i in range(edges[day], edges[day + 1]):
            if mu[i] > 0.02 and ghi[i] > 1 and dhi[i] > 1:
                beam = dni[i] * mu[i]
                ratio[i] = dhi[i] / (dhi[i] + beam if beam > 1 else ghi[i])
                kept[count], scaled[count] = i, ratio[i] * mu[i] ** 0.8
                count += 1
        for first in (False, True):
            if first:
                count = _drop_low_sun(mu, kept, scaled, count)
            for k in range(_HALF_WINDOW, count - _HALF_WINDOW):
                i, before, after = kept[k], kept[k - 1], kept[k + 1]
                judged = not first and mu[i] > 0.05 and 9 <= k < count - 11
                marks[i] |= JUDGED * judged
                change, top_change = (
                    abs(ghi[after] - ghi[before]),
                    1365 * abs(mu[after] - mu[before]),
                )
                ceiling = top_change + rate_margin * mu[i]
                if not (
                    dhi[i] < max_diffuse * (1.0 if first else np.sqrt(mu[i]))
                    and top_change - min(noon + 0.1, 1.0) / mu[i] < change < max(ceiling, 1.1)
                    and top_change < (13 if first else 20) * noon
                    and _spread(scaled, k) < max_variability
                ):
                    continue
                if first:
                    marks[i] |= FIRST
                    continue
                marks[i] |= REFINING | FINAL * (judged and change < ceiling)
        for i in range(edges[day], edges[day + 1]):
            if marks[i] & (FIRST | REFINING):
                low, high = (1000, 1350) if mu[i] > 0.2 else (900, 1250)
                marks[i] |= USUAL_TOTAL * (low < ghi[i] / mu[i] ** exponent < high)


@helper
def _drop_low_sun(mu: np.ndarray, kept: np.ndarray, scaled: np.ndarray, count: int) -> int:
    left = 0
    for k in range(count):
        if mu[kept[k]] > 0.1:
            kept[left], scaled[left] = kept[k], scaled[k]
            left += 1
    return left


@helper
def _is_clear(
    marks: int, which: int, ghi: float, mu: float, a: float, b: float, tolerance: float
) -> bool:
    if not marks & which:
        return False
    # Without any fit, the first pass's limits are all there is to go by.
    return abs(ghi / mu**b - a) < tolerance if a == a else marks & USUAL_TOTAL != 0


@kernel
def fit_days(
    edges: np.ndarray,
    noon_mu: np.ndarray,
    coefficients: np.ndarray,
    mu: np.ndarray,
    ghi: np.ndarray,
    ratio: np.ndarray,
    marks: np.ndarray,
    which: int,
    tolerance: float,
    min_clear: int,
    fits: np.ndarray,
    clear_counts: np.ndarray,
) -> None:
    """Run the pass `which`, and fit each day's clear rows. `fits` must come in as NaN."""
    log_mu, log_ghi = np.empty(_MOST_ROWS_A_DAY), np.empty(_MOST_ROWS_A_DAY)
    log_ratio = np.empty(_MOST_ROWS_A_DAY)
    for day in range(len(noon_mu)):
        a, b, noon = coefficients[day, 0], coefficients[day, 1], noon_mu[day]
        clear, count, high_sun, lowest, highest = 0, 0, 0, 1.0, 0.0
        for i in range(edges[day], edges[day + 1]):
            if not _is_clear(marks[i], which, ghi[i], mu[i], a, b, tolerance):
                continue
            clear += 1
            if which == FINAL:
                if mu[i] <= 0.1:
                    continue
                log_ratio[count] = np.log(ratio[i])
            log_mu[count], log_ghi[count] = np.log(mu[i]), np.log(ghi[i])
            count, high_sun = count + 1, high_sun + (mu[i] > 0.6 * noon)
            lowest, highest = min(lowest, mu[i]), max(highest, mu[i])
        clear_counts[day] = clear
        if count < min_clear:
            continue
        covered = high_sun >= 0.45 * count if which == FINAL else highest >= 0.8 * noon
        if covered or which == FIRST:
            log_a, b = least_deviations_line(log_mu[:count], log_ghi[:count])
            if np.exp(log_a) <= (1600 if which == FINAL else 2000) and 0.9 <= b <= 2:
                fits[day, 0], fits[day, 1] = np.exp(log_a), b
        if which == FINAL:
            log_c, e = least_deviations_line(log_mu[:count], log_ratio[:count])
            if log_c <= 0 and -2 <= e <= -0.25:
                fits[day, 2] = np.exp(log_c)
                if e >= -1 and lowest <= 0.4:
                    fits[day, 3] = e


@helper
def _effective_mu(mu: float) -> float:
    """μ, raised near the horizon so that the curves fade through twilight."""
    if mu >= _COS_88:
        return mu
    sza = math.degrees(math.acos(mu))
    eased = 88 + 4 / 7 * (sza - 88) if sza <= 90 else 89.142857 + 0.2764977 * (sza - 90)
    return math.cos(math.radians(eased))


@kernel
def conclude(
    edges: np.ndarray,
    coefficients: np.ndarray,
    mu: np.ndarray,
    ghi: np.ndarray,
    marks: np.ndarray,
    tolerance: float,
    verdict: np.ndarray,
) -> None:
    """The labels of the final pass."""
    for day in range(len(coefficients)):
        a, b = coefficients[day, 0], coefficients[day, 1]
        for i in range(edges[day], edges[day + 1]):
            clear = _is_clear(marks[i], FINAL, ghi[i], mu[i], a, b, tolerance)
            verdict[i] = (YES if clear else NO) if marks[i] & JUDGED else NO_VERDICT


@kernel
def clear_curves(
    edges: np.ndarray,
    coefficients: np.ndarray,
    mu: np.ndarray,
    ghi_clear: np.ndarray,
    dhi_clear: np.ndarray,
) -> None:
    """Clear-sky global and diffuse irradiance from each day's coefficients."""
    for day in range(len(coefficients)):
        a, b = coefficients[day, 0], coefficients[day, 1]
        c, e = coefficients[day, 2], coefficients[day, 3]
        # Below this μ the power law gives way to its tangent, which reaches 1 at the horizon.
        knee = (c * (1 - e)) ** (-1 / e)
        tangent = (c * knee**e - 1) / knee
        for i in range(edges[day], edges[day + 1]):
            if mu[i] <= _COS_93:
                ghi_clear[i], dhi_clear[i] = 0 * a, 0 * a * knee
                continue
            ghi_clear[i] = a * _effective_mu(mu[i]) ** b
            ratio = c * mu[i] ** e if mu[i] >= knee else 1 + tangent * max(mu[i], 0.0)
            dhi_clear[i] = ratio * ghi_clear[i]


_PASSES = (FIRST, *[REFINING] * 4, FINAL)


class LongAckermanDetector:
    """Long-Ackerman on one station."""

    def __init__(self, method: LongAckerman, station: Station) -> None:
        site = station.require_site("Long-Ackerman fits each solar day")
        self._method, self._grid = method, station.grid
        self._sky = SkyModel(site, threads=station.threads)
        self._days = SolarDays(site, station.grid)
        self._whole_days = WholeDays(self._days)
        self._record, self._candidates = Spool(), Spool(SMALL_SPOOL)
        self._present: list[np.ndarray] = []

    def add(self, batch: Batch) -> None:
        columns = {name: batch[name] for name in ("ghi", "dhi", "dni") if name in batch}
        columns["mu"] = self._sky.curves(batch, self._grid, ("mu",))["mu"]
        self._screen(self._whole_days.push(Batch(batch.time, columns)))

    def results(self, details: bool) -> Iterator[Batch]:
        present, fits, _ = self._fit()
        coefficients = fill_days(present, fits)
        for rows in self._record:
            days, edges = self._days.split(rows.time)
            table = arrays.frozen(coefficients[np.searchsorted(present, days)])
            mu, ghi, verdict = rows["mu"], rows["ghi"], np.empty(len(rows), np.int8)
            conclude(edges, table, mu, ghi, rows["marks"], self._method.total_tolerance, verdict)
            columns: dict[str, np.ndarray] = {"verdict": verdict}
            if details:
                ghi_clear, dhi_clear = arrays.empty((2, len(rows)))
                clear_curves(edges, table, mu, ghi_clear, dhi_clear)
                columns["ghi_clear"], columns["dhi_clear"] = ghi_clear, dhi_clear
                columns["cloud_effect"] = ghi - ghi_clear
                columns["dhi_cloud_effect"] = rows["dhi"] - dhi_clear
            yield Batch(rows.time, columns)

    def daily_fits(self) -> Batch:
        """A row for each day of the record, stamped at its mean solar noon."""
        present, fits, clear_minutes = self._fit()
        columns = dict(zip("abce", fill_days(present, fits).T, strict=True))
        own = ~np.isnan(fits)
        fitted = {"ab_fitted": own[:, 0], "c_fitted": own[:, 2], "e_fitted": own[:, 3]}
        return Batch(self._days.noon(present), {"n_clear": clear_minutes, **columns, **fitted})

    def _screen(self, whole_days: Iterable[Batch]) -> None:
        method = self._method
        limits = (
            method.max_diffuse,
            method.rate_margin,
            method.max_ratio_variability,
            method.first_exponent,
        )
        for rows in whole_days:
            days, edges = self._days.split(rows.time)
            mu, ghi, dhi, dni = (column_or_missing(rows, x) for x in ("mu", "ghi", "dhi", "dni"))
            ratio, marks = np.empty(len(rows)), np.zeros(len(rows), np.int8)
            noon_mu = self._days.noon_mu(days)
            mark_candidates(edges, noon_mu, mu, ghi, dhi, dni, limits, ratio, marks)
            shared = Batch(rows.time, {"mu": mu, "ghi": ghi, "marks": marks})
            candidates = np.flatnonzero(marks & (FIRST | REFINING))
            self._candidates.append(shared.with_columns({"ratio": ratio}).take(candidates))
            self._record.append(shared.with_columns({"dhi": dhi}))
            self._present.append(days)

    def _fit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The days present, their accepted coefficients or NaN, and their clear minutes."""
        self._screen(self._whole_days.finish())
        present = np.concatenate(self._present)
        fits = np.full((len(present), 4), np.nan)
        clear_minutes = np.zeros(len(present), np.int64)
        for which in _PASSES:
            coefficients, fits = fill_days(present, fits), np.full_like(fits, np.nan)
            for rows in self._candidates:
                days, edges = self._days.split(rows.time)
                places = np.searchsorted(present, days)
                found, counts = fits[places], clear_minutes[places]
                fit_days(
                    edges,
                    self._days.noon_mu(days),
                    arrays.frozen(coefficients[places]),
                    rows["mu"],
                    rows["ghi"],
                    rows["ratio"],
                    rows["marks"],
                    which,
                    self._method.total_tolerance,
                    self._method.min_clear_minutes,
                    found,
                    counts,
                )
                fits[places], clear_minutes[places] = found, counts
        return present, fits, clear_minutes


def fill_days(days: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """Interpolate each coefficient over calendar days; before and after all fits, hold it."""
    filled = fits.copy()
    for values in filled.T:
        if (known := ~np.isnan(values)).any():
            values[:] = np.interp(days, days[known], values[known])
    return filled
