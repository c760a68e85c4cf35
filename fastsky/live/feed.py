"""The loop of `fastsky live`: read, label, store, and only then acknowledge."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES
from fastsky.engine.batch import Batch
from fastsky.errors import InputError, Repairs
from fastsky.live.classifier import LiveClassifier
from fastsky.live.journal import lock_state, pending_lines
from fastsky.live.jsonl import json_lines
from fastsky.live.pace import Opening
from fastsky.live.publisher import Publisher
from fastsky.live.setup import Setup
from fastsky.live.sources import open_feed
from fastsky.live.sources.base import Context, Readings
from fastsky.live.sources.link import Messages
from fastsky.live.state import check_alike
from fastsky.live.watch import Daylight, Faults, Silence

Labelled = tuple[Batch, Batch]
"""The minutes just received, with provisional labels, and those that have become final."""

_COUNTED = {
    "late": "late records skipped",
    "repeated": "repeated records skipped",
    "ahead": "records skipped whose stamp was far ahead",
    "impossible": "impossible values taken as missing (if many, check --units)",
}


class Feed:
    """`stack` closes what the feed opens."""

    def __init__(self, setup: Setup, messages: Messages, stack: contextlib.ExitStack) -> None:
        self._setup, self._messages = setup, messages
        self.observers: list[Callable[[Batch, Batch], None]] = []
        self._live = setup.classifier()
        setup.check_paths()
        self._state = setup.state and setup.state.resolve()
        saved: dict[str, Any] = {}
        if self._state:
            stack.enter_context(lock_state(self._state))
            if self._state.exists():
                saved = self._load()
        self._found: dict[str, Any] = saved.get("found", {})
        """The `stamp` and `step` that the feed itself has shown."""
        self._curves: list[str] | None = saved.get("curves")
        self._repairs = Repairs()
        context = Context(
            setup.options,
            messages,
            self._repairs,
            self._state,
            saved.get("source", {}),
            setup.once,
            self._live.step,
        )
        self._source = stack.enter_context(contextlib.closing(open_feed(setup.source, context)))
        self.name = name = self._source.name
        self._output = setup.open_output(stack)
        self._publisher = setup.publish and Publisher(
            setup.publish, setup.source, messages, self._repairs
        )
        self._pending: dict[str, Any] | None = saved.get("pending")
        self._saved_position = self._source.position()
        self._opening = Opening(name) if self._live._latest is None else None
        heard = saved.get("heard") if setup.once else None
        self._silence = Silence(name, setup.stale_after, messages, heard)
        self._faults = Faults(name, messages)
        self._daylight = Daylight(name, setup.site, bool(setup.options.units), messages)
        self._counts_at_start = dataclasses.asdict(self._live.counts)
        self._received = self._settled = 0

    def run(self, stopping: Callable[[], bool]) -> None:
        """Go on until the source ends or `stopping` says so.

        An error saves nothing more: the last commit is the last point known to be consistent.
        """
        try:
            if self._pending:
                self._output.recover(self._pending)
                self._publish(pending_lines(self._pending))
            while not (self._source.ended or stopping()):
                self._step()
            if self._source.ended and not self._setup.once:
                self._commit([self._live._flush_batch()])
            self._save(None)
        finally:
            if self._publisher:
                self._publisher.close()
            self._faults.report(self._repairs, self._counts(), last=True)
        self._conclude()

    def _load(self) -> dict[str, Any]:
        assert self._setup.state is not None
        live = LiveClassifier.load(self._setup.state)
        saved = live.position.get("feed", {}) if isinstance(live.position, dict) else {}
        if saved and live._latest is None:
            # No row depends on its settings, so a start that failed may be put right.
            return saved | {"found": {}, "curves": None}
        like = self._setup.classifier(**saved.get("found", {"stamp": live.stamp}))
        check_alike(self._setup.state, live.options, like.options)
        self._live = live
        return saved

    def _step(self) -> None:
        latest = self._live._latest
        labelled = [self._label(readings) for readings in self._source.read()]
        if self._live._latest != latest:
            self._silence.broken()
        elif self._source.ended or not self._setup.once:
            self._silence.check()
        self._commit(labelled)
        self._faults.report(self._repairs, self._counts())

    def _label(self, readings: Readings) -> Labelled:
        rows = self._with_first_curves(readings.rows)
        if readings.stamp not in (None, self._live.stamp):
            self._adopt_stamp(readings)
        if self._opening and not self._live.step and (step := self._opening.fast_step(rows)):
            labelled = self._adopt_step(step, readings, self._opening.batches)
        else:
            labelled = self._live._update_batch(rows)
        if self._opening and (self._opening.over or self._live.step):
            self._opening = None
        stamp = "center" if self._live.step else self._live.stamp
        self._daylight.add(labelled[1], stamp, readings.zone)
        return labelled

    def _with_first_curves(self, rows: Batch) -> Batch:
        """The first record decides which curves are supplied, as a file's header would."""
        if self._curves is None:
            curves = [name for name in CURVE_NAMES if name in rows]
            if self._setup.site is None and len(curves) < len(CURVE_NAMES):
                raise InputError(f"{self.name} states no site. Give --lat and --lon, or --bsrn.")
            self._curves = curves
        for name in CURVE_NAMES:
            if name in rows and name not in self._curves:
                self._repairs.note(f"{name} is ignored, since the first records had none")
            elif name not in rows and name in self._curves:
                self._repairs.count(f"records that lack the {name} of the first ones", len(rows))
        kept = (name for name in ("ghi", *self._curves) if name in rows)
        return Batch(rows.time, {name: rows[name] for name in kept})

    def _adopt_stamp(self, readings: Readings) -> None:
        if self._live._latest is not None:
            raise InputError(
                f"{self.name}: its stamps now mark the {readings.stamp} of their interval, but so "
                f"far they were taken to mark the {self._live.stamp}. Give --stamp "
                f"{self._live.stamp} to go on so, or begin with a new state."
            )
        self._found["stamp"] = readings.stamp
        self._live = self._setup.classifier(**self._found)

    def _adopt_step(self, step: float, readings: Readings, batches: list[Batch]) -> Labelled:
        """Start again from the first row, averaging."""
        found = f"{self.name}: its samples are {step:g} s apart"
        if readings.totals or self._setup.step:
            cause = "hold totals" if readings.totals else f"--step is {self._setup.step:g}"
            raise InputError(f"{found}, and {cause}. Start afresh with --step {step:g}.")
        self._messages.info(f"{found}, and are averaged to minutes stamped at the centre")
        self._found["step"] = step
        self._live = self._setup.classifier(**self._found)
        return _joined([self._live._update_batch(rows) for rows in batches])

    def _commit(self, labelled: list[Labelled]) -> None:
        received, final = _joined(labelled)
        lines = json_lines(received, "provisional") + json_lines(final, "final")
        # A state with records in it is saved once more, without them, when there is time.
        if lines or self._pending or self._source.position() != self._saved_position:
            self._output.commit(lines, self._save)
        self._source.acknowledge()
        self._publish(lines)
        if lines:
            self._received += len(received)
            self._settled += len(final)
            for observer in self.observers:
                observer(received, final)

    def _save(self, pending: dict[str, Any] | None) -> None:
        self._saved_position = self._source.position()
        if self._state:
            self._pending = pending
            feed = {
                "source": self._saved_position,
                "found": self._found,
                "curves": self._curves,
                "heard": self._silence.heard,
                "pending": pending,
            }
            self._live.position = {"feed": feed}
            self._live.save(self._state)

    def _publish(self, lines: bytes) -> None:
        if self._publisher:
            self._publisher.publish(lines)

    def _counts(self) -> dict[str, int]:
        counts, before = vars(self._live.counts), self._counts_at_start
        return {what: counts[name] - before[name] for name, what in _COUNTED.items()}

    def _conclude(self) -> None:
        if self._source.ended and self._live._latest is None and self._repairs.counts:
            raise InputError(
                f"{self.name}: none of its lines could be read as a time and a GHI. "
                "Check --column and --time-format."
            )
        plural = "" if self._received == 1 else "s"
        summary = (
            f"{self.name}: {self._received:,} minute{plural} received, {self._settled:,} made final"
        )
        flushed = self._source.ended and not self._setup.once
        if self._received > self._settled and not (flushed or self._state):
            summary += "; with --state, the next start would finish the rest"
        self._messages.info(summary)


def _joined(labelled: list[Labelled]) -> Labelled:
    nothing = Batch(np.empty(0, np.int64), {})
    received, final = zip(*labelled, (nothing, nothing), strict=True)
    return Batch.concat(received), Batch.concat(final)
