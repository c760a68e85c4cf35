"""`fastsky qc` and `fastsky classify --qc`."""

import io
import re

import polars as pl
import pytest
from click.testing import CliRunner

import fastsky
from fastsky.cli.app import app
from tests.qc.records import SITE, SITE_OPTIONS, mixed_days

FRAME = mixed_days(5, seed=1).select("time", "ghi", "dni", "dhi")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.write_parquet("in.parquet")

    def run(command, *options):
        result = CliRunner().invoke(app, [command, "in.parquet", *SITE_OPTIONS, *options])
        assert result.exit_code == 0, result.output
        return result

    return run


@pytest.mark.parametrize("chunk_rows", ["97", "100000"])
def test_the_file_holds_what_the_function_gives(run, chunk_rows):
    run("qc", "-o", "out.parquet", "--chunk-rows", chunk_rows)
    assert pl.read_parquet("out.parquet").equals(fastsky.qc.check(FRAME, SITE))


@pytest.mark.parametrize("chunk_rows", ["97", "100000"])
def test_classify_with_qc_does_not_depend_on_chunks(run, chunk_rows):
    run("classify", "--qc", "-o", "out.parquet", "--chunk-rows", chunk_rows)
    assert pl.read_parquet("out.parquet").equals(fastsky.classify(FRAME, SITE, qc=True))


def test_the_summary_counts_each_test_and_keeps_out_of_the_data(run):
    result = run("qc", "-o", "-")
    closure = pl.read_csv(io.StringIO(result.stdout), infer_schema_length=None)["closure"]
    counts = (closure.sum(), (~closure).sum(), closure.null_count())
    assert all(counts)
    line = "closure" + "".join(f" +{count:,}" for count in counts)
    assert re.search(line, result.stderr)
    assert re.search(line, run("qc").stdout)
    assert run("qc", "-o", "out.csv", "--quiet").output == ""
