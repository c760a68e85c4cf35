"""Values that no instrument can have measured become missing."""

from __future__ import annotations

import numpy as np

from fastsky import arrays
from fastsky.errors import Repairs
from fastsky.kernels.survey import count_odd_values

_IRRADIANCES = ("ghi", "dni", "dhi", "ghics", "dnics", "dhics", "ghicda")
PLAUSIBLE = {**dict.fromkeys(_IRRADIANCES, (-50.0, 2500.0)), "sza": (0.0, 180.0)}


def plausible(name: str, values: np.ndarray) -> tuple[np.ndarray, int]:
    """The values with NaN for each one outside its column's range, and how many those are."""
    low, high = PLAUSIBLE[name]
    outside, _ = count_odd_values(arrays.frozen(values), low, high)
    if outside:
        values = np.where((values < low) | (values > high), np.nan, values)
    return values, outside


def count_implausible(repairs: Repairs, name: str, number: int) -> None:
    low, high = PLAUSIBLE[name]
    repairs.count(f"{name} values outside {low:g} to {high:g} taken as missing", number)
