"""The command on folders of text files, as a whole process. The files are synthetic.

There are ten years of them with the default `--rows`, and fewer in proportion with less.
"""

import os
import shutil
import sys

import polars as pl
import pytest

from benches import folders
from benches.processes import FASTSKY, benchmark_process, run_measured

FULL_ROWS = 50_000_000
SITE = ("--lat", folders.SITE.latitude, "--lon", folders.SITE.longitude, "--tz", "UTC")

POLARS_SCAN = """
import sys, polars as pl
days = pl.scan_csv(f"{sys.argv[1]}/*", skip_rows=1, skip_rows_after_header=2, null_values="NAN")
days.select(pl.col("TIMESTAMP").str.to_datetime("%F %T"), "GHI_Avg").sink_parquet(sys.argv[2])
"""
PVLIB_READ = """
import pathlib, sys, pvlib.iotools
for path in pathlib.Path(sys.argv[1]).iterdir():
    pvlib.iotools.read_surfrad(path)
"""


@pytest.fixture
def scaled(rows):
    return lambda count, least: max(count * rows // FULL_ROWS, least)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A function that gives the folder which a writer fills, with so many days or months."""
    root = tmp_path_factory.mktemp("folders")

    def folder(write, count):
        if not (path := root / write.__name__).exists():
            write(path, count)
        return path

    yield folder
    shutil.rmtree(root)


def classify(benchmark, folder, *options):
    output = folder.with_suffix(".parquet")
    command = [*FASTSKY, "classify", folder, *options, "-o", output]
    run_measured(command)  # Compiling is not what is measured here.
    rows = pl.scan_parquet(output).select(pl.len()).collect().item()
    benchmark_process(benchmark, command, rows=rows)
    return rows


@pytest.mark.benchmark(group="Daily TOA5 files")
@pytest.mark.parametrize("program", ["fastsky", "polars"])
def test_toa5(benchmark, made, scaled, program):
    days = scaled(3650, 10)
    folder, rows = made(folders.write_toa5, days), days * folders.DAY_ROWS
    if program == "fastsky":
        assert classify(benchmark, folder, *SITE) == rows
    else:
        scan = [sys.executable, "-c", POLARS_SCAN, folder, folder.with_name("scanned.parquet")]
        benchmark_process(benchmark, scan, rows=rows)


@pytest.mark.benchmark(group="Daily SURFRAD files")
@pytest.mark.parametrize("program", ["fastsky", "pvlib"])
def test_surfrad(benchmark, made, scaled, program):
    days = scaled(3650, 10)
    folder, rows = made(folders.write_surfrad, days), days * folders.DAY_ROWS
    if program == "fastsky":
        assert classify(benchmark, folder) == rows
    else:
        read = [sys.executable, "-c", PVLIB_READ, folder]
        benchmark_process(benchmark, read, rows=rows, rounds=1)


@pytest.mark.benchmark(group="Gzipped BSRN months")
@pytest.mark.parametrize("program", ["fastsky", "gzip"])
def test_bsrn(benchmark, made, scaled, program):
    months = scaled(120, 2)
    folder = made(folders.write_bsrn, months)
    if program == "fastsky":
        assert classify(benchmark, folder) >= months * 28 * folders.DAY_ROWS
    else:
        unpack = f'find "$0/" -type f -print0 | xargs -0 -n 5 -P {os.cpu_count()} gzip -dc'
        benchmark_process(benchmark, ["sh", "-c", unpack, folder], rows=months)


@pytest.mark.benchmark(group="Files that overlap")
def test_copies(benchmark, made, scaled):
    """What matters here is the memory."""
    folder = made(folders.write_copies, scaled(1000, 10))
    assert classify(benchmark, folder, *SITE) == 12 * folders.DAY_ROWS


@pytest.mark.benchmark(group="A century")
@pytest.mark.parametrize("step", [5, 1])
def test_century(benchmark, made, scaled, step):
    folder = made(folders.write_steps, scaled(36_525, 30))
    coarse = ["--coarse"] if step > 1 else []
    classify(benchmark, folder / f"{step}", *SITE, "--stamp", "start", *coarse)
