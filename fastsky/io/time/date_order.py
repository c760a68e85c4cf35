"""Settles whether a date such as 01/02/2016 has its day or its month first."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fastsky.engine.batch import DAY
from fastsky.errors import InputError, Message, Option, Repairs, quote
from fastsky.io.columns import label
from fastsky.io.layout import Layout, Use, parsing_advice
from fastsky.io.text.cells import to_strings
from fastsky.io.time.dates import ORDERS, DateParser

_ORDER_IN_NAME = re.compile(r"(dd|mm|yy)\W(dd|mm)\W(dd|yy)", re.IGNORECASE)


class AmbiguousDates(InputError):
    """A file's dates can be read in several orders. The station's other files may settle it."""

    days: Mapping[str, np.ndarray]
    """For each order that fits, the days since 1970 that the file then has."""
    formats: Mapping[str, str]
    """For each of those orders, the `time_format` that reads the file so."""


def stated_order(layout: Layout, position: int) -> str | None:
    """The order that a column's name or unit spells out, as "MM/DD/YYYY" does."""
    hint = _ORDER_IN_NAME.search(f"{layout.names[position]} {layout.unit_text(position)}")
    stated = "".join(field[0].lower() for field in hint.groups()) if hint else None
    return stated if stated in ORDERS else None


def settle_order(layout: Layout, position: int, example: str, name: str) -> tuple[str, bool]:
    """The order of a date's fields, and whether it matters: 11/11/2015 is one day either way."""
    import pyarrow.compute as pc

    if stated := stated_order(layout, position):
        return stated, True
    written = re.search(r"\d\d?(\D)\d\d?(\D)(\d\d)(\d\d)?", example)
    assert written is not None
    # The year comes first only where it may have two digits.
    orders = ORDERS[:2] if written[4] else ORDERS
    days = dict.fromkeys(orders, np.empty(0, np.int64))
    best = list(orders)
    for chunk in layout.read({position: Use.STAMP}, Repairs()):
        strings = to_strings(chunk.columns[position])
        dates = pc.replace_substring_regex(strings, r"(\d)[ ,T_].*", r"\1").unique()
        for order in orders:
            times = DateParser(order=order).parse(dates)
            days[order] = np.union1d(days[order], times.time[times.valid] // DAY)
        if len(best := _best_orders(days)) == 1:
            return best[0], True
    if len(np.unique(np.concatenate([days[order] for order in best]))) <= 1:
        return best[0], False
    formats = {}
    for order in best:
        first, middle, last = ("%Y" if key == "y" and written[4] else f"%{key}" for key in order)
        formats[order] = f"{first}{written[1]}{middle}{written[2]}{last}"
    options = Message.joined(" or ", (Option("time_format", text) for text in formats.values()))
    error = AmbiguousDates(
        f"{name}: {quote(example)} in column {quote(label(layout, position))} may have the day or "
        f"the {'month' if 'mdy' in best else 'year'} first, and no other row settles it.",
        f"{parsing_advice(*formats.values())}."
        if layout.is_frame
        else Message("Say which: {}.", options),
    )
    error.days, error.formats = {order: days[order] for order in best}, formats
    raise error


def joint_order(doubts: Sequence[AmbiguousDates], settled: Collection[str]) -> str | None:
    """The order for a station's ambiguous files, given the orders that its others have."""
    orders = [order for order in ORDERS if all(order in doubt.days for doubt in doubts)]
    if not settled:
        days = {o: np.unique(np.concatenate([doubt.days[o] for doubt in doubts])) for o in orders}
        settled = _best_orders(days)
    return next((order for order in orders if {order} == set(settled)), None)


def _best_orders(days: Mapping[str, np.ndarray]) -> list[str]:
    """Those in which most dates are real, and then most are adjacent."""
    scores = {order: (len(own), int((np.diff(own) == 1).sum())) for order, own in days.items()}
    return [order for order in days if scores[order] == max(scores.values())]
