"""The command on files, as a whole process, against what only moves the same rows.

The rows are synthetic, since no measured record is this long. The files hold only what is read
(`time`, `ghi` and perhaps `station`), so a copy has no more to do than fastsky has. Polars writes
them with its defaults. fastsky's time includes flushing its output to the disk; a copy's does not.
"""

import shutil
import sys

import polars as pl
import pyarrow as pa
import pytest

from benches.processes import FASTSKY, benchmark_process, run_measured
from fastsky import Site, synth
from fastsky.io.writers import write_table
from fastsky.site import BSRN_STATIONS

SITES = {code: Site.bsrn(code) for code in BSRN_STATIONS}
LAYOUTS = ["one_station", "stations_grouped", "stations_interleaved"]

POLARS_COPY = """
import sys, polars as pl
pl.scan_parquet(sys.argv[1]).with_columns(sky_type=pl.lit(1, pl.Int8)).sink_parquet(sys.argv[2])
"""
PYARROW_CSV_READ = """
import sys, pyarrow.csv
assert sum(batch.num_rows for batch in pyarrow.csv.open_csv(sys.argv[1]))
"""
LEAST_PROGRAM = """
import numba, polars, pyarrow

@numba.njit(cache=True)
def double(x):
    return 2 * x

double(1.0)
"""


class Files:
    """Inputs, each made when it is first asked for, and the commands that take them."""

    def __init__(self, folder):
        self.folder = folder
        self.output = folder / "out.parquet"
        self.sites = folder / "sites.csv"
        table = [{"station": code, **vars(site)} for code, site in SITES.items()]
        write_table(pa.Table.from_pylist(table), self.sites)

    def parquet(self, rows, layout="one_station"):
        path = self.folder / f"{layout}_{rows}.parquet"
        if not path.exists():
            _frame(rows, layout).write_parquet(path)
        return path

    def csv(self, rows):
        path = self.folder / f"{rows}.csv"
        if not path.exists():
            scan = pl.scan_parquet(self.parquet(rows))
            scan.sink_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")
        return path

    def classify(self, path, layout="one_station"):
        site = ["--bsrn", "PAY"] if layout == "one_station" else ["--sites", self.sites]
        return [*FASTSKY, "classify", path, *site, "-o", self.output]

    def copy(self, path):
        return [sys.executable, "-c", POLARS_COPY, path, self.output]


def _frame(rows, layout):
    if layout == "one_station":
        batches = synth.generate(rows, SITES["PAY"])
    else:
        batches = synth.generate_network(rows, SITES)
    frame = pl.concat(pl.DataFrame(batch.to_arrow()).drop("dni", "dhi") for batch in batches)
    if layout == "stations_interleaved":
        frame = frame.sort("time", maintain_order=True)
    return frame.with_columns(pl.col("^station$").cast(pl.String))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("archive"))
    # Compiling is not what is measured here.
    for path in (files.parquet(20_000), files.csv(20_000)):
        run_measured(files.classify(path))
    yield files
    shutil.rmtree(files.folder)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("program", ["fastsky", "polars_copy"])
def test_parquet_to_parquet(benchmark, files, rows, program, layout):
    benchmark.group = f"Parquet to Parquet, {layout.replace('_', ' ')}"
    path = files.parquet(rows, layout)
    command = files.classify(path, layout) if program == "fastsky" else files.copy(path)
    benchmark_process(benchmark, command, rows=rows)
    assert pl.scan_parquet(files.output).select(pl.len()).collect().item() == rows


@pytest.mark.benchmark(group="CSV to Parquet")
@pytest.mark.parametrize("program", ["fastsky", "pyarrow_read"])
def test_csv_to_parquet(benchmark, files, rows, program):
    """The yardstick is this read together with the Polars copy of one station."""
    path = files.csv(rows)
    read = [sys.executable, "-c", PYARROW_CSV_READ, path]
    benchmark_process(benchmark, files.classify(path) if program == "fastsky" else read, rows=rows)


@pytest.mark.benchmark(group="Parquet to Parquet, by size")
@pytest.mark.parametrize("fraction", [1000, 100, 10])
@pytest.mark.parametrize("program", ["fastsky", "polars_copy"])
def test_smaller_files(benchmark, files, rows, program, fraction):
    """With the full size above, these give time and memory against size."""
    size = max(rows // fraction, 1)
    path = files.parquet(size)
    command = files.classify(path) if program == "fastsky" else files.copy(path)
    benchmark_process(benchmark, command, rows=size)


@pytest.mark.benchmark(group="Start-up, on one day")
@pytest.mark.parametrize("program", ["fastsky", "least_program"])
def test_start_up(benchmark, files, program):
    script = files.folder / "least_program.py"
    script.write_text(LEAST_PROGRAM)
    day = files.parquet(1440)
    command = files.classify(day) if program == "fastsky" else [sys.executable, script]
    run_measured(command)
    benchmark_process(benchmark, command, rows=1440, rounds=7)
