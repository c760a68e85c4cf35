"""CAELUS's rules (Ruiz-Arias and Gueymard 2023, Tables 2 and 3), from GHI to unfiltered labels.

`sky_type` has the rules. `label_rows` applies them a day at a time, so that the sun, the clear sky
and the indices all stay in the cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastsky.caelus.indices import new_scratch, ramp_index, ratio, results, row_windows
from fastsky.engine.grid import DAY_SLOTS, end_of_block, slot_of
from fastsky.engine.instructions import int64
from fastsky.engine.jit import helper, kernel
from fastsky.sky.clear_sky import (
    GHICDA_ROW,
    Sky,
    clear_sky,
    cosines,
    ghics_row,
    row_heights,
    row_normals,
)

UNKNOWN, OVERCAST, THICK, SCATTER, THIN, CLOUDLESS, ENHANCEMENT = range(1, 8)


class Limits(NamedTuple):
    """`Thresholds`, with each zenith angle as a height.

    A height is anything that rises with the sun: cos(zenith) for the built-in sun, which saves
    an arccosine, and minus the angle for a supplied one, which keeps comparisons exact.
    """

    min_height: float
    low_sun_height: float
    enhancement_min_height: float
    kcs_min_height: float
    lively_min_height: float
    enhancement_min_kcs: float
    enhancement_min_kv: float
    enhancement_min_kvf: float
    cloudless_min_km: float
    cloudless_min_kcs: float
    cloudless_max_kcs: float
    cloudless_low_sun_min_kcs: float
    cloudless_low_sun_max_kcs: float
    cloudless_max_kv: float
    overcast_max_km: float
    overcast_max_kv: float
    thin_min_km: float
    thin_min_kv: float
    thin_max_kv: float
    thick_max_km: float
    thick_min_kv: float
    thick_max_kv: float
    min_coverage: float


@helper
def sky_type(height: float, kcs: float, km: float, kv: float, kvf: float, limits: Limits) -> int:
    """The label of a minute that has a GHI. Selects, not branches, so that callers vectorise."""
    high_sun = height > limits.low_sun_height
    min_kcs = limits.cloudless_min_kcs if high_sun else limits.cloudless_low_sun_min_kcs
    max_kcs = limits.cloudless_max_kcs if high_sun else limits.cloudless_low_sun_max_kcs
    thick = (km < limits.thick_max_km) & (kv >= limits.thick_min_kv) & (kv < limits.thick_max_kv)
    thin = (km > limits.thin_min_km) & (kv >= limits.thin_min_kv) & (kv < limits.thin_max_kv)
    overcast = (km < limits.overcast_max_km) & (kv < limits.overcast_max_kv)
    cloudless = (km > limits.cloudless_min_km) & (kv < limits.cloudless_max_kv)
    cloudless &= (kcs > min_kcs) & (kcs < max_kcs)
    enhanced = (height > limits.enhancement_min_height) & (kcs > limits.enhancement_min_kcs)
    enhanced &= (kv > limits.enhancement_min_kv) & (kvf > limits.enhancement_min_kvf)

    label = THICK if thick else SCATTER
    label = THIN if thin else label
    label = OVERCAST if overcast else label
    label = CLOUDLESS if cloudless else label
    label = ENHANCEMENT if enhanced else label
    return label if (km == km) & (kv == kv) & (kvf == kvf) else UNKNOWN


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
            row_windows(time, ghi, origin, first, last, windows)
            measured, heights = ghi[first:last], sun[dawn:dusk]
            _label_span(measured, heights, sign, clear, dry, windows, limits, labels[first:last])
            if len(indices):
                _write_indices(measured, heights, sign, clear, dry, windows, limits, indices, first)
        start = block_end
