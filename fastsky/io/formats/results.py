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
    """The site and the stamp, for a layout; nothing if the file is not one of ours."""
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
        site = stated.get("site")
        return {
            "site": stated_site(name, **site) if site else None,
            "stamp": stated["stamp"] if stated.get("stamp") in STAMPS else None,
        }
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError):
        raise InputError(f"{name}: its fastsky metadata is damaged. Write it again.") from None
