"""The CAELUS data set (Zenodo record 7897639): a zipped CSV for each station and year."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastsky.errors import InputError
from fastsky.io.content import FileContent
from fastsky.io.formats.delimited import open_delimited
from fastsky.io.layout import Layout, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.site import BSRN_STATIONS, Site

SIGNATURE = rb"(?i)(?:.*\n){0,9}(?=.*times[_ ]utc)(?=.*ghicda)"

_METADATA = "metadata.json"
_KEYS = (("latitude", "lat"), ("longitude", "lon"), ("elevation", "altitude", "alt"))
_SAME_SITE_DEGREES = 0.05


def open_caelus(content: FileContent, options: ReadOptions) -> Layout:
    layout = replace(open_delimited(content, options), stamp="center", zone="UTC")
    # Only the file's name, <site>_bsrn_<year>, tells the station.
    for name in (content.path.name, (content.member or "").rpartition("/")[2]):
        code, found, _ = name.upper().partition("_BSRN_")
        if found and code:
            return replace(layout, station=code, site=_site(code, content.path.parent / _METADATA))
    return layout


def _site(code: str, metadata: Path) -> Site | None:
    """The site in the paper's table, unless the metadata has another or the table has none."""
    listed = Site.bsrn(code) if code in BSRN_STATIONS else None
    try:
        entry = _entry(json.loads(metadata.read_bytes()), code) if metadata.is_file() else {}
    except (OSError, ValueError, RecursionError) as error:
        if listed:
            return listed
        raise InputError(
            f"{metadata}: it should give the site of {code}, but cannot be read as JSON ({error}). "
            "Download it again, or remove it and give the site."
        ) from None
    latitude, longitude, elevation = (next(filter(_given, map(entry.get, k)), None) for k in _KEYS)
    if latitude is None or longitude is None:
        return listed
    stated = stated_site(str(metadata), latitude, longitude, elevation)
    if listed is None:
        return stated
    apart = max(abs(stated.latitude - listed.latitude), abs(stated.longitude - listed.longitude))
    return listed if apart <= _SAME_SITE_DEGREES else stated


def _given(value: Any) -> bool:
    return value is not None


def _entry(metadata: Any, code: str) -> dict[str, Any]:
    """What is said of a station: under its code as a key, or in a record that holds its code."""
    if isinstance(metadata, dict):
        keyed = [value for key, value in metadata.items() if key.upper() == code]
        if keyed and isinstance(keyed[0], dict):
            return {key.lower(): value for key, value in keyed[0].items()}
        if any(isinstance(value, str) and value.upper() == code for value in metadata.values()):
            return {key.lower(): value for key, value in metadata.items()}
        metadata = list(metadata.values())
    parts = metadata if isinstance(metadata, list) else []
    return next(filter(None, (_entry(part, code) for part in parts)), {})
