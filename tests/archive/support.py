"""Synthetic stations as files, and the labels that they must get."""

import functools

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from click.testing import CliRunner

import fastsky
from fastsky import Site, synth
from fastsky.cli.app import app

SITES = {code: Site.bsrn(code) for code in ("PAY", "TAT", "ASP")}
PAY = SITES["PAY"]
AT_PAY = ("--bsrn", "PAY")
DAY = 1440


@functools.cache
def minutes(rows=3 * DAY, code="PAY", seed=0):
    batches = [batch.to_arrow() for batch in synth.generate(rows, SITES[code], seed=seed)]
    return pl.from_arrow(pa.Table.from_batches(batches)).select("time", "ghi")


def labels(frame, code="PAY", **options):
    """The record classified whole and in memory, which is what an archive must equal."""
    return fastsky.classify(frame, SITES[code], **options)


def save(frame, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    {".csv": frame.write_csv, ".parquet": frame.write_parquet}[path.suffix](path)
    return path


def fleet(rows=2 * DAY):
    """Three stations, one after another."""
    return pl.concat(minutes(rows, code).with_columns(station=pl.lit(code)) for code in SITES)


def of_station(result, name):
    return result.filter(station=name).drop("station")


def save_sites(path):
    rows = [(code, site.latitude, site.longitude, site.elevation) for code, site in SITES.items()]
    names = ["station", "latitude", "longitude", "elevation"]
    return save(pl.DataFrame(rows, names, orient="row"), path)


def save_damaged(frame, path):
    """A Parquet file that opens, and whose first half can be read."""
    pq.write_table(frame.to_arrow(), path, row_group_size=len(frame) // 4)
    column = pq.read_metadata(path).row_group(3).column(1)
    with path.open("r+b") as file:
        file.seek(column.dictionary_page_offset or column.data_page_offset)
        file.write(b"\xff" * 64)
    return path


def command(*arguments, exit_code=0):
    result = CliRunner().invoke(app, ["classify", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result
