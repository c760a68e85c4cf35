"""Checks of the options that users give."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

from fastsky.errors import InputError

STAMPS = ("start", "center", "end")


def check_number(
    option: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    whole: bool = False,
    unit: str = "",
) -> float:
    """The value as a float, if it is a finite number from `low` to `high`."""
    is_number = isinstance(value, Real) and math.isfinite(value)
    if not (is_number and low <= value <= high and (not whole or value == int(value))):
        if unit:
            fault = (
                f"{value:g} is outside {low:g} to {high:g}"
                if isinstance(value, Real)
                else f"{value!r} is not a number"
            )
            raise InputError(f"{option} {fault}. Give it in {unit}.")
        wanted = "a whole number" if whole else "a finite number"
        if low > -math.inf:
            wanted += f", {low:g} or more" if high == math.inf else f" from {low:g} to {high:g}"
        raise InputError(f"{option} is {value!r}. Give {wanted}.")
    return float(value)


def check_count(option: str, value: Any, low: float, high: float = math.inf) -> int:
    """The value as an int, if it is a whole number from `low` to `high`."""
    check_number(option, value, low, high, whole=True)
    return int(value)


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option} is {value!r}. Choose one of: {', '.join(choices)}.")


def column_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """An option that takes one name, several or none."""
    return (names,) if isinstance(names, str) else () if names is None else tuple(names)
