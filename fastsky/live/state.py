"""A feed's state as a JSON file. docs/live-library.md describes the format."""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from fastsky.caelus.stream import Carry
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.errors import InputError
from fastsky.io.writers.atomic import atomic_path
from fastsky.live.jumps import Counts, Held
from fastsky.live.tracker import LiveOptions, Tracker

FORMAT, VERSION = "fastsky-live-state", 1
FilePath = str | os.PathLike[str]
_REMEDY = "It was left as it is. Restore a copy, or move it away to start afresh."


def save(path: FilePath, tracker: Tracker, position: Any) -> None:
    """Store a tracker, with its caller's note of how far it has read and written."""
    content = {
        "options": tracker.options.describe(),
        "counts": asdict(tracker.counts),
        "position": position,
        "previous": tracker.previous,
    }
    write(path, content | _describe(tracker))


def load(path: FilePath) -> tuple[Tracker, Any]:
    """What `save` was given."""
    saved = read(path)
    try:
        tracker = Tracker(LiveOptions.from_description(saved["options"]))
        vars(tracker.counts).update(asdict(Counts(**saved["counts"])))
        tracker.previous = saved["previous"]
        _restore(tracker, saved)
        return tracker, saved["position"]
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise damaged(path, f"a part is missing or wrong ({error})") from None


def write(path: FilePath, content: dict[str, Any]) -> None:
    try:
        checksum = _checksum(content)
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: position must hold only JSON values: {error}.") from None
    members = {"format": FORMAT, "version": VERSION, "crc32": checksum, **content}
    lines = (f'"{name}":{_compact(value)}' for name, value in members.items())
    with atomic_path(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def read(path: FilePath) -> dict[str, Any]:
    """What `write` was given, if the file is whole and of a version that is known."""
    try:
        with open(path, "rb") as file:
            content = json.load(file)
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
            f"version {VERSION}. It was left as it is. Upgrade fastsky, or use another file."
        )
    if version != VERSION:
        raise damaged(path, "it has no valid version")
    try:
        if checksum == _checksum(content):
            return content
    except ValueError:
        pass
    raise damaged(path, "its checksum does not match")


def damaged(path: FilePath, cause: str) -> InputError:
    return InputError(f"{path}: the state is damaged: {cause}. {_REMEDY}")


def check_alike(path: FilePath, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse a state that was saved with other options."""
    if differences := list(_differences(saved, wanted)):
        raise InputError(
            f"{path}: the state is from another site or other settings: {'; '.join(differences)}. "
            "It was left as it is. Give the same ones as before, or use another file."
        )


def _describe(tracker: Tracker) -> dict[str, Any]:
    """A tracker's state as JSON values."""
    carry = tracker.stream.carry
    return {
        "columns": tracker.columns,
        "grid": vars(tracker.grid),
        "opening": tracker.opening,
        "last": tracker.guard.last,
        "held": [
            {**vars(record), "values": _with_nulls(record.values)}
            for record in tracker.guard.held.values()
        ],
        "doubted_after": tracker.doubted_after,
        "samples": _describe_rows(tracker.open_samples),
        "flushed_minute": tracker.flushed_minute,
        "recent": [_with_nulls(row) for row in tracker.provisional.recent.tolist()],
        "newest_label": tracker.newest_label,
        "queued": _describe_rows(tracker.queued),
        "carry": {
            **vars(carry),
            "rows": _describe_rows([] if carry.rows is None else [carry.rows]),
        },
    }


def _restore(tracker: Tracker, saved: dict[str, Any]) -> None:
    """Put what `_describe` gave into a new tracker."""
    tracker.columns = tuple(saved["columns"])
    tracker.use_grid(Grid(**saved["grid"]))
    tracker.opening, tracker.guard.last = saved["opening"], saved["last"]
    for record in saved["held"]:
        values = np.array(record["values"], np.float64).tolist()
        tracker.guard.held[record["time"]] = Held(**record | {"values": values})
    tracker.doubted_after, tracker.flushed_minute = saved["doubted_after"], saved["flushed_minute"]
    tracker.open_samples = _restore_rows(saved["samples"], tracker.columns)
    tracker.queued = _restore_rows(saved["queued"], tracker.columns)
    shape = len(saved["recent"]), tracker.provisional.recent.shape[1]
    tracker.provisional.recent = np.array(saved["recent"], np.float64).reshape(shape)
    tracker.newest_label = saved["newest_label"]
    rows = next(iter(_restore_rows(saved["carry"]["rows"], tracker.columns)), None)
    tracker.stream.carry = carry = Carry(**saved["carry"] | {"rows": rows})
    if not 0 <= carry.settled <= len(rows or ()):
        raise ValueError("more rows are settled than are there")


def _describe_rows(parts: list[Batch]) -> dict[str, list[Any]] | None:
    if not parts:
        return None
    rows = Batch.concat(parts)
    columns = {name: _with_nulls(column.tolist()) for name, column in rows.columns.items()}
    return {"time": rows.time.tolist(), **columns}


def _restore_rows(saved: dict[str, list[Any]] | None, names: tuple[str, ...]) -> list[Batch]:
    """Kernels trust the lengths and the order of their rows, so these are checked."""
    if saved is None:
        return []
    time = np.array(saved["time"], np.int64)
    if (np.diff(time) <= 0).any():
        raise ValueError("rows are out of order")
    return [Batch(time, {n: np.array(saved[n], np.float64).reshape(len(time)) for n in names})]


def _with_nulls(values: list[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def _differences(saved: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    for name, value in wanted.items():
        if isinstance(value, dict) and isinstance(saved[name], dict):
            yield from _differences(saved[name], value)
        elif saved[name] != value:
            yield f"{name} was {saved[name]} and is now {value}"


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _checksum(content: dict[str, Any]) -> int:
    """Of the content as it is read back, so that white space and the order of keys are free."""
    canonical = json.dumps(json.loads(_compact(content)), separators=(",", ":"), sort_keys=True)
    return zlib.crc32(canonical.encode())
