"""The loop of `fastsky live`: read, label, store, and only then acknowledge."""

from __future__ import annotations

import contextlib
import fnmatch
import functools
import json
import os
import sys
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fastsky.caelus.thresholds import Settings
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.job import Reading
from fastsky.errors import InputError, Message, Option, Repairs, listing, message_of, placed, quote
from fastsky.io import ReadOptions
from fastsky.io.writers.atomic import check_writable, remove_leftovers
from fastsky.live import state
from fastsky.live.alerts import FaultAlert, StaleAlert, sun_doubts
from fastsky.live.feed_steps import AFRESH, averaging_step
from fastsky.live.outputs import (
    FileOutput,
    Outbox,
    Output,
    Patience,
    StreamOutput,
    json_lines,
    lock_state,
    pending_lines,
)
from fastsky.live.settling import join
from fastsky.live.sources import is_pattern, open_feed
from fastsky.live.sources.base import OperatorLog, Readings, SourceContext, Unused
from fastsky.live.sources.mqtt import Publisher
from fastsky.live.sources.parsing import unreadable
from fastsky.live.station import LiveStation
from fastsky.live.tracker import Labelled, LiveOptions, Tracker
from fastsky.site import Site

_TABLE_SUFFIXES = (".parquet", ".arrow", ".dat")
_MOST_UNKNOWN_STATIONS = 10

Results = dict[str | None, list[Labelled]]
"""By station, or under None for the only one."""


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
    sites: Mapping[str, Site] | None = None
    finals_only: bool = False
    arrival_time: bool = False
    coarse: bool = False

    def live_options(
        self, site: Site | None, stamp: str | None = None, step: float | None = None
    ) -> LiveOptions:
        """A station's options. `stamp` and `step` are the feed's own, which an option overrides."""
        step = averaging_step(step if self.step is None else self.step, self.coarse)
        tz = None if self.options.tz is None else str(self.options.tz)
        stamp = self.options.stamp or stamp or "center"
        return LiveOptions(site, step, tz, stamp, self.settings, self.provisional, self.coarse)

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
            source, own = Path(self.source), Path(path)
            beside = is_pattern(self.source) and source.parent.resolve() == own.parent.resolve()
            if beside and fnmatch.fnmatch(own.name, source.name):
                what = Message("{}: {} fits the source's pattern, and would be read.", path, option)
                raise InputError(what, "Give it another name, or another folder.")
        if self.state is not None:
            check_writable(self.state)
        if self.output and self.output.lower().endswith(_TABLE_SUFFIXES):
            raise InputError(
                f"{self.output}: `fastsky live` writes JSON Lines or CSV. "
                "Give a name that ends in .jsonl or .csv."
            )


class Feed:
    """A running `fastsky live`, from source to outputs. `stack` closes what it opens."""

    def __init__(
        self,
        setup: FeedSetup,
        log: OperatorLog,
        stack: contextlib.ExitStack,
        stopping: Callable[[], bool],
    ) -> None:
        self._setup, self._log, self._stopping = setup, log, stopping
        self.observers: list[Callable[[Batch, Batch, str | None], None]] = []
        self._patience = Patience(log, stopping, setup.once)
        step = setup.live_options(setup.site).step or (setup.step if setup.coarse else None)
        setup.check_paths()
        self._state = setup.state and setup.state.resolve()
        if self._state:
            stack.enter_context(lock_state(self._state))
            remove_leftovers(self._state)
        content = state.read(setup.state) if setup.state and setup.state.exists() else {}
        position = content.get("position")
        saved: dict[str, Any] = position.get("feed", {}) if isinstance(position, dict) else {}
        self._repairs = Repairs()
        self._saved_position = saved.get("source", {})
        context = SourceContext(
            setup.options,
            log,
            self._repairs,
            self._state,
            self._saved_position,
            setup.once,
            step,
            setup.sites,
            setup.arrival_time,
            setup.live_options(setup.site).longest_step,
        )
        self._source = stack.enter_context(contextlib.closing(open_feed(setup.source, context)))
        self.name = self._source.name
        self._stations: dict[str | None, LiveStation] = {}
        self._described: dict[str, dict[str, Any]] = {}
        """The saved form of each of several stations, but for those that have changed since."""
        if setup.sites is None:
            self._resume_one(content, saved)
        else:
            self._resume_several(content, saved)
        self._corrections = _checksum(setup.options)
        if self._has_rows() and saved.get("corrections") != self._corrections:
            log.warning(
                f"{self.name}: the corrections are not those of the last start. Rows that were "
                "read before stay as they were."
            )
        self._output = self._open_output(stack)
        self._pending: dict[str, Any] | None = saved.get("pending")
        self._saved_outbox: list[int] | None = saved.get("outbox")
        self._outbox = self._open_outbox(stack)
        if self._outbox and self._pending and "outbox" not in saved:
            self._outbox.add(pending_lines(self._pending), b"")
        self._stale = StaleAlert(self.name, setup.stale_after, log, None)
        if setup.sites is None:
            self._stale = self._stations[None].stale
        if setup.once:
            self._stale.heard = saved.get("heard") or self._stale.heard
        self._faults = FaultAlert(self.name, log)
        self._unknown: set[str | None] = set()
        self._received = self._settled = self._rows_read = self._rows_used = 0

    def run(self) -> None:
        """Go on until the source ends or `stopping` says so.

        An error saves nothing more: the last commit is the last point known to be consistent.
        """
        try:
            if self._pending:
                self._output.recover(self._pending)
            if self._setup.arrival_time:
                _compile_kernels(self._setup)
            while not (self._source.ended or self._stopping()):
                self._step()
            if self._source.ended and not self._setup.once:
                self._commit({name: [station.flush()] for name, station in self._stations.items()})
            unpublished = self._outbox.drain() if self._outbox else 0
            self._save(None)
        finally:
            self._report(last=True)
        self._conclude(unpublished)

    def _new_station(self, name: str | None) -> LiveStation:
        setup = self._setup
        site = setup.site if name is None else (setup.sites or {})[name]
        self._stations[name] = station = LiveStation(
            self.name if name is None else f"{self.name}, station {quote(name)}",
            functools.partial(setup.live_options, site),
            self._log,
            step=setup.step,
            units_stated=setup.options.units_stated,
            stale_after=setup.stale_after,
        )
        return station

    def _resume_one(self, content: dict[str, Any], saved: dict[str, Any]) -> None:
        station, path = self._new_station(None), self._setup.state or ""
        if content.get("stations"):
            what = Message("{} is the state of several stations. Give {}", path, Option("sites"))
            raise InputError(what, "as before, or use another file.")
        if not content or "stations" in content:
            return
        tracker = state.restore(path, content)
        # If no row depends on its settings, a start that failed may be put right.
        if tracker.has_rows or not saved:
            wanted = station.wanted_options(tracker, saved)
            if _may_turn_coarse(tracker, saved, wanted):
                tracker = state.restore(path, content | {"options": wanted})
            else:
                state.check_alike(path, content["options"], wanted, AFRESH)
            station.resume(tracker, saved)

    def _resume_several(self, content: dict[str, Any], saved: dict[str, Any]) -> None:
        path = self._setup.state or ""
        if content and "stations" not in content and state.restore(path, content).has_rows:
            what = Message("{} is the state of one station. Leave out {},", path, Option("sites"))
            raise InputError(what, "as before, or use another file.")
        for name, own in content.get("stations", {}).items():
            if name not in (self._setup.sites or ()):
                # It may be put back in the table.
                self._described[name] = own
                continue
            station, tracker = self._new_station(name), state.restore(path, own)
            wanted = station.wanted_options(tracker, own["shown"])
            if _may_turn_coarse(tracker, own["shown"], wanted):
                own = own | {"options": wanted}
                tracker = state.restore(path, own)
            state.check_alike(path, own["options"] | {"site": wanted["site"]}, wanted, AFRESH)
            if moved := "; ".join(state.differences(own["options"], wanted)):
                self._log.warning(f"{station.place}: {moved}. Labels go on with the new site.")
                tracker = state.restore(path, own | {"options": wanted})
            station.resume(tracker, own["shown"])
            if self._setup.once:
                station.stale.heard = own["shown"]["heard"]

    def _open_output(self, stack: contextlib.ExitStack) -> Output:
        output = self._setup.output
        if output in (None, "-"):
            return StreamOutput(sys.stdout.buffer if output else None)
        path = Path(str(output))
        if path.is_fifo() or path.is_char_device():
            return StreamOutput(stack.enter_context(path.open("wb")))
        return FileOutput(path, self._setup.sites is not None, self._patience)

    def _open_outbox(self, stack: contextlib.ExitStack) -> Outbox | None:
        if not self._setup.publish:
            return None
        publisher = Publisher(self._setup.publish, self._setup.source, self._log)
        stack.callback(publisher.close)
        outbox = Outbox(publisher, self._state, self._saved_outbox, self._log)
        return stack.enter_context(contextlib.closing(outbox))

    def _step(self) -> None:
        results: Results = {}
        for readings in self._source.read():
            self._label(readings, results)
        if self._setup.sites is not None and results:
            self._stale.broken()
        if self._source.ended or not self._setup.once:
            unused = None if self._has_rows() else self._source.unused()
            self._stale.check(unused and unused.reason)
            # While the whole source is silent, one warning says it all.
            if self._setup.sites is not None and (
                results or (self._source.ended and self._rows_read)
            ):
                for station in self._stations.values():
                    station.stale.check()
        self._commit(results)
        self._report(last=False)

    def _label(self, readings: Readings, results: Results) -> None:
        self._rows_read += len(readings.rows)
        name, sites = readings.station, self._setup.sites
        if sites is not None and name not in sites:
            self._count_unknown(name, len(readings.rows))
            return
        station = self._stations.get(name) or self._new_station(name)
        self._described.pop(name or "", None)
        try:
            labelled = station.label(self._corrected(readings), name_column=sites is None)
        except InputError as error:
            if sites is None:
                raise InputError(placed(self.name, error)) from None
            station.skip(readings, message_of(error))
            self._source.refused(name or "")
        else:
            results.setdefault(name, []).append(labelled)
            self._rows_used += len(readings.rows)

    def _corrected(self, readings: Readings) -> Readings:
        if (corrections := self._setup.options.corrections) is None:
            return readings
        name = readings.stated_station
        known = self._setup.sites or ([name] if name else corrections.stations)
        if absent := [station for station in corrections.stations if station not in known]:
            self._repairs.note(f"the corrections for {listing(absent, 5)} fit no station")
        return replace(readings, rows=corrections.apply(readings.rows, name, self._repairs))

    def _count_unknown(self, name: str | None, rows: int) -> None:
        if name is None:
            self._repairs.count(
                Message(
                    "rows skipped that name no station (name its column with {})",
                    Option("columns", {"station": "NAME"}),
                ),
                rows,
            )
            return
        self._repairs.count(
            Message("rows skipped of stations that {} lacks", Option("sites")), rows
        )
        if len(self._unknown) < _MOST_UNKNOWN_STATIONS:
            self._unknown.add(name)
            self._repairs.note(f"station {quote(name)} has no site; add it and start again")

    def _commit(self, results: Results) -> None:
        joined = {
            name: (join([part[0] for part in parts]), join([part[1] for part in parts]))
            for name, parts in results.items()
        }
        parts = []
        for name, (received, final) in joined.items():
            self._described.pop(name or "", None)
            if not self._setup.finals_only:
                parts.append(json_lines(received, "provisional", name))
            parts.append(json_lines(final, "final", name))
        lines = b"".join(parts)
        if self._outbox:
            now = (self._sky_now(name, received) for name, (received, _) in joined.items())
            self._outbox.add(lines, b"".join(now))
        # A state with records in it is saved once more, without them, when there is time.
        if (
            results
            or self._pending
            or self._progress() != (self._saved_position, self._saved_outbox)
        ):
            self._output.commit(lines, self._save)
        self._source.acknowledge()
        if self._outbox:
            self._outbox.send()
        for name, (received, final) in joined.items():
            self._received += len(received)
            self._settled += len(final)
            for observer in self.observers:
                observer(received, final, name)

    def _sky_now(self, name: str | None, received: Batch) -> bytes:
        """The newest of these minutes, unless the feed has only been filling in the past."""
        tracker = self._stations[name].tracker
        latest = tracker.guard.latest or (int(received.time[-1]) if len(received) else 0)
        near = np.flatnonzero(abs(received.time - latest) <= 2 * MINUTE)
        if not len(near):
            return b""
        return json_lines(received.take(near[[received.time[near].argmax()]]), "provisional", name)

    def _progress(self) -> tuple[dict[str, Any], list[int] | None]:
        """The places in the source and in the outbox, as they are to be saved."""
        outbox = self._outbox.position() if self._outbox else self._saved_outbox
        # What was all rejected is read again at the next start, which may have better options.
        stays = not self._has_rows() and bool(self._repairs.counts or self._rows_read)
        return self._saved_position if stays else self._source.position(), outbox

    def _save(self, pending: dict[str, Any] | None) -> None:
        self._saved_position, self._saved_outbox = self._progress()
        if path := self._state:
            self._pending = pending
            feed = {
                "source": self._saved_position,
                "heard": self._stale.heard,
                "pending": pending,
                "outbox": self._saved_outbox,
                "corrections": self._corrections,
            }
            content = self._describe(feed)
            self._patience(path, lambda: state.write(path, content))
        if self._outbox:
            self._outbox.saved()

    def _describe(self, feed: dict[str, Any]) -> dict[str, Any]:
        if only := self._stations.get(None):
            return {"position": {"feed": feed | only.shown()}} | state.describe(only.tracker)
        for name, station in self._stations.items():
            if name and name not in self._described and station.tracker.has_rows:
                self._described[name] = state.describe(station.tracker) | {"shown": station.shown()}
        return {"position": {"feed": feed}, "stations": self._described}

    def _has_rows(self) -> bool:
        return any(station.tracker.has_rows for station in self._stations.values())

    def _report(self, *, last: bool) -> None:
        self._faults.report(self._repairs, last=last)
        for station in self._stations.values():
            station.report(last=last)

    def _conclude(self, unpublished: int) -> None:
        plural = "" if self._received == 1 else "s"
        summary = (
            f"{self.name}: {self._received:,} minute{plural} received, {self._settled:,} made final"
        )
        flushed = self._source.ended and not self._setup.once
        if not self._received:
            summary = Message("{}; {}", summary, self._why_no_minute())
        elif self._received > self._settled and not (flushed or self._state):
            rest = "{}; with {}, the next start would finish the rest"
            summary = Message(rest, summary, Option("state"))
        self._log.info(summary)
        if self._outbox and unpublished:
            left = f"{self._outbox.publisher.name}: records not published: {unpublished:,}."
            if not self._state:
                raise OSError(
                    Message("{} With {}, the next start would send them.", left, Option("state"))
                )
            left += f" They wait in {self._outbox.path} for the next start."
            if self._source.ended:
                raise OSError(left)
            self._log.warning(left)

    def _why_no_minute(self) -> str:
        """Raises `InputError` if the feed has rejected all that it read."""
        if self._rows_used:
            return "no row was for a new, whole minute"
        ended, is_new = self._source.ended, not self._has_rows()
        if self._rows_read and (ended or is_new):
            raise InputError(f"{self.name}: all of its rows were skipped, as the warnings say.")
        unused = self._source.unused() or Unused("nothing has come from it", False)
        # One bad line may be all that a short run meets.
        skipped = sum(self._repairs.counts.values())
        if skipped > (0 if ended and is_new else 1) and (ended or is_new):
            raise InputError(placed(self.name, unused.reason if unused.rejected else unreadable()))
        if not is_new:
            return "it has no new row"
        if unused.rejected:
            raise InputError(placed(self.name, unused.reason))
        return unused.reason


def _may_turn_coarse(tracker: Tracker, shown: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """Whether `coarse` can still be given, with the `stamp` that it needs.

    So it can while all rows are only held, unless they were converted as the totals of a minute.
    """
    as_coarse = tracker.options.describe() | {"coarse": True, "stamp": wanted["stamp"]}
    untouched = not (
        tracker.guard.labelled() or tracker.options.coarse or shown.get("totals", True)
    )
    return untouched and as_coarse == wanted


def _checksum(options: ReadOptions) -> int | None:
    """Of the corrections, to tell at the next start whether they have changed."""
    rows = options.corrections and options.corrections.describe()
    return zlib.crc32(json.dumps(rows).encode()) if rows else None


def _compile_kernels(setup: FeedSetup) -> None:
    """Label some minutes now, or readings would wait for the compiler and be stamped late."""
    tracker = Tracker(setup.live_options(Site(0, 0, 0)))
    tracker.warn = lambda message: None
    time = np.arange(1440) * MINUTE
    final = tracker.update(Batch(time, {"ghi": np.zeros(len(time))}))[1]
    sun_doubts(final, Site(0, 0, 0), tracker.grid, Reading("center", "UTC"))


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
