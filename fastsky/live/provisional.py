"""Provisional labels: from the past alone, for minutes whose centred windows are half unseen.

The `paper` rule ends every window at the present minute. The `forecast` rule estimates the
centred Km, Kv and Kvf from a description of the last hour. Both then apply the ordinary rules.

That description is 19 numbers: clearness and the size of ramps over several spans, the extremes of
clearness, curvature, holes, the distance from the clear sky, and the height and climb of the clean,
dry sky. A regression with 16 hinge terms turns them into the three indices.
"""

from __future__ import annotations

import functools
import json
import math
from pathlib import Path

import numpy as np

from fastsky.caelus.indices import ratio
from fastsky.caelus.rules import UNKNOWN, Limits, sky_type
from fastsky.caelus.stream import limits
from fastsky.caelus.thresholds import Settings
from fastsky.coarse import thresholds_for
from fastsky.engine.batch import MINUTE, Batch, to_center
from fastsky.engine.grid import Grid
from fastsky.engine.jit import helper, kernel
from fastsky.engine.steps import MAX_COARSE_STEP
from fastsky.site import Site
from fastsky.sky.model import SkyModel

# The columns of a table of minutes. HEIGHT is as in `Limits`.
SLOT, GHI, HEIGHT, GHICS, GHICDA = range(5)
# How many minutes a label looks at, its own included.
SPAN = 60
FEATURES = (
    *("km_1", "km_3", "km_8", "km_15", "km_60", "brightest_15", "darkest_15"),
    *("ramp_2", "ramp_5", "ramp_10", "ramp_15", "ramp_30", "ramp_60", "bend_12"),
    *("paper_ramp_15", "unbroken_30", "off_clear", "ghicda", "sunrise_rate"),
)
_WIDTH = len(FEATURES)
# Added before a logarithm is taken, so that differences too small to matter stay small.
_LEAST_KM, _LEAST_RAMP, _LEAST_KCS = 0.03, 0.003, 0.05
_MAX_KM, _MAX_RATE = 2.0, 0.1
# Rows of the scratch array. In each, the index is an age in minutes: 0 is now.
_MEASURED, _DRY, _RAMPS, _PAPER_RAMPS = range(4)


@helper
def _look_back(minutes: np.ndarray, row: int, past: np.ndarray) -> None:
    for age in range(SPAN):
        past[_MEASURED, age] = past[_DRY, age] = np.nan
    for earlier in range(max(row + 1 - SPAN, 0), row + 1):
        age = int(minutes[row, SLOT] - minutes[earlier, SLOT])
        if 0 <= age < SPAN:
            past[_MEASURED, age], past[_DRY, age] = minutes[earlier, GHI], minutes[earlier, GHICDA]


@helper
def _total(values: np.ndarray, ages: int) -> tuple[float, int]:
    """The sum and the number of the values that are present among the newest `ages`."""
    total, count = 0.0, 0
    for age in range(ages):
        if values[age] == values[age]:
            total, count = total + values[age], count + 1
    return total, count


@helper
def _paper_ramps(ghi: np.ndarray, ramps: np.ndarray) -> None:
    """CAELUS's ramps for the last 30 minutes, about a mean that ends at each of them."""
    total, count = _total(ghi, 30)
    newer = ghi[0] - total / count
    for age in range(30):
        if ghi[age] == ghi[age]:
            total, count = total - ghi[age], count - 1
        if ghi[age + 30] == ghi[age + 30]:
            total, count = total + ghi[age + 30], count + 1
        older = ghi[age + 1] - total / count
        ramps[age], newer = abs(newer - older), older


@helper
def _km(ghi: np.ndarray, dry: np.ndarray, ages: int) -> float:
    """A ratio of sums, which does not lag behind a rising or setting sun as a mean would."""
    measured = possible = 0.0
    for age in range(ages):
        if ghi[age] == ghi[age] and dry[age] > 0.0:
            measured, possible = measured + ghi[age], possible + dry[age]
    return min(max(measured / possible, 0.0), _MAX_KM)


@helper
def _log_ramp(ramps: np.ndarray, ages: int) -> float:
    """The mean of the ramps that are present, in the unit of Kv."""
    total, count = _total(ramps, ages)
    return math.log(total / (60.0 * max(count, 1)) + _LEAST_RAMP)


@helper
def _describe(past: np.ndarray, kcs: float, features: np.ndarray) -> None:
    """Fill in `FEATURES`, for a minute that has a GHI and a ghicda."""
    ghi, dry, ramps = past[_MEASURED], past[_DRY], past[_RAMPS]
    for place, ages in enumerate((1, 3, 8, 15, 60)):
        features[place] = _km(ghi, dry, ages)
    km, brightest, darkest = features[3], features[0], features[0]
    for age in range(15):
        if ghi[age] == ghi[age] and dry[age] > 0.0:
            clearness = min(max(ghi[age] / dry[age], 0.0), _MAX_KM)
            brightest, darkest = max(brightest, clearness), min(darkest, clearness)
    features[5], features[6] = brightest, darkest
    for place in range(7):
        features[place] = math.log(features[place] + _LEAST_KM)

    # What the sun's own climb adds to a step is no sign of cloud.
    for age in range(SPAN - 1):
        ramps[age] = abs(ghi[age] - ghi[age + 1] - km * (dry[age] - dry[age + 1]))
    for place, ages in enumerate((2, 5, 10, 15, 30, SPAN - 1)):
        features[7 + place] = _log_ramp(ramps, ages)
    for age in range(10):
        ramps[age] = abs(ghi[age] - 2.0 * ghi[age + 1] + ghi[age + 2])
    features[13] = _log_ramp(ramps, 10)
    features[14] = _log_ramp(past[_PAPER_RAMPS], 15)

    # Holes lower Kv, whose sum is not rescaled. The time before the oldest value is no hole.
    oldest = 0
    for age in range(1, 31):
        if ghi[age] == ghi[age] and dry[age] == dry[age]:
            oldest = age
    features[15] = (_total(past[_PAPER_RAMPS], 30)[1] + 1.0) / (oldest + 1.0)
    features[16] = math.log((abs(kcs - 1.0) if kcs < 2.0 else 1.0) + _LEAST_KCS)
    features[17] = math.log(dry[0] + 1.0)
    rate = (dry[0] - dry[oldest]) / (dry[0] * max(oldest, 1))
    features[18] = min(max(rate, -_MAX_RATE), _MAX_RATE) / _MAX_RATE


@helper
def _forecast(
    features: np.ndarray, hidden: np.ndarray, output: np.ndarray
) -> tuple[float, float, float]:
    """Km, Kv and Kvf. Each logarithm is linear in the features and a few hinges of them.

    A row of `hidden` is one hinge: a weight for each feature, then a constant. The columns of
    `output` are the three indices; its rows are the features, a constant, and the hinges.
    """
    km, kv, kvf = output[_WIDTH, 0], output[_WIDTH, 1], output[_WIDTH, 2]
    for term in range(_WIDTH + len(hidden)):
        if term < _WIDTH:
            value, row = features[term], term
        else:
            value, row = hidden[term - _WIDTH, _WIDTH], term + 1
            for place in range(_WIDTH):
                value += hidden[term - _WIDTH, place] * features[place]
            value = max(value, 0.0)
        km += value * output[row, 0]
        kv += value * output[row, 1]
        kvf += value * output[row, 2]
    return math.exp(km), math.exp(kv), math.exp(kvf)


@kernel
def label_provisionally(
    minutes: np.ndarray,
    start: int,
    paper: bool,
    limits: Limits,
    hidden: np.ndarray,
    output: np.ndarray,
    labels: np.ndarray,
    features: np.ndarray,
) -> None:
    """Label the rows from `start` on, each from itself and the rows before it.

    `labels` has a place for each. `features` has either one row, as scratch, or a row for each.
    """
    past = np.empty((4, SPAN + 1))
    past[_MEASURED, SPAN] = np.nan
    measured, paper_ramps = past[_MEASURED], past[_PAPER_RAMPS]
    for row in range(start, len(minutes)):
        ghi, height, dry = minutes[row, GHI], minutes[row, HEIGHT], minutes[row, GHICDA]
        labels[row - start] = UNKNOWN
        if not (ghi == ghi and height >= limits.min_height and dry > 0.0):
            continue
        _look_back(minutes, row, past)
        _paper_ramps(measured, paper_ramps)
        kcs = ratio(ghi, minutes[row, GHICS], height > limits.kcs_min_height)
        fast_total, fast_ramps = _total(paper_ramps, 10)
        if paper:
            total, count = _total(measured, 30)
            km, coverage = ratio(total / count, dry, True), count / 30.0
            kv, kvf = _total(paper_ramps, 30)[0] / 1800.0, fast_total / 600.0
            judged = fast_ramps > 0
        else:
            described = features[min(row - start, len(features) - 1)]
            _describe(past, kcs, described)
            km, kv, kvf = _forecast(described, hidden, output)
            coverage = _total(measured, 15)[1] / 15.0
            # The first minute after a gap will have neighbours; one of a sparse feed will not.
            judged = fast_ramps > 0 or _total(measured, 11)[1] == 1
        if judged and coverage >= limits.min_coverage:
            labels[row - start] = sky_type(height, kcs, km, kv, kvf, limits)


RULES = ("forecast", "paper")
_CURVES = {"ghics": GHICS, "ghicda": GHICDA}
_MINUTES_AHEAD = 480
_COLUMNS = 5


class ProvisionalLabeller:
    """Labels each minute from those before it, which `recent` holds in the kernel's columns.

    `coarse_stamp` is given for rows that may be over a minute apart: what their stamps mark.
    """

    def __init__(
        self, site: Site | None, settings: Settings, rule: str, coarse_stamp: str | None = None
    ) -> None:
        self._thresholds, self._coarse_stamp = settings.thresholds, coarse_stamp
        self.recent = np.empty((0, _COLUMNS))
        self._model = SkyModel(site, settings.atmosphere)
        self._paper = rule == "paper"
        self._limits = [limits(settings.thresholds, supplied) for supplied in (False, True)]
        self._features = np.empty((1, len(FEATURES)))
        self._ahead = self.recent
        self._ahead_from, self._ahead_grid = 0, Grid(0, 0)

    def label(self, rows: Batch, grid: Grid, *, remember: bool) -> np.ndarray:
        """The labels of these rows, which are remembered only if they are sure to stay."""
        if self._coarse_stamp:
            return self._label_intervals(rows, grid, remember)
        minutes = np.concatenate([self.recent, self._table(rows, grid)])
        labels, start = np.empty(len(rows), np.int8), len(self.recent)
        rules = self._limits["sza" in rows]
        label_provisionally(minutes, start, self._paper, rules, *_weights(), labels, self._features)
        if remember:
            self.recent = minutes[1 - SPAN :].copy() if len(rows) > 1 else minutes[1 - SPAN :]
        return labels

    def _label_intervals(self, rows: Batch, grid: Grid, remember: bool) -> np.ndarray:
        """Label each interval's middle minute, on straight lines from the intervals before it."""
        table, labels = self._table(rows, grid), np.full(len(rows), UNKNOWN, np.int8)
        valued = np.flatnonzero(table[:, GHI] == table[:, GHI])
        known = np.concatenate([self.recent[self.recent[:, SLOT] < table[0, SLOT]], table[valued]])
        if remember:
            self.recent = known[1 - SPAN :].copy()
        if not len(valued):
            return labels
        slots = known[:, SLOT].astype(np.int64)
        steps = np.diff(slots, prepend=slots[0] - 1)
        steps[steps > MAX_COARSE_STEP] = 1
        ends = np.cumsum(steps) - 1
        drawn = np.repeat(slots - ends, steps) + np.arange(ends[-1] + 1)
        lines = np.column_stack([np.interp(drawn, slots, column) for column in known.T])
        steps, ends = steps[-len(valued) :], ends[-len(valued) :]
        supplied = [GHI, *(at for name, at in {"sza": HEIGHT, **_CURVES}.items() if name in rows)]
        for step in np.unique(steps).tolist():
            minutes = lines
            if "sza" not in rows:
                shift = to_center(self._coarse_stamp, (step - 1) * MINUTE)
                centred = Grid.fit(np.array([grid.center + shift]), "center")
                minutes = self._sky(Batch(drawn * MINUTE + grid.center + shift, {}), centred)
                minutes[:, [SLOT, *supplied]] = lines[:, [SLOT, *supplied]]
            thresholds = thresholds_for(step, self._thresholds) if step > 1 else self._thresholds
            rules, own = limits(thresholds, "sza" in rows), ends[steps == step]
            found = np.empty(own[-1] + 1 - own[0], np.int8)
            weights = (*_weights(), found, self._features)
            label_provisionally(minutes[: own[-1] + 1], int(own[0]), self._paper, rules, *weights)
            labels[valued[steps == step]] = found[own - own[0]]
        return labels

    def _table(self, rows: Batch, grid: Grid) -> np.ndarray:
        if len(rows) == 1 and "sza" not in rows:
            table = self._sky_ahead(grid.slots(rows.time.item()), grid)
        else:
            table = self._sky(rows, grid)
        for name, values in rows.columns.items():
            if name != "sza":
                table[:, _CURVES.get(name, GHI)] = values
        return table

    def _sky(self, rows: Batch, grid: Grid) -> np.ndarray:
        sun = "sza" if "sza" in rows else "mu"
        curves = self._model.curves(rows, grid, (sun, *_CURVES))
        table = np.empty((len(rows), _COLUMNS))
        table[:, SLOT] = grid.slots(rows.time)
        table[:, HEIGHT] = -curves[sun] if sun == "sza" else curves[sun]
        for name, column in _CURVES.items():
            table[:, column] = curves[name]
        return table

    def _sky_ahead(self, slot: int, grid: Grid) -> np.ndarray:
        """One row of the built-in sky, which costs little more for hours than for a minute."""
        row = slot - self._ahead_from
        if not 0 <= row < len(self._ahead) or grid is not self._ahead_grid:
            stamps = grid.stamps(slot + np.arange(_MINUTES_AHEAD))
            self._ahead = self._sky(Batch(stamps, {}), grid)
            self._ahead_from, self._ahead_grid, row = slot, grid, 0
        return self._ahead[row : row + 1].copy()


@functools.cache
def _weights() -> tuple[np.ndarray, np.ndarray]:
    """The constants that tools/fit_forecast.py has fitted."""
    fitted = json.loads(Path(__file__).with_name("forecast.json").read_bytes())
    return np.array(fitted["hidden"]), np.array(fitted["output"])
