"""Straight lines that outliers do not move: least absolute deviations and quantile regression.

The best line passes through two of the points. Both fits turn the line about one point on it for
as long as the loss falls, which brings it to a further point, and end where no turn helps.
"""

from __future__ import annotations

import numpy as np

from fastsky.engine.jit import helper, kernel


@helper
def least_deviations_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Intercept and slope of least absolute deviations, or NaN if `x` does not vary.

    The best line through one point has the weighted median of the slopes to the others
    (Wesolowsky 1981).
    """
    slopes, weights = np.empty(len(x)), np.empty(len(x))
    intercept, slope, least = np.nan, np.nan, np.inf
    anchor = len(x) // 2
    while True:
        count, total = 0, 0.0
        for i in range(len(x)):
            slopes[count] = (y[i] - y[anchor]) / (x[i] - x[anchor])
            weights[count] = abs(x[i] - x[anchor])
            count, total = count + (x[i] != x[anchor]), total + abs(x[i] - x[anchor])
        if count == 0:
            return intercept, slope
        median = _weighted_select(slopes, weights, count, total / 2)
        deviation, other = 0.0, anchor
        for i in range(len(x)):
            deviation += abs(y[i] - y[anchor] - median * (x[i] - x[anchor]))
            other = i if (y[i] - y[anchor]) / (x[i] - x[anchor]) == median else other
        if not deviation < least:
            return intercept, slope
        slope, least = median, deviation
        intercept, anchor = y[anchor] - slope * x[anchor], other


# A residual below this share of the largest value is rounding: its point is on the line.
_ON_LINE = 1e-12
# A turn must lower the loss faster than this share of the total weight times the span of x.
_FLAT = 1e-13


@kernel
def quantile_lines(
    x: np.ndarray,
    y: np.ndarray,
    group: np.ndarray,
    counts: np.ndarray,
    quantile: float,
    guess: float,
) -> np.ndarray:
    """Intercept, slope and loss of the best line, for each row of `counts`.

    `x` ascends. Point i counts `counts[row, group[i]]` times. The walk starts at slope `guess`.
    A row whose points all share one x gets NaN.
    """
    lines = np.empty((len(counts), 3))
    work = np.empty((5, len(x)))
    for row in range(len(counts)):
        size = 0
        for i in range(len(x)):
            weight = counts[row, group[i]]
            if size and x[i] == work[0, size - 1] and y[i] == work[1, size - 1]:
                work[2, size - 1] += weight
            else:
                work[0, size], work[1, size], work[2, size] = x[i], y[i], weight
                size += weight > 0
        intercept = slope = loss = np.nan
        if size and work[0, 0] < work[0, size - 1]:
            intercept, slope, loss = _walk(work, size, quantile, guess)
        lines[row, 0], lines[row, 1], lines[row, 2] = intercept, slope, loss
    return lines


@helper
def _walk(work: np.ndarray, size: int, quantile: float, slope: float) -> tuple[float, float, float]:
    x, y, weight, keys, masses = work[0], work[1], work[2], work[3], work[4]
    total = largest = 0.0
    for i in range(size):
        keys[i], masses[i] = y[i] - slope * x[i], weight[i]
        total += weight[i]
        largest = max(largest, abs(y[i]), abs(keys[i]))
    intercept = _weighted_select(keys, masses, size, quantile * total)
    near, flat = _ON_LINE * largest, _FLAT * total * (x[size - 1] - x[0])
    previous = np.inf
    while True:
        loss, pivot, turn, rate = _steepest_turn(work, size, quantile, intercept, slope, near)
        if rate >= -flat or loss >= previous:
            return intercept, slope, loss
        # Each point that the turning line crosses slows the fall of the loss by its leverage.
        ahead = 0
        for i in range(size):
            residual, arm = y[i] - intercept - slope * x[i], turn * (x[i] - x[pivot])
            keys[ahead] = (y[i] - y[pivot]) / arm
            masses[ahead] = weight[i] * abs(arm)
            ahead += (residual * arm > 0) & (abs(residual) > near)
        if ahead == 0:
            return intercept, slope, loss
        slope = turn * _weighted_select(keys, masses, ahead, -rate)
        intercept = y[pivot] - slope * x[pivot]
        previous = loss


@helper
def _steepest_turn(
    work: np.ndarray, size: int, quantile: float, intercept: float, slope: float, near: float
) -> tuple[float, int, float, float]:
    """The loss; then the pivot, sense and rate of the turn that lowers it fastest.

    Every point on the line is tried, since ties put more than two there.
    """
    x, y, weight, on_line = work[0], work[1], work[2], work[3]
    loss = pull = moment = right = right_moment = 0.0
    found = 0
    for i in range(size):
        residual = y[i] - intercept - slope * x[i]
        force = weight[i] * (quantile - (residual < 0))
        loss += force * residual
        if abs(residual) > near:
            pull += force
            moment += force * x[i]
        else:
            right += weight[i]
            right_moment += weight[i] * x[i]
            on_line[found] = i
            found += 1
    pivot, turn, rate = 0, 1.0, 0.0
    left = left_moment = 0.0
    for place in range(found):
        i = int(on_line[place])
        torque = moment - x[i] * pull
        before, after = x[i] * left - left_moment, right_moment - x[i] * right
        up = quantile * before + (1 - quantile) * after - torque
        down = (1 - quantile) * before + quantile * after + torque
        if min(up, down) < rate:
            pivot, turn, rate = i, 1.0 if up < down else -1.0, min(up, down)
        left, left_moment = left + weight[i], left_moment + weight[i] * x[i]
        right, right_moment = right - weight[i], right_moment - weight[i] * x[i]
    return loss, pivot, turn, rate


@helper
def _weighted_select(keys: np.ndarray, masses: np.ndarray, size: int, target: float) -> float:
    """The smallest key at which the running mass reaches `target`. Overwrites both arrays."""
    while True:
        a, b, c = keys[size // 4], keys[size // 2], keys[3 * size // 4]
        middle = max(min(a, b), min(max(a, b), c))
        below = up_to = 0.0
        for i in range(size):
            below += masses[i] * (keys[i] < middle)
            up_to += masses[i] * (keys[i] <= middle)
        if below < target <= up_to:
            return middle
        side = -1.0
        if target > up_to:
            side, target = 1.0, target - up_to
        kept = 0
        for i in range(size):
            key = keys[i]
            keys[kept], masses[kept] = key, masses[i]
            kept += side * (key - middle) > 0
        if kept == 0:
            return middle
        size = kept
