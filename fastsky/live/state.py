"""A feed's state as a JSON file.

This is version 2. Stamps are microseconds since 1970 UTC, and a missing value is null.

format, version            "fastsky-live-state" and 2
crc32                      of the object of all the members below, as `json` writes it with sorted
                           keys and no spaces
options, counts, position  the classifier's attributes of those names
columns, grid, steps       ghi and the supplied curves; the phase of the minutes; the stamps that
                           show the step
previous, last, spans      the last stamp read, the last accepted, and up to 32 labelled stretches
held, behind               records that wait after a jump ahead, or back
early                      optional: records that were ahead of the feed, and wait for it
recent, newest_label       up to 59 minutes for the provisional rule, and its last label
track                      the stamp up to which labels are final (given), the engine as it was
                           there (base), and the minutes and samples since
parked, before_jump        tracks that the feed went back from, and the one at its last jump ahead
stations                   with a table of sites, each station's members from `options` on, but
                           for `position`

The command keeps `position.feed`: the place in the `source`, with any rows `waiting` for a table to
be chosen; what the feed has shown of its stamps, step, `values` and `totals`; a checksum of its
`corrections`; the bytes of the `outbox` that are delivered and stored; and any `pending` records
(zlib, then Base64) with their offset in the output.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fastsky.caelus.stream import Carry
from fastsky.coarse import CoarseCarry
from fastsky.engine.batch import HOUR, MINUTE, Batch
from fastsky.engine.grid import PHASE_STAMPS, Grid
from fastsky.engine.intervals import LENGTH
from fastsky.engine.minutes import clock_minutes
from fastsky.engine.steps import usual_step
from fastsky.errors import InputError
from fastsky.io.writers.atomic import atomic_path, when_free
from fastsky.live.jumps import Counts, Held
from fastsky.live.settling import BEFORE_ALL_TIME, NO_LABELS, Track, join
from fastsky.live.tracker import LiveOptions, Tracker

FORMAT, VERSION = "fastsky-live-state", 2
FilePath = str | os.PathLike[str]
_REMEDY = "It was left as it is. Restore a copy, or move it away to start afresh."
_TRACK_STAMPS = ("given", "fixed", "last", "closed_minute")
_TRACK_ROWS = ("seen", "queued", "samples", "averaged")


def save(path: FilePath, tracker: Tracker, position: Any) -> None:
    """Store a tracker, with its caller's note of how far it has read and written."""
    try:
        # As it will be read back, with text for keys, or the checksum would differ then.
        position = json.loads(json.dumps(position, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: position must hold only JSON values: {error}.") from None
    write(path, {"position": position} | describe(tracker))


def load(path: FilePath) -> tuple[Tracker, Any]:
    """What `save` was given."""
    saved = read(path)
    if "stations" in saved:
        raise InputError(
            f"{path} is the state of several stations, which only `fastsky live` reads."
        )
    with _parts_checked(path):
        position = saved["position"]
    return restore(path, saved), position


def write(path: FilePath, content: Mapping[str, Any]) -> None:
    members = _members(content)
    head = {"format": f'"{FORMAT}"', "version": VERSION, "crc32": _checksum(members)}
    lines = (f'"{name}":{text}' for name, text in (head | members).items())
    with atomic_path(path, rescue=False) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def read(path: FilePath) -> dict[str, Any]:
    """What `write` was given, in the form of this version, if the file is whole."""
    try:
        content = json.loads(when_free(Path(path), Path(path).read_bytes))
    except OSError as error:
        raise InputError(f"{path}: the state cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise damaged(path, "it is not whole JSON") from None
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(f"{path} is not a state that fastsky saved. {_REMEDY}")
    version, checksum = content.pop("version", None), content.pop("crc32", None)
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path}: the state has version {version}, so a newer fastsky saved it; this one reads "
            f"up to version {VERSION}. It was left as it is. Upgrade fastsky, or use another file."
        )
    if version not in (1, VERSION):
        raise damaged(path, "it has no valid version")
    try:
        whole = checksum == _checksum(_members(content))
    except ValueError:
        whole = False
    if not whole:
        raise damaged(path, "its checksum does not match")
    with _parts_checked(path):
        return content if version == VERSION else _from_version_1(content)


def damaged(path: FilePath, cause: str) -> InputError:
    return InputError(f"{path}: the state is damaged: {cause}. {_REMEDY}")


def differences(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> Iterator[str]:
    """How two descriptions of options differ."""
    for name in {**wanted, **saved}:
        value = wanted.get(name)
        if isinstance(value, dict) and isinstance(saved.get(name), dict):
            yield from differences(saved[name], value)
        elif saved.get(name) != value:
            yield f"{name} was {saved.get(name)} and is now {value}"


def check_alike(
    path: FilePath, saved: Mapping[str, Any], wanted: Mapping[str, Any], other: str = "another file"
) -> None:
    """Refuse a state that was saved with other options."""
    if changes := "; ".join(differences(saved, wanted)):
        raise InputError(
            f"{path}: the state is from another site or other settings: {changes}. "
            f"It was left as it is. Give the same ones as before, or use {other}."
        )


def describe(tracker: Tracker) -> dict[str, Any]:
    """A tracker's state as JSON values."""
    guard, earlier = tracker.guard, tracker.before_jump
    return {
        "options": tracker.options.describe(),
        "counts": asdict(tracker.counts),
        "columns": tracker.columns,
        "grid": vars(tracker.grid),
        "steps": vars(tracker.steps),
        "previous": tracker.previous,
        "last": guard.last,
        "spans": guard.labelled(),
        "held": [_describe_held(record) for record in guard.held.values()],
        "early": [_describe_held(record) for record in guard.early],
        "behind": [_describe_held(record) for record in tracker.behind],
        "recent": [_with_nulls(row) for row in tracker.provisional.recent.tolist()],
        "newest_label": tracker.newest_label,
        "track": _describe_track(tracker, tracker.track),
        "parked": [_describe_track(tracker, track) for track in tracker.parked],
        "before_jump": earlier and _describe_track(tracker, earlier),
    }


def restore(path: FilePath, saved: Mapping[str, Any]) -> Tracker:
    """The tracker that `describe` was given."""
    with _parts_checked(path):
        tracker = Tracker(LiveOptions.from_description(saved["options"]))
        vars(tracker.counts).update(asdict(Counts(**saved["counts"])))
        vars(tracker.steps).update({name: saved["steps"][name] for name in vars(tracker.steps)})
        tracker.columns, tracker.previous = tuple(saved["columns"]), saved["previous"]
        tracker.use_grid(Grid(**saved["grid"]))
        tracker.guard.spans = [(first, last) for first, last in saved["spans"]]
        tracker.guard.move_to(saved["last"])
        tracker.guard.held = {record["time"]: _restore_held(record) for record in saved["held"]}
        tracker.guard.early = [_restore_held(record) for record in saved.get("early", ())]
        tracker.behind = [_restore_held(record) for record in saved["behind"]]
        shape = len(saved["recent"]), tracker.provisional.recent.shape[1]
        tracker.provisional.recent = np.array(saved["recent"], np.float64).reshape(shape)
        tracker.newest_label = saved["newest_label"]
        tracker.track = _restore_track(tracker, saved["track"])
        tracker.parked = [_restore_track(tracker, track) for track in saved["parked"]]
        tracker.before_jump = saved["before_jump"] and _restore_track(tracker, saved["before_jump"])
        return tracker


def describe_rows(parts: list[Batch]) -> dict[str, list[Any]] | None:
    if not parts:
        return None
    rows = Batch.concat(parts)
    columns = {name: _with_nulls(column.tolist()) for name, column in rows.columns.items()}
    return {"time": rows.time.tolist(), **columns}


def restore_rows(saved: Mapping[str, list[Any]] | None, names: tuple[str, ...]) -> list[Batch]:
    if saved is None or not saved["time"]:
        return []
    time = np.array(saved["time"], np.int64)
    return [Batch(time, {n: np.array(saved[n], np.float64).reshape(len(time)) for n in names})]


@contextlib.contextmanager
def _parts_checked(path: FilePath) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise damaged(path, f"a part is missing or wrong ({error})") from None


def _describe_held(record: Held) -> dict[str, Any]:
    return vars(record) | {"values": _with_nulls(record.values)}


def _restore_held(saved: Mapping[str, Any]) -> Held:
    return Held(saved["time"], np.array(saved["values"], np.float64).tolist(), saved["follows"])


def _describe_track(tracker: Tracker, track: Track) -> dict[str, Any]:
    track.catch_up(tracker.engine)
    return {
        **{name: getattr(track, name) for name in _TRACK_STAMPS},
        **{name: describe_rows(getattr(track, name)) for name in _TRACK_ROWS},
        "base": _describe_carry(track.base),
    }


def _describe_carry(part: Any) -> Any:
    if isinstance(part, Carry | CoarseCarry):
        return {name: _describe_carry(value) for name, value in vars(part).items()}
    return describe_rows([part]) if isinstance(part, Batch) else part


def _restore_carry(saved: Any, columns: tuple[str, ...]) -> Any:
    """Kernels trust the lengths and the order of their rows, so these are checked."""
    if not isinstance(saved, dict):
        return saved
    if "time" in saved:
        (rows,) = restore_rows(saved, columns) or [NO_LABELS]
        if (np.diff(rows.time) <= 0).any():
            raise ValueError("rows are out of order")
        codes = (name for name in (LENGTH, "sky_type") if name in saved)
        added = {name: np.array(saved[name], np.int8).reshape(len(rows)) for name in codes}
        return rows.with_columns(added) if len(rows) else None
    parts = {name: _restore_carry(value, columns) for name, value in saved.items()}
    if "engine" in parts:
        return CoarseCarry(**parts)
    if not 0 <= parts["settled"] <= len(parts["rows"] or ()):
        raise ValueError("more rows are settled than are there")
    return Carry(**parts)


def _restore_track(tracker: Tracker, saved: Mapping[str, Any]) -> Track:
    base = _restore_carry(saved["base"], tracker.columns)
    carried = [base.rows] if isinstance(base, Carry) and base.rows else []
    parts: dict[str, Any] = {
        name: restore_rows(saved[name], tracker.columns) for name in _TRACK_ROWS
    }
    track = Track(base=base, **parts, **{name: saved[name] for name in _TRACK_STAMPS})
    slots = tracker.grid.slots(join([*carried, *track.seen, *track.queued]).time)
    if (np.diff(slots) <= 0).any() or (
        np.diff(join(track.averaged + track.samples).time) <= 0
    ).any():
        raise ValueError("rows are out of order")
    return track


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one track, kept no earlier state of the engine, and knew of no gaps."""
    carry, last, opening = old["carry"], old["last"], old["opening"]
    carried = (carry["rows"] or {"time": []})["time"]
    waiting = carried[carry["settled"] :] + (old["queued"] or {"time": []})["time"]
    given = BEFORE_ALL_TIME if last is None else last
    closed = old["flushed_minute"]
    if old["samples"]:
        open_minute = clock_minutes(old["samples"]["time"][0], old["options"]["stamp"])
        closed, given = max(closed, open_minute - 1), open_minute * MINUTE - 1
    given = waiting[0] - 1 if waiting else given
    flushed = [record["time"] for record in old["held"] if record["flushed"]]
    held = [record for record in old["held"] if not record["flushed"]]
    step = usual_step(np.array(opening)) if len(opening) == PHASE_STAMPS else None
    unchanged = ("options", "counts", "position", "columns", "grid", "previous", "last", "recent")
    return {
        **{name: old[name] for name in (*unchanged, "newest_label")},
        "steps": {"opening": opening, "block": [], "step": step},
        "spans": _spans_of_version_1(old) + ([[min(flushed), max(flushed)]] if flushed else []),
        "held": held,
        "behind": [],
        "track": {
            **dict.fromkeys(_TRACK_ROWS),
            "given": given,
            "fixed": max([given, *carried[-1:]]),
            "last": BEFORE_ALL_TIME,
            "closed_minute": closed,
            "base": carry,
            "queued": old["queued"],
            "samples": old["samples"],
        },
        "parked": [],
        "before_jump": None,
    }


def _spans_of_version_1(old: dict[str, Any]) -> list[list[int]]:
    """All the time up to its last record, but for the gaps that it happens to show."""
    last, opening, doubted = old["last"], old["opening"], old["doubted_after"]
    if last is None or last == BEFORE_ALL_TIME:
        return []
    grid = Grid(**old["grid"])
    stamps = [grid.stamps(int(row[0])) for row in old["recent"]]
    in_order = bool(opening) and opening == sorted(opening) and opening[0] <= last
    edges = [opening[0] if in_order else BEFORE_ALL_TIME]
    gaps = [(before, after) for before, after in pairwise(stamps) if after - before > 5 * MINUTE]
    if doubted not in (None, BEFORE_ALL_TIME) and doubted + HOUR < min([last, *stamps]):
        # It jumped from there to over a day ahead of the computer's clock, too long ago to show
        # where. The first half of that leap is taken to have no labels.
        gaps.insert(0, (doubted, (doubted + min([last, *stamps])) // 2))
    edges += [edge for gap in gaps if edges[0] <= gap[0] < gap[1] <= last for edge in gap]
    return [[first, end] for first, end in zip(edges[::2], [*edges[1::2], last], strict=True)]


def _with_nulls(values: list[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def _members(content: Mapping[str, Any]) -> dict[str, str]:
    """Each member as JSON text, in the one spelling that the checksum is taken of."""
    spelling: dict[str, Any] = {"separators": (",", ":"), "sort_keys": True, "allow_nan": False}
    return {name: json.dumps(value, **spelling) for name, value in content.items()}


def _checksum(members: Mapping[str, str]) -> int:
    pairs = (f"{json.dumps(name)}:{text}" for name, text in sorted(members.items()))
    return zlib.crc32(("{" + ",".join(pairs) + "}").encode())
