"""`fastsky audit`."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fastsky.cli.options import inputs_argument, reading_options, running_options, site_options
from fastsky.cli.terminal import print_run, printable, run_job
from fastsky.errors import first_few, for_command

if TYPE_CHECKING:
    from fastsky.archive import Run, StationRun
    from fastsky.engine.batch import Batch

_LISTED = 30


@click.command("audit")
@inputs_argument
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    help="Write the findings to a .csv, .parquet or .arrow file, or to - as CSV.",
)
@click.option(
    "--plot",
    metavar="FILE",
    help="Draw clock, gain and light against time. Several stations get a file each.",
)
@site_options
@reading_options
@running_options
def command(output: str | None, plot: str | None, **archive: Any) -> None:
    """Find a wrong clock, a wrong gain, dead or coarse stretches, and spikes.

    Writes a row for each finding: kind, start, end, size and message. Nothing is corrected until
    you give that table, or one of your own, to another command as --corrections.

    \b
    Examples:
      fastsky audit logger/ --lat 46.815 --lon 6.944 -o findings.csv --plot audit.png
      fastsky classify logger/ --lat 46.815 --lon 6.944 --corrections findings.csv -o sky.csv
    """
    from fastsky.audit.audit_job import AuditJob, findings_table
    from fastsky.io.writers import output_format, write_table
    from fastsky.plot.style import figure_format

    if output is not None:
        output_format(output)
    if plot is not None:
        figure_format(plot)
    job, pictures = AuditJob(for_command), _Pictures(plot)
    targets = [target for target in (output, plot) if target is not None]
    watchers: dict[str, Any] = {
        "tally": _Findings,
        "on_station": pictures.add,
        "keeps_audits": True,
    }
    run = run_job(job, None, also_writes=targets, **watchers, **archive)
    pictures.finish()
    if output is not None:
        table = findings_table([(station.name, station.tally.rows) for station in run.stations])
        write_table(table, output, {"job": job.describe()})
    if not archive["quiet"]:
        run.output = output
        print_run(run, err=output is not None)
        _print_findings(run, err=output is not None)


class _Findings:
    """The tally that keeps a station's findings, which come in one batch."""

    rows: Batch

    def __init__(self, name: str | None, site: object) -> None:
        pass

    def add(self, batch: Batch) -> None:
        self.rows = batch


class _Pictures:
    """Draws each station as it is final, once it is known whether there are several."""

    def __init__(self, path: str | None) -> None:
        self._path = None if path is None else Path(path)
        self._waiting: StationRun | None = None
        self._several = False

    def add(self, station: StationRun) -> None:
        # The summary tells of the record, and not of the rows of findings.
        station.first, station.last, station.rows = station.observed.audit.extent()
        self._several = self._several or self._waiting is not None
        self.finish()
        self._waiting = station

    def finish(self) -> None:
        if (station := self._waiting) is None:
            return
        audit, station.observed.audit = station.observed.audit, None
        if self._path is not None:
            from fastsky.archive.destination import file_stems
            from fastsky.plot.audit_figure import audit_figure
            from fastsky.plot.style import save_figure

            name = station.name or first_few([Path(file).name for file in station.files], 1)
            stem = (
                f"{self._path.stem}-{file_stems([name])[0]}" if self._several else self._path.stem
            )
            save_figure(
                audit_figure(audit, station.observed.findings, name), self._path.with_stem(stem)
            )


def _print_findings(run: Run, *, err: bool) -> None:
    lines, kinds = [], Counter[str]()
    for station in run.stations:
        label = f"{station.name}: " if len(run.stations) > 1 else ""
        for finding in station.observed.findings:
            kinds[finding.kind] += 1
            if finding.kind != "spike":
                lines.append(f"{finding.kind:<17} {printable(label)}{printable(finding.message)}")
    if len(lines) > _LISTED:
        lines[_LISTED:] = [f"and {len(lines) - _LISTED:,} more, which --output lists"]
    if kinds["spike"]:
        lines.append(f"{'spike':<17} single minutes that jump from a calm sky: {kinds['spike']:,}")
    click.echo("\n".join(["", *(lines or ["No findings."])]), err=err)
