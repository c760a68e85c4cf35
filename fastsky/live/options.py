"""Everything beside the records that decides what a feed's labels are."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from fastsky.caelus.thresholds import Settings
from fastsky.engine.batch import SECOND
from fastsky.engine.steps import FAST_STEP
from fastsky.errors import InputError
from fastsky.io.time.zones import find_zone
from fastsky.live.provisional import RULES
from fastsky.site import Site
from fastsky.validation import STAMPS, check_choice


@dataclass(frozen=True)
class Options:
    site: Site | None
    step: float | None
    """Seconds between samples that are averaged; None for a record a minute."""
    tz: str | None
    stamp: str
    settings: Settings
    provisional: str

    def __post_init__(self) -> None:
        check_choice("stamp", self.stamp, STAMPS)
        check_choice("provisional", self.provisional, RULES)
        if self.tz is not None:
            object.__setattr__(self, "tz", find_zone(str(self.tz)).name)

    def describe(self) -> dict[str, Any]:
        """As JSON values, under the names of `LiveClassifier`'s arguments."""
        described = asdict(self)
        settings = described.pop("settings")
        return described | settings


def averaging_step(step: Any) -> float | None:
    """`step` in seconds, or None if records so far apart are taken as minutes."""
    if step is None:
        return None
    is_span = isinstance(step, timedelta | np.timedelta64)
    seconds = np.timedelta64(step) / np.timedelta64(1, "s") if is_span else step
    if not isinstance(seconds, Real) or not 0 < float(seconds) <= 60:
        raise InputError(
            f"step is {step!r}. Give the seconds between records, or a timedelta, of at most a "
            "minute: the method's thresholds hold only for 1-minute data."
        )
    return float(seconds) if float(seconds) * SECOND < FAST_STEP else None
