"""What every `fastsky climate` command does: run its method, write, draw and print."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import pyarrow as pa

from fastsky.archive.station_record import StationRecord
from fastsky.cli.terminal import describe_site, printable, watching
from fastsky.climate.method import ClimateMethod, run_method_on_files
from fastsky.climate.smith_2017.okta_fits import Oktas, fit_table_lines
from fastsky.climate.smith_2017.pooled_fits import OktaFits
from fastsky.climate.station_input import lone_input
from fastsky.engine import arrays
from fastsky.errors import first_few
from fastsky.io import ReadOptions, open_source
from fastsky.io.read_options import VALUE_ROLES
from fastsky.io.writers import STANDARD_OUTPUT, output_format, write_table
from fastsky.plot.style import figure_format, save_figure


@dataclass(frozen=True)
class Simulation:
    """What the --simulate options ask for."""

    target: str
    oktas: str | None
    chain: tuple[str, int] | None
    observer: str | None
    seed: int

    def draw(self, result: Oktas, options: ReadOptions) -> pa.Table:
        simulator = result._simulator.for_observer(self.observer)
        if self.chain is not None:
            return simulator.from_chain(*self.chain, self.seed)
        shared = ReadOptions(tz=options.tz, stamp=options.stamp, time_format=options.time_format)
        source = open_source(str(self.oktas), shared, simulator.needs)
        station = lone_input([source], simulator.site, simulator.needs)
        drawn = simulator.from_oktas(station, self.seed)
        station.repairs.warn(station.source)
        return drawn


def run(
    name: str,
    method: ClimateMethod,
    *,
    inputs: Sequence[str],
    output: str | None,
    tables: Sequence[tuple[str, str]],
    plot: str | None,
    quiet: bool,
    simulation: Simulation | None = None,
    save_fits: str | None = None,
    other_inputs: Sequence[str] = (),
    **reading: Any,
) -> None:
    """Run a method on files, then write, draw and print. `name` goes into the files' metadata."""
    wanted = [*([("data", output)] if output is not None else []), *tables]
    targets = [target for _, target in wanted] + ([simulation.target] if simulation else [])
    for target in targets:
        output_format(target)
    if plot is not None:
        figure_format(plot)
    to_stdout = STANDARD_OUTPUT in targets
    with watching(quiet, STANDARD_OUTPUT if to_stdout else None) as progress:
        stations, skipped = run_method_on_files(
            method,
            inputs,
            [*targets, *filter(None, (plot, save_fits))],
            other_inputs=[simulation.oktas] if simulation and simulation.oktas else other_inputs,
            progress=progress,
            **reading,
        )
        records, results = zip(*stations, strict=True)
        pooled = OktaFits.pool(results) if save_fits or "pooled" in dict(wanted) else None
        outputs = {
            target: pooled.data
            if pooled and table == "pooled"
            else _stacked(records, [getattr(one, table) for one in results])
            for table, target in wanted
        }
        if simulation is not None:
            drawn = [simulation.draw(one, reading["options"]) for one in results]
            outputs[simulation.target] = _stacked(records, drawn)
        if pooled and save_fits:
            pooled.save(save_fits)
        for target, output_table in outputs.items():
            write_table(output_table, target, {"job": {"method": f"climate {name}"}})
        if plot is not None:
            _draw(method, records, results, Path(plot))

    for record, result in [] if quiet else stations:
        sources = (part.file.source for part in reversed(record.parts))
        columns = {role: name for source in sources for role, name in source.columns.items()}
        values = {role: columns[role] for role in VALUE_ROLES if role in columns}
        read = (role if role == own else f"{role} from {own}" for role, own in values.items())
        heading = [f"{record.source}: {describe_site(record.site)}", f"Columns: {', '.join(read)}"]
        for line in (*heading, "", *method.summary(result)):
            click.echo(printable(line), err=to_stdout)
    if pooled and len(stations) > 1 and not quiet:
        for line in ("", f"Pooled over {len(stations):,} stations", *fit_table_lines(pooled.data)):
            click.echo(line, err=to_stdout)
    for reason in skipped:
        click.echo(f"Skipped as unusable: {printable(reason)}", err=True)


def _stacked(records: Sequence[StationRecord], tables: Sequence[pa.Table]) -> pa.Table:
    """One table, with a `station` column if the input names any."""
    if any(record.name for record in records):
        tables = [
            table.add_column(0, "station", arrays.from_strings([record.name or ""] * len(table)))
            for record, table in zip(records, tables, strict=True)
        ]
    return pa.concat_tables(tables)


def _draw(
    method: ClimateMethod, records: Sequence[StationRecord], results: Sequence[Any], path: Path
) -> None:
    """Save the figures. Several stations get a file each, numbered in the order printed."""
    for number, (record, result) in enumerate(zip(records, results, strict=True), 1):
        target = path if len(results) == 1 else path.with_stem(f"{path.stem}-{number}")
        title = record.name or first_few([Path(file).name for file in record.files], 1)
        save_figure(method.figure(result, printable(title)), target)
