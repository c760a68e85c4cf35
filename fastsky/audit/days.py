"""A few numbers on each solar day of a record, from which every check is made.

A day is worked on whole and by itself, so the numbers do not depend on chunks or threads. Its
light is kept as the means of 45 blocks of 32 minutes, which allow a second look under another
clock or site once the rows are gone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastsky.engine.grid import DAY_SLOTS, first_row_from, on_slots, slot_of
from fastsky.engine.instructions import int64
from fastsky.engine.jit import helper, kernel, lean_helper
from fastsky.sky.clear_sky import Sky, clear_sky, cosines, ghics_row
from fastsky.sky.sun import SOLAR_CONSTANT, extraterrestrial, slow_terms

BLOCK, BLOCKS = 32, 45
LONGEST_TIMED_STEP = 15
"""The means of longer intervals, in minutes, do not time the first and last light."""
# The columns of `Days.numbers`. One that a day cannot tell is NaN.
(
    MEASURED,  # minutes that have a GHI
    NIGHT_LEVEL,  # what the sensor reads in the dark, W/m²
    IMPOSSIBLE,  # minutes with more light than the sun can give
    NIGHT_LIGHT,  # those of them that are bright with the sun well down
    STEP,  # minutes between the values by day, if that is steady
    KNOTS,  # minutes between the corners of straight lines, or minus that for flat ones
    TWILIGHT_LATE,  # minutes by which the middle of first and last light follows noon
    TWILIGHT_MU,  # the sun's height at both, once that is allowed for
    TWILIGHT_RATE,  # its change in a minute
    SHAPE_LATE,  # minutes by which the calm hours' curve follows the clear sky's
    GAIN,  # their GHI over the clear sky
    CALM,  # how many blocks are calm
    CALM_MU,  # their mean height of the sun
    HIGH_SUN,  # blocks with a GHI and the sun well up
    RANGE,  # the brightest block less the darkest, W/m²
    BEST,  # the brightest block of a high sun, over the clear sky
    TOO_BRIGHT,  # blocks with more light than the sun can give
    TOO_DARK,  # blocks with none, though the sun is up
    SZA_ERROR,  # a supplied sza's largest distance from the site's sun, in cos(zenith)
    ELEVATION_ERROR,  # the same, were it the sun's elevation
    SZA_LARGEST,  # its largest value, if it has enough of them to tell radians
    SZA_WITH_LIGHT,  # its correlation with the light
    GHICS_SHARE,  # a supplied ghics over the light above the atmosphere, under a high sun
    GHICS_LATE,  # minutes by which it follows the sun
    GHICDA_SHARE,
    GHICDA_LATE,
    BUILT_IN_SHARE,  # the same share for the site's own ghics
) = range(27)
_NUMBERS = BUILT_IN_SHARE + 1
# The columns of `Days.marks`: the day since 1970; its first and last stamp; those on either side of
# its longest gap; and a bit for each calm block.
DAY, FIRST, LAST, BEFORE_GAP, AFTER_GAP, CALM_BITS = range(6)

# The most light that the sky gives for long, in W/m²: twilight, plus a slope in cos(zenith) that
# leaves room for cloud enhancement, from a little below the horizon.
_TWILIGHT, _SLOPE, _BELOW_HORIZON = 8.0, 1700.0, 0.02
_MOST_OFFSET = 40.0
# No sound record has one minute with so much light at a zenith angle over 93°.
_NIGHT_WATTS, _NIGHT_MU = 50.0, -0.06
_FIRST_LIGHT = 3.0
_HIGH_SUN_MU = 0.25
# How far a calm block bends, and how far its clear-sky index is from its neighbour's.
_BEND, _NEIGHBOUR = 0.02, 0.025
_BRIDGED_GAP = 8
_TURN = 2 * math.pi / DAY_SLOTS
_MIDDLES = _TURN * (BLOCK * np.arange(BLOCKS) + (BLOCK - 1) / 2)
_COS_BLOCK, _SIN_BLOCK = np.cos(_MIDDLES), np.sin(_MIDDLES)
_MIDDLES_OF_EIGHT = _TURN * (8 * np.arange(4 * BLOCKS) + 3.5)
_COS_EIGHT, _SIN_EIGHT = np.cos(_MIDDLES_OF_EIGHT), np.sin(_MIDDLES_OF_EIGHT)
_KNOT_STEPS = np.array([60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2])

SunPath = tuple[float, float, float]
"""cos(zenith) is the first, plus the second and third times the cosine and sine of the turn."""


@dataclass(frozen=True)
class Days:
    """A row for each solar day that has rows."""

    marks: np.ndarray
    numbers: np.ndarray
    blocks: np.ndarray

    def __len__(self) -> int:
        return len(self.marks)

    def __getitem__(self, column: int) -> np.ndarray:
        return self.numbers[:, column]

    @classmethod
    def empty(cls, count: int) -> Days:
        numbers = np.empty((count, _NUMBERS), np.float32)
        return cls(np.empty((count, 6), np.int64), numbers, np.empty((count, BLOCKS), np.float32))

    @classmethod
    def concat(cls, parts: Sequence[Days]) -> Days:
        arrays = zip(*((part.marks, part.numbers, part.blocks) for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, arrays))

    def take(self, days: slice | np.ndarray) -> Days:
        return Days(self.marks[days], self.numbers[days], self.blocks[days])


@kernel
def describe_days(
    time: np.ndarray,
    ghi: np.ndarray,
    sza: np.ndarray | None,
    skies: tuple[np.ndarray, np.ndarray] | None,
    origin: int,
    lead: int,
    center: float,
    sky: Sky,
    start: int,
    stop: int,
    marks: np.ndarray,
    numbers: np.ndarray,
    blocks: np.ndarray,
) -> int:
    """Describe the light of the days that begin in rows `start` to `stop`, and give their count.

    Solar time is `lead` minutes ahead of the slots. `skies` are the supplied ghics and ghicda, of
    which one may be empty. Where the sky's latitude is NaN, the supplied `sza` is the sun, if any
    is. The code for what is None is not compiled.
    """
    spread, filled, scratch = np.empty(DAY_SLOTS), np.empty(DAY_SLOTS), np.empty(DAY_SLOTS)
    eighths, mu, corners = np.empty(4 * BLOCKS), np.empty(4 * BLOCKS), np.empty(DAY_SLOTS, np.int64)
    count, row = 0, start
    while row < stop:
        day = (slot_of(time, origin, row) + lead) // DAY_SLOTS
        midnight, limit = day * DAY_SLOTS - lead, min(row + DAY_SLOTS, len(time))
        first, row = row, first_row_from(time, origin, midnight + DAY_SLOTS, row, limit)
        if first and slot_of(time, origin, first - 1) >= midnight:
            continue
        own, means = numbers[count], blocks[count]
        for i in range(_NUMBERS):
            own[i] = np.nan
        light = bridged = on_slots(time, ghi, origin, first, midnight, spread)
        own[MEASURED], own[STEP] = DAY_SLOTS, 1
        if _means_of_eight(light, scratch, eighths):
            _bridge_gaps(light, filled, own)
            bridged = filled
            _means_of_eight(bridged, scratch, eighths)
        calm, roughest = _block_means(eighths, means, own)
        marks[count, DAY], marks[count, CALM_BITS] = day, calm
        marks[count, FIRST], marks[count, LAST] = time[first], time[row - 1]
        before = after = time[first]
        for i in range(first + 1, row if row - first < DAY_SLOTS else 0):
            if time[i] - time[i - 1] > after - before:
                before, after = time[i - 1], time[i]
        marks[count, BEFORE_GAP], marks[count, AFTER_GAP] = before, after
        hours = min(max(BLOCK * roughest - 112, 0), DAY_SLOTS - 256)
        own[KNOTS] = _knots(light[hours : hours + 256], corners)
        if own[KNOTS] != own[KNOTS]:  # Four hours hold too few corners of hourly values.
            own[KNOTS] = _knots(light[:DAY_SLOTS], corners)
        a, b, c = sun_path(sky, day, lead, center)
        for i in range(len(mu)):
            mu[i] = a + b * _COS_EIGHT[i] + c * _SIN_EIGHT[i]
        if a == a:
            _twilight(light, means, (a, b, c), own)
        # These may overwrite `light`, but not `bridged`: a day with gaps was copied there.
        if sza is not None:
            values = on_slots(time, sza, origin, first, midnight, spread)
            _supplied_sun(values, eighths, mu, a == a, own)
        if skies is not None:
            if len(skies[0]):
                values = on_slots(time, skies[0], origin, first, midnight, spread)
                own[GHICS_SHARE], own[GHICS_LATE] = _supplied_sky(values, mu)
                if sza is not None and a != a:
                    _compare_with_supplied(means, calm, values, mu, scratch, own)
            if len(skies[1]):
                values = on_slots(time, skies[1], origin, first, midnight, spread)
                own[GHICDA_SHARE], own[GHICDA_LATE] = _supplied_sky(values, mu)
        _impossible_light(bridged, eighths, mu, own)
        count += 1
    return count


@helper
def _impossible_light(
    light: np.ndarray, eighths: np.ndarray, mu: np.ndarray, own: np.ndarray
) -> None:
    suspect, minutes, at_night, dark = 0, 0, 0, max(own[NIGHT_LEVEL], 0.0)
    for i in range(len(mu)):
        suspect += eighths[i] - dark > most_light(mu[i])
    j = 0 if suspect else DAY_SLOTS
    while j < DAY_SLOTS:
        limit = most_light(mu[j // 8])
        if eighths[j // 8] - dark > limit:
            minutes += light[j] - dark > limit
            at_night += light[j] - dark > _NIGHT_WATTS and mu[j // 8] < _NIGHT_MU
            j += 1
        else:
            j += 8
    own[IMPOSSIBLE], own[NIGHT_LIGHT] = minutes, at_night


@helper
def _supplied_sun(
    angles: np.ndarray, light: np.ndarray, mu: np.ndarray, has_site: bool, own: np.ndarray
) -> None:
    """Hold a day's sza against the site's `mu` and the light; without a site, it sets `mu`."""
    sza, theirs = np.empty(len(mu)), np.empty(len(mu))
    for i in range(len(mu)):
        sza[i] = angles[8 * i + 4]
    cosines(sza, theirs)
    error = as_elevation = largest = 0.0
    count = x = y = xx = yy = xy = 0.0
    for i in range(len(sza)):
        if not has_site:
            mu[i] = theirs[i]
        elif sza[i] == sza[i] and light[i] == light[i]:
            # Some programs hold the angle at 90° through the night.
            height = max(mu[i], 0.0)
            error = max(error, abs(max(theirs[i], 0.0) - height))
            as_elevation = max(as_elevation, abs(math.sqrt(abs(1 - theirs[i] ** 2)) - height))
        if sza[i] == sza[i] and light[i] == light[i]:
            largest, count, x, y = max(largest, sza[i]), count + 1, x + sza[i], y + light[i]
            xx, yy, xy = xx + sza[i] ** 2, yy + light[i] ** 2, xy + sza[i] * light[i]
    if count and has_site:
        own[SZA_ERROR], own[ELEVATION_ERROR] = error, as_elevation
    # The sun stays within π degrees of the zenith for 26 minutes at most.
    if count >= 5 or (count and has_site and error > 0.1):
        own[SZA_LARGEST] = largest
    if count >= 30:
        spreads = (count * xx - x * x) * (count * yy - y * y)
        own[SZA_WITH_LIGHT] = (count * xy - x * y) / math.sqrt(abs(spreads))


@helper
def _supplied_sky(curve: np.ndarray, mu: np.ndarray) -> tuple[float, float]:
    """A supplied clear sky's share of the light above the atmosphere, and its minutes late."""
    total = top = across = along = sun_across = sun_along = 0.0
    holes = 0
    for i in range(0, len(mu), 4):
        value, height = curve[8 * i + 4], mu[i]
        if value != value:
            holes += height > 0.1
        elif height != height:
            total, top = max(total, value), 1.0
        else:
            is_high, height = height > _HIGH_SUN_MU, max(height, 0.0)
            total, top = total + is_high * value, top + is_high * height
            across, along = across + value * _SIN_EIGHT[i], along + value * _COS_EIGHT[i]
            sun_across, sun_along = (
                sun_across + height * _SIN_EIGHT[i],
                sun_along + height * _COS_EIGHT[i],
            )
    turn = np.nan
    # Near a pole the sun hardly rises or sinks in a day, and has no noon to be late for.
    if holes == 0 and total > 0 and along != 0 and sun_across**2 + sun_along**2 > 0.25:
        turn = math.atan2(
            across * sun_along - along * sun_across, along * sun_along + across * sun_across
        )
    return total / (SOLAR_CONSTANT * top), turn / _TURN


@helper
def _compare_with_supplied(
    means: np.ndarray,
    calm: int,
    ghics: np.ndarray,
    mu: np.ndarray,
    scratch: np.ndarray,
    own: np.ndarray,
) -> None:
    """Without a site, the supplied sun and clear sky are all that the light can be held against."""
    heights, clear, index, ranked = scratch[:64], scratch[64:128], scratch[128:192], scratch[192:]
    for i in range(BLOCKS):
        heights[i] = (mu[4 * i + 1] + mu[4 * i + 2]) / 2
        clear[i] = (ghics[BLOCK * i + 15] + ghics[BLOCK * i + 16]) / 2
    _gain(means, calm, heights, clear, index, ranked, own)


@helper
def most_light(mu: float) -> float:
    """The most GHI, in W/m², that a sun at this cos(zenith) gives for long."""
    return _TWILIGHT + _SLOPE * (0.0 if mu < -_BELOW_HORIZON else mu + _BELOW_HORIZON)


@helper
def sun_path(sky: Sky, day: int, lead: int, center: float) -> SunPath:
    """The sun through a solar day whose slots have their centres `center` into each minute."""
    begins = (center - lead) / DAY_SLOTS
    angle = sky.longitude + 2 * math.pi * begins
    return slow_terms(day + begins + 0.5, math.sin(sky.latitude), math.cos(sky.latitude), angle)


@helper
def _means_of_eight(light: np.ndarray, pairs: np.ndarray, means: np.ndarray) -> bool:
    """Gives whether a value is missing."""
    missing = 0
    # Halving three times vectorises, where a sum of eight neighbours does not.
    for i in range(4 * len(means)):
        pairs[i] = light[2 * i] + light[2 * i + 1]
    fours = pairs[4 * len(means) :]
    for i in range(2 * len(means)):
        fours[i] = pairs[2 * i] + pairs[2 * i + 1]
    for i in range(len(means)):
        means[i] = (fours[2 * i] + fours[2 * i + 1]) / 8
        missing += means[i] != means[i]
    return missing > 0


@helper
def _bridge_gaps(light: np.ndarray, filled: np.ndarray, own: np.ndarray) -> None:
    """Count the values, find a steady coarse step, and draw straight lines over short gaps."""
    measured, last, gap, run, longest, single = 0, -DAY_SLOTS, 0, 0, 0, 0
    for i in range(DAY_SLOTS):
        filled[i] = light[i]
        if light[i] != light[i]:
            continue
        if i - last == 1:
            run, single = 0, single + 1
        else:
            run = run + 1 if i - last == gap else 0
            if gap == i - last or i - last <= _BRIDGED_GAP:
                for j in range(last + 1, i):
                    filled[j] = light[last] + (light[i] - light[last]) * (j - last) / (i - last)
            # Many loggers store less often at night, which does no harm.
            if run >= 8 and light[i] > _MOST_OFFSET and run * gap > longest:
                longest, own[STEP] = run * gap, gap
        measured, gap, last = measured + 1, i - last, i
    own[MEASURED] = measured
    if longest < 90:
        own[STEP] = 1 if single > 60 else np.nan


@helper
def _block_means(eighths: np.ndarray, means: np.ndarray, own: np.ndarray) -> tuple[int, int]:
    """Gives a bit for each block that is smooth, and the number of the roughest."""
    calm, roughest, most, darkest, brightest = 0, BLOCKS // 2, 0.0, np.inf, -np.inf
    for block in range(BLOCKS):
        a, b = eighths[4 * block], eighths[4 * block + 1]
        c, d = eighths[4 * block + 2], eighths[4 * block + 3]
        mean, bend = (a + b + c + d) / 4, abs(a - b - c + d) + abs(a - d + 3 * (c - b)) / 3
        means[block] = mean
        calm |= int64(bend < _BEND * mean) << block
        if bend > most:
            roughest, most = block, bend
        darkest = mean if mean < darkest else darkest
        brightest = mean if mean > brightest else brightest
    night = darkest
    for i in range(0 if darkest < _MOST_OFFSET else len(eighths)):
        night = eighths[i] if eighths[i] < night else night
    own[NIGHT_LEVEL] = night if night < _MOST_OFFSET else 0.0
    own[RANGE] = brightest - darkest
    # A sensor that is stuck is smooth too.
    return calm * (brightest - darkest > 0.002 * brightest), roughest


@lean_helper
def _knots(hours: np.ndarray, corners: np.ndarray) -> float:
    """`KNOTS`, from some hours of light: 1 if they are plainly measured by the minute."""
    per_watt = 1.0
    for i in range(0, len(hours), 11):
        while per_watt < 1000 and abs(hours[i] * per_watt - np.rint(hours[i] * per_watt)) > 0.02:
            per_watt *= 10
    rounding = 2.05 / per_watt
    verdict = np.nan
    for bends in range(2):
        count, refuted = 0, False
        for i in range(1, len(hours) - 1):
            change = hours[i] - hours[i - 1]
            turns = abs(hours[i + 1] - hours[i] - change) > rounding if bends else abs(change) > 0
            # Lines are often cut off at zero, which gives them a corner anywhere.
            if turns and min(hours[i - 1], hours[i + 1]) > 0:
                corners[count], count = i, count + 1
                # A corner between two minutes bends both, but none bends three.
                refuted = count > 1 + bends and corners[count - 2 - bends] == i - 1 - bends
                if refuted:
                    break
        if refuted or count < 8:
            verdict = 1.0 if refuted and bends else verdict
            continue
        gaps = 0
        for i in range(corners[0], corners[count - 1]):
            gaps += (hours[i] == hours[i]) & (hours[i + 1] != hours[i + 1])
        # Gaps that recur hide every corner but those between them, which then recur too.
        step = _knot_step(corners, int64(count), bends) if 3 * gaps < count else 0
        if step:
            return step if bends else -step
    return verdict


@helper
def _knot_step(corners: np.ndarray, count: int, bends: int) -> int:
    """The longest step that the corners keep to, beyond chance; else 0."""
    # One loop for each step and phase, which the compiler would otherwise write out in full.
    at = phase = 0
    while at < len(_KNOT_STEPS):
        step, kept = _KNOT_STEPS[at], 0
        # With a corner in the middle of a minute, the next minute is free of one.
        width = 2 if bends and step > 2 else 1
        while kept < count and (corners[kept] - corners[0] + phase) % step < width:
            kept += 1
        if kept == count and (width / step) ** (count / width) < 1e-5:
            return step
        at, phase = (at, phase + 1) if phase + 1 < width else (at + 1, 0)
    return 0


@lean_helper
def _twilight(light: np.ndarray, means: np.ndarray, sun: SunPath, own: np.ndarray) -> None:
    """Time the first and last light, which cloud, a horizon or a tilt moves least.

    The day is taken as a circle, since a wrong clock may put its night anywhere.
    """
    lit, run, longest, dawn = own[NIGHT_LEVEL] + 2 * _FIRST_LIGHT, 0, 0, 0
    for at in range(2 * BLOCKS):
        run = 0 if means[at - BLOCKS * (at >= BLOCKS)] > lit else run + 1
        if run > longest:
            longest, dawn = run, at + 1
    if not 4 <= longest < BLOCKS - 2:
        return
    first = _first_light(light, means, int64(dawn), int64(1))
    last = _first_light(light, means, dawn + BLOCKS - longest - 1, int64(-1))
    a, swing = sun[0], math.hypot(sun[1], sun[2])
    late = (first + last) / 2 - math.atan2(sun[2], sun[1]) / _TURN
    height = a + swing * math.cos(_TURN * (last - first) / 2)
    rate = _TURN * swing * math.sin(_TURN * (last - first) / 2)
    if -0.1 < height < 0.15 and rate > 0.0006:
        own[TWILIGHT_LATE] = (late + DAY_SLOTS / 2) % DAY_SLOTS - DAY_SLOTS / 2
        own[TWILIGHT_MU], own[TWILIGHT_RATE] = height, rate


@helper
def _first_light(light: np.ndarray, means: np.ndarray, block: int, way: int) -> float:
    """When light begins, going `way` from the dark into a lit block; NaN if a gap hides it."""
    dark = means[(block - 3 * way) % BLOCKS]
    dark = dark if dark == dark else 0.0
    limit = dark + _FIRST_LIGHT
    begin = BLOCK * (block - 2 * way) + (0 if way > 0 else BLOCK - 1)
    last_dark, first_lit, lit = -1, 0, 0
    at = (begin - way) % DAY_SLOTS
    for step in range(4 * BLOCK):
        at += way
        if not 0 <= at < DAY_SLOTS:
            at -= way * DAY_SLOTS
        value = light[np.uint64(at)]
        if value <= limit:
            last_dark, lit = step, 0
        elif value > limit:
            first_lit, lit = step if lit == 0 else first_lit, lit + 1
            if lit < 3:
                continue
            if last_dark >= 0 and first_lit - last_dark <= 15:
                return begin + way * (first_lit + last_dark) / 2
            # Some records leave their nights out.
            faint = (
                light[(begin + way * first_lit) % DAY_SLOTS] < dark + 2 * _FIRST_LIGHT
                and first_lit > 0
            )
            return begin + way * (first_lit - 0.5) if faint else np.nan
    return np.nan


@kernel
def compare_with_clear_sky(
    marks: np.ndarray,
    numbers: np.ndarray,
    blocks: np.ndarray,
    lead: int,
    center: float,
    sky: Sky,
    lates: np.ndarray,
) -> None:
    """Hold each day's blocks against the clear sky, were its stamps so many minutes late.

    If `lates` is empty, each day's own light says roughly how late they are.
    """
    mu, normal, clear = np.empty(BLOCKS), np.empty(BLOCKS), np.empty(BLOCKS)
    index, ranked = np.empty(BLOCKS), np.empty(BLOCKS)
    for row in range(len(marks)):
        own, means, day = numbers[row], blocks[row], marks[row, DAY]
        a, b, c = sun_path(sky, day, lead, center)
        swing, noon = math.hypot(b, c), math.atan2(c, b)
        late = lates[row] if len(lates) else _roughly_late(means, noon, own)
        noon += _TURN * late
        b, c, top = swing * math.cos(noon), swing * math.sin(noon), extraterrestrial(day + 0.5)
        for i in range(BLOCKS):
            mu[i], normal[i] = a + b * _COS_BLOCK[i] + c * _SIN_BLOCK[i], top
        clear_sky(sky, ghics_row(day), mu, normal, clear)
        bright, dark, total, heights, offset = 0, 0, 0.0, 0.0, max(own[NIGHT_LEVEL], 0.0)
        for i in range(BLOCKS):
            bright += means[i] - offset > most_light(mu[i] + 0.5 * BLOCK * _TURN * swing)
            dark += (means[i] - offset < 1) & (mu[i] > 0.12)
            is_high = mu[i] > _HIGH_SUN_MU
            total, heights = total + is_high * clear[i], heights + is_high * mu[i]
        own[TOO_BRIGHT], own[TOO_DARK] = bright, dark
        own[BUILT_IN_SHARE] = total / (SOLAR_CONSTANT * heights)
        _gain(means, marks[row, CALM_BITS], mu, clear, index, ranked, own)
        own[SHAPE_LATE] = late + _lean(index, clear, noon, own[GAIN]) if own[CALM] else np.nan


@helper
def _gain(
    means: np.ndarray,
    calm: int,
    mu: np.ndarray,
    clear: np.ndarray,
    index: np.ndarray,
    ranked: np.ndarray,
    own: np.ndarray,
) -> None:
    """Hold the blocks against a clear sky. `index` gets the ratio of those that are calm."""
    high, best = 0, 0.0
    for i in range(BLOCKS):
        ratio = means[i] / clear[i]
        is_high = (mu[i] > _HIGH_SUN_MU) & (ratio == ratio)
        high, best = high + is_high, ratio if is_high & (ratio > best) else best
        index[i] = ratio if is_high & (calm >> i) & 1 else np.nan
    count, heights = 0, 0.0
    for i in range(BLOCKS):
        if index[i] != index[i]:
            continue
        before, after = index[(i - 1) % BLOCKS], index[(i + 1) % BLOCKS]
        limit = _NEIGHBOUR * index[i]
        if abs(before - index[i]) < limit or abs(after - index[i]) < limit:
            at = count
            while at and ranked[at - 1] > index[i]:
                ranked[at], at = ranked[at - 1], at - 1
            ranked[at], count, heights = index[i], count + 1, heights + mu[i]
    own[HIGH_SUN], own[BEST], own[CALM], own[CALM_MU] = high, best, count, heights / count
    own[GAIN] = np.nan
    if count:
        lower, upper = ranked[(count - 1) // 2], ranked[count // 2]
        # Halfway between shade and sun is neither.
        own[GAIN] = (lower + upper) / 2 if lower > 0.8 * upper else upper


@helper
def _roughly_late(means: np.ndarray, noon: float, own: np.ndarray) -> float:
    """By first and last light or, under the midnight sun, by the middle of the day's light."""
    late = own[TWILIGHT_LATE]
    if late != late:
        across = along = 0.0
        # A gap moves the middle, which is worth the risk only where something is wrong, or where
        # long intervals leave one at each midnight.
        skips_gaps = own[NIGHT_LIGHT] > 0 or own[STEP] > LONGEST_TIMED_STEP
        for i in range(BLOCKS):
            if means[i] == means[i] or not skips_gaps:
                across, along = across + means[i] * _SIN_BLOCK[i], along + means[i] * _COS_BLOCK[i]
        if math.hypot(across, along) > 0.1 * BLOCKS * own[RANGE] > 0:
            late = ((math.atan2(across, along) - noon) / _TURN + 720) % DAY_SLOTS - 720
    return late if abs(late) > 12 else 0.0


@helper
def _lean(index: np.ndarray, clear: np.ndarray, noon: float, gain: float) -> float:
    """The minutes late that make calm blocks alike at equal times before and after noon."""
    mirror = int64(np.rint(2 * (noon / _TURN - (BLOCK - 1) / 2) / BLOCK))
    pull = weight = 0.0
    pairs = 0
    for i in range(BLOCKS):
        if abs(index[i] - gain) < 0.2 * gain:
            j = (mirror - i) % BLOCKS
            # A late clock scales the index by 1 - late × the clear sky's relative slope.
            here = (clear[(i + 1) % BLOCKS] - clear[i - 1]) / (2 * BLOCK * clear[i])
            there = (clear[(j + 1) % BLOCKS] - clear[j - 1]) / (2 * BLOCK * clear[j])
            if here > there and abs(index[j] - gain) < 0.2 * gain:
                pull += (here - there) * 2 * (index[j] - index[i]) / (index[j] + index[i])
                weight, pairs = weight + (here - there) ** 2, pairs + 1
    return pull / weight if pairs >= 3 and weight > 5e-5 else np.nan
