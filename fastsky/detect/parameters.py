"""The detectors and their options. Light to import, so that the command line can list them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar

from fastsky.errors import InputError
from fastsky.validation import check_choice, check_count, check_number

if TYPE_CHECKING:
    from fastsky.engine.job import InputNeeds

VARIANTS = ("cloudless", "clear-sun")


def _option(default: Any, text: str, low: float = 0, high: float = math.inf) -> Any:
    """A field with its help text and, for a number, its range."""
    return field(default=default, metadata={"help": text, "range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """A detector with its options."""

    name: ClassVar[str]
    title: ClassVar[str]
    required: ClassVar[tuple[str, ...]] = ("ghi", "dhi")
    optional: ClassVar[tuple[str, ...]]
    max_step: ClassVar[int] = 1
    """Minutes."""

    @property
    def column(self) -> str:
        return "clear_" + self.name.replace("-", "_")

    @property
    def needs(self) -> InputNeeds:
        from fastsky.engine.job import InputNeeds

        return InputNeeds(self.required, self.optional, max_step=self.max_step)

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if isinstance(option.default, bool):
                object.__setattr__(self, option.name, bool(value))
            elif not isinstance(option.default, str) and (value, option.default) != (None, None):
                check = check_count if isinstance(option.default, int) else check_number
                number = check(option.name, value, *option.metadata["range"])
                object.__setattr__(self, option.name, number)


@dataclass(frozen=True, kw_only=True)
class RenoHansen(Parameters):
    name = "reno-hansen"
    title = "Reno-Hansen"
    required = ("ghi",)
    optional = ("ghics", "sza")
    max_step = 30

    scale: float | None = _option(None, "Fix the clear sky's scale, rather than fit it.", 0.01, 100)
    infer_limits: bool = _option(False, "Take window and limits from Jordan and Hansen (2023).")
    window_length: int = _option(10, "Minutes in a window.", 3, 1440)
    mean_diff: float = _option(75.0, "Limit on the difference of means, W/m².")
    max_diff: float = _option(75.0, "Limit on the difference of maxima, W/m².")
    lower_line_length: float = _option(-5.0, "Lower limit on the excess line length.", -math.inf)
    upper_line_length: float = _option(10.0, "Upper limit on the excess line length.", -math.inf)
    var_diff: float = _option(0.005, "Limit on the slopes' standard deviation over mean GHI.")
    slope_dev: float = _option(8.0, "Limit on the difference of slopes, W/m² a step.")
    max_iterations: int = _option(20, "Most passes for fitting the scale.", 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower_line_length >= self.upper_line_length:
            raise InputError(
                f"lower_line_length ({self.lower_line_length:g}) is not below upper_line_length "
                f"({self.upper_line_length:g}), so no window could be clear. Widen them."
            )
        changed = [
            name for name in JORDAN_HANSEN if getattr(self, name) != getattr(RenoHansen, name)
        ]
        if self.infer_limits and changed:
            raise InputError(
                f"infer_limits sets {', '.join(changed)} itself. Give one or the other."
            )


# Jordan and Hansen (2023, Table 1), for these steps in minutes.
JORDAN_HANSEN_STEPS = (1, 5, 15, 30)
JORDAN_HANSEN = {
    "window_length": (50, 60, 90, 120),
    "mean_diff": (75, 75, 75, 75),
    "max_diff": (60, 65, 75, 90),
    "lower_line_length": (-45, -45, -45, -45),
    "upper_line_length": (80, 80, 80, 80),
    "var_diff": (0.005, 0.01, 0.032, 0.07),
    "slope_dev": (50, 60, 75, 96),
}


@dataclass(frozen=True, kw_only=True)
class BrightSun(Parameters):
    name = "bright-sun"
    title = "BRIGHT-SUN"
    optional = ("ghics", "dhics", "dnics", "sza")

    variant: str = _option("cloudless", "A cloudless sky (CSDc), or a clear sun (CSDs).")

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, VARIANTS)


@dataclass(frozen=True, kw_only=True)
class LongAckerman(Parameters):
    name = "long-ackerman"
    title = "Long-Ackerman"
    optional = ("dni", "sza")

    max_diffuse: float = _option(200.0, "Limit on DHI with the sun overhead, W/m².")
    total_tolerance: float = _option(150.0, "How far GHI/μ^b may be from the day's a, W/m².")
    rate_margin: float = _option(2.0, "How much faster than sunlight GHI may change, W/m².")
    max_ratio_variability: float = _option(0.0012, "Limit on the diffuse ratio's variability.")
    first_exponent: float = _option(1.2, "The exponent b of the first pass.", 0.9, 2)
    min_clear_minutes: int = _option(110, "Clear minutes that a day needs for a fit.", 2, 1440)


METHODS: dict[str, type[Parameters]] = {
    method.name: method for method in (RenoHansen, BrightSun, LongAckerman)
}
