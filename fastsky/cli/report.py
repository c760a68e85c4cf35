"""`fastsky report`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fastsky.caelus.thresholds import Settings
from fastsky.cli.options import archive_options, method_options
from fastsky.cli.terminal import print_run, run_job, watching
from fastsky.errors import InputError


@click.command("report")
@click.option("-o", "--output", metavar="PAGE", required=True, help="The .html file to write.")
@click.option("--qc", is_flag=True, help="Treat minutes that fail `fastsky qc` as missing.")
@method_options
@archive_options
def command(output: str, qc: bool, settings: Settings, **archive: Any) -> None:
    """Write one self-contained HTML page of plots and tables on each station's sky.

    It reads measurements, as `fastsky classify` does. Diffuse and direct irradiance, where the
    input has them, add the diffuse fraction, two detectors and more quality control.

    \b
    Examples:
      fastsky report logger.csv --lat 46.815 --lon 6.944 -o report.html
      fastsky report bsrn/ -o report.html
    """
    if Path(output).suffix.lower() not in (".html", ".htm") or output.endswith("/"):
        raise InputError(f"{output}: the report is one web page. End its name in .html.")
    from fastsky.report.analysis import ReportJob
    from fastsky.report.page import write_page
    from fastsky.report.tally import ReportTally

    job = ReportJob(settings, qc)
    run = run_job(job, None, tally=ReportTally, also_writes=[output], **archive)
    with watching(archive["quiet"]) as progress:
        write_page(run, job, output, progress)
    if not archive["quiet"]:
        run.output = output
        print_run(run)
