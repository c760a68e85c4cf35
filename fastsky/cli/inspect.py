"""`fastsky inspect`: how a file would be read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from fastsky.cli.options import inputs_argument, reading_options, site_options
from fastsky.cli.terminal import ASSUMED_UTC
from fastsky.errors import for_command

if TYPE_CHECKING:
    from fastsky.io import ReadOptions, Source
    from fastsky.io.inspection import Coverage
    from fastsky.site import Site

Line = tuple[str, str]

_STEPS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))


@click.command("inspect")
@inputs_argument
@site_options
@reading_options
def command(
    inputs: tuple[str, ...], site: Site | None, sites: str | None, options: ReadOptions
) -> None:
    """Say how a file would be read: format, columns, units, zone, step, site and gaps.

    Where a site is known, the clock and the unit are checked against the sun.
    """
    from fastsky.errors import Repairs
    from fastsky.io import expand_inputs, read_sites
    from fastsky.io.inspection import inspect_stations
    from fastsky.io.source import open_whole

    table = read_sites(sites) if sites else {}
    for number, path in enumerate(expand_inputs(inputs)):
        source, repairs = open_whole(path, replace(options, chunk_rows=None)), Repairs()
        known = table or ({} if site else dict(source.sites))
        stations = inspect_stations(source, known, site or source.site, repairs)
        lines = list(_reading(source))
        lines += [("Notes", line) for line in repairs.lines()]
        for coverage in stations:
            lines += _coverage(coverage, source)
        if not stations:
            lines.append(("Rows", "none between --from and --to"))
        if number:
            click.echo()
        for heading, text in lines:
            shown = "".join(char if char.isprintable() else "?" for char in for_command(text))
            click.echo(f"{click.style(f'{heading:<9}', bold=True)}{shown}")


def _reading(source: Source) -> Iterator[Line]:
    yield "File", source.name
    yield "Format", source.format
    for number, (role, name) in enumerate(source.columns.items()):
        unit = ""
        if role in source.units:
            stated = source.units[role]
            unit = f", in {stated.name}" if stated else ", in W/m² (assumed)"
            unit += " a step" if stated and stated.energy else ""
        yield "" if number else "Columns", f"{role} = {name}{unit}"
    yield "Zone", source.zone or ASSUMED_UTC
    yield "Stamp", source.stamp or "center (assumed; see --stamp)"


def _coverage(coverage: Coverage, source: Source) -> Iterator[Line]:
    from fastsky.engine.batch import format_time

    site = coverage.site
    if coverage.name:
        yield "Station", coverage.name
    if site:
        yield "Site", f"latitude {site.latitude}, longitude {site.longitude}, {site.elevation:g} m"
    else:
        yield (
            "Site",
            "not stated (see --lat and --lon), so the clock is not checked against the sun",
        )
    first, last = map(format_time, coverage.span())
    order = "" if coverage.in_order else ", not in time order"
    yield "Rows", f"{coverage.rows:,} from {first} to {last}{order}"
    yield "Step", _duration(coverage.step) if coverage.step else "unknown, with only one stamp"
    gaps = coverage.gaps()
    if len(gaps):
        absent = gaps[:, 1] - gaps[:, 0] - (coverage.step or 0)
        yield (
            "Gaps",
            f"{len(gaps):,}, of {_duration(absent.sum())} in all; the longest is "
            f"{_duration(absent.max())}, after {format_time(gaps[absent.argmax(), 0])}",
        )
    else:
        yield "Gaps", "none"
    if "ghi" in source.columns:
        peak = f", up to {coverage.peak:,.0f} W/m²" if coverage.usable else ""
        yield "GHI", f"usable in {coverage.usable:,} rows{peak}"
    yield from (("Notes", line) for line in coverage.repairs.lines())
    if "ghi" not in source.columns:
        yield "Classify", "no: it has no measured GHI"
    elif coverage.refusal:
        yield "Classify", f"no: {coverage.refusal}"
    elif coverage.checked:
        yield (
            "Classify",
            "yes"
            if site or {"sza", "ghics", "ghicda"} <= source.columns.keys()
            else "yes, given a site",
        )


def _duration(microseconds: int) -> str:
    """In the largest unit that gives a whole number."""
    seconds = microseconds / 1e6
    unit, length = next((step for step in _STEPS if seconds % step[1] == 0), _STEPS[-1])
    return f"{seconds / length:,.10g} {unit}{'' if seconds == length else 's'}"
