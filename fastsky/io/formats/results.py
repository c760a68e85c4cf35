"""What fastsky's own Parquet and Arrow results state of themselves."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from fastsky.errors import InputError
from fastsky.io.formats.stated import stated_site
from fastsky.io.writers.metadata import FORMAT_VERSION, KEY
from fastsky.settings import STAMPS


def result_facts(metadata: Mapping[bytes, bytes], name: str) -> dict[str, Any]:
    """The sites and the stamp, for a layout; nothing if the file is not one of ours."""
    if KEY not in metadata:
        return {}
    try:
        stated = json.loads(metadata[KEY])
        version = int(stated["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{name}: it is in version {version} of fastsky's result format, and this fastsky "
                f"reads up to version {FORMAT_VERSION}. Upgrade fastsky."
            )
        stations = stated.get("stations") or [stated]
        stamps = {station.get("stamp") for station in stations}
        sites = {
            str(station.get("station")): stated_site(name, **station["site"])
            for station in stations
            if station.get("site")
        }
        return {
            "site": next(iter(sites.values()), None) if len(stations) == 1 else None,
            "sites": sites if len(stations) > 1 else {},
            "stamp": stamps.pop() if len(stamps) == 1 and stamps <= set(STAMPS) else None,
        }
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        raise InputError(f"{name}: its fastsky metadata is damaged. Write it again.") from None
