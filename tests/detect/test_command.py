"""`fastsky detect`."""

import re
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from fastsky import detect
from fastsky.cli.app import app
from tests.qc.records import SITE, SITE_OPTIONS, mixed_days

FRAME = mixed_days(5, seed=1).select("time", "ghi", "dni", "dhi")
ALL = "--method long-ackerman --method reno-hansen --method bright-sun"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.write_parquet("in.parquet")


def run(options):
    arguments = ["detect", "in.parquet", "-o", "out.parquet", *SITE_OPTIONS, *options.split()]
    return CliRunner().invoke(app, arguments)


def written(options):
    result = run(options)
    assert result.exit_code == 0, result.output
    return pl.read_parquet("out.parquet")


def test_each_method_gives_one_column_and_a_line_of_the_summary():
    result = run(f"{ALL} --method reno-hansen --chunk-rows 500")
    out = pl.read_parquet("out.parquet")
    names = ["long_ackerman", "reno_hansen", "bright_sun"]
    assert out.columns == ["time", *(f"clear_{name}" for name in names)]
    for name in names:
        clear = getattr(detect, name)(FRAME, SITE)[f"clear_{name}"]
        assert out[clear.name].equals(clear)
        assert re.search(f"{clear.name} +{clear.sum():,} +{(~clear).sum():,} ", result.stderr)


@pytest.mark.parametrize(
    ("options", "name", "keywords"),
    [
        ("--infer-limits", "reno_hansen", {"infer_limits": True, "details": True}),
        ("--scale 1.05", "reno_hansen", {"scale": 1.05, "details": True}),
        ("--window-length 20", "reno_hansen", {"window_length": 20, "details": True}),
        ("--variant clear-sun", "bright_sun", {"variant": "clear-sun"}),
        ("--max-diffuse 110", "long_ackerman", {"max_diffuse": 110}),
    ],
)
def test_options_reach_their_method(options, name, keywords):
    method = f"--method {name.replace('_', '-')} --details"
    out = written(f"{method} {options}")
    assert out.equals(getattr(detect, name)(FRAME, SITE, **keywords))
    assert not out.equals(written(method))


def test_daily_fits():
    out = written("--method long-ackerman --daily-fits")
    assert len(out) == 5 and out.equals(detect.long_ackerman_fits(FRAME, SITE))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--method"),
        ("--method reno-hansen --variant clear-sun", "--method bright-sun"),
        ("--method reno-hansen --daily-fits", "--method long-ackerman"),
        ("--method reno-hansen --window-length 1", "window_length is 1"),
    ],
)
def test_bad_usage_is_explained(options, message):
    result = run(options)
    assert result.exit_code == 2 and message in result.stderr


def test_a_lacking_column_is_named_and_nothing_is_written():
    FRAME.drop("dhi").write_parquet("in.parquet")
    result = run(ALL)
    assert result.exit_code == 2 and "dhi" in result.stderr
    assert not Path("out.parquet").exists()
