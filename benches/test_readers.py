"""Reading files: BSRN against pvlib, and delimited text against Arrow's streaming parser."""

import pytest
from pvlib import iotools
from pyarrow import csv

import fastsky
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions, open_source
from tests.support import real

pytestmark = pytest.mark.filterwarnings("ignore::fastsky.InputWarning")

BSRN_MONTH = "formats/bsrn/abs0623.dat.gz"
BSRN_ROWS = 30 * 1440
MAX_TEXT_ROWS = 2_000_000
LINES_BETWEEN_DAMAGE = 10_000


@pytest.mark.benchmark(group="read a BSRN month")
def test_bsrn_fastsky(benchmark):
    record = benchmark.pedantic(fastsky.read, (real(BSRN_MONTH),), rounds=10, warmup_rounds=1)
    assert record.data.height == BSRN_ROWS
    benchmark.extra_info["rows"] = BSRN_ROWS


@pytest.mark.benchmark(group="read a BSRN month")
def test_bsrn_pvlib(benchmark):
    data, _ = benchmark.pedantic(iotools.read_bsrn, (real(BSRN_MONTH),), rounds=5, warmup_rounds=1)
    assert len(data) == BSRN_ROWS
    benchmark.extra_info["rows"] = BSRN_ROWS


@pytest.fixture(scope="module")
def texts(tmp_path_factory, sample, rows):
    """The folder of one table written in three ways, and its number of rows."""
    folder = tmp_path_factory.mktemp("texts")
    data = sample.repeated(min(rows, MAX_TEXT_ROWS)).select("time", "ghi")
    data.write_csv(folder / "clean.csv", datetime_format="%Y-%m-%dT%H:%M:%SZ")
    data.write_csv(
        folder / "spreadsheet.csv",
        separator=";",
        decimal_comma=True,
        datetime_format="%d.%m.%Y %H:%M",
    )
    lines = (folder / "clean.csv").read_bytes().splitlines(keepends=True)
    for number in range(1, len(lines), LINES_BETWEEN_DAMAGE):
        lines[number] += b"\0\0\0\n"
    (folder / "damaged.csv").write_bytes(b"".join(lines))
    return folder, data.height


def measure(benchmark, batches, rows):
    assert benchmark.pedantic(lambda: sum(map(len, batches())), rounds=3, warmup_rounds=1) == rows
    benchmark.extra_info["rows"] = rows


@pytest.mark.benchmark(group="read CSV")
@pytest.mark.parametrize("kind", ["clean", "spreadsheet", "damaged"])
def test_csv_fastsky(benchmark, texts, kind):
    folder, rows = texts
    path = folder / f"{kind}.csv"
    measure(
        benchmark, lambda: open_source(path, ReadOptions(), InputNeeds()).batches(Repairs()), rows
    )


@pytest.mark.benchmark(group="read CSV")
def test_csv_pyarrow(benchmark, texts):
    folder, rows = texts
    measure(benchmark, lambda: csv.open_csv(folder / "clean.csv"), rows)
