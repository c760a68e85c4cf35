"""`fastsky synth`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fastsky.cli.options import quiet_option, site_options
from fastsky.cli.terminal import printable, watching
from fastsky.errors import Either, InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from fastsky.site import Site


@click.command("synth")
@click.option(
    "--rows",
    type=click.IntRange(min=1),
    required=True,
    metavar="N",
    help="Minutes to make, in all stations together. A year has 525600.",
)
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    required=True,
    help="A .parquet, .csv or .arrow file, or - for CSV on standard output.",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    metavar="N",
    help="Each seed has weather of its own.",
)
@click.option(
    "--start",
    default="2023-01-01",
    show_default=True,
    metavar="TIME",
    help="The first stamp: an ISO date or time, in UTC unless it has an offset.",
)
@click.option("--curves", is_flag=True, help="Add the columns sza, ghics and ghicda.")
@click.option(
    "--stations",
    type=click.IntRange(min=1),
    metavar="N",
    help="Make up this many stations, the first at the site and the rest round the world.",
)
@click.option("--write-sites", metavar="TABLE", help="Write the stations' table, for --sites.")
@site_options
@click.option(
    "--chunk-rows",
    type=click.IntRange(min=1),
    metavar="N",
    help="Rows to make at a time. It affects memory and speed, never a value.",
)
@quiet_option
def command(
    rows: int,
    output: str,
    seed: int,
    start: str,
    curves: bool,
    stations: int | None,
    write_sites: str | None,
    site: Site | None,
    sites: str | None,
    chunk_rows: int | None,
    quiet: bool,
) -> None:
    """Make seeded synthetic 1-minute GHI, DNI and DHI, for benchmarks and trials.

    The site is Payerne (--bsrn PAY) unless another is given.

    \b
    Examples:
      fastsky synth --rows 525600 -o year.parquet
      fastsky synth --rows 1000000 --stations 4 --write-sites sites.csv -o fleet.parquet
    """
    from fastsky import synth
    from fastsky.io import read_sites
    from fastsky.io.time.period import parse_instant
    from fastsky.io.writers import check_target, open_writer, output_format, write_table
    from fastsky.site import Site

    if sites is not None and (site is not None or stations is not None):
        raise InputError("--sites gives the stations and their sites. Leave out the other options.")
    site = site or Site.bsrn(synth.DEFAULT_STATION)
    network = read_sites(sites) if sites else synth.spread_sites(stations or 0, site)
    if (sites or write_sites) and not network:
        raise InputError("there are no stations. Give --stations N, or --sites with some rows.")
    if rows < len(network):
        raise InputError(f"--rows {rows} is too few for {len(network):,} stations. Ask for more.")
    if write_sites and Path(write_sites).resolve() == Path(output).resolve():
        raise InputError(f"-o and --write-sites are both {output}. Give them different names.")
    for target in filter(None, (output, write_sites)):
        output_format(target)
        check_target(target, [sites] if sites else [])

    first = parse_instant(Either("start", f"--start {start!r}"), start)
    how = {"seed": seed, "start": first, "chunk_rows": chunk_rows or synth.CHUNK_ROWS}
    batches = (
        synth.generate_network(rows, network, curves=curves, **how)
        if network
        else synth.generate(rows, site, curves=curves, **how)
    )
    mark = {"synthetic": True, "seed": seed}
    with watching(quiet, output) as progress, open_writer(output, mark) as writer:
        done = 0
        for batch in batches:
            writer.write(batch.to_arrow())
            done += len(batch)
            if progress:
                progress(done / rows)
        if write_sites:
            write_table(_sites_table(network), write_sites, mark)
    if not quiet:
        where = "standard output" if output == "-" else printable(output)
        click.echo(f"Wrote {rows:,} synthetic minutes to {where}.", err=True)
        if not network:
            place = f"--lat {site.latitude} --lon {site.longitude} --elevation {site.elevation:g}"
            click.echo(f"Its site is {place}", err=True)
        elif not (sites or write_sites):
            click.echo("To classify it you need its sites: add --write-sites TABLE.", err=True)


def _sites_table(network: Mapping[str, Site]) -> pa.Table:
    import pyarrow as pa

    return pa.Table.from_pylist([{"station": name, **asdict(at)} for name, at in network.items()])
