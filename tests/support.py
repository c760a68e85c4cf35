"""What many tests share: the real measurements, and the command run as a user runs it."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from fastsky import Site

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("FASTSKY_DATA", ROOT.parent / "shared" / "data")).resolve()
NO_DATA = "real measurements are absent: set FASTSKY_DATA"

STATIONS = {
    "lyngby_2016": Site(55.79064, 12.52505, 50),
    "abashiri_2023": Site(44.018, 144.280, 38),
    "cachoeira_2017": Site(-22.66, -45.00, 574),
    "albuquerque_2012": Site(35.04, -106.62, 1619),
    "alice_springs_2020-02": Site(-23.798, 133.888, 547),
}
PEER_SITE = Site(-23.798, 133.888, 547)
PEER_LABELS = ROOT / "tests" / "samples" / "synthetic-labelled-by-caelus-solar.parquet"


def real(relative):
    """The path of a file of real measurements. Skips the test where they are absent."""
    if not DATA.is_dir():
        pytest.skip(NO_DATA)
    return DATA / relative


def reference(station):
    return pl.read_parquet(real(f"reference/{station}.parquet"))


def run_fastsky(*arguments, **options):
    command = [sys.executable, "-m", "fastsky", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
