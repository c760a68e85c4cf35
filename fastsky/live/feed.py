"""What the operator asked of a feed, and the checks on where its results go."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES
from fastsky.caelus.thresholds import Settings
from fastsky.engine.batch import MINUTE, SECOND, Batch
from fastsky.engine.grid import PHASE_STAMPS
from fastsky.engine.steps import FAST_STEP, usual_step
from fastsky.errors import InputError, Message, Option, Repairs
from fastsky.io import ReadOptions
from fastsky.io.writers.atomic import check_writable
from fastsky.live import state
from fastsky.live.alerts import DaylightAlert, FaultAlert, StaleAlert
from fastsky.live.outputs import (
    FileOutput,
    Output,
    StreamOutput,
    json_lines,
    lock_state,
    pending_lines,
)
from fastsky.live.sources import open_feed
from fastsky.live.sources.base import OperatorLog, Readings, SourceContext
from fastsky.live.sources.mqtt import Publisher
from fastsky.live.tracker import SLOW_STEP, LiveOptions, Tracker, averaging_step
from fastsky.site import Site

_TABLE_SUFFIXES = (".parquet", ".csv", ".arrow", ".dat")


@dataclass(frozen=True, kw_only=True)
class FeedSetup:
    """The options of `fastsky live`, under their names."""

    source: str
    output: str | None
    """A path, "-" for standard output, or None for nowhere."""
    state: Path | None
    once: bool
    publish: str | None
    site: Site | None
    options: ReadOptions
    step: float | None
    settings: Settings
    provisional: str
    stale_after: float

    def tracker(self, stamp: str | None = None, step: float | None = None) -> Tracker:
        """A new tracker. `stamp` and `step` are the feed's own, which an option overrides."""
        step = averaging_step(step if self.step is None else self.step)
        tz = None if self.options.tz is None else str(self.options.tz)
        stamp = self.options.stamp or stamp or "center"
        return Tracker(LiveOptions(self.site, step, tz, stamp, self.settings, self.provisional))

    def check_paths(self) -> None:
        """Refuse a state or an output that is the source or the other, under any name."""
        files: dict[object, object] = {"the source": _identity(self.source, sys.stdin)}
        for option, path in ((Option("state"), self.state), ("the output", self.output)):
            if path is None:
                continue
            identity = _identity(str(path), sys.stdout)
            for other, known in files.items():
                if identity is not None and identity == known:
                    raise InputError(
                        Message(
                            "{}: {} is the same file as {}, which writing would damage.",
                            path,
                            option,
                            other,
                        ),
                        "Give it another name.",
                    )
            files[option] = identity
        if self.state is not None:
            check_writable(self.state)
        if self.output and self.output.lower().endswith(_TABLE_SUFFIXES):
            raise InputError(
                f"{self.output}: `fastsky live` writes JSON Lines. Give a name that ends in .jsonl."
            )

    def open_output(self, stack: contextlib.ExitStack) -> Output:
        if self.output in (None, "-"):
            return StreamOutput(sys.stdout.buffer if self.output else None)
        path = Path(str(self.output))
        if path.is_fifo() or path.is_char_device():
            return StreamOutput(stack.enter_context(path.open("wb")))
        return FileOutput(path)


def _identity(path: str, standard: object) -> object:
    """What is equal for two names of one regular file, existing or not; None for anything else."""
    if path == "-":
        try:
            path = standard.fileno()  # type: ignore[attr-defined]
        except (AttributeError, OSError):
            return None
    if os.path.isfile(path):
        status = os.stat(path)
        return status.st_dev, status.st_ino
    return None if os.path.exists(path) else os.path.realpath(path)


_FEWEST_STEPS = 5


class FirstRows:
    """A new feed's first rows, kept so that they can be taken again once they show its step.

    It is `over` before any label can have become final.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self.batches: list[Batch] = []
        self.over = False

    def fast_step(self, rows: Batch) -> float | None:
        """With these rows too, the seconds between samples if they are faster than a minute."""
        self.batches.append(rows)
        time = np.concatenate([batch.time for batch in self.batches])
        steps = np.diff(np.unique(time))
        self.over = max(len(steps) + 1, len(self.batches) // 4) >= PHASE_STAMPS
        if len(steps) < _FEWEST_STEPS:
            return None
        if (step := usual_step(time) or MINUTE) > SLOW_STEP and np.mean(steps <= SLOW_STEP) < 0.1:
            raise InputError(
                f"{self._name}: its rows are {step / MINUTE:.0f} minutes apart, but "
                "the method's thresholds hold only for 1-minute data. Follow the logger's "
                "1-minute table; for coarser records, see `fastsky climate`."
            )
        step = usual_step(np.unique(time)[:PHASE_STAMPS]) or MINUTE
        return step / SECOND if step < FAST_STEP else None


Labelled = tuple[Batch, Batch]
"""The minutes just received, with provisional labels, and those that have become final."""

_COUNTED = {
    "late": "late records skipped",
    "repeated": "repeated records skipped",
    "ahead": "records skipped whose stamp was far ahead",
    "impossible": Message(
        "impossible values taken as missing (if many, check {})", Option("units")
    ),
}


class Feed:
    """A running `fastsky live`, from source to outputs. `stack` closes what it opens."""

    def __init__(
        self, setup: FeedSetup, messages: OperatorLog, stack: contextlib.ExitStack
    ) -> None:
        self._setup, self._messages = setup, messages
        self.observers: list[Callable[[Batch, Batch], None]] = []
        self._tracker = setup.tracker()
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
        context = SourceContext(
            setup.options,
            messages,
            self._repairs,
            self._state,
            saved.get("source", {}),
            setup.once,
            self._tracker.options.step,
        )
        self._source = stack.enter_context(contextlib.closing(open_feed(setup.source, context)))
        self.name = name = self._source.name
        self._output = setup.open_output(stack)
        self._publisher = setup.publish and Publisher(
            setup.publish, setup.source, messages, self._repairs
        )
        self._pending: dict[str, Any] | None = saved.get("pending")
        self._saved_position = self._source.position()
        self._opening = FirstRows(name) if self._tracker.latest is None else None
        heard = saved.get("heard") if setup.once else None
        self._silence = StaleAlert(name, setup.stale_after, messages, heard)
        self._faults = FaultAlert(name, messages)
        self._daylight = DaylightAlert(name, setup.site, bool(setup.options.units), messages)
        self._counts_at_start = dataclasses.asdict(self._tracker.counts)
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
                self._commit([self._tracker.flush()])
            self._save(None)
        finally:
            if self._publisher:
                self._publisher.close()
            self._faults.report(self._repairs, self._counts(), last=True)
        self._conclude()

    def _load(self) -> dict[str, Any]:
        assert self._setup.state is not None
        live, position = state.load(self._setup.state)
        saved = position.get("feed", {}) if isinstance(position, dict) else {}
        if saved and live.latest is None:
            # No row depends on its settings, so a start that failed may be put right.
            return saved | {"found": {}, "curves": None}
        like = self._setup.tracker(**saved.get("found", {"stamp": live.options.stamp}))
        state.check_alike(self._setup.state, live.options.describe(), like.options.describe())
        self._tracker = live
        return saved

    def _step(self) -> None:
        latest = self._tracker.latest
        labelled = [self._label(readings) for readings in self._source.read()]
        if self._tracker.latest != latest:
            self._silence.broken()
        elif self._source.ended or not self._setup.once:
            self._silence.check()
        self._commit(labelled)
        self._faults.report(self._repairs, self._counts())

    def _label(self, readings: Readings) -> Labelled:
        rows = self._with_first_curves(readings.rows)
        if readings.stamp not in (None, self._tracker.options.stamp):
            self._adopt_stamp(readings)
        if (
            self._opening
            and not self._tracker.options.step
            and (step := self._opening.fast_step(rows))
        ):
            labelled = self._adopt_step(step, readings, self._opening.batches)
        else:
            labelled = self._tracker.update(rows)
        if self._opening and (self._opening.over or self._tracker.options.step):
            self._opening = None
        stamp = "center" if self._tracker.options.step else self._tracker.options.stamp
        self._daylight.add(labelled[1], stamp, readings.zone)
        return labelled

    def _with_first_curves(self, rows: Batch) -> Batch:
        """The first record decides which curves are supplied, as a file's header would."""
        if self._curves is None:
            curves = [name for name in CURVE_NAMES if name in rows]
            if self._setup.site is None and len(curves) < len(CURVE_NAMES):
                raise InputError(
                    f"{self.name} states no site.",
                    Message("Give {}, or {}.", Option("site"), Option("bsrn")),
                )
            self._curves = curves
        for name in CURVE_NAMES:
            if name in rows and name not in self._curves:
                self._repairs.note(f"{name} is ignored, since the first records had none")
            elif name not in rows and name in self._curves:
                self._repairs.count(f"records that lack the {name} of the first ones", len(rows))
        kept = (name for name in ("ghi", *self._curves) if name in rows)
        return Batch(rows.time, {name: rows[name] for name in kept})

    def _adopt_stamp(self, readings: Readings) -> None:
        if self._tracker.latest is not None:
            raise InputError(
                f"{self.name}: its stamps now mark the {readings.stamp} of their interval, but so "
                f"far they were taken to mark the {self._tracker.options.stamp}.",
                Message(
                    "Give {} to go on so, or begin with a new state.",
                    Option("stamp", self._tracker.options.stamp),
                ),
            )
        self._found["stamp"] = readings.stamp
        self._tracker = self._setup.tracker(**self._found)

    def _adopt_step(self, step: float, readings: Readings, batches: list[Batch]) -> Labelled:
        """Start again from the first row, averaging."""
        found = f"{self.name}: its samples are {step:g} s apart"
        if readings.totals or self._setup.step:
            cause = "hold totals" if readings.totals else f"the step given is {self._setup.step:g}"
            remedy = Message("Start afresh with {}.", Option("step", f"{step:g}"))
            raise InputError(f"{found}, and {cause}.", remedy)
        self._messages.info(f"{found}, and are averaged to minutes stamped at the centre")
        self._found["step"] = step
        self._tracker = self._setup.tracker(**self._found)
        return _joined([self._tracker.update(rows) for rows in batches])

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
            state.save(self._state, self._tracker, {"feed": feed})

    def _publish(self, lines: bytes) -> None:
        if self._publisher:
            self._publisher.publish(lines)

    def _counts(self) -> dict[str, int]:
        counts, before = vars(self._tracker.counts), self._counts_at_start
        return {what: counts[name] - before[name] for name, what in _COUNTED.items()}

    def _conclude(self) -> None:
        if self._source.ended and self._tracker.latest is None and self._repairs.counts:
            raise InputError(
                f"{self.name}: none of its lines could be read as a time and a GHI.",
                Message("Check {} and {}.", Option("columns"), Option("time_format")),
            )
        plural = "" if self._received == 1 else "s"
        summary = (
            f"{self.name}: {self._received:,} minute{plural} received, {self._settled:,} made final"
        )
        flushed = self._source.ended and not self._setup.once
        if self._received > self._settled and not (flushed or self._state):
            summary = Message(
                "{}; with {}, the next start would finish the rest", summary, Option("state")
            )
        self._messages.info(summary)


def _joined(labelled: list[Labelled]) -> Labelled:
    nothing = Batch(np.empty(0, np.int64), {})
    received, final = zip(*labelled, (nothing, nothing), strict=True)
    return Batch.concat(received), Batch.concat(final)
