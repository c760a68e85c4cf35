"""One station within a running feed: its tracker, and what its rows have shown of themselves."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES
from fastsky.coarse import measured_accuracy
from fastsky.engine.batch import MINUTE, SECOND, Batch, column_or_missing, format_time
from fastsky.engine.grid import PHASE_STAMPS
from fastsky.engine.intervals import LENGTH
from fastsky.engine.steps import FAST_STEP, MAX_COARSE_STEP, usual_step
from fastsky.errors import InputError, Message, Option, Repairs, placed, quote
from fastsky.labelling import APPROXIMATION
from fastsky.live import state
from fastsky.live.alerts import DaylightAlert, FaultAlert, StaleAlert
from fastsky.live.feed_steps import (
    AFRESH,
    FEWEST_STEPS,
    ValueWatch,
    ask_for_stamp,
    is_too_coarse,
    rows_too_coarse,
    too_coarse,
)
from fastsky.live.settling import NO_LABELS, join
from fastsky.live.sources.base import OperatorLog, Readings
from fastsky.live.tracker import Labelled, LiveOptions, Tracker

_COUNTED = {
    "late": "late records skipped",
    "repeated": "repeated records skipped",
    "ahead": "records skipped whose stamp was far ahead",
    "impossible": Message(
        "impossible values taken as missing (if many, check {})", Option("units")
    ),
}


class LiveStation:
    """`options_for` gives the operator's options, with the `stamp` and `step` that were found.

    `place` is how messages refer to the station.
    """

    def __init__(
        self,
        place: str,
        options_for: Callable[..., LiveOptions],
        log: OperatorLog,
        *,
        step: float | None,
        units_stated: bool,
        stale_after: float,
    ) -> None:
        self.place, self._options_for, self._log, self._given_step = place, options_for, log, step
        self._found: dict[str, Any] = {}
        """The `stamp` and `step` that the feed itself has shown."""
        self._curves: list[str] | None = None
        self._first_rows: Batch | None = NO_LABELS
        """Kept until they show the step, to be taken again. That is before any label is final."""
        self._values, self._totals = ValueWatch(), False
        self._longest_interval = 0
        """Of the final labels given, in minutes, with `coarse`."""
        self._use(Tracker(options_for()))
        self.stale = StaleAlert(place, stale_after, log, None)
        self._faults, self._repairs = FaultAlert(place, log), Repairs()
        self._daylight = DaylightAlert(place, self.tracker.options.site, units_stated, log)
        self._columns: set[str | None] = set()

    def shown(self) -> dict[str, Any]:
        """What it remembers beside its tracker, as JSON values."""
        first = self._first_rows
        return {
            "found": self._found,
            "curves": self._curves,
            "first_rows": first is not None and state.describe_rows([first]),
            "heard": self.stale.heard,
            "values": {**vars(self._values)},
            "totals": self._totals,
        }

    def wanted_options(self, tracker: Tracker, shown: Mapping[str, Any]) -> dict[str, Any]:
        """The options that a saved tracker must have, to go on under the present ones."""
        return self._options_for(**shown.get("found", {"stamp": tracker.options.stamp})).describe()

    def resume(self, tracker: Tracker, shown: Mapping[str, Any]) -> None:
        self._use(tracker)
        self._found, self._curves = shown.get("found", {}), shown.get("curves")
        vars(self._values).update(shown.get("values", {}))
        self._first_rows, self._totals = None, shown.get("totals", True)
        if first := shown.get("first_rows"):
            self._first_rows = join(state.restore_rows(first, ("ghi", *(self._curves or ()))))
        elif first is None and not tracker.guard.labelled() and not tracker.options.step:
            # Version 1 of the state, and the library's, have only the records that are held.
            self._first_rows = tracker.held_rows()

    def label(self, readings: Readings, name_column: bool) -> Labelled:
        """Raises `InputError` for rows that cannot be this station's, having used none of them."""
        if name_column and readings.column and readings.column not in self._columns:
            self._columns.add(readings.column)
            self._log.info(f"{self.place}: GHI is {quote(readings.column)}")
        rows = self._with_first_curves(readings.rows)
        if readings.stamp not in (None, self.tracker.options.stamp):
            self._adopt_stamp(readings)
        if self.tracker.options.coarse:
            self._check_intervals(readings)
        self._check_values(rows)
        if self._first_rows is not None and not self.tracker.options.step:
            rows = self._find_step(Batch.concat([self._first_rows, rows]), readings) or rows
        self._totals |= readings.totals
        step = self._given_step or self.tracker.options.step or 60
        self.tracker.totals_step = round(step * SECOND) if readings.totals else None
        received, final = self.tracker.update(rows)
        if self.tracker.accepted:
            self.stale.broken()
        stamp = "center" if self.tracker.options.step else self.tracker.options.stamp
        self._daylight.add(final, self.tracker.grid, stamp, readings)
        self._note_intervals(final)
        return received, final

    def flush(self) -> Labelled:
        self._first_rows = None
        received, final = self.tracker.flush()
        self._note_intervals(final)
        return received, final

    def skip(self, readings: Readings, why: str) -> None:
        """Count rows that were refused, while other stations go on."""
        self._repairs.count("rows skipped", len(readings.rows))
        self._repairs.note(why)

    def report(self, *, last: bool = False) -> None:
        """Tell the operator of records that have been skipped."""
        counts = vars(self.tracker.counts)
        for name, what in _COUNTED.items():
            self._repairs.counts[what] = counts[name] - self._counts_at_start[name]
        explanations: dict[str, str] = {}
        guard = self.tracker.guard
        if guard.dropped is not None:
            explanations[_COUNTED["ahead"]] = (
                f"the last is stamped {format_time(guard.dropped)}. Check the logger's clock"
            )
        if self.tracker.blocked:
            time, until = map(format_time, self.tracker.blocked)
            explanations[_COUNTED["late"]] = Message(
                "the last is stamped {}, but there are labels up to {} that it would repeat or "
                "change. Rows that were collected twice need nothing. If the logger's clock was "
                "wrong, labels go on after that stamp; for the minutes before it, run "
                "`fastsky classify` on a copy without the wrongly stamped rows",
                time,
                until,
            )
        self._faults.report(self._repairs, explanations, last=last)
        step = max(round((self.tracker.steps.step or 0) / MINUTE), self._longest_interval)
        if last and self.tracker.options.coarse and 1 < step <= MAX_COARSE_STEP:
            self._log.info(
                f"{self.place}: these labels are {APPROXIMATION}. {measured_accuracy(step)}"
            )
        if last and guard.early:
            self._log.warning(
                f"{self.place}: {len(guard.early)} of its records, from "
                f"{format_time(guard.early[0].time)}, were far ahead of the rest. They get final "
                "labels if the feed gets there without others for those minutes."
            )
        if last and (behind := self.tracker.behind):
            self._log.warning(
                f"{self.place}: {len(behind)} of its records, from {format_time(behind[0].time)}, "
                f"lie before {format_time(guard.last or 0)} and have no labels yet. "
                f"The feed goes back to them once {PHASE_STAMPS} follow one another."
            )

    def _use(self, tracker: Tracker) -> None:
        self.tracker, self._counts_at_start = tracker, dataclasses.asdict(tracker.counts)
        tracker.warn = lambda message: self._log.warning(placed(self.place, message))

    def _with_first_curves(self, rows: Batch) -> Batch:
        """The first record decides which curves are supplied, as a file's header would."""
        if self._curves is None:
            curves = [name for name in CURVE_NAMES if name in rows]
            if self.tracker.options.site is None and len(curves) < len(CURVE_NAMES):
                remedy = Message("Give {}, or {}.", Option("site"), Option("bsrn"))
                raise InputError("it states no site.", remedy)
            self._curves = curves
        for name in CURVE_NAMES:
            if name in rows and name not in self._curves:
                self._repairs.note(f"{name} is ignored, since the first records had none")
            elif name not in rows and name in self._curves:
                self._repairs.count(f"records that lack the {name} of the first ones", len(rows))
        return Batch(rows.time, {n: column_or_missing(rows, n) for n in ("ghi", *self._curves)})

    def _adopt_stamp(self, readings: Readings) -> None:
        if self.tracker.has_rows:
            stamp = self.tracker.options.stamp
            raise InputError(
                f"its stamps now mark the {readings.stamp} of their interval, but so far they "
                f"were taken to mark the {stamp}.",
                Message("Give {} to go on so, or use {}.", Option("stamp", stamp), AFRESH),
            )
        self._found["stamp"] = readings.stamp
        self._use(Tracker(self._options_for(**self._found)))

    def _check_intervals(self, readings: Readings) -> None:
        if readings.stamp is None:
            raise ask_for_stamp()
        if readings.totals and not self._given_step:
            raise InputError(
                "it holds totals, whose interval must be known from the first row.",
                Message("Give its seconds, as in {}.", Option("step", 300)),
            )

    def _note_intervals(self, final: Batch) -> None:
        if LENGTH in final:
            self._longest_interval = int(final[LENGTH].max(initial=self._longest_interval))

    def _check_values(self, rows: Batch) -> None:
        """Refuse or name values that are too far apart, which would all be `UNKNOWN`."""
        step, longest = self._values.add(rows.time, rows["ghi"]), self.tracker.options.longest_step
        if step <= longest:
            return
        has_labels = bool(self.tracker.guard.labelled())
        if not has_labels and is_too_coarse(np.unique(rows.time[~np.isnan(rows["ghi"])]), longest):
            raise InputError(rows_too_coarse(step, "values"))
        text = "its values are {} minutes apart, with empty rows between them, but {}"
        self._repairs.note(Message(text, step // MINUTE, too_coarse(step, has_labels=True)))

    def _find_step(self, rows: Batch, readings: Readings) -> Batch | None:
        """Look at all the rows so far. They are given back if they must be taken again."""
        stamps, firsts = np.unique(rows.time, return_index=True)
        kept = rows.take(np.sort(firsts)[1 - PHASE_STAMPS :])
        if len(stamps) <= FEWEST_STEPS:
            self._first_rows = kept
            return None
        longest = self.tracker.options.longest_step
        if is_too_coarse(stamps, longest):
            self._first_rows = kept
            raise InputError(rows_too_coarse(usual_step(stamps) or MINUTE))
        step = usual_step(stamps[:PHASE_STAMPS]) or MINUTE
        expected = (self._given_step or 60) * SECOND
        misread = (
            readings.totals and longest >= step > 1.5 * MINUTE and abs(step - expected) > SECOND
        )
        if step >= FAST_STEP and not misread:
            self._first_rows = kept if len(stamps) < PHASE_STAMPS else None
            return None
        found = f"its samples are {step / SECOND:g} s apart"
        if readings.totals or self._given_step:
            cause = "hold totals" if readings.totals else f"the step given is {self._given_step:g}"
            remedy = Message("Start afresh with {}.", Option("step", f"{step / SECOND:g}"))
            raise InputError(f"{found}, and {cause}.", remedy)
        self._log.info(f"{self.place}: {found}, and are averaged to minutes stamped at the centre")
        self._found["step"], self._first_rows = step / SECOND, None
        self._use(Tracker(self._options_for(**self._found)))
        return rows
