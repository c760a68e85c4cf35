"""File names for stations, whose own names may be anything."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_MAX_BYTES = 100
_UNSAFE = re.compile(r"[^\w .()+,-]")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)


def file_stems(names: Sequence[str]) -> list[str]:
    """A stem for each of these distinct names, safe and distinct on every common file system.

    A plain name is its own stem. Any other, and any that differs from another only by case, gets
    a digest of the name after a `~`, which no plain name holds.
    """
    spellings = Counter(map(_folded, names))
    return [
        name if _tame(name) == name and spellings[_folded(name)] == 1 else _marked(name)
        for name in names
    ]


def _marked(name: str) -> str:
    return f"{_tame(name)}~{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:12]}"


def _tame(name: str) -> str:
    short = _UNSAFE.sub("_", name).encode()[:_MAX_BYTES].decode(errors="ignore")
    # Tools that read a folder of Parquet files pass over names that start with "." or "_".
    trimmed = short.replace("..", "_").lstrip(" ._-+").rstrip(" .") or "station"
    return f"station {trimmed}" if _WINDOWS_DEVICE.match(trimmed) else trimmed


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).upper().casefold()
