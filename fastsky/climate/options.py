"""Checks of the methods' numeric options."""

from __future__ import annotations

from numbers import Integral, Real

from fastsky.errors import InputError


def check_number(option: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{option} is {value!r}. Give a number from {low:g} to {high:g}.")


def check_count(option: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} is {value!r}. Give a whole number, {least} or more.")
