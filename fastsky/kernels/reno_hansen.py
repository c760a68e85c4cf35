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
_STRIDE = 32
# Unsigned indices need no test for counting from the end, which would stop vectorisation.
_ONE, _TWO = np.uint64(1), np.uint64(2)


@helper
def _sums(values: np.ndarray, width: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[k] = 0.0
    for j in range(0, width - 2, 3):
        for k in range(count):
            at = np.uint64(j + k)
            out[k] = out[k] + values[at] + values[at + _ONE] + values[at + _TWO]
    for j in range(width - width % 3, width):
        for k in range(count):
            out[k] += values[np.uint64(j + k)]


@helper
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@helper
def _maxima(values: np.ndarray, width: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[k] = _larger(values[k], values[k + 1])
    for j in range(2, width, 3):
        for k in range(count):
            at = np.uint64(min(j, width - 3) + k)
            largest = _larger(_larger(values[at], values[at + _ONE]), values[at + _TWO])
            out[k] = _larger(out[k], largest)


@helper
def _cover(windows: np.ndarray, width: int, yes: int, verdict: np.ndarray) -> None:
    """Raise the verdict of each row of these windows: to `yes` if flagged, else to NO."""
    for j in range(width):
        for k in range(len(windows)):
            at = np.uint64(j + k)
            verdict[at] = max(verdict[at], np.int8(yes) if windows[k] else np.int8(NO))


@helper
def _find_calm(
    ghi: np.ndarray, step: int, width: int, var_diff: float, scratch: np.ndarray, calm: np.ndarray
) -> None:
    slopes, total, mean_slope, squares = scratch[0], scratch[1], scratch[2], scratch[3]
    count = len(calm)
    for k in range(count + width - 2):
        slopes[k] = ghi[k + 1] - ghi[k]
    if step != 1:
        for k in range(count + width - 2):
            slopes[k] /= step
    _sums(ghi, width, count, total)
    _sums(slopes, width - 1, count, mean_slope)
    for k in range(count):
        mean_slope[k] /= width - 1
        squares[k] = 0.0
    for j in range(width - 1):
        for k in range(count):
            squares[k] += (slopes[np.uint64(j + k)] - mean_slope[k]) ** 2
    for k in range(count):
        calm[k] = np.sqrt(squares[k] / (width - 2)) / (total[k] / width) < var_diff


@helper
def _end_of_stretch(
    time: np.ndarray, origin: int, step: int, ghi: np.ndarray, ghics: np.ndarray, start: int
) -> int:
    """Where the rows from `start` on first lack a value or break the step."""
    i = start
    while i < len(time) and ghi[i] == ghi[i] and ghics[i] == ghics[i]:
        if i > start and (time[i] - origin) // MINUTE - (time[i - 1] - origin) // MINUTE != step:
            break
        i += 1
        while i + _STRIDE <= len(time):
            odd = 0
            for k in range(_STRIDE):
                at = np.uint64(i + k)
                both = ghi[at] + ghics[at]
                odd += (both != both) | (time[at] - time[at - _ONE] != step * MINUTE)
            if odd:
                break
            i += _STRIDE
    return i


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
    """Apply the criteria that do not depend on the scale. `step` is in minutes.

    `calm` marks the windows that pass, and their rows' verdict is PENDING. Other rows are NO, or
    NO_VERDICT if they lie in no window that is whole and has some sun.
    """
    for i in range(len(time)):
        verdict[i], calm[i] = NO_VERDICT, False
    scratch = np.empty((4, BLOCK + width))
    start = 0
    while start < len(time):
        stop = _end_of_stretch(time, origin, step, ghi, ghics, start)
        window, sun = start, start
        while True:
            sun = max(sun, window)
            while sun < stop and ghics[np.uint64(sun)] == 0:
                sun += 1
            window = max(window, sun - width + 1)
            if sun == stop or window + width > stop:
                break
            # Every window up to the last sunlit row of this block has some sun.
            while sun + 1 < min(stop, window + BLOCK) and ghics[np.uint64(sun + 1)] != 0:
                sun += 1
            end = min(sun + 1, window + BLOCK, stop - width + 1)
            _find_calm(ghi[window:], step, width, var_diff, scratch, calm[window:end])
            _cover(calm[window:end], width, PENDING, verdict[window:])
            window = end
        start = max(stop, start + 1)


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
    """Turn NO to YES in each calm window that also matches `scale` times the clear sky.

    `limits` are for the mean, the maximum, the line length (lower, upper) and the slope.
    """
    mean_diff, max_diff, lower_line_length, upper_line_length, slope_dev = limits
    segments, cs_segments = np.empty(BLOCK + width), np.empty(BLOCK + width)
    departures, passed = np.empty(BLOCK + width), np.empty(BLOCK, np.bool_)
    measured, modelled, worst = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    windows = len(ghi) - width + 1
    for start in range(0, windows, BLOCK):
        count, g, c, flags = min(BLOCK, windows - start), ghi[start:], ghics[start:], calm[start:]
        for k in range(count + width - 2):
            before, after = scale * c[k], scale * c[k + 1]
            segments[k] = np.sqrt((g[k + 1] - g[k]) ** 2 + step * step)
            cs_segments[k] = np.sqrt((after - before) ** 2 + step * step)
            departures[k] = abs((g[k + 1] - after) - (g[k] - before))
        _sums(g, width, count, measured)
        _sums(c, width, count, modelled)
        for k in range(count):
            apart = abs(measured[k] / width - scale * (modelled[k] / width))
            passed[k] = flags[k] & (apart < mean_diff) & (modelled[k] != 0)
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
