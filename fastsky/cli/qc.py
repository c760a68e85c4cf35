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
from fastsky.cli.terminal import print_flags, run_job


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
    from fastsky.tallies import FlagCounts

    run = run_job(QcJob(), output, tally=FlagCounts, **archive)
    if not archive["quiet"]:
        headings = ("Test", "Pass", "Fail", "Not testable", "Pass rate")
        print_flags(run, headings, err=output is not None)
