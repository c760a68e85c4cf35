"""Trends of annual series, and their steps by Lanzante's (1996) iterated rank-sum test."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

MIN_YEARS = 10
_MARGIN = 2
_NOMINAL_LEVEL = 0.01
_SEARCH_LEVEL = 0.05
_SHUFFLES = 9_999
_BIWEIGHT_CUT = 7.5
MIN_TREND_YEARS = 5


@dataclass(frozen=True)
class ChangePoint:
    """A step in an annual series.

    Attributes
    ----------
    year : int
        The last year before the step.
    shift : float
        The later level minus the earlier, in W/m², between the neighbouring change points.
    p_value : float
        The share of random orders of the years that show as strong a step anywhere.
    nominal_p_value : float
        Lanzante's own, which is too small because it ignores the search for the year.
    signal_to_noise : float
        The variance of the step over that which is left. Below 0.05 a step is weak.
    """

    year: int
    shift: float
    p_value: float
    nominal_p_value: float
    signal_to_noise: float


def find_change_points(years: np.ndarray, values: np.ndarray) -> tuple[ChangePoint, ...]:
    """The steps in `values`, in order of time. Years without a value are passed over."""
    years, values = years[np.isfinite(values)], values[np.isfinite(values)]
    size = len(values)
    if size < MIN_YEARS:
        return ()
    accepted: dict[int, tuple[float, float]] = {}
    detrended: set[int] = set()
    # Rounding keeps the noise of a constant series from being ranked.
    work = values.round(9)
    while candidate := _strongest_split(work, list(accepted)):
        split, p_value, nominal = candidate
        start, stop = _neighbours(split, list(accepted), size)
        stretch = slice(start, stop)
        line = _theil_sen_line(years[stretch], work[stretch])
        step_noise = _step(work[start:split], work[split:stop])[1]
        if _biweight(work[stretch] - line)[1] < step_noise:
            if split in detrended:
                break
            detrended.add(split)
            work[stretch] -= line
        else:
            accepted[split] = p_value, nominal
        for left, right in pairwise([0, *sorted(accepted), size]):
            work[left:right] -= np.median(work[left:right])
        work = work.round(9)

    points = []
    for split in sorted(accepted):
        start, stop = _neighbours(split, list(accepted), size)
        shift, noise = _step(values[start:split], values[split:stop])
        signal = shift**2 * (split - start) * (stop - split) / (stop - start) / (stop - start - 1)
        ratio = signal / noise if noise else math.inf
        points.append(ChangePoint(int(years[split - 1]), shift, *accepted[split], ratio))
    return tuple(points)


def _strongest_split(values: np.ndarray, taken: list[int]) -> tuple[int, float, float] | None:
    """How many values precede the likeliest step, with both p-values, if it is significant."""
    from scipy import stats

    size = len(values)
    ranks = stats.rankdata(values) - (size + 1) / 2
    splits = np.arange(1, size + 1)
    free = np.abs(splits[:, None] - np.array([0, *taken, size])).min(axis=1) > _MARGIN
    excess = np.abs(np.cumsum(ranks)) * free
    split, largest = int(excess.argmax()) + 1, excess.max()
    if largest == 0:
        return None
    variance = split * (size - split) * np.sum(ranks**2) / (size * (size - 1))
    nominal = math.erfc((largest - 0.5) / math.sqrt(2 * variance))
    if nominal >= _NOMINAL_LEVEL:
        return None
    shuffled = np.random.default_rng(0).permuted(np.tile(ranks, (_SHUFFLES, 1)), axis=1)
    by_chance = np.abs(np.cumsum(shuffled, axis=1))[:, free].max(axis=1)
    p_value = (1 + int(np.sum(by_chance >= largest))) / (1 + _SHUFFLES)
    return (split, p_value, nominal) if p_value < _SEARCH_LEVEL else None


def _neighbours(split: int, taken: list[int], size: int) -> tuple[int, int]:
    edges = [0, *taken, size]
    return max(at for at in edges if at < split), min(at for at in edges if at > split)


def _step(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The height of a step between two stretches, and the variance that it leaves."""
    early, late = _biweight(before)[0], _biweight(after)[0]
    return late - early, _biweight(np.concatenate([before - early, after - late]))[1]


def _theil_sen_line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from scipy import stats

    line = stats.theilslopes(y, x, method="joint")
    return line.slope * x + line.intercept


def _biweight(values: np.ndarray) -> tuple[float, float]:
    """A mean and a variance that outliers do not move."""
    median = float(np.median(values))
    scale = _BIWEIGHT_CUT * np.median(np.abs(values - median))
    if scale == 0:
        return median, 0.0
    apart = (values - median)[np.abs(values - median) < scale]
    near = 1 - (apart / scale) ** 2
    mean = median + np.sum(apart * near**2) / np.sum(near**2)
    variance = len(values) * np.sum(apart**2 * near**4) / np.sum(near * (5 * near - 4)) ** 2
    return float(mean), float(variance)


def fit_line(x: np.ndarray, y: np.ndarray) -> Any:
    """SciPy's least-squares line through finite points, or None where they do not settle one."""
    from scipy import stats

    return stats.linregress(x, y) if len(x) >= 3 and np.ptp(x) > 0 else None


@dataclass(frozen=True)
class Trend:
    """The least-squares trend of annual values, in their unit per decade.

    Attributes
    ----------
    per_decade, standard_error : float
        The slope and its standard error. Years are taken to be independent.
    low, high : float
        The ends of its confidence interval.
    confidence : float
        The level of that interval, such as 0.95.
    p_value : float
        Two-sided, against no trend.
    years : int
        How many years have a value.
    """

    per_decade: float
    standard_error: float
    low: float
    high: float
    confidence: float
    p_value: float
    years: int

    @property
    def significant(self) -> bool:
        """Whether the trend differs from zero at its level of confidence."""
        return self.p_value < 1 - self.confidence


def fit_trend(years: np.ndarray, values: np.ndarray, confidence: float = 0.95) -> Trend | None:
    """The trend of annual values, or None with fewer than `MIN_TREND_YEARS` of them."""
    from scipy import special

    known = np.isfinite(values)
    count = int(known.sum())
    line = fit_line(years[known] / 10, values[known]) if count >= MIN_TREND_YEARS else None
    if line is None:
        return None
    slope, error = float(line.slope), float(np.nan_to_num(line.stderr))
    margin = float(special.stdtrit(count - 2, (1 + confidence) / 2)) * error
    # The floor keeps rounding in a constant series from counting as a trend.
    p_value = float(2 * special.stdtr(count - 2, -abs(slope) / max(error, 1e-9)))
    return Trend(slope, error, slope - margin, slope + margin, confidence, p_value, count)


def scale_trend(trend: Trend | None, factor: float, margin: float = 0.0) -> Trend | None:
    """`trend` times a factor whose own interval is ± `margin`. The two errors add in squares."""
    if trend is None:
        return None
    slope, own = factor * trend.per_decade, factor * (trend.high - trend.per_decade)
    both = math.hypot(own, margin * trend.per_decade)
    error = factor * trend.standard_error * (both / own if own else 1)
    return replace(
        trend, per_decade=slope, standard_error=error, low=slope - both, high=slope + both
    )
