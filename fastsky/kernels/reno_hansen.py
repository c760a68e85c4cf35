"""The windows of Reno and Hansen (2016), with sums in pvlib's order so that ties fall alike.

A window is named by its first row. Windows are worked on in blocks of neighbours, a pass for each
place in the window, which vectorises.
"""

from __future__ import annotations

import numpy as np

from fastsky.batch import MINUTE
from fastsky.kernels.jit import helper, kernel
from fastsky.kernels.verdict import NO, NO_VERDICT, PENDING, YES

BLOCK = 256


@helper
def _next_block(flags: np.ndarray, start: int) -> tuple[int, int]:
    """The next stretch of set flags, from `start` on and at most a block long."""
    while start < len(flags) and not flags[np.uint64(start)]:
        start += 1
    stop, limit = start, min(start + BLOCK, len(flags))
    while stop < limit and flags[np.uint64(stop)]:
        stop += 1
    return start, stop


@helper
def _sums(values: np.ndarray, width: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[k] = values[k]
    for j in range(1, width):
        for k in range(count):
            out[k] += values[np.uint64(j + k)]


@helper
def _maxima(values: np.ndarray, width: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[k] = values[k]
    for j in range(1, width):
        for k in range(count):
            value = values[np.uint64(j + k)]
            out[k] = value if value > out[k] else out[k]


@helper
def _cover(windows: np.ndarray, width: int, verdict: int, out: np.ndarray) -> None:
    """Give `verdict` to every row of the flagged windows."""
    start, stop = _next_block(windows, 0)
    while start < stop:
        for i in range(start, stop + width - 1):
            out[np.uint64(i)] = verdict
        start, stop = _next_block(windows, stop)


@kernel
def screen(
    time: np.ndarray,
    origin: int,
    step: int,
    ghi: np.ndarray,
    ghics: np.ndarray,
    width: int,
    var_diff: float,
    calm: np.ndarray,
    verdict: np.ndarray,
) -> None:
    """Apply the criteria that do not depend on the scale.

    `calm` marks the windows that pass, and their rows' verdict is PENDING. Other rows are NO, or
    NO_VERDICT if they lie in no window that is whole and has some sun. `step` is in minutes.
    """
    run, dark, expected = 0, width, 0
    for i in range(len(time)):
        slot = (time[i] - origin) // MINUTE
        run = run + 1 if slot == expected else 1
        run = run if ghi[i] == ghi[i] and ghics[i] == ghics[i] else 0
        dark = dark + 1 if ghics[i] == 0 else 0
        expected = slot + step
        verdict[i], calm[i] = NO_VERDICT, False
        if run >= width and dark < width:
            calm[np.uint64(i - width + 1)] = True
    _cover(calm, width, NO, verdict)

    slopes, total = np.empty(BLOCK + width), np.empty(BLOCK)
    mean_slope, squares = np.empty(BLOCK), np.empty(BLOCK)
    start, stop = _next_block(calm, 0)
    while start < stop:
        count, g, flags = stop - start, ghi[start:], calm[start:]
        for k in range(count + width - 2):
            slopes[k] = (g[k + 1] - g[k]) / step
        _sums(g, width, count, total)
        _sums(slopes, width - 1, count, mean_slope)
        for k in range(count):
            mean_slope[k] /= width - 1
            squares[k] = 0.0
        for j in range(width - 1):
            for k in range(count):
                squares[k] += (slopes[np.uint64(j + k)] - mean_slope[k]) ** 2
        for k in range(count):
            flags[k] = np.sqrt(squares[k] / (width - 2)) / (total[k] / width) < var_diff
        start, stop = _next_block(calm, stop)
    _cover(calm, width, PENDING, verdict)


@kernel
def label(
    ghi: np.ndarray,
    ghics: np.ndarray,
    calm: np.ndarray,
    scale: float,
    step: int,
    width: int,
    limits: tuple[float, float, float, float, float],
    verdict: np.ndarray,
) -> None:
    """Set YES in each calm window that also matches `scale` times the clear sky.

    `limits` are for the mean, the maximum, the line length (lower, upper) and the slope.
    """
    mean_diff, max_diff, lower_line_length, upper_line_length, slope_dev = limits
    segments, cs_segments = np.empty(BLOCK + width), np.empty(BLOCK + width)
    departures, passed = np.empty(BLOCK + width), np.empty(BLOCK, np.bool_)
    measured, modelled, worst = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    start, stop = _next_block(calm[: max(len(ghi) - width + 1, 0)], 0)
    while start < stop:
        count, g, c = stop - start, ghi[start:], ghics[start:]
        for k in range(count + width - 2):
            before, after = scale * c[k], scale * c[k + 1]
            segments[k] = np.sqrt((g[k + 1] - g[k]) ** 2 + step * step)
            cs_segments[k] = np.sqrt((after - before) ** 2 + step * step)
            departures[k] = abs((g[k + 1] - after) - (g[k] - before))
        _sums(g, width, count, measured)
        _sums(c, width, count, modelled)
        for k in range(count):
            apart = abs(measured[k] / width - scale * (modelled[k] / width))
            passed[k] = (apart < mean_diff) & (modelled[k] != 0)
        _maxima(g, width, count, measured)
        _maxima(c, width, count, modelled)
        for k in range(count):
            passed[k] &= abs(measured[k] - scale * modelled[k]) < max_diff
        _sums(segments, width - 1, count, measured)
        _sums(cs_segments, width - 1, count, modelled)
        _maxima(departures, width - 1, count, worst)
        for k in range(count):
            longer = measured[k] - modelled[k]
            passed[k] &= (
                (lower_line_length < longer) & (longer < upper_line_length) & (worst[k] < slope_dev)
            )
        _cover(passed[:count], width, YES, verdict[start:])
        start, stop = _next_block(calm[: len(ghi) - width + 1], stop)


@kernel
def add_products(
    ghi: np.ndarray, ghics: np.ndarray, verdict: np.ndarray, cross: float, square: float
) -> tuple[float, float]:
    """Continue Σ G·Gc and Σ Gc² over the clear rows, in row order whatever the chunks."""
    for i in range(len(ghi)):
        if verdict[i] == YES:
            cross += ghi[i] * ghics[i]
            square += ghics[i] * ghics[i]
    return cross, square
