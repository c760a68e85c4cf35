"""Values that no instrument can have measured become missing."""

from __future__ import annotations

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.jit import kernel
from fastsky.errors import InputError, Message, Option, Repairs

PLAUSIBLE = {
    **dict.fromkeys(("ghi", "ghics", "dnics", "dhics", "ghicda"), (-50.0, 2500.0)),
    # Wide, so that quality control sees a tracker's faults; codes like -99.9 and 6999 stay outside.
    **dict.fromkeys(("dni", "dhi"), (-98.0, 6000.0)),
    "sza": (0.0, 180.0),
}


def ranged_columns(batch: Batch) -> list[str]:
    """The columns that have a plausible range; kept ones are carried as they are."""
    columns = batch.columns.items()
    return [
        name for name, column in columns if name in PLAUSIBLE and isinstance(column, np.ndarray)
    ]


def plausible(name: str, values: np.ndarray) -> tuple[np.ndarray, int]:
    """The values with NaN for each one outside its column's range, and how many those are."""
    low, high = PLAUSIBLE[name]
    outside, _ = count_odd_values(arrays.frozen(values), low, high)
    if outside:
        values = arrays.concatenate([values])
        values[(values < low) | (values > high)] = np.nan
    return values, outside


def count_implausible(repairs: Repairs, name: str, number: int) -> None:
    low, high = PLAUSIBLE[name]
    repairs.count(f"{name} values outside {low:g} to {high:g} taken as missing", number)


class UnitCheck:
    """Tells GHI in too small a unit, which varies, from codes for a missing value, which repeat."""

    def __init__(self) -> None:
        self.measured = self._too_bright = 0

    def add_implausible(self, ghi: np.ndarray) -> None:
        bright = ghi[(ghi > PLAUSIBLE["ghi"][1]) & (ghi < np.inf)]
        if len(bright):
            self._too_bright += len(bright) - int(np.unique_counts(bright).counts.max())

    def check(self, source: str, name: str = "ghi", kind: str = "file") -> None:
        """`kind` is that of the input's `Reading`. Only a file can be given a unit."""
        if self._too_bright < max(30, 0.15 * self.measured):
            return
        if name == "ghi":
            scale = Message("their unit with {}", Option("units"))
            if kind != "file":
                scale = Message("the W/m² for each of their units with {}", Option("factor"))
            remedy = "Give {}, or choose another column with {}."
            advice = Message(remedy, scale, Option("columns", {"ghi": "NAME"}))
        else:
            remedy = "Convert them, or leave them unused, with {} and a site."
            advice = Message(remedy, Option("columns", {name: None}))
        raise InputError(
            f"{source}: {self._too_bright:,} of its {self.measured:,} "
            f"{'GHI' if name == 'ghi' else name} values are above 2500, so they cannot be W/m².",
            advice,
        )


@kernel
def count_odd_values(values: np.ndarray, low: float, high: float) -> tuple[int, int]:
    """How many values are outside `low` to `high`, and how many are NaN."""
    outside = missing = 0
    for i in range(len(values)):
        outside += (values[i] < low) | (values[i] > high)
        missing += values[i] != values[i]
    return outside, missing
