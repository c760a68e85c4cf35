"""From GHI to unfiltered labels, a day at a time, so that everything between stays in cache."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.clear_sky import (
    GHICDA_ROW,
    Sky,
    clear_sky,
    cosines,
    ghics_row,
    row_heights,
    row_normals,
)
from fastsky.kernels.instructions import int64
from fastsky.kernels.jit import helper, kernel
from fastsky.kernels.rules import UNKNOWN, Limits, ratio, sky_type
from fastsky.kernels.slots import DAY_SLOTS, MINUTE, end_of_block, slot_of, slots_after
from fastsky.kernels.windows import (
    new_scratch,
    ramp_index,
    results,
    window_sums,
)

INDEX_NAMES = ("kcs", "km", "kv", "kvf", "coverage")
# Set beside the label where the sun, Km and Kv allow a minute to be lively; see the filters.
BRIGHT = 8
_BRIGHT_MIN_KM, _BRIGHT_MIN_KV = 0.7, 0.1
# Night is skipped in whole groups of rows, which also spares the vector loops a remainder.
_GROUP = 32


@helper
def _end_of_span(sun: np.ndarray, sign: float, min_height: float, start: int, lit: bool) -> int:
    """Where the groups from `start` on stop being all lit, or all dark."""
    while start < len(sun):
        group, found = sun[start : start + _GROUP], 0
        for i in range(len(group)):
            found |= sign * group[i] >= min_height
        if (found != 0) != lit:
            break
        start += len(group)
    return start


@helper
def _label_span(
    ghi: np.ndarray,
    sun: np.ndarray,
    sign: float,
    ghics: np.ndarray,
    ghicda: np.ndarray,
    windows: np.ndarray,
    limits: Limits,
    labels: np.ndarray,
) -> None:
    mean, count, ramps_30, ramps_10 = results(windows)
    min_count = 0.0
    while min_count / 30.0 < limits.min_coverage:
        min_count += 1.0
    for i in range(len(labels)):
        height = sign * sun[i]
        kcs = ratio(ghi[i], ghics[i], height > limits.kcs_min_height)
        km = ratio(mean[i], ghicda[i], height >= limits.min_height)
        kv, kvf = ramp_index(ramps_30[i], 1800.0), ramp_index(ramps_10[i], 600.0)
        label = sky_type(height, kcs, km, kv, kvf, limits)
        label = label if (ghi[i] == ghi[i]) & (count[i] >= min_count) else UNKNOWN
        bright = (height > limits.lively_min_height) & (km > _BRIGHT_MIN_KM) & (kv > _BRIGHT_MIN_KV)
        labels[i] = label | BRIGHT if bright else label


@helper
def _write_indices(
    ghi: np.ndarray,
    sun: np.ndarray,
    sign: float,
    ghics: np.ndarray,
    ghicda: np.ndarray,
    windows: np.ndarray,
    limits: Limits,
    indices: np.ndarray,
    start: int,
) -> None:
    mean, count, ramps_30, ramps_10 = results(windows)
    kcs, km, kv = indices[0, start:], indices[1, start:], indices[2, start:]
    kvf, coverage = indices[3, start:], indices[4, start:]
    for i in range(len(ghi)):
        kcs[i] = ratio(ghi[i], ghics[i], sign * sun[i] > limits.kcs_min_height)
        km[i] = ratio(mean[i], ghicda[i], sign * sun[i] >= limits.min_height)
    for i in range(len(ghi)):
        kv[i], kvf[i] = ramp_index(ramps_30[i], 1800.0), ramp_index(ramps_10[i], 600.0)
        coverage[i] = count[i] / 30.0


@helper
def _row_windows(
    time: np.ndarray, ghi: np.ndarray, origin: int, start: int, stop: int, windows: np.ndarray
) -> None:
    """`window_sums`, with a value for each row and not for each slot."""
    first = slot_of(time, origin, start)
    slots = slot_of(time, origin, stop - 1) - first + 1
    window_sums(time, ghi, origin, start, first, slots, windows)
    if slots != stop - start:
        mean, count, ramps_30, ramps_10 = results(windows)
        stamps, base = time[start:stop], origin + first * MINUTE
        for i in range(len(stamps)):
            slot = slots_after(stamps, base, i)
            mean[i], count[i] = mean[slot], count[slot]
            ramps_30[i], ramps_10[i] = ramps_30[slot], ramps_10[slot]


@kernel
def label_rows(
    time: np.ndarray,
    ghi: np.ndarray,
    sza: np.ndarray,
    ghics: np.ndarray,
    ghicda: np.ndarray,
    origin: int,
    center: int,
    sky: Sky,
    limits: Limits,
    start: int,
    stop: int,
    labels: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Label rows `start` to `stop`, and fill their `indices` unless that has no rows.

    An empty `sza`, `ghics` or `ghicda` stands for the built-in one. Windows reach into the rows
    on either side.
    """
    windows, curves = new_scratch(), new_scratch()
    mu, normal, built_in_ghics, built_in_ghicda = curves[0], curves[1], curves[2], curves[3]
    sign = -1.0 if len(sza) else 1.0
    while start < stop:
        block_end = end_of_block(time, origin, start, stop)
        if len(sza):
            sun = sza[start:block_end]
        else:
            row_heights(sky, time, origin, center, start, block_end, mu)
            sun = mu[: block_end - start]
        dawn = dusk = int64(0)
        while dusk < len(sun):
            if len(indices):
                dusk = len(sun)
            else:
                night = labels[start + dusk :]
                dawn = _end_of_span(sun, sign, limits.min_height, dusk, False)
                for i in range(dawn - dusk):
                    night[i] = UNKNOWN
                dusk = _end_of_span(sun, sign, limits.min_height, dawn, True)
                if dawn == dusk:
                    break
            first, last = start + dawn, start + dusk
            if len(ghics) == 0 or len(ghicda) == 0:
                if len(sza):
                    cosines(sza[first:last], mu[dawn:dusk])
                row_normals(time, origin, first, last, normal)
            if len(ghics) == 0:
                hazy = ghics_row(slot_of(time, origin, first) // DAY_SLOTS)
                clear_sky(sky, hazy, mu[dawn:dusk], normal, built_in_ghics)
            if len(ghicda) == 0:
                clear_sky(sky, int64(GHICDA_ROW), mu[dawn:dusk], normal, built_in_ghicda)
            clear = ghics[first:last] if len(ghics) else built_in_ghics
            dry = ghicda[first:last] if len(ghicda) else built_in_ghicda
            _row_windows(time, ghi, origin, first, last, windows)
            measured, heights = ghi[first:last], sun[dawn:dusk]
            _label_span(measured, heights, sign, clear, dry, windows, limits, labels[first:last])
            if len(indices):
                _write_indices(measured, heights, sign, clear, dry, windows, limits, indices, first)
        start = block_end
