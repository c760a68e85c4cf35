"""Sky types for records logged every 2 to 15 minutes: fastsky's approximation, not the paper's.

Minutes are drawn on a line that keeps each interval's mean. The one engine labels them, with
thresholds fitted for that step by `tools/fit_coarse.py`, and each interval takes their majority.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fastsky.caelus.rules import UNKNOWN
from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.stream import CURVE_NAMES, Carry, LabelStream
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch, to_center
from fastsky.engine.grid import Grid
from fastsky.engine.intervals import LENGTH, IntervalLengths
from fastsky.engine.jit import kernel
from fastsky.errors import InputError
from fastsky.site import Site

FITS = Path(__file__).with_name("coarse_thresholds.json")
# Minutes drawn at a time, which stay in the cache and bound the memory.
_MINUTES_AT_ONCE = 2**19


@dataclass(frozen=True)
class CoarseCarry:
    """All that an `IntervalStream` remembers between chunks."""

    step: int = 0
    last_slot: int = 0
    held: Batch | None = None
    """These three are those of `IntervalLengths`."""
    stretch_step: int = 0
    engine: Carry = field(default_factory=Carry)
    recent: Batch | None = None
    waiting: Batch | None = None
    minutes: Batch | None = None
    """These three are those of a `_Stretch`."""


class IntervalStream:
    """A stage like `LabelStream` for rows 1 to 15 minutes apart, to which it adds `LENGTH`.

    Each stretch of one step is labelled as a record of its own.
    """

    def __init__(
        self,
        site: Site | None,
        grid: Grid,
        stamp: str | None,
        settings: Settings,
        *,
        indices: bool = False,
        threads: int = 1,
    ) -> None:
        self._site, self._grid, self._stamp, self._settings = site, grid, stamp, settings
        self._indices, self._threads = indices, threads
        self._lengths = IntervalLengths(grid, stamp)
        self._step = 0
        self._stretch: LabelStream | _Stretch | None = None

    @property
    def carry(self) -> CoarseCarry:
        lengths, own = self._lengths, self._stretch
        first = (lengths.step, lengths.last_slot, lengths.held, self._step)
        if isinstance(own, _Stretch):
            return CoarseCarry(*first, own.stream.carry, own.recent, own.waiting, own.minutes)
        return CoarseCarry(*first, Carry() if own is None else own.carry)

    @carry.setter
    def carry(self, carry: CoarseCarry) -> None:
        self._lengths = IntervalLengths(
            self._grid, self._stamp, carry.step, carry.last_slot, carry.held
        )
        self._step, self._stretch = 0, None
        if carry.stretch_step:
            own = self._begin(carry.stretch_step)
            if isinstance(own, _Stretch):
                own.recent, own.waiting, own.minutes = carry.recent, carry.waiting, carry.minutes
            (own.stream if isinstance(own, _Stretch) else own).carry = carry.engine

    def push(self, batch: Batch) -> list[Batch]:
        return [rows for part in self._lengths.push(batch) for rows in self._label(part)]

    def _label(self, batch: Batch) -> Iterator[Batch]:
        lengths = batch[LENGTH]
        edges = [0, *(np.flatnonzero(np.diff(lengths)) + 1).tolist(), len(batch)]
        for start, stop in pairwise(edges):
            step, stretch = int(lengths[start]) if stop else self._step or 1, self._stretch
            if stretch is None or step != self._step:
                yield from stretch.finish() if stretch else ()
                stretch = self._begin(step)
            yield from stretch.push(batch.slice(start, stop))

    def finish(self) -> list[Batch]:
        """The record has ended: the rest of its rows."""
        results = [rows for part in self._lengths.finish() for rows in self._label(part)]
        results += self._stretch.finish() if self._stretch else ()
        self.carry = CoarseCarry()
        return results

    def _begin(self, step: int) -> LabelStream | _Stretch:
        """Start a stretch of rows so many minutes apart."""
        settings, grid = self._settings, self._grid
        # The first minute of an interval lies so far after the centre of its stamp's slot.
        lead = to_center(self._stamp, (step - 1) * MINUTE) - (step - 1) * MINUTE // 2
        if step > 1:
            settings = replace(settings, thresholds=thresholds_for(step, settings.thresholds))
            grid = Grid.fit(np.array([grid.center + lead]), "center")
        stream = LabelStream(
            self._site, grid, settings, indices=self._indices, threads=self._threads
        )
        self._step, self._stretch = (
            step,
            stream if step == 1 else _Stretch(stream, self._grid, step, lead),
        )
        return self._stretch


class _Stretch:
    """Labels rows of one step. Beside its `stream`, it remembers only the last three fields."""

    def __init__(self, stream: LabelStream, grid: Grid, step: int, lead: int) -> None:
        self.stream, self._grid, self._step, self._lead = stream, grid, step, lead
        self.recent: Batch | None = None
        """The last row, whose minutes wait for the next one, after the row before it."""
        self.waiting: Batch | None = None
        """The rows whose minutes are with the stream."""
        self.minutes: Batch | None = None
        """Those of their minutes that have come back."""

    def push(self, batch: Batch) -> Iterator[Batch]:
        piece = _MINUTES_AT_ONCE // self._step
        for start in range(0, len(batch), piece):
            rows = batch.slice(start, start + piece)
            first = len(self.recent) - 1 if self.recent else 0
            rows = Batch.concat([self.recent, rows]) if self.recent else rows
            self.recent = rows.tail(max(len(rows) - 2, 0))
            yield from self._vote(self._send(rows, first, len(rows) - 1), ended=False)

    def finish(self) -> Iterator[Batch]:
        if rows := self.recent:
            minutes = self._send(rows, len(rows) - 1, len(rows))
            yield from self._vote([*minutes, *self.stream.finish()], ended=True)
        self.recent = None

    def _send(self, rows: Batch, start: int, stop: int) -> list[Batch]:
        if start == stop:
            return []
        own = rows.slice(start, stop)
        self.waiting = Batch.concat([self.waiting, own]) if self.waiting else own
        return self.stream.push(as_minutes(rows, self._firsts(rows), self._step, start, stop))

    def _firsts(self, rows: Batch) -> np.ndarray:
        return arrays.frozen(self._grid.centers(rows.time) + self._lead)

    def _vote(self, labelled: list[Batch], ended: bool) -> Iterator[Batch]:
        labelled = [part for part in (self.minutes, *labelled) if part]
        if not labelled or not self.waiting:
            return
        minutes, firsts = Batch.concat(labelled), self._firsts(self.waiting)
        last = minutes.time[-1] - (self._step - 1) * MINUTE
        ready = len(firsts) if ended else int(firsts.searchsorted(last, "right"))
        labels, middles = majorities(minutes, firsts[:ready], self._step)
        added = {
            name: column[middles]
            for name, column in minutes.columns.items()
            if name not in self.waiting
        }
        yield self.waiting.slice(0, ready).with_columns(added | {"sky_type": labels})
        kept = minutes.time.searchsorted(firsts[ready]) if ready < len(firsts) else len(minutes)
        # Where intervals overlap, the next one shares these minutes.
        self.waiting = self.waiting.tail(ready)
        self.minutes = minutes.tail(max(min(int(kept), len(minutes) - self._step), 0))


def thresholds_for(step: int, given: Thresholds) -> Thresholds:
    """The thresholds for rows `step` minutes apart. Those that the step changes are fitted."""
    fitted = _fits()["thresholds"][str(step)]
    if changed := [name for name in fitted if getattr(given, name) != getattr(Thresholds(), name)]:
        raise InputError(
            f"the threshold {changed[0]} is for 1-minute data. Means over {step} minutes vary "
            f"less, so it has a value fitted for them ({fitted[changed[0]]:g}). Leave it as it is."
        )
    return replace(given, **fitted)


def measured_accuracy(step: int) -> str:
    """How well the labels of a step did on the reference stations, each left out of its fit."""
    right, *recall = _fits()["right_and_recall"][str(step)]
    names = (kind.name.lower().replace("_", " ") for kind in tuple(SkyType)[1:])
    found = ", ".join(f"{name} {share:.0f}" for name, share in zip(names, recall, strict=True))
    return (
        f"At {step} minutes, {right:.0f} % of intervals were right in trials. Recall in %: {found}."
    )


@functools.cache
def _fits() -> dict[str, Any]:
    return json.loads(FITS.read_text(encoding="utf-8"))


def as_minutes(rows: Batch, firsts: np.ndarray, step: int, start: int, stop: int) -> Batch:
    """The minutes of rows `start` to `stop`, on a line that keeps each interval's mean.

    `firsts` are the centres of the intervals' first minutes.
    """
    time, columns, count = arrays.empty(step * (stop - start), np.int64), {}, 0
    for name in ("ghi", *CURVE_NAMES):
        if isinstance(rows.columns.get(name), np.ndarray):
            columns[name] = arrays.empty(len(time))
            count = _draw_minutes(firsts, rows[name], step, start, stop, time, columns[name])
    return Batch(time, columns).slice(0, count)


@kernel
def _draw_minutes(
    firsts: np.ndarray,
    means: np.ndarray,
    step: int,
    start: int,
    stop: int,
    time: np.ndarray,
    values: np.ndarray,
) -> int:
    count, adjacent = 0, 3 * step * MINUTE // 2
    for row in range(start, stop):
        own, before, after, skipped = means[row], np.nan, np.nan, 0
        if row > 0 and firsts[row] - firsts[row - 1] <= adjacent:
            before = means[row - 1]
            skipped = max(step - (firsts[row] - firsts[row - 1]) // MINUTE, 0)
        if row + 1 < len(means) and firsts[row + 1] - firsts[row] <= adjacent:
            after = means[row + 1]
        # A lone value shows no variability, and would pass for a calm sky.
        own = own if before == before or after == after else np.nan
        before, after = before if before == before else own, after if after == after else own
        rising, going_on = (own - before) / step, (after - own) / step
        # Straight lines cut off peaks. A tent on each interval gives it back its own mean.
        peak = (rising - going_on) * (step * step // 4) / 2 / ((step * step + 1) // 2 / 2)
        for minute in range(skipped, step):
            offset = minute - (step - 1) / 2
            time[count] = firsts[row] + minute * MINUTE
            values[count] = own + offset * (rising if offset < 0 else going_on)
            values[count] += peak * (step / 2 - abs(offset))
            count += 1
    return count


def majorities(minutes: Batch, firsts: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The commonest label of each interval's minutes, and the row of its middle minute."""
    labels, middles = np.empty(len(firsts), np.int8), np.empty(len(firsts), np.int64)
    _count_votes(minutes.time, minutes["sky_type"], arrays.frozen(firsts), step, labels, middles)
    return labels, middles


@kernel
def _count_votes(
    time: np.ndarray,
    votes: np.ndarray,
    firsts: np.ndarray,
    step: int,
    labels: np.ndarray,
    middles: np.ndarray,
) -> None:
    """A tie goes to the middle minute's label, or else to the one nearest to it."""
    start = 0
    for row in range(len(firsts)):
        while start < len(time) and time[start] < firsts[row]:
            start += 1
        stop, tally = start, 0  # Four bits for each label.
        while stop < len(time) and time[stop] < firsts[row] + step * MINUTE:
            tally, stop = tally + (1 << 4 * votes[stop]), stop + 1
        middle, label, most = min((start + stop) // 2, len(time) - 1), UNKNOWN, 0
        for turn in range(stop - start):
            vote = votes[middle + (turn + 1) // 2 * (1 - 2 * (turn & 1))]
            if (tally >> 4 * vote) & 15 > most:
                label, most = vote, (tally >> 4 * vote) & 15
            if 2 * most >= stop - start:
                break
        labels[row], middles[row] = label, middle
        if row + 1 < len(firsts) and firsts[row + 1] >= firsts[row] + step * MINUTE:
            start = stop
