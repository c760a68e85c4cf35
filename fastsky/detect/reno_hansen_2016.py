"""The detector of Reno and Hansen (2016), doi:10.1016/j.renene.2015.12.031.

A window of GHI is clear, against the clear sky times a scale, if it meets five criteria:

1. The means differ by less than `mean_diff`.
2. The maxima differ by less than `max_diff`.
3. Its line length exceeds the clear sky's by between `lower_line_length` and `upper_line_length`.
4. The standard deviation of its slopes, over its mean, is below `var_diff`.
5. None of its slopes differs from the clear sky's by as much as `slope_dev`.

One pass applies the fourth, which needs no scale; passes over the windows left then fit the scale.
Sums are in pvlib's order, so that ties fall alike. A window is named by its first row, and blocks
of neighbours are worked on with a pass for each place in the window, which vectorises.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastsky.detect.parameters import JORDAN_HANSEN, JORDAN_HANSEN_STEPS, RenoHansen
from fastsky.engine import arrays, threads
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.jit import helper, kernel
from fastsky.engine.job import RangeCheck, SlidingStage, Station, map_screened
from fastsky.engine.spool import Spool
from fastsky.engine.verdicts import NO_VERDICT, PENDING, SMALL_SPOOL, YES, PendingRows, pending_rows
from fastsky.errors import InputError, Message, Option
from fastsky.sky.model import SkyModel

# The fit goes over each range's calm rows as one piece, so they should not be too few.
_RANGE_ROWS = 300_000


class RenoHansenDetector:
    """Reno-Hansen on one station."""

    def __init__(self, method: RenoHansen, station: Station) -> None:
        if "ghics" not in station.columns:
            station.require_site("Reno-Hansen needs one where there is no ghics column")
        self._method, self._station = method, station
        self._sky = SkyModel(station.site, threads=station.threads)
        self._step = station.step
        limits = {
            name: float(np.interp(self._step, JORDAN_HANSEN_STEPS, values))
            if method.infer_limits
            else getattr(method, name)
            for name, values in JORDAN_HANSEN.items()
        }
        self._width = int(limits.pop("window_length") / self._step)
        if self._width < 3:
            raise InputError(
                f"{station.source}: its rows are {self._step} minutes apart, so a window of "
                f"{method.window_length} minutes holds fewer than 3.",
                Message(
                    "Give {}, or {} or more.",
                    Option("infer_limits", True),
                    Option("window_length", 3 * self._step),
                ),
            )
        self._var_diff = limits.pop("var_diff")
        self._limits = tuple(limits.values())
        # Two bytes of scratch a row allow long pieces.
        self._screening = SlidingStage(self._screen, self._width - 1, station.threads, 2**20)
        self._record = PendingRows()
        self._calm_rows = Spool()
        """The rows of calm windows, in pieces that each begin with the `_seam` of the last."""
        self._seam: Batch | None = None

    def add(self, batch: Batch) -> None:
        for rows in self._screening.push(self._with_clear_sky(batch)):
            self._keep(rows, _pending_rows(rows))

    def add_whole(self, batch: Batch, screen: RangeCheck) -> bool:
        """Take a whole record in place of `add`, unless `screen` rejects a range of it."""
        rows, count = self._with_clear_sky(batch), self._station.threads

        def work(start: int, stop: int) -> tuple[Batch, Batch]:
            screened = self._screening.result_for(rows, start, stop)
            return screened, _pending_rows(screened)

        parts = map_screened(work, screen, threads.split(0, len(rows), count, _RANGE_ROWS), count)
        for part in parts or ():
            self._keep(*part)
        return parts is not None

    def results(self, details: bool) -> Iterator[Batch]:
        for rows in self._screening.finish():
            self._keep(rows, _pending_rows(rows))
        if self._method.scale is None:
            labels, scale = self._fit()
        else:
            labels, scale = self._label(self._method.scale), self._method.scale
        for rows in self._record.settle(labels):
            yield rows.with_columns({"scale": np.full(len(rows), scale)}) if details else rows

    def _with_clear_sky(self, batch: Batch) -> Batch:
        ghics = self._sky.curves(batch, self._station.grid, ("ghics",))["ghics"]
        return Batch(batch.time, {"ghi": batch["ghi"], "ghics": ghics})

    def _screen(self, rows: Batch) -> Batch:
        windows, verdict = arrays.empty((2, len(rows)), np.int8)
        find_calm_windows(
            rows.time,
            self._station.grid.origin,
            self._step,
            rows["ghi"],
            rows["ghics"],
            self._width,
            self._var_diff,
            windows,
            verdict,
        )
        return rows.with_columns({"windows": windows, "verdict": verdict})

    def _keep(self, screened: Batch, pending: Batch) -> None:
        self._record.add(screened.time, screened["verdict"])
        if self._seam is None or len(pending):
            piece = pending if self._seam is None else Batch.concat([self._seam, pending])
            self._calm_rows.append(piece)
            self._seam = piece.tail(self._before_seam(piece))

    def _before_seam(self, piece: Batch) -> int:
        """How many of a piece's rows begin a window that ends within it."""
        return max(len(piece) - self._width + 1, 0)

    def _label(self, scale: float) -> Iterator[Batch]:
        """The rows of calm windows, each with its `verdict` at this scale."""

        def judge(number: int) -> tuple[Batch, np.ndarray]:
            rows = self._calm_rows[number]
            verdict = np.zeros(len(rows), np.int8)
            inputs = rows["ghi"], rows["ghics"], rows["windows"]
            match_windows(*inputs, scale, self._step, self._width, self._limits, verdict)
            return rows, verdict

        pieces, count = range(len(self._calm_rows)), self._station.threads
        seam = np.empty(0, np.int8)
        for first in pieces[::count]:
            group = pieces[first : first + count]
            judged = threads.map_items(judge, group, count)
            for number, (rows, verdict) in zip(group, judged, strict=True):
                verdict[: len(seam)] |= seam
                final = len(rows) if number == pieces[-1] else self._before_seam(rows)
                seam = verdict[final:]
                yield rows.with_columns({"verdict": verdict}).slice(0, final)

    def _fit(self) -> tuple[Iterable[Batch], float]:
        """As in pvlib, the labels are from before the last update of the scale."""
        scale = 1.0
        for _ in range(self._method.max_iterations):
            labels, sums = Spool(SMALL_SPOOL), (0.0, 0.0)
            for rows in self._label(scale):
                sums = add_products(rows["ghi"], rows["ghics"], rows["verdict"], *sums)
                labels.append(Batch(rows.time, {"verdict": rows["verdict"]}))
            previous, scale = scale, sums[0] / sums[1] if sums[1] else scale
            if round(scale * 10_000) == round(previous * 10_000):
                break
        else:
            self._station.repairs.note(
                f"Reno-Hansen's scale had not settled when max_iterations "
                f"({self._method.max_iterations}) was reached; it went from {previous:.4f} to "
                f"{scale:.4f}"
            )
        return labels, scale


def _pending_rows(screened: Batch) -> Batch:
    needed = {name: screened[name] for name in ("ghi", "ghics", "windows")}
    return Batch(screened.time, needed).take(pending_rows(screened["verdict"]))


BLOCK = 256
_STRIDE = 32
# Unsigned indices need no test for counting from the end, which would stop vectorisation.
_ONE, _TWO = np.uint64(1), np.uint64(2)


@helper
def _sums(values: np.ndarray, width: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[k] = 0.0
    for j in range(0, width - 2, 3):
        for k in range(count):
            at = np.uint64(j + k)
            out[k] = out[k] + values[at] + values[at + _ONE] + values[at + _TWO]
    for j in range(width - width % 3, width):
        for k in range(count):
            out[k] += values[np.uint64(j + k)]


@helper
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@helper
def _maxima(values: np.ndarray, width: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[k] = _larger(values[k], values[k + 1])
    for j in range(2, width, 3):
        for k in range(count):
            at = np.uint64(min(j, width - 3) + k)
            largest = _larger(_larger(values[at], values[at + _ONE]), values[at + _TWO])
            out[k] = _larger(out[k], largest)


@helper
def _cover(windows: np.ndarray, width: int, verdict: np.ndarray) -> None:
    """Raise each row's verdict to the highest among the windows that hold it."""
    for j in range(width):
        for k in range(len(windows)):
            at = np.uint64(j + k)
            verdict[at] = max(verdict[at], windows[k])


@helper
def _slopes(
    time: np.ndarray, origin: int, step: int, ghi: np.ndarray, ghics: np.ndarray, out: np.ndarray
) -> None:
    """GHI's change per minute from each row to the next; NaN if a value or a row is missing."""
    unpunctual = 0
    for k in range(len(out)):
        out[k] = ghi[k + 1] - ghi[k] + 0 * (ghics[k] + ghics[k + 1])
        unpunctual += time[k + 1] - time[k] != step * MINUTE
    for k in range(len(out) if unpunctual else 0):
        if time[k + 1] - time[k] == step * MINUTE:
            continue
        if (time[k + 1] - origin) // MINUTE - (time[k] - origin) // MINUTE != step:
            out[k] = np.nan
    for k in range(len(out) if step > 1 else 0):
        out[k] /= step


@helper
def _rate_windows(
    ghi: np.ndarray,
    slopes: np.ndarray,
    width: int,
    var_diff: float,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    total, mean_slope, squares = scratch[0], scratch[1], scratch[2]
    count = len(out)
    _sums(ghi, width, count, total)
    _sums(slopes, width - 1, count, mean_slope)
    for k in range(count):
        mean_slope[k] /= width - 1
        squares[k] = 0.0
    for j in range(0, width - 3, 3):
        for k in range(count):
            at, mean = np.uint64(j + k), mean_slope[k]
            first, second = (slopes[at] - mean) ** 2, (slopes[at + _ONE] - mean) ** 2
            squares[k] = squares[k] + first + second + (slopes[at + _TWO] - mean) ** 2
    for j in range(width - 1 - (width - 1) % 3, width - 1):
        for k in range(count):
            squares[k] += (slopes[np.uint64(j + k)] - mean_slope[k]) ** 2
    for k in range(count):
        calm = np.sqrt(squares[k] / (width - 2)) / (total[k] / width) < var_diff
        out[k] = PENDING * calm + NO_VERDICT * (squares[k] != squares[k])


@helper
def _end_of_spell(ghics: np.ndarray, i: int, day: bool) -> int:
    """Where the day, or the night, that goes on at row `i` is over. A missing sun is night."""
    while i + _STRIDE <= len(ghics):
        sunlit = 0
        for k in range(_STRIDE):
            sunlit += abs(ghics[np.uint64(i + k)]) > 0
        if sunlit != _STRIDE * day:
            break
        i += _STRIDE
    while i < len(ghics) and (abs(ghics[i]) > 0) == day:
        i += 1
    return i


@kernel
def find_calm_windows(
    time: np.ndarray,
    origin: int,
    step: int,
    ghi: np.ndarray,
    ghics: np.ndarray,
    width: int,
    var_diff: float,
    windows: np.ndarray,
    verdict: np.ndarray,
) -> None:
    """Apply the criteria that do not depend on the scale. `step` is in minutes.

    In `windows`, those that pass are PENDING and those that fail are NO; one that lacks a value, or
    has no sun, has NO_VERDICT. Each row's `verdict` is that of its best window.
    """
    for i in range(len(time)):
        windows[i] = verdict[i] = NO_VERDICT
    slopes, scratch = np.empty(BLOCK + width), np.empty((3, BLOCK))
    sunset = 0
    while True:
        sunrise = _end_of_spell(ghics, sunset, False)
        if sunrise == len(time):
            return
        sunset = _end_of_spell(ghics, sunrise, True)
        stop = min(sunset, len(time) - width + 1)
        for first in range(max(sunrise - width + 1, 0), stop, BLOCK):
            block, g = windows[first : min(first + BLOCK, stop)], ghi[first:]
            _slopes(time[first:], origin, step, g, ghics[first:], slopes[: len(block) + width - 2])
            _rate_windows(g, slopes, width, var_diff, scratch, block)
            _cover(block, width, verdict[first:])


@kernel
def match_windows(
    ghi: np.ndarray,
    ghics: np.ndarray,
    windows: np.ndarray,
    scale: float,
    step: int,
    width: int,
    limits: tuple[float, ...],
    verdict: np.ndarray,
) -> None:
    """Turn NO to YES in each pending window that also matches `scale` times the clear sky.

    `limits` are for the mean, the maximum, the line length (lower, upper) and the slope.
    """
    mean_diff, max_diff, lower_line_length, upper_line_length, slope_dev = limits
    segments, cs_segments = np.empty(BLOCK + width), np.empty(BLOCK + width)
    departures, passed = np.empty(BLOCK + width), np.empty(BLOCK, np.int8)
    measured, modelled, worst = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    stop = len(ghi) - width + 1
    for start in range(0, stop, BLOCK):
        count, g, c, block = min(BLOCK, stop - start), ghi[start:], ghics[start:], windows[start:]
        _sums(g, width, count, measured)
        _sums(c, width, count, modelled)
        left = 0
        for k in range(count):
            apart = abs(measured[k] / width - scale * (modelled[k] / width))
            passed[k] = (block[k] == PENDING) & (apart < mean_diff) & (modelled[k] != 0)
            left += passed[k]
        if not left:  # As under overcast, which is calm too.
            continue
        for k in range(count + width - 2):
            before, after = scale * c[k], scale * c[k + 1]
            segments[k] = np.sqrt((g[k + 1] - g[k]) ** 2 + step * step)
            cs_segments[k] = np.sqrt((after - before) ** 2 + step * step)
            departures[k] = abs((g[k + 1] - after) - (g[k] - before))
        _maxima(g, width, count, measured)
        _maxima(c, width, count, modelled)
        for k in range(count):
            passed[k] &= abs(measured[k] - scale * modelled[k]) < max_diff
        _sums(segments, width - 1, count, measured)
        _sums(cs_segments, width - 1, count, modelled)
        _maxima(departures, width - 1, count, worst)
        for k in range(count):
            longer = measured[k] - modelled[k]
            passed[k] &= (
                (lower_line_length < longer) & (longer < upper_line_length) & (worst[k] < slope_dev)
            )
        _cover(passed[:count], width, verdict[start:])


@kernel
def add_products(
    ghi: np.ndarray, ghics: np.ndarray, verdict: np.ndarray, cross: float, square: float
) -> tuple[float, float]:
    """Continue Σ G·Gc and Σ Gc² over the clear rows, in row order whatever the chunks."""
    for i in range(len(ghi)):
        if verdict[i] == YES:
            cross += ghi[i] * ghics[i]
            square += ghics[i] * ghics[i]
    return cross, square
