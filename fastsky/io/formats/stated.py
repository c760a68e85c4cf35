"""The site that a file's header states."""

from __future__ import annotations

from typing import Any

from fastsky.errors import InputError
from fastsky.site import Site


def stated_site(name: str, latitude: Any, longitude: Any, elevation: Any = None) -> Site:
    try:
        return Site(latitude, longitude, elevation)
    except InputError as error:
        raise InputError(f"{name}: the site in its header is wrong: {error}") from None
