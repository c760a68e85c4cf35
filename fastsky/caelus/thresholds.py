"""The classifier's adjustable thresholds and its choices of method."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields

from fastsky.errors import InputError
from fastsky.validation import check_choice, check_number

FILTERS = ("reference", "paper", "none")
ATMOSPHERES = ("paper", "caelus-solar")


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """The limits of CAELUS's rules (Ruiz-Arias and Gueymard 2023, Table 3).

    Names ending in `sza` are solar zenith angles in degrees; the rest have no unit. From
    `low_sun_sza` on, the `cloudless_low_sun_*` limits replace the cloudless ones for Kcs.
    `min_coverage` is fastsky's own: a minute is `UNKNOWN` when a smaller share of its 30-minute
    window has a measurement.
    """

    max_sza: float = 85.0
    low_sun_sza: float = 75.0
    enhancement_max_sza: float = 80.0
    enhancement_min_kcs: float = 1.06
    enhancement_min_kv: float = 0.20
    enhancement_min_kvf: float = 0.20
    cloudless_min_km: float = 0.6
    cloudless_min_kcs: float = 0.85
    cloudless_max_kcs: float = 1.15
    cloudless_low_sun_min_kcs: float = 0.80
    cloudless_low_sun_max_kcs: float = 1.20
    cloudless_max_kv: float = 0.03
    overcast_max_km: float = 0.3
    overcast_max_kv: float = 0.10
    thin_min_km: float = 0.5
    thin_min_kv: float = 0.03
    thin_max_kv: float = 0.08
    thick_max_km: float = 0.4
    thick_min_kv: float = 0.04
    thick_max_kv: float = 0.16
    min_coverage: float = 0.0

    def __post_init__(self) -> None:
        for name in (item.name for item in fields(self)):
            highest = 90 if name.endswith("sza") else 1 if name == "min_coverage" else math.inf
            value = check_number(f"threshold {name}", getattr(self, name), 0, highest)
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Settings:
    """Everything beside the data and the site that decides a label."""

    filters: str = "reference"
    atmosphere: str = "paper"
    thresholds: Thresholds = field(default=Thresholds())

    def __post_init__(self) -> None:
        check_choice("filters", self.filters, FILTERS)
        check_choice("atmosphere", self.atmosphere, ATMOSPHERES)
        if not isinstance(self.thresholds, Thresholds):
            raise InputError(
                f"thresholds is a {type(self.thresholds).__name__}. "
                "Pass fastsky.Thresholds(name=value, ...)."
            )
