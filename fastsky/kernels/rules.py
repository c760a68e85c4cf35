"""CAELUS's rules (Ruiz-Arias and Gueymard 2023, Tables 2 and 3)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastsky.kernels.jit import helper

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
def ratio(ghi: float, reference: float, defined: bool) -> float:
    """Kcs or Km: not below 0, and NaN where the sun is too low for it."""
    value = ghi / reference
    value = 0.0 if value < 0.0 else value
    return value if defined else np.nan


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
