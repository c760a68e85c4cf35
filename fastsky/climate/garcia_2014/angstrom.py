"""Ångström-Prescott lines, overall and by fraction of clear sky (García et al. 2014)."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np

from fastsky.climate.trends import fit_line

ALL_DAYS = "all"
CLASSES = ("0-20", "20-40", "40-60", "60-80", "80-100")
MIN_DAYS = 30
_CLASS_EDGES = (20, 40, 60, 80)


@dataclass(frozen=True)
class Coefficients:
    """The line `H/H0 = slope * n/N + intercept`, for n hours of sunshine in a day of N.

    Attributes
    ----------
    fcs : str
        "all", or the class of the fraction of clear sky in per cent, such as "20-40".
    slope, intercept : float
        The paper's a and b; textbooks letter them the other way round.
    slope_error, intercept_error : float or None
        Their standard errors.
    days : int
        How many days of this record the line was fitted to.
    since : datetime.date or None
        The first day of the sunshine recorder that it is for; None for the first or only one.
    """

    fcs: str
    slope: float
    intercept: float
    slope_error: float | None = None
    intercept_error: float | None = None
    days: int = 0
    since: date | None = None


# Table 5: a Campbell-Stokes recorder at Izaña, 2,400 m up, from 1992 to 2000.
PAPER = (
    Coefficients("0-20", 0.304, 0.347, 0.120, 0.012),
    Coefficients("20-40", 0.449, 0.348, 0.144, 0.050),
    Coefficients("40-60", 0.516, 0.325, 0.085, 0.048),
    Coefficients("60-80", 0.402, 0.399, 0.041, 0.033),
    Coefficients("80-100", 0.475, 0.339, 0.039, 0.038),
)


def classes_of(fcs: np.ndarray) -> np.ndarray:
    """The place in `CLASSES`, each closed on the right."""
    return np.searchsorted(_CLASS_EDGES, fcs.round(9))


def fit_lines(
    relative: np.ndarray, clearness: np.ndarray, classes: np.ndarray
) -> tuple[Coefficients, ...]:
    """The overall line and then the classes', of those that have enough days to be fitted."""
    known = np.isfinite(relative + clearness)
    members = {ALL_DAYS: known} | {name: known & (classes == at) for at, name in enumerate(CLASSES)}
    return tuple(
        Coefficients(
            name,
            float(line.slope),
            float(line.intercept),
            float(line.stderr),
            float(line.intercept_stderr),
            days,
        )
        for name, rows in members.items()
        if (days := int(rows.sum())) >= MIN_DAYS
        and (line := fit_line(relative[rows], clearness[rows]))
    )


def clearness_from(
    lines: tuple[Coefficients, ...], relative: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    """H/H0 by each day's class's line, or else by the overall one."""
    known = {line.fcs: (line.slope, line.intercept) for line in lines}
    overall = known.get(ALL_DAYS, (np.nan, np.nan))
    slope, intercept = np.array([known.get(name, overall) for name in CLASSES])[classes].T
    return np.maximum(slope * relative + intercept, 0)
