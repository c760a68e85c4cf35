"""The summary that `fastsky qc` and `fastsky detect` end with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from fastsky.cli.running import print_run

if TYPE_CHECKING:
    from fastsky.archive import Run


def print_flags(run: Run, headings: Sequence[str], *, err: bool) -> None:
    """The run, then each boolean column's true, false and null minutes and its share of true."""
    totals: dict[str, list[int]] = {}
    for station in run.stations:
        for name, counts in station.tally.counts.items():
            totals[name] = [a + b for a, b in zip(totals.get(name, [0] * 3), counts, strict=True)]
    lines = ["", _row(*headings)]
    for name, (true, false, null) in totals.items():
        # Rounded down, so that 100 % means every one.
        share = f"{1000 * true // (true + false) / 1000:.1%}" if true + false else "-"
        lines.append(_row(name, f"{true:,}", f"{false:,}", f"{null:,}", share))
    print_run(run, err=err)
    click.echo("\n".join(lines), err=err)


def _row(name: str, *cells: str) -> str:
    return f"{name:<20}" + "".join(f"{cell:>14}" for cell in cells)
