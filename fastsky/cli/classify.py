"""`fastsky classify`."""

from __future__ import annotations

import sys
from collections import Counter
from typing import TYPE_CHECKING, Any

import click

from fastsky.caelus.sky_types import SkyType
from fastsky.caelus.thresholds import Settings
from fastsky.cli.options import archive_options, method_options, output_option
from fastsky.cli.terminal import print_run, run_job

if TYPE_CHECKING:
    from fastsky.archive import Run, Summary

_BAR_WIDTH = 40
coarse_option = click.option(
    "--coarse",
    is_flag=True,
    help="Take steps of 2 to 15 minutes too, and give each interval an approximate label.",
)


@click.command("classify")
@output_option()
@click.option("--indices", is_flag=True, help="Add the sun, the clear sky and the indices.")
@click.option("--names", is_flag=True, help="Write sky types as names, not as codes.")
@click.option(
    "--keep", multiple=True, metavar="NAME", help="Carry this input column through. May repeat."
)
@click.option("--qc", is_flag=True, help="Treat minutes that fail `fastsky qc` as missing.")
@coarse_option
@click.option(
    "--plot",
    metavar="FILE",
    help="Draw GHI coloured by sky type, or a day-by-hour carpet for more than a week.",
)
@click.option("--shares", metavar="FILE", help="Write a table of sky-type shares by day.")
@method_options
@archive_options
def command(
    output: str | None,
    indices: bool,
    names: bool,
    keep: tuple[str, ...],
    qc: bool,
    coarse: bool,
    plot: str | None,
    shares: str | None,
    settings: Settings,
    **archive: Any,
) -> None:
    """Label every minute in files, folders or globs with its sky type.

    One station's files are joined into one record, in whatever order they are given. Without
    --output, only the summary is printed.

    \b
    Examples:
      fastsky classify logger.csv --lat 46.815 --lon 6.944 -o sky.csv
      fastsky classify bsrn/ -o sky/ --skip-bad
      fastsky classify fleet.parquet --sites sites.csv -o sky.parquet
    """
    from fastsky.archive.classification import summarize
    from fastsky.cli.classify_outputs import Extras
    from fastsky.labelling import ClassifyJob

    job = ClassifyJob(
        settings,
        indices=indices,
        names=names,
        keep=keep,
        qc=qc,
        coarse=coarse,
        explains=not archive["quiet"],
    )
    with Extras(plot, shares, job) as extras:
        run = run_job(
            job,
            output,
            tally=extras.tally,
            on_station=extras.collect,
            also_writes=extras.targets,
            **archive,
        )
    if not archive["quiet"]:
        # Without any table to write, the summary is itself the result.
        err = output is not None or shares == "-"
        print_run(run, err=err)
        _print_shares(summarize(run), err)
        print_unknown(run, err)


def _print_shares(summary: Summary, err: bool) -> None:
    unknown = summary.counts[SkyType.UNKNOWN]
    bars = (sys.stderr if err else sys.stdout).isatty()
    lines = ["", f"{'Sky type':<17} {'Minutes':>13} {'Share':>7}"]
    for type, share in summary.shares.items():
        line = f"{type.name:<17} {summary.counts[type]:>13,}"
        if unknown < sum(summary.counts.values()):
            line += f" {share:>7.1%} {'█' * round(share * _BAR_WIDTH) if bars else ''}"
        lines.append(line.rstrip())
    lines.append(f"{SkyType.UNKNOWN.name:<17} {unknown:>13,}")
    click.echo("\n".join(lines), err=err)


def print_unknown(run: Run, err: bool, indent: str = "") -> None:
    """Say why minutes have no sky type, and how far labels of longer intervals hold."""
    from fastsky.labelling import APPROXIMATION

    reasons: Counter[str] = Counter()
    for station in run.stations:
        reasons += station.observed.unknown
        if station.unchanged:
            reasons["in stations not done again"] += station.tally.counts[SkyType.UNKNOWN]
    lines = [f"{indent:<17} {count:>13,}  {reason}" for reason, count in reasons.most_common()]
    if any(step > 1 for station in run.stations for step in station.observed.steps):
        lines += ["", f"These labels are {APPROXIMATION}.", _accuracy(run)]
    click.echo("\n".join(lines), err=err)


def _accuracy(run: Run) -> str:
    from fastsky.coarse import measured_accuracy

    steps = sorted({step for station in run.stations for step in station.observed.steps} - {1})
    return "\n".join(map(measured_accuracy, steps))
