"""The straight line with the least sum of absolute deviations."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.jit import helper


@helper
def _weighted_median(values: np.ndarray, weights: np.ndarray, order: np.ndarray, count: int) -> int:
    """The index, among `order[:count]`, of a weighted median. Shuffles `order`."""
    wanted = 0.0
    for k in range(count):
        wanted += weights[order[k]] / 2
    low, high = 0, count
    while True:
        pivot = order[(low + high) // 2]
        below, above, k = low, high, low
        lighter = equal = 0.0
        while k < above:
            item = order[k]
            if values[item] < values[pivot]:
                lighter += weights[item]
                order[k], order[below] = order[below], item
                below, k = below + 1, k + 1
            elif values[item] > values[pivot]:
                above -= 1
                order[k], order[above] = order[above], item
            else:
                equal += weights[item]
                k += 1
        if lighter > wanted and below > low:
            high = below
        elif lighter + equal < wanted and above < high:
            low, wanted = above, wanted - lighter - equal
        else:
            return pivot


@helper
def fit_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Intercept and slope, or NaN if `x` does not vary.

    The best line through one point has the weighted median of the slopes to the others, and so
    meets a second point. Turning about that one, and so on, descends to the best line of all
    (Wesolowsky 1981).
    """
    slopes, weights, order = np.empty(len(x)), np.empty(len(x)), np.empty(len(x), np.int64)
    intercept, slope, least = np.nan, np.nan, np.inf
    anchor = len(x) // 2
    while True:
        count = 0
        for i in range(len(x)):
            if x[i] != x[anchor]:
                slopes[i] = (y[i] - y[anchor]) / (x[i] - x[anchor])
                weights[i] = abs(x[i] - x[anchor])
                order[count] = i
                count += 1
        if count == 0:
            return intercept, slope
        other = _weighted_median(slopes, weights, order, count)
        deviation = 0.0
        for i in range(len(x)):
            deviation += abs(y[i] - y[anchor] - slopes[other] * (x[i] - x[anchor]))
        if not deviation < least:
            return intercept, slope
        slope, least = slopes[other], deviation
        intercept, anchor = y[anchor] - slope * x[anchor], other
