"""What mypy makes of a user's program."""

import os
import subprocess
import sys

from tests.support import ROOT

# With warn_unused_ignores, each `ignore` below is an error that mypy must find.
PROGRAM = """
from typing import assert_type

import pandas as pd
import polars as pl
import xarray as xr

import fastsky
from fastsky import Site, classify, detect, qc


def use(a: pl.DataFrame, b: pd.DataFrame, c: xr.Dataset, d: xr.DataArray, site: Site) -> None:
    assert_type(classify(a, site, stamp="end", columns={"dni": None}), pl.DataFrame)
    assert_type(classify(frame=a.lazy(), site=site), pl.DataFrame)
    record = fastsky.read("a.csv")
    assert_type(classify(record, stamp=record.stamp), pl.DataFrame)
    assert_type(classify(b, site, align=True), pd.DataFrame)
    assert_type(classify(b["ghi"], site), pd.DataFrame)
    assert_type(classify(c), xr.Dataset)
    assert_type(classify(d), xr.Dataset)
    assert_type(qc.check(b, site), pd.DataFrame)
    assert_type(detect.reno_hansen(a, site, scale=1), pl.DataFrame)
    assert_type(detect.bright_sun(c, variant="clear-sun"), xr.Dataset)
    assert_type(detect.long_ackerman(b, site), pd.DataFrame)
    assert_type(detect.long_ackerman_fits(a, site), pl.DataFrame)

    classify(b, site).nothing()  # type: ignore[operator]
    classify(a, site).nothing()  # type: ignore[attr-defined]
    classify(c).copy(nothing=1)  # type: ignore[call-arg]
    classify(a, site, stamp="middle")  # type: ignore[call-overload]
    classify(a, site, filters="all")  # type: ignore[call-overload]
    classify(a, site, alin=True)  # type: ignore[call-overload]
    classify(a, 46.8, 6.9)  # type: ignore[call-overload]
    qc.check(b, site, stamp="middle")  # type: ignore[call-overload]
    detect.bright_sun(a, site, variant="sunny")  # type: ignore[call-overload]
    fastsky.classify_files("a.csv", stamp="middle")  # type: ignore[arg-type]
    fastsky.classify_files("a.csv", atmosphere="mars")  # type: ignore[arg-type]
    fastsky.clasify(a, site)  # type: ignore[attr-defined]
"""
# Reading the libraries that play no part here would take most of the time.
CONFIGURATION = f"""
[mypy]
warn_unused_ignores = True
cache_dir = {os.devnull}
follow_imports = skip
follow_imports_for_stubs = False

[mypy-fastsky,fastsky.classifier,fastsky.qc,fastsky.detect,fastsky.frames.signatures,fastsky.site]
follow_imports = silent

[mypy-fastsky.io,fastsky.io.record,fastsky.archive,fastsky.archive.classification]
follow_imports = silent

[mypy-polars,polars.dataframe,polars.dataframe.frame,polars.lazyframe,polars.lazyframe.frame]
follow_imports = silent

[mypy-xarray,xarray.core.*,xarray.namedarray.*,xarray.computation.*]
follow_imports = silent
"""


def test_the_frames_type_comes_back_and_mistakes_are_rejected(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "mypy.ini").write_text(CONFIGURATION)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "program.py"],
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
