"""`fastsky qc`."""

from __future__ import annotations

from typing import Any

import click

from fastsky.cli.options import (
    inputs_argument,
    output_option,
    reading_options,
    running_options,
    site_options,
)
from fastsky.cli.terminal import print_flags, print_run, run_job


@click.command("qc")
@inputs_argument
@output_option()
@site_options
@reading_options
@running_options
def command(output: str | None, **archive: Any) -> None:
    """Run the CAELUS paper's quality control on every minute.

    Writes time, valid, and a column for each test: true passes, false fails, and null is not
    testable. With GHI alone, the tests that need DNI or DHI are null. Without --output, only the
    summary is printed.

    \b
    Examples:
      fastsky qc logger.csv --lat 46.815 --lon 6.944 -o flags.csv
      fastsky qc bsrn/ -o flags/
    """
    from fastsky.qc.checks import QcJob
    from fastsky.tallies import DaytimeFlags

    run = run_job(QcJob(), output, tally=DaytimeFlags, **archive)
    if not archive["quiet"]:
        headings, err = ("Test", "Pass", "Fail", "Not testable", "Pass rate"), output is not None
        parts = {
            "By day": [station.tally.day for station in run.stations],
            "By night": [station.tally.night for station in run.stations],
        }
        print_run(run, err=err)
        print_flags(parts, headings, err=err)
        click.echo("By day, the sun is at least 5° high.", err=err)
