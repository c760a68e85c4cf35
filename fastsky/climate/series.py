"""Aggregation, anomalies and trends: what the four methods share."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch

QUARTER_HOUR = 15 * MINUTE
HALF_HOUR = 30 * MINUTE
SEASONS = ("DJF", "MAM", "JJA", "SON")
MIN_TREND_YEARS = 5
# The share of its parts that a mean needs (Roesch et al. 2011, as in Renner et al. 2019).
COMPLETENESS = {QUARTER_HOUR: 0.2, HALF_HOUR: 1.0, HOUR: 0.75}
# Cloud is often observed only every few hours, so one observation stands for its interval.
SPARSE_COLUMNS = ("cloud", "obscured", "human")
_MIN_DAYS_A_SLOT = 26


def months_of(time: np.ndarray) -> np.ndarray:
    """Months since January 1970. `// 12 + 1970` is the year and `% 12` counts from January."""
    return time.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def month_starts(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)


def years_of(months: np.ndarray) -> np.ndarray:
    return months // 12 + 1970


def seasons_of(months: np.ndarray) -> np.ndarray:
    """The place of each month's season in `SEASONS`."""
    return (months + 1) % 12 // 3


def day_of_year(time: np.ndarray) -> np.ndarray:
    days = (time // DAY).astype("datetime64[D]")
    return (days - days.astype("datetime64[Y]")).astype(np.int64) + 1


class Groups:
    """Rows that share a key. Every statistic passes over NaN and has a value for each key."""

    def __init__(self, keys: np.ndarray) -> None:
        self.keys, self.index = np.unique(keys, return_inverse=True)

    def count(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index[np.isfinite(values)], minlength=len(self.keys))

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, np.where(np.isfinite(values), values, 0), len(self.keys))

    def mean(self, values: np.ndarray, at_least: float | np.ndarray = 1) -> np.ndarray:
        count = self.count(values)
        enough = count >= np.maximum(at_least, 1)
        return np.where(enough, self.total(values) / np.maximum(count, 1), np.nan)

    def standard_error(self, values: np.ndarray) -> np.ndarray:
        squares = (values - self.mean(values)[self.index]) ** 2
        return np.sqrt(self.mean(squares, at_least=2) / np.maximum(self.count(values) - 1, 1))

    def largest(self, values: np.ndarray, rank: int | np.ndarray = 1) -> np.ndarray:
        """The `rank`-th largest value, or NaN where there is none such."""
        descending = values[np.lexsort((-values, self.index))]
        sizes = np.bincount(self.index, minlength=len(self.keys))
        exists = (rank >= 1) & (rank <= self.count(values))
        place = np.cumsum(sizes) - sizes + np.where(exists, rank - 1, 0)
        return np.where(exists, descending[place], np.nan)

    def median(self, values: np.ndarray) -> np.ndarray:
        count = self.count(values)
        return (self.largest(values, (count + 1) // 2) + self.largest(values, count // 2 + 1)) / 2


def average(rows: Batch, step: int, target: int) -> Batch:
    """Means over each quarter, half or whole hour of the clock that is complete enough.

    Stamps are the centres of their intervals, in `rows` and in the result.
    """
    groups = Groups(rows.time // target)
    needed = math.ceil(COMPLETENESS[target] * (target // step) - 1e-9)
    columns = {
        name: groups.mean(values, 1 if name in SPARSE_COLUMNS else needed)
        for name, values in rows.columns.items()
    }
    # Intervals that straddle the clock's marks shift the centre of their mean by as much.
    shift = int(np.median(rows.time % step)) - step // 2 if len(rows) else 0
    return Batch(groups.keys * target + target // 2 + shift, columns)


def diurnal_cycle_mean(time: np.ndarray, values: np.ndarray, step: int) -> float:
    """A month's mean by way of its mean day, so that gaps at one time of day do not bias it."""
    slots = Groups(time % DAY // step)
    complete = len(slots.keys) == DAY // step
    return float(slots.mean(values, _MIN_DAYS_A_SLOT).mean()) if complete else np.nan


def anomalies(months: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value less the mean of its calendar month over all years."""
    calendar = Groups(months % 12)
    return values - calendar.mean(values)[calendar.index]


def moving_mean(years: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """A centred mean over `width` years, wherever each of them has a value."""
    near = (np.abs(years[:, None] - years) <= width // 2) & np.isfinite(values)
    return np.where(near.sum(axis=1) == width, near @ np.nan_to_num(values) / width, np.nan)


@dataclass(frozen=True)
class Line:
    """An ordinary least-squares line, with standard errors."""

    slope: float
    intercept: float
    slope_error: float
    intercept_error: float


def fit_line(x: np.ndarray, y: np.ndarray) -> Line | None:
    """The line through three or more finite points, or None where they do not settle one."""
    if len(x) < 3 or np.ptp(x) == 0:
        return None
    across = x - x.mean()
    slope = np.sum(across * y) / np.sum(across**2)
    residuals = y - y.mean() - slope * across
    error = math.sqrt(np.sum(residuals**2) / (len(x) - 2) / np.sum(across**2))
    intercept = float(y.mean() - slope * x.mean())
    return Line(float(slope), intercept, error, error * math.sqrt(np.mean(x**2)))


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
    slope, error = line.slope, line.slope_error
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
