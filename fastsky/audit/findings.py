"""What an audit finds, and the search for the stretches of days over which a fault holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastsky.audit.days import DAY, FIRST, LAST, MEASURED, Days
from fastsky.engine.jit import helper, kernel
from fastsky.errors import Message


@dataclass(frozen=True)
class Finding:
    """A fault, from one stamp to another in microseconds UTC. See `fastsky.qc.audit` for `size`."""

    kind: str
    start: int
    end: int
    size: float
    message: str
    warns: bool = True
    """Whether every job tells of it, and not only an audit."""

    @classmethod
    def over(
        cls, days: Days, span: slice, kind: str, size: float, text: str, warns: bool = True
    ) -> Finding:
        """A finding on whole days, whose message is led by their dates."""
        marks = days.marks[span]
        # A record that is cut at another midnight spills a few dark minutes into one more day.
        lit = marks[filled] if (filled := days[MEASURED][span] > 120).any() else marks
        message = Message("{}, {}", dates(lit[:, DAY]), text)
        return cls(kind, int(marks[0, FIRST]), int(marks[-1, LAST]), float(size), message, warns)


class Doubt(NamedTuple):
    """A warning on a whole record. It `refuses` where the labels would certainly be wrong."""

    message: str
    refuses: bool = False


def dates(days: np.ndarray) -> str:
    """The first and last of some days since 1970, in words."""
    first, last = days[[0, -1]].astype("datetime64[D]")
    return f"on {first}" if first == last else f"from {first} to {last}"


def spans_of(days: Days, flagged: np.ndarray, cleared: np.ndarray, apart: int = 45) -> list[slice]:
    """Runs of flagged days. One ends at a cleared day, or after `apart` days with no flag."""
    rows = np.flatnonzero(flagged)
    ends = (np.diff(np.cumsum(cleared)[rows]) > 0) | (np.diff(days.marks[rows, DAY]) > apart)
    runs = np.split(rows, np.flatnonzero(ends) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


class Evidence(NamedTuple):
    """What each day says of a quantity, such as the clock's error. NaN says nothing.

    A level costs a day nothing from `value - below` to `value + above`, then one for each `scale`
    beyond, up to `cap`.
    """

    value: np.ndarray
    below: np.ndarray | float
    above: np.ndarray | float
    scale: np.ndarray | float
    cap: np.ndarray | float


def steady_stretches(
    evidence: Sequence[Evidence],
    levels: np.ndarray,
    *,
    sound: float,
    first_cost: float,
    change_cost: float,
    period: float = np.inf,
) -> Iterator[tuple[slice, float]]:
    """The stretches of days that one of `levels` explains better than no fault, with that level.

    No fault is anything within `sound` of zero. This is the cheapest path through the days, at
    `change_cost` for each change of level and `first_cost` for beginning with a fault.
    """
    if not len(levels):
        return
    table = np.empty((len(evidence), len(Evidence._fields), len(evidence[0].value)))
    for rows, fields in zip(table, evidence, strict=True):
        for row, values in zip(rows, fields, strict=True):
            row[:] = values
    levels = np.array([0.0, *sorted({*levels.tolist()})])
    path = _cheapest_path(table, levels, sound, first_cost, change_cost, period)
    if path.any():
        edges = [0, *(np.flatnonzero(np.diff(path)) + 1).tolist(), len(path)]
        for start, stop in pairwise(edges):
            if path[start]:
                yield slice(start, stop), float(levels[path[start]])


@kernel
def _cheapest_path(
    table: np.ndarray,
    levels: np.ndarray,
    sound: float,
    first_cost: float,
    change_cost: float,
    period: float,
) -> np.ndarray:
    count = table.shape[2]
    total, cost = np.empty(len(levels)), np.empty(len(levels))
    began = np.empty(len(levels), np.int64)
    leader, leader_began = np.empty(count, np.int64), np.empty(count, np.int64)
    for k in range(len(levels)):
        total[k], began[k] = first_cost * (k > 0), 0
    best = 0
    for day in range(count):
        _costs(table, day, levels, sound, period, cost)
        changed = total[best] + change_cost
        for k in range(len(levels)):
            if changed < total[k]:
                total[k], began[k] = changed, day
            total[k] += cost[k]
        best = 0
        for k in range(len(levels)):
            best = k if total[k] < total[best] else best
        leader[day], leader_began[day] = best, began[best]
    path, stop = np.empty(count, np.int64), count
    while stop:
        start, level = leader_began[stop - 1], leader[stop - 1]
        # The days at a change that favour neither level are shared between the two.
        silent = start
        while start and silent < stop - 1:
            _costs(table, silent, levels, sound, period, cost)
            if cost[level] != cost[leader[start - 1]]:
                break
            silent += 1
        for day in range(start, stop):
            path[day] = level if 2 * day >= start + silent else leader[start - 1]
        stop = start
    return path


@helper
def _costs(
    table: np.ndarray, day: int, levels: np.ndarray, sound: float, period: float, cost: np.ndarray
) -> None:
    for k in range(len(levels)):
        cost[k] = 0.0
    for kind in range(len(table)):
        value, below, above = table[kind, 0, day], table[kind, 1, day], table[kind, 2, day]
        steepness, cap = 1 / table[kind, 3, day], table[kind, 4, day]
        for k in range(len(levels) if value == value and cap > 0 else 0):
            apart = levels[k] - value
            apart -= period if 2 * apart > period else -period if 2 * apart < -period else 0.0
            beyond = max(apart - above, -apart - below) - (sound if k == 0 else 0.0)
            cost[k] += min(max(beyond, 0.0) * steepness, cap)
