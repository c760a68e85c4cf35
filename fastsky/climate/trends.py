"""Trends and steps of annual series. Both allow for noise that persists from year to year."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastsky.errors import Repairs

MIN_TREND_YEARS = 5
MIN_YEARS = 10
"""The years that a search for steps needs."""
_MAX_AUTOCORRELATION = 0.9
# The fewest years between a step and an end, and between two steps: a few dull years are no steps.
_MIN_MARGIN, _MIN_SPACING = 3, 10
_YEARS_A_CANDIDATE = 15
_LEVEL, _LANZANTE_LEVEL = 0.05, 0.01
# A step upon a line fits any slow swing as a sawtooth, so it pays eight times Schwarz's penalty.
_PRICE_OF_BOTH = 8
# Nearer to an end, such a step is only a bend in the line.
_MIN_MARGIN_UPON_LINE = 6
# More series are drawn only while few have shown as strong a step.
_DRAWS, _ENOUGH_AS_STRONG = (99, 499, 1_999), 12
_BIWEIGHT_CUT = 7.5
_OUTLIER_SIGMAS = 3
# In W/m². No pyranometer resolves less, but leap years alone can show it in a made-up record.
_LEAST_STEP = 0.1
# Rounding must not count as a trend or a step of a constant series.
_RESOLUTION = 1e-9


@dataclass(frozen=True)
class Trend:
    """The least-squares trend of annual values, in their unit per decade.

    Attributes
    ----------
    per_decade, standard_error : float
        The slope and its standard error. The error allows for persistence from year to year.
    low, high : float
        The ends of its confidence interval.
    confidence : float
        The level of that interval, such as 0.95.
    p_value : float
        Two-sided, against no trend.
    years : int
        How many years have a value.
    autocorrelation : float
        The correlation of neighbouring years' residuals that was allowed for, from 0 to 0.9.
    """

    per_decade: float
    standard_error: float
    low: float
    high: float
    confidence: float
    p_value: float
    years: int
    autocorrelation: float = 0.0

    @property
    def significant(self) -> bool:
        """Whether the trend differs from zero at its level of confidence."""
        return self.p_value < 1 - self.confidence


@dataclass(frozen=True)
class ChangePoint:
    """A step in an annual series.

    Attributes
    ----------
    year : int
        The last year before the step.
    shift : float
        The later level minus the earlier, in W/m², between the neighbouring steps, and net of a
        trend if the step stands upon one.
    p_value : float
        The chance of as strong a step in any year, if the series were a straight line with
        persistent noise and its other steps.
    nominal_p_value : float
        Lanzante's own, which ignores the search for the year, the trend and the persistence.
    signal_to_noise : float
        The variance of the step over that which is left. Below 0.05 a step is weak.
    """

    year: int
    shift: float
    p_value: float
    nominal_p_value: float
    signal_to_noise: float


def fit_line(x: np.ndarray, y: np.ndarray) -> Any:
    """SciPy's least-squares line through finite points, or None where they do not settle one."""
    from scipy import stats

    return stats.linregress(x, y) if len(x) >= 3 and np.ptp(x) > 0 else None


def fit_trend(years: np.ndarray, values: np.ndarray, confidence: float = 0.95) -> Trend | None:
    """The trend of annual values, or None with fewer than `MIN_TREND_YEARS` of them.

    The slope is that of least squares. Its error and its degrees of freedom (Satterthwaite's) are
    those of first-order autoregressive noise, and the usual ones where the years are independent.
    """
    from scipy import special

    years, values = years[np.isfinite(values)], values[np.isfinite(values)]
    if len(years) < MIN_TREND_YEARS:
        return None
    decades = (years - years.mean()) / 10
    weights, leftover = decades / np.sum(decades**2), _residual_maker(len(years), [decades])
    slope, residuals = float(weights @ values), leftover @ values
    persistence = _autocorrelation(years, residuals, parameters=2)
    correlations = _correlations(years, persistence)
    seen = leftover @ correlations
    variance = np.sum(residuals**2) / np.trace(seen)
    error = math.sqrt(variance * (weights @ correlations @ weights))
    freedom = np.trace(seen) ** 2 / np.trace(seen @ seen)
    if persistence:
        # The correlation is itself an estimate, whose error adds to that of the variance.
        freedom = 1 / (1 / freedom + 2 / (len(years) * (1 - persistence**2)))
    margin = float(special.stdtrit(freedom, (1 + confidence) / 2)) * error
    p_value = float(2 * special.stdtr(freedom, -abs(slope) / max(error, _RESOLUTION)))
    return Trend(
        slope, error, slope - margin, slope + margin, confidence, p_value, len(years), persistence
    )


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


def find_change_points(years: np.ndarray, values: np.ndarray) -> tuple[ChangePoint, ...]:
    """The steps in annual values that no straight line explains, in order of time.

    A few candidates are placed by least squares, since one step can hide another. The weakest is
    dropped until each is significant beside the others. Years without a value are passed over.
    """
    years, values = years[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < MIN_YEARS or np.ptp(values) < _LEAST_STEP:
        return ()
    search = _StepSearch(years, _without_outliers(values))
    splits: list[int] = []
    while len(splits) <= len(values) // _YEARS_A_CANDIDATE and (split := search.best(splits)):
        splits.append(split)
    while splits:
        for place in range(len(splits)):
            splits[place] = search.best([*splits[:place], *splits[place + 1 :]]) or splits[place]
        by_strength = sorted(splits, key=lambda split: search.strength(split, splits))
        p_values = {}
        # Candidates that were chosen together flatter each other. So they share the level, and
        # the strongest must also pass Lanzante's test, which sees it alone.
        for split in by_strength:
            p_values[split] = search.p_value(split, splits)
            if p_values[split] >= _LEVEL / len(splits):
                break
        else:
            level = values - search.slope_beneath(splits) * years
            nominal = _lanzante_p_values(level, splits)
            if len(splits) == 1 or next(iter(nominal.values())) < _LANZANTE_LEVEL:
                break
            split = by_strength[0]
        splits.remove(split)

    points = []
    for split in sorted(splits):
        start, stop = _neighbours(split, splits, len(values))
        shift, noise = _step(level[start:split], level[split:stop])
        signal = shift**2 * (split - start) * (stop - split) / (stop - start) / (stop - start - 1)
        ratio = signal / noise if noise else math.inf
        points.append(
            ChangePoint(int(years[split - 1]), shift, p_values[split], nominal[split], ratio)
        )
    return tuple(point for point in points if abs(point.shift) >= _LEAST_STEP)


class _StepSearch:
    """Sets one more step against a straight line. A split counts the years before its step."""

    def __init__(self, years: np.ndarray, values: np.ndarray) -> None:
        self._years, self._scale = years, max(float(np.ptp(values)), _RESOLUTION)
        self._values = (values - values.mean()) / self._scale
        self._seen: dict[frozenset[int], np.ndarray] = {}
        self._line = (years - years.mean()) / np.ptp(years)
        self._steps = 1.0 * (np.arange(len(years)) >= np.arange(len(years))[:, None])

    def best(self, others: Sequence[int]) -> int | None:
        """The split that explains most beside the others, if there is room for one."""
        evidence = self._own_evidence(frozenset(others))
        return int(evidence.argmax()) if np.isfinite(evidence.max()) else None

    def strength(self, split: int, splits: Sequence[int]) -> float:
        return float(self._own_evidence(frozenset(splits) - {split})[split])

    def p_value(self, split: int, splits: Sequence[int]) -> float:
        """The share of series drawn without this step that show as strong a one anywhere."""
        others = [other for other in splits if other != split]
        residuals = self._residuals(splits)
        # Steps that were placed to fit take some of the persistence with them.
        persistence = _autocorrelation(self._years, residuals, parameters=2 + 4 * len(splits))
        spread = math.sqrt(np.sum(residuals**2) / (len(residuals) - 2 - len(splits)))
        if np.abs(self._residuals(others)).max() < 100 * _RESOLUTION:
            return 1.0
        mixing = np.linalg.cholesky(_correlations(self._years, persistence))
        stepless = self._values - self._residuals(others)
        for draws in _DRAWS:
            drawn = stepless + max(spread, _RESOLUTION) * _noise(len(residuals))[:draws] @ mixing.T
            evidence = self._evidence(np.vstack([self._values, drawn]), others)
            as_strong = int(np.sum(evidence[1:].max(axis=1) >= evidence[0, split]))
            if as_strong >= _ENOUGH_AS_STRONG:
                break
        return (1 + as_strong) / (1 + draws)

    def slope_beneath(self, splits: Sequence[int]) -> float:
        """The yearly slope of the line beneath these steps; 0 if they stand in its place."""
        size, steps = len(self._line), list(self._steps[list(splits)])
        leftover = _residual_maker(size, steps)
        both = np.sum(self._residuals(splits) ** 2) * size ** (_PRICE_OF_BOTH / size)
        if np.sum((leftover @ self._values) ** 2) <= both + _RESOLUTION**2:
            return 0.0
        years = leftover @ self._years
        return float(self._scale * (years @ self._values) / (years @ years))

    def _own_evidence(self, others: frozenset[int]) -> np.ndarray:
        if others not in self._seen:
            self._seen[others] = self._evidence(self._values[None], sorted(others))[0]
        return self._seen[others]

    def _residuals(self, splits: Sequence[int]) -> np.ndarray:
        terms = [self._line, *self._steps[list(splits)]]
        return _residual_maker(len(self._line), terms) @ self._values

    def _evidence(self, series: np.ndarray, others: Sequence[int]) -> np.ndarray:
        """For each series and split, the variance that the line leaves over what a step leaves.

        The step may stand in place of the line, or upon it at a price.
        """
        size, floor = len(self._line), _RESOLUTION**2
        splits = np.arange(size)
        free = np.minimum(splits, size - splits) >= _MIN_MARGIN
        for other in others:
            free &= np.abs(splits - other) >= _MIN_SPACING

        def squares(terms: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            leftover = _residual_maker(size, [*terms, *self._steps[list(others)]])
            residuals, steps = series @ leftover, self._steps[free] @ leftover
            total = np.sum(residuals**2, axis=1, keepdims=True)
            rest = total - (residuals @ steps.T) ** 2 / np.sum(steps**2, axis=1)
            return np.maximum(total, floor), np.maximum(rest, floor + _RESOLUTION * total)

        (line, both), (_, step) = squares([self._line]), squares([])
        near_an_end = np.minimum(splits, size - splits)[free] < _MIN_MARGIN_UPON_LINE
        both[:, near_an_end] = np.inf
        evidence = np.full((len(series), size), -np.inf)
        evidence[:, free] = line / np.minimum(step, both * size ** (_PRICE_OF_BOTH / size))
        return evidence


@functools.lru_cache(maxsize=4)
def _noise(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(_DRAWS[-1], size))


def _residual_maker(size: int, terms: Sequence[np.ndarray]) -> np.ndarray:
    """The matrix that turns values into their residuals from a constant and these terms."""
    basis = np.linalg.qr(np.column_stack([np.ones(size), *terms]))[0]
    return np.eye(size) - basis @ basis.T


def _autocorrelation(years: np.ndarray, residuals: np.ndarray, parameters: int) -> float:
    """The residuals' lag-1 correlation, less the bias that fitting to few years gives it."""
    adjacent, size = np.diff(years) == 1, len(years)
    squares = np.sum(residuals**2)
    if not adjacent.any() or squares < _RESOLUTION**2:
        return 0.0
    found = np.mean((residuals[1:] * residuals[:-1])[adjacent]) * (size - 1) / squares
    unbiased = found + (parameters + 4 * max(found, 0)) / size
    return float(np.clip(unbiased, 0, _MAX_AUTOCORRELATION))


def _correlations(years: np.ndarray, persistence: float) -> np.ndarray:
    return persistence ** np.abs(years[:, None] - years)


def _without_outliers(values: np.ndarray) -> np.ndarray:
    """Values drawn in towards the median of their five years, which a step passes through."""
    from scipy import ndimage, stats

    level, changes = ndimage.median_filter(values, 5, mode="mirror"), np.diff(values)
    # Where most years are alike, the median deviation is nothing and would call the rest outliers.
    spread = max(stats.median_abs_deviation(changes, scale="normal"), changes.std() / 2) / 2**0.5
    return np.clip(values, level - _OUTLIER_SIGMAS * spread, level + _OUTLIER_SIGMAS * spread)


def _lanzante_p_values(values: np.ndarray, splits: Sequence[int]) -> dict[int, float]:
    """Lanzante's (1996) rank-sum test of each split, strongest first, removing each in turn."""
    from scipy import stats

    found: dict[int, float] = {}
    work = values.round(9)
    while left := [split for split in splits if split not in found]:
        excess = np.abs(np.cumsum(stats.rankdata(work) - (len(work) + 1) / 2))
        split = max(left, key=lambda at: excess[at - 1])
        test = stats.mannwhitneyu(work[:split], work[split:], method="asymptotic")
        found[split] = float(test.pvalue)
        for start, stop in pairwise([0, *sorted(found), len(work)]):
            work[start:stop] = (work[start:stop] - np.median(work[start:stop])).round(9)
    return found


def _neighbours(split: int, taken: list[int], size: int) -> tuple[int, int]:
    edges = [0, *taken, size]
    return max(at for at in edges if at < split), min(at for at in edges if at > split)


def _step(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The height of a step between two stretches, and the variance that it leaves."""
    early, late = _biweight(before)[0], _biweight(after)[0]
    return late - early, _biweight(np.concatenate([before - early, after - late]))[1]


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


def name_part_years(
    years: np.ndarray, has_data: np.ndarray, whole: np.ndarray, repairs: Repairs, of: str = "trends"
) -> None:
    """Note the years with data that are not whole, if there are enough years for a trend."""
    left_out = years[has_data & ~whole]
    if len(left_out) and has_data.sum() >= MIN_TREND_YEARS:
        runs = np.split(left_out, np.flatnonzero(np.diff(left_out) > 1) + 1)
        names = (f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
        repairs.note(f"part years left out of the {of}: {', '.join(names)}")


def step_warning(points: Sequence[ChangePoint]) -> str:
    """What to say beside the trend of a series that has these steps."""
    steps = " and ".join(f"{point.shift:+.1f} W/m² after {point.year}" for point in points)
    return (
        f"the record steps by {steps}, as at a change of instrument, and the trends include that. "
        "Check the station's history, and correct the step or take each stretch apart"
    )
