"""The sensor's faults: its gain and unit, dead days, coarse or interpolated values, and spikes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator

import numpy as np

from fastsky.audit.days import (
    BEST,
    CALM,
    CALM_MU,
    DAY,
    GAIN,
    HIGH_SUN,
    KNOTS,
    NIGHT_LEVEL,
    RANGE,
    STEP,
    Days,
)
from fastsky.audit.findings import Doubt, Evidence, Finding, spans_of, steady_stretches
from fastsky.engine.batch import MINUTE
from fastsky.engine.jit import kernel
from fastsky.engine.job import Reading
from fastsky.errors import Message, Option
from fastsky.sky.sun import SOLAR_CONSTANT

# A sound month's gain is 0.94 to 1.05, and a single day's 0.87 to 1.13.
_LOW, _HIGH, _LOW_FOR_A_DAY, _HIGH_FOR_A_DAY = 0.88, 1.12, 0.87, 1.17
_FLAT_DAY = 3.0
_SHADED_MU, _LONG_DAY_BLOCKS = 0.35, 11
# So many long days in a row without a half hour at this share of the clear sky are no weather. In
# ten years at De Bilt, the longest such spells were of 11 days.
_DULL_SPELLS = ((0.65, 24), (0.75, 45))
_DULL_RECORD_DAYS = 28
_WARNED_DEAD_DAYS = 7
SPIKE_REACH = 6
_SPIKE_WATTS, _SPIKE_OVER_STEPS = 100.0, 20.0
# Light that rules out every smaller unit; kJ/m² a minute, the largest, stays below 100.
SURELY_WATTS = 150.0
_HIGH_SUN_MINUTES_A_DAY = 650
# Each unit's factor to W/m², an energy's for a step of a minute; the commonest first.
_POWERS = {"kW/m2": 1e3, "mW/cm2": 10.0}
_ENERGIES = {"Wh/m2": 60.0, "kJ/m2": 1e3 / 60, "MJ/m2": 1e6 / 60, "J/cm2": 1e4 / 60, "kWh/m2": 6e4}


def gain_findings(days: Days) -> Iterator[tuple[slice, Finding]]:
    """Stretches whose calm, bright hours lie far from the clear sky, or that are never bright."""
    judged = (days[HIGH_SUN] >= _LONG_DAY_BLOCKS) & (days[RANGE] > _FLAT_DAY)
    for span, finding in _calm_gains(days):
        judged[span] = False
        yield span, finding
    yield from _never_bright(days, judged)


def _calm_gains(days: Days) -> Iterator[tuple[slice, Finding]]:
    gain, calm = days[GAIN], days[CALM]
    # Under a low sun, and over snow, the clear sky is less sure.
    leeway = 1 + 0.4 * np.maximum(0.45 - days[CALM_MU], 0)
    odd = (gain < _LOW + 0.01) | (gain > (_HIGH - 0.01) * leeway)
    if not odd.any():
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        percent, best = 100 * np.log(gain), 100 * np.log(days[BEST])
    # Fog and snow on the dome are calm too, but dim.
    weight = np.minimum(calm, 12) * np.where(gain < 0.5, 0.15, 0.4)
    evidence = [
        Evidence(percent, 100 * leeway - 98, 2, 1, weight),
        # A day that is bright for half an hour speaks against a low gain, calm or not.
        Evidence(np.where(np.abs(best + 40) < 58, best, np.nan), 14, np.inf, 6, 1),
    ]
    levels = 2 * np.rint(percent[odd] / 2)
    stretches = list(steady_stretches(evidence, levels, sound=6, first_cost=4, change_cost=6))
    if not stretches:
        return
    sound = calm >= 4
    for span, _ in stretches:
        sound[span] = False
    # A change within a record shows better than its level.
    usual = float(np.median(gain[sound])) if sound.sum() >= 10 else 1.0
    for span in _joined([span for span, _ in stretches], percent):
        rows = span.start + np.flatnonzero(calm[span] >= 2)
        size = float(np.quantile(gain[rows], 0.5, weights=weight[rows], method="inverted_cdf"))
        rows = rows[np.abs(gain[rows] / size - 1) < 0.1]
        is_whole = len(days) == span.stop - span.start or not sound.any()
        if len(rows) >= 5 or (len(rows) >= 3 and np.ptp(days.marks[rows, DAY]) >= 14):
            unsure = np.median(leeway[rows])
            is_far = not _LOW / unsure**0.5 < size < _HIGH * unsure
            # In a valley, a low sun may stay behind the mountains all day.
            is_far &= size >= 0.5 or is_whole or np.median(days[CALM_MU][rows]) > _SHADED_MU
        else:
            is_far = is_whole and (0.5 <= size < _LOW_FOR_A_DAY or size >= _HIGH_FOR_A_DAY)
        if is_far:
            yield span, _gain_finding(days, span, size / usual, len(rows))


def _joined(spans: list[slice], percent: np.ndarray) -> list[slice]:
    """Neighbouring stretches as one, where the seasons alone could part their gains."""
    joined: list[slice] = []
    for span in (span for span in spans if np.isfinite(percent[span]).any()):
        touches = bool(joined) and joined[-1].stop == span.start
        if touches and abs(np.nanmedian(percent[joined[-1]]) - np.nanmedian(percent[span])) < 9:
            span = slice(joined.pop().start, span.stop)
        joined.append(span)
    return joined


def _never_bright(days: Days, judged: np.ndarray) -> Iterator[tuple[slice, Finding]]:
    """Calm hours may be lacking, or pass for fog. Weeks without one bright half hour tell too."""
    rows = np.flatnonzero(judged)
    best, taken = days[BEST][rows], np.zeros(len(rows), bool)
    for share, fewest in _DULL_SPELLS:
        fewest = min(fewest, max(len(rows), _DULL_RECORD_DAYS))
        ends = np.concatenate(([-1], np.flatnonzero((best >= share) | taken), [len(rows)]))
        for at in np.flatnonzero(np.diff(ends) > fewest):
            before, after = ends[at : at + 2]
            spell = slice(before + 1, after)
            taken[spell] = True
            first, last = int(rows[before + 1]), int(rows[after - 1])
            span = slice(0, len(days)) if taken.all() else slice(first, last + 1)
            size, most = float(np.quantile(best[spell], 0.75)), 100 * best[spell].max()
            text = f"no half hour is over {most:.0f} % of the clear sky, so the sensor reads low"
            yield span, Finding.over(days, span, "gain", _plain(size, 3), text)


def _gain_finding(days: Days, span: slice, size: float, calm_days: int) -> Finding:
    off = f"{abs(size - 1):.0%} {'under' if size < 1 else 'over'}".replace("%", " %")
    text = f"calm, bright minutes lie {off} the clear sky (a gain of {_plain(size, 3):g}): "
    causes = "reads low or is dirty, or the air held smoke or dust" if size < 1 else "reads high"
    if calm_days < 3:
        text += (
            f"perhaps the sensor {causes}, but {'one day' if calm_days == 1 else 'two days'} "
            "cannot tell"
        )
    else:
        text += f"the sensor {causes}"
    return Finding.over(days, span, "gain", _plain(size, 3), text)


def _plain(number: float, digits: int) -> float:
    rounded = float(f"{number:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded


def dead_findings(days: Days) -> Iterator[Finding]:
    """Days on which the sensor reads the same under a high sun as at any other hour."""
    judged = days[HIGH_SUN] >= 3
    # In a small unit, a sound day's whole range is a few units.
    flat = min(_FLAT_DAY, 0.01 * np.fmax.reduce(days[RANGE], initial=0))
    dead = judged & (days[RANGE] <= flat)
    if flat < _FLAT_DAY:
        dead |= (
            judged
            & (days[RANGE] < _FLAT_DAY)
            & ~(days[GAIN] > 0)
            & (days[RANGE] < 3 * np.abs(days[NIGHT_LEVEL]))
        )
    for span in spans_of(days, dead, days[RANGE] > 2 * _FLAT_DAY) if dead.any() else ():
        count = int(dead[span].sum())
        text = (
            f"the sensor shows no daylight on {count:,} day{'s' * (count > 1)}, which pass for "
            "overcast"
        )
        yield Finding.over(days, span, "dead", count, text, count >= _WARNED_DEAD_DAYS)


def step_findings(days: Days, expected: Collection[int]) -> Iterator[Finding]:
    """Stretches whose true step is not one of the `expected` minutes, or was hidden."""
    step, knots = days[STEP], days[KNOTS]
    if not ((step > 1) | (np.abs(knots) > 1)).any():
        return
    limit = f"steps of up to {max(expected)} minutes" if len(expected) > 1 else "1-minute data"
    for minutes in np.unique(step[step > 1]).astype(int).tolist():
        for span in (
            []
            if minutes in expected
            else spans_of(days, step == minutes, (step > 0) & (step != minutes))
        ):
            text = f"it holds {minutes}-minute data, and the method holds for {limit}"
            yield Finding.over(days, span, "coarse", minutes, text)
    for apart in np.unique(knots[np.abs(knots) > 1]).astype(int).tolist():
        # On a smooth day only some of the corners show, which suggests a multiple of the step.
        for span in spans_of(days, knots == apart, knots == 1):
            if (np.abs(knots[span]) < abs(apart)).any() or any(
                abs(other) < abs(apart) for other in _beside(knots, span)
            ):
                continue
            if apart > 0:
                kind, text = (
                    "interpolated",
                    f"its values are straight lines between {apart}-minute points",
                )
            else:
                kind, text = "coarse", f"it holds {-apart}-minute data, each value repeated"
            text += ", which makes the sky look calmer than it was"
            yield Finding.over(days, span, kind, abs(apart), text)


def _beside(knots: np.ndarray, span: slice) -> np.ndarray:
    near = knots[max(span.start - 3, 0) : span.stop + 3]
    return near[np.abs(near) > 1]


@kernel
def find_spikes(time: np.ndarray, ghi: np.ndarray, jumps: np.ndarray) -> None:
    """The jump of each minute that leaves a calm sky and comes back, and 0 for any other."""
    for i in range(len(ghi)):
        jumps[i] = 0
    for i in range(1, len(ghi) - 1):
        jump = ghi[i] - (ghi[i - 1] + ghi[i + 1]) / 2
        if not abs(jump) > _SPIKE_WATTS or time[i + 1] - time[i - 1] > 4 * MINUTE:
            continue
        largest, before, after = abs(ghi[i + 1] - ghi[i - 1]) / 2, 0, 0
        for j in range(max(i - SPIKE_REACH, 0), min(i + SPIKE_REACH, len(ghi) - 1)):
            step = abs(ghi[j + 1] - ghi[j]) * MINUTE / (time[j + 1] - time[j])
            if step == step and not i - 1 <= j <= i and abs(time[j] - time[i]) < 15 * MINUTE:
                largest, before, after = max(largest, step), before + (j < i), after + (j > i)
        if before >= 2 and after >= 2 and abs(jump) > _SPIKE_OVER_STEPS * largest:
            jumps[i] = jump


class DimLight:
    """Tells GHI in too large a unit from a dark day. It watches only until light shows it W/m²."""

    def __init__(self) -> None:
        self.peak = -np.inf
        self._highest_mu = 0.0
        self._day, self._night = np.zeros(2), np.zeros(2)

    def add(self, ghi: np.ndarray, sun: Callable[[], np.ndarray]) -> None:
        """`sun` gives cos(zenith) for these rows."""
        for part in (ghi[:: 1 + len(ghi) // 500], ghi):
            if not self.is_watts:
                self.peak = np.fmax.reduce(part, initial=self.peak)
        if not self.is_watts:
            mu = np.where(ghi == ghi, sun(), np.nan)
            high, night = mu > 0.25, mu < -0.1
            self._highest_mu = np.max(mu[high], initial=self._highest_mu)
            self._day += high.sum(), ghi[high].sum()
            self._night += night.sum(), np.abs(ghi[night]).sum()

    @property
    def is_watts(self) -> bool:
        return bool(self.peak >= SURELY_WATTS)

    def doubt(self, days: Days, step: int, reading: Reading) -> Doubt | None:
        """For a record that is not known to be in W/m²."""
        minutes, peak = self._day[0] * step, self.peak
        if minutes < 30:
            return None
        # A dead or covered sensor reads by day what it reads by night.
        if self._day[1] / self._day[0] <= 3 * self._night[1] / max(self._night[0], 1):
            return None
        clearness = peak / (SOLAR_CONSTANT * self._highest_mu)
        # A storm can be as dim as kJ/m² for a day, and snow on the dome for several.
        length = minutes / _HIGH_SUN_MINUTES_A_DAY
        certain = peak < 2.5 or clearness < (0.07 if length >= 6 else 0.022 if length >= 3 else 0)
        if not certain and clearness >= (0.07 if length >= 3 else 0.018):
            return None
        message = Message(
            "GHI never exceeds {} though the sun is well up, which is too little for W/m². {}",
            f"{peak:.3g}",
            _unit_remedy(days, clearness, length, step, reading),
        )
        return Doubt(message, refuses=certain and not reading.units_stated)


def _unit_remedy(days: Days, clearness: float, length: float, step: int, reading: Reading) -> str:
    """A unit under which the brightest hours would meet the clear sky, or else the factor."""
    calm = days[GAIN][days[CALM] >= 4]
    if len(calm):
        gain, low, high = float(np.quantile(calm, 0.6)), 0.85, 1.15
    else:
        # The brightest minute of a few days is near the light above the atmosphere.
        gain, low, high = clearness / 0.85, (0.7 if length >= 3 else 0.3), 1.45
    remedy = "No unit fits. If it is a signal such as millivolts, then {} would about fit."
    otherwise = Message(remedy, Option("factor", _plain(1 / gain, 3)))
    return fitting_unit(gain, step, reading, low, high) or otherwise


def fitting_unit(
    gain: float, step: int, reading: Reading, low: float = 0.85, high: float = 1.15
) -> str | None:
    """The advice to give a unit, if one brings this gain to between `low` and `high`."""
    factors = _POWERS | {name: factor / step for name, factor in _ENERGIES.items()}
    fitting = [name for name, factor in factors.items() if low <= gain * factor <= high]
    if not fitting:
        return None
    unit = min(fitting, key=lambda name: name not in ("kW/m2", "Wh/m2", "kJ/m2", "MJ/m2"))
    if reading.kind == "frame":
        return Message("{} would fit: give {}.", unit, Option("factor", _plain(factors[unit], 6)))
    place = " in fastsky.read" if reading.kind == "record" else ""
    return Message("Give its unit{}: {} would fit.", place, Option("units", unit))
