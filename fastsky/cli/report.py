"""`fastsky report`."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import click

from fastsky.caelus.thresholds import Settings
from fastsky.cli.classify import coarse_option, print_unknown
from fastsky.cli.options import archive_options, method_options
from fastsky.cli.terminal import print_run, run_job, watching
from fastsky.errors import InputError


@click.command("report")
@click.option("-o", "--output", metavar="PAGE", required=True, help="The .html file to write.")
@click.option("--qc", is_flag=True, help="Treat minutes that fail `fastsky qc` as missing.")
@coarse_option
@method_options
@archive_options
def command(output: str, qc: bool, coarse: bool, settings: Settings, **archive: Any) -> None:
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
    from fastsky.report.page import PAGE_ENCODING, ReportPage
    from fastsky.report.tally import ReportTally

    job = ReportJob(settings, qc, coarse)
    with tempfile.TemporaryFile("w+", **PAGE_ENCODING) as articles:
        page = ReportPage(articles)
        watchers: dict[str, Any] = {
            "tally": ReportTally,
            "on_station": page.add,
            "keeps_audits": True,
        }
        run = run_job(job, None, also_writes=[output], **watchers, **archive)
        with watching(quiet=True):
            page.write(run, job, output)
    if not archive["quiet"]:
        run.output = output
        print_run(run)
        print_unknown(run, err=True, indent="Unknown")
