"""Measures, on seeded synthetic series, how often the climate methods find trends and steps."""

from __future__ import annotations

import numpy as np
from scipy.signal import lfilter

from fastsky.climate.trends import find_change_points, fit_trend

PERSISTENCE = 0.6
CASES = {
    "False step in white noise": lambda s: s.has_step(s.white()),
    "False step in a trend of 4 σ over the record": lambda s: s.has_step(s.white() + s.trend(4)),
    "False step in persistent noise": lambda s: s.has_step(s.persistent()),
    "False trend in persistent noise": lambda s: s.has_trend(s.persistent()),
    "Step of 4 σ found, to within a year": lambda s: s.finds_step(s.white(), 4),
}


class Series:
    """Draws annual series whose noise has a standard deviation of 1, and judges them."""

    def __init__(self, size: int) -> None:
        self.years, self.random = 1950 + np.arange(size), np.random.default_rng(size)

    def white(self) -> np.ndarray:
        return self.random.normal(size=len(self.years))

    def persistent(self) -> np.ndarray:
        shocks = self.random.normal(size=len(self.years) + 50) * np.sqrt(1 - PERSISTENCE**2)
        return lfilter([1], [1, -PERSISTENCE], shocks)[50:]

    def trend(self, rise: float) -> np.ndarray:
        return np.linspace(0, rise, len(self.years))

    def has_trend(self, values: np.ndarray) -> bool:
        return fit_trend(self.years, values).significant

    def has_step(self, values: np.ndarray) -> bool:
        return bool(find_change_points(self.years, values))

    def finds_step(self, noise: np.ndarray, height: float) -> bool:
        """The step comes after any year of the record's middle half."""
        size = len(self.years)
        year = self.random.choice(self.years[size // 4 : 3 * size // 4])
        points = find_change_points(self.years, noise + height * (self.years > year))
        return any(abs(point.year - year) <= 1 for point in points)


def rate(case: str, size: int, trials: int) -> float:
    series = Series(size)
    return float(np.mean([CASES[case](series) for _ in range(trials)]))


if __name__ == "__main__":
    sizes = (12, 20, 40, 60)
    print("| Share of series |", " | ".join(f"{size} years" for size in sizes), "|")
    print("|---" * (len(sizes) + 1) + "|")
    for name in CASES:
        print(f"| {name} |", " | ".join(f"{100 * rate(name, n, 400):.0f} %" for n in sizes), "|")
