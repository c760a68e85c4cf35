"""BRIGHT-SUN (Bright et al. 2020), doi:10.1016/j.rser.2020.109706.

The clear sky is rescaled to each day, then the three components are tested, then the duration
filters apply. Minutes that have values and the sun above the horizon count as adjacent.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky.detect.parameters import BrightSun
from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.jit import helper, kernel
from fastsky.engine.job import SlidingStage, Station
from fastsky.engine.spool import Spool
from fastsky.engine.verdicts import NO_VERDICT, PENDING, SMALL_SPOOL, PendingRows
from fastsky.sky.model import SkyModel
from fastsky.sky.solar_days import MINUTES_A_DAY, SolarDays

# The filters reach 45 rows and a window 10 more, into a day whose seeds reach 10 rows beyond it.
_MARGIN = MINUTES_A_DAY + 65
_LOWEST_DHI_FACTOR = {"cloudless": 0.3, "clear-sun": 0.4}


class BrightSunDetector:
    """BRIGHT-SUN on one station."""

    def __init__(self, method: BrightSun, station: Station) -> None:
        site = station.require_site("BRIGHT-SUN rescales its clear sky for each solar day")
        self._variant, self._grid = method.variant, station.grid
        self._sky = SkyModel(site, threads=station.threads)
        self._days = SolarDays(site, station.grid)
        self._judging = SlidingStage(self._judge, _MARGIN, station.threads)
        self._record, self._answers = PendingRows(), Spool(SMALL_SPOOL)

    def add(self, batch: Batch) -> None:
        sky = self._sky.curves(batch, self._grid, ("sza", "mu", "ghics"))
        columns = {"ghi": batch["ghi"], "dhi": batch["dhi"], **sky}
        if supplied := next((name for name in ("dhics", "dnics") if name in batch), None):
            columns[supplied] = batch[supplied]
        usable = sky["sza"] < 90
        for values in columns.values():
            usable &= values == values
        verdict = np.where(usable, np.int8(PENDING), np.int8(NO_VERDICT))
        self._record.add(batch.time, verdict)
        rows = Batch(batch.time[usable], {name: values[usable] for name, values in columns.items()})
        self._keep(self._judging.push(rows))

    def results(self, details: bool) -> Iterator[Batch]:
        self._keep(self._judging.finish())
        return self._record.settle(self._answers)

    def _keep(self, answers: Iterable[Batch]) -> None:
        for rows in answers:
            self._answers.append(rows)

    def _judge(self, rows: Batch) -> Batch:
        _, edges = self._days.split(rows.time)
        measured, clear = rescaled_components(rows, edges, self._variant)
        passed = np.empty(len(rows), bool)
        three_component_test(measured, clear, rows["sza"], passed)
        if self._variant == "cloudless":
            candidates, passed = arrays.frozen(passed), np.empty_like(passed)
            duration_filters(candidates, rows["sza"], passed)
        return Batch(rows.time, {"verdict": passed.view(np.int8)})


def rescaled_components(
    rows: Batch, edges: np.ndarray, variant: str
) -> tuple[np.ndarray, np.ndarray]:
    """Global, diffuse and direct normal irradiance: measured, and clear as scaled for each day."""
    measured, clear, scaled = arrays.empty((3, 3, len(rows)))
    split_components(rows["ghi"], rows["dhi"], rows["mu"], measured)
    split_components(rows["ghics"], arrays.frozen(_clear_diffuse(rows)), rows["mu"], clear)
    measured = arrays.frozen(measured)
    rescale(measured, arrays.frozen(clear), edges, _LOWEST_DHI_FACTOR[variant], scaled)
    return measured, arrays.frozen(scaled)


def _clear_diffuse(rows: Batch) -> np.ndarray:
    if "dhics" in rows:
        return rows["dhics"]
    if "dnics" in rows:
        return np.maximum(rows["ghics"] - rows["dnics"] * rows["mu"], 0)
    # Long and Ackerman's form of the clear diffuse ratio, with middling coefficients.
    return rows["ghics"] * np.minimum(0.1 * rows["mu"] ** -0.7, 1)


WINDOW = 10
MIN_SEEDS = 61
HORIZON_ROWS = 90
LOWEST_FACTOR, HIGHEST_FACTOR = 0.7, 1.5
# Limits at zenith angles of 20°, 80° and 90°, for: mean and maximum, line length, variability,
# slope. The authors' constant puts the bend at 30°, but their table, once reversed, has it at 80°.
_GHI_LIMITS = ((0.25, 0.125, 0.5), (7.0, 0.5, 0.5), (0.4, 0.4, 0.4), (45.0, 15.0, 15.0))
_DHI_LIMITS = ((0.25, 0.5, 0.5), (6.0, 1.7, 1.7), (0.2, 0.2, 0.2), (24.0, 8.0, 8.0))

_ZenithLimits = tuple[tuple[float, float, float], ...]


@helper
def _window(x: np.ndarray, c: np.ndarray, i: int) -> tuple[float, ...]:
    """Statistics of the ten values and ten differences from row `i`, fewer at the record's end.

    They are the means, maxima and line lengths of `x` and `c` in turn, the variability of `x`,
    and the largest difference in slope.
    """
    values, steps = min(WINDOW, len(x) - i), min(WINDOW, len(x) - i - 1)
    x_sum, c_sum, x_max, c_max = 0.0, 0.0, x[i], c[i]
    for j in range(i, i + values):
        x_sum, c_sum = x_sum + x[j], c_sum + c[j]
        x_max, c_max = max(x_max, x[j]), max(c_max, c[j])
    mean_step = (x[i + steps] - x[i]) / steps
    x_line, c_line, squares, worst = 0.0, 0.0, 0.0, 0.0
    for j in range(i, i + steps):
        dx, dc = x[j + 1] - x[j], c[j + 1] - c[j]
        x_line += np.sqrt(dx * dx + 1)
        c_line += np.sqrt(dc * dc + 1)
        squares += (dx - mean_step) ** 2
        worst = max(worst, abs(dx - dc))
    x_mean = x_sum / values
    variability = np.sqrt(squares / max(steps - 1, 1)) / x_mean
    return x_mean, c_sum / values, x_max, c_max, x_line, c_line, variability, worst


@helper
def _is_seed(ghi: np.ndarray, ghics: np.ndarray, i: int) -> bool:
    # Most cloudy rows fail at their first step.
    if i + 1 == len(ghi) or abs((ghi[i + 1] - ghi[i]) - (ghics[i + 1] - ghics[i])) >= 8:
        return False
    mean, cs_mean, peak, cs_peak, line, cs_line, variability, worst = _window(ghi, ghics, i)
    return (
        abs(mean - cs_mean) < 75
        and abs(peak - cs_peak) < 75
        and -5 < line - cs_line < 10
        and variability < 0.1
        and worst < 8
        and cs_mean != 0
    )


@helper
def _rescale_day(
    x: np.ndarray, c: np.ndarray, seed: np.ndarray, lowest: float, out: np.ndarray
) -> None:
    seeds, cross, square = 0, 0.0, 0.0
    for i in range(len(x)):
        if seed[i]:
            seeds, cross, square = seeds + 1, cross + x[i] * c[i], square + c[i] * c[i]
    factor = 1.0
    if seeds >= MIN_SEEDS and square > 0:
        factor = min(max(cross / square, lowest), HIGHEST_FACTOR)
    for i in range(len(x)):
        out[i] = factor * c[i]


@kernel
def split_components(ghi: np.ndarray, dhi: np.ndarray, mu: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with rows of global, diffuse (never above global) and derived direct normal."""
    for i in range(len(ghi)):
        diffuse = min(dhi[i], ghi[i])
        out[0, i], out[1, i], out[2, i] = ghi[i], diffuse, (ghi[i] - diffuse) / mu[i]


@kernel
def rescale(
    measured: np.ndarray,
    clear: np.ndarray,
    edges: np.ndarray,
    lowest_dhi_factor: float,
    out: np.ndarray,
) -> None:
    """Scale each day's three clear-sky curves to its seemingly clear rows, the seeds."""
    ghi, dhi, ghics = measured[0], measured[1], clear[0]
    seed = np.empty(len(ghi), np.bool_)
    for i in range(len(ghi)):
        seed[i] = ghi[i] >= 30 and dhi[i] >= 30 and _is_seed(ghi, ghics, i)
    for day in range(len(edges) - 1):
        start, stop = edges[day], edges[day + 1]
        for part in range(3):
            _rescale_day(
                measured[part][start:stop],
                clear[part][start:stop],
                seed[start:stop],
                lowest_dhi_factor if part == 1 else LOWEST_FACTOR,
                out[part][start:stop],
            )


@helper
def _limit(knots: tuple[float, float, float], sza: float) -> float:
    if sza < 80:
        return knots[0] + (knots[1] - knots[0]) * max(sza - 20, 0.0) / 60
    return knots[1] + (knots[2] - knots[1]) * min(sza - 80, 10.0) / 10


@helper
def _matches(x: np.ndarray, c: np.ndarray, i: int, sza: float, limits: _ZenithLimits) -> bool:
    mean, cs_mean, peak, cs_peak, line, cs_line, variability, worst = _window(x, c, i)
    level = _limit(limits[0], sza)
    return (
        abs(mean - cs_mean) / cs_mean < level
        and abs(peak - cs_peak) / cs_peak < level
        and abs(line - cs_line) / cs_line < _limit(limits[1], sza)
        and variability < _limit(limits[2], sza)
        and worst < _limit(limits[3], sza)
    )


@kernel
def three_component_test(
    measured: np.ndarray, clear: np.ndarray, sza: np.ndarray, passed: np.ndarray
) -> None:
    """Whether direct, global and diffuse light all look clear at each row."""
    ghi, dhi, dni = measured[0], measured[1], measured[2]
    ghics, dhics, dnics = clear[0], clear[1], clear[2]
    for i in range(len(sza)):
        least_beam = 0.9 - 0.4 * min(max(sza[i] - 30, 0.0), 60.0) / 60
        passed[i] = (
            i + 1 < len(sza)
            and dni[i] / dnics[i] > least_beam
            and _matches(ghi, ghics, i, sza[i], _GHI_LIMITS)
            and _matches(dhi, dhics, i, sza[i], _DHI_LIMITS)
        )


@helper
def _failures_around(failed: np.ndarray, i: int, half: int) -> int:
    return failed[min(i + half, len(failed) - 1)] - failed[i - half] if i >= half else 0


@kernel
def duration_filters(passed: np.ndarray, sza: np.ndarray, cloudless: np.ndarray) -> None:
    """Keep the passing rows whose surroundings pass too; near the horizon, less is asked."""
    count = len(passed)
    failed, horizon = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    failed[0] = horizon[0] = 0
    for i in range(count):
        failed[i + 1] = failed[i] + (not passed[i])
        horizon[i + 1] = horizon[i] + (84.5 <= sza[i] < 85.5)
    for i in range(count):
        steady = _failures_around(failed, i, 15) == 0
        if horizon[min(i + HORIZON_ROWS, count)] > horizon[max(i - HORIZON_ROWS + 1, 0)]:
            steady = steady or _failures_around(failed, i, 5) <= 2
        else:
            steady = steady and _failures_around(failed, i, 45) <= 10
        cloudless[i] = passed[i] and steady
