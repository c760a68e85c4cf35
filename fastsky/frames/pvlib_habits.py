"""Remarks on what pvlib's users may expect to be used, and fastsky takes only when asked."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from fastsky.errors import Message, Option, quote
from fastsky.io import Source
from fastsky.io.columns import role_of
from fastsky.io.read_options import VALUE_ROLES

_CLEAR_SKY_NAMES = {"ghics": "ghi_clear", "dnics": "dni_clear", "dhics": "dhi_clear"}
_UTC_NAMES = frozenset(
    ("utc", "gmt", "gmt0", "gmt+0", "gmt-0", "uct", "universal", "zulu", "greenwich")
)


def unused_clear_sky(
    names: Collection[str], roles: Collection[str], source: Source
) -> Iterator[str]:
    """A remark if one of `roles` has no column, though `names` has pvlib's name for it."""
    unused = {
        role: name
        for role, name in _CLEAR_SKY_NAMES.items()
        if name in names
        and role in roles
        and role not in source.columns
        and name not in source.columns.values()
    }
    if unused:
        yield Message(
            "the built-in clear sky was used, and not {}. Give {} to use yours, or {} to leave it",
            " or ".join(map(quote, unused.values())),
            Option("columns", unused),
            Option("columns", dict.fromkeys(unused)),
        )


def other_quantity(name: str | None) -> Iterator[str]:
    """A remark if a lone column that is read as GHI is named for something else."""
    if name is None or (folded := name.strip().lower()) == "ghi":
        return
    is_other = folded in (*VALUE_ROLES, *_CLEAR_SKY_NAMES.values()) or folded.startswith("poa")
    if is_other or role_of(name) in ("dni", "dhi"):
        yield Message(
            "its values were taken as GHI, though they are named {}. Pass the GHI, or give {} if "
            "this is it",
            quote(name),
            Option("columns", {"ghi": name}),
        )


def unused_zone(sites: Iterable[Any], is_record: bool) -> Iterator[str]:
    """For stamps that were taken as UTC: a remark if a `Location` has another zone."""
    zones = (str(site.tz) for site in sites if getattr(site, "tz", None))
    zone = next((zone for zone in zones if zone.lower().removeprefix("etc/") not in _UTC_NAMES), "")
    if zone:
        yield Message(
            "the stamps have no zone and were taken as UTC, not in the Location's zone. "
            "Give {}{} if they are local, or {} if not",
            "fastsky.read " if is_record else "",
            Option("tz", zone),
            Option("tz", "UTC"),
        )
