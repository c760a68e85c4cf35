"""The harness's options, and the data that every benchmark works on."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

import fastsky
from fastsky import synth
from fastsky.engine.batch import Batch
from tests.support import DATA, STATIONS

YEAR_ROWS = 525_600


def pytest_addoption(parser):
    group = parser.getgroup("fastsky")
    group.addoption("--rows", type=int, default=50_000_000, help="size of the large cases")
    group.addoption("--file", help="your own 1-minute record, in place of the default")
    group.addoption("--site", help="its LATITUDE,LONGITUDE[,ELEVATION], unless the file states it")
    group.addoption("--tz", help="its time zone, unless the file states it")
    group.addoption("--peer", help="the Python of an environment that has caelus-solar")


@dataclass(frozen=True)
class Sample:
    name: str
    site: fastsky.Site
    data: pl.DataFrame
    """time, ghi, dni and dhi where measured, sza, ghics and ghicda."""

    def repeated(self, rows, daylight_only=False):
        """The five input columns, over and over on a gapless grid, to this many rows."""
        data = self.data.filter(pl.col("sza") <= 85) if daylight_only else self.data
        columns = {
            name: np.resize(data[name].to_numpy(), rows)
            for name in ("ghi", "sza", "ghics", "ghicda")
        }
        time = pl.Series(np.arange(rows) * 60_000_000).cast(pl.Datetime("us", "UTC"))
        return pl.DataFrame({"time": time, **columns}, nan_to_null=True)


@pytest.fixture(scope="session")
def rows(pytestconfig):
    return pytestconfig.getoption("rows")


@pytest.fixture(scope="session")
def sample(pytestconfig):
    """The user's file, else a real station-year, else a synthetic one."""
    stamp = None
    if path := pytestconfig.getoption("file"):
        record = fastsky.read(path, tz=pytestconfig.getoption("tz"))
        position = pytestconfig.getoption("site")
        site = fastsky.Site(*map(float, position.split(","))) if position else record.site
        if site is None:
            pytest.exit(f"{path} states no site. Add SITE=LATITUDE,LONGITUDE,ELEVATION.", 2)
        name, data, stamp = f"your file, {record.data.height:,} rows", record.data, record.stamp
    elif DATA.is_dir():
        name, site = "Lyngby 2016, measured by DTU Construct", STATIONS["lyngby_2016"]
        data = pl.read_parquet(DATA / "reference" / "lyngby_2016.parquet")
    else:
        name, site = "a synthetic year", fastsky.Site.bsrn("PAY")
        data = pl.from_arrow(Batch.concat(list(synth.generate(YEAR_ROWS, site))).to_arrow())
    keep = [column for column in ("dni", "dhi") if column in data.columns]
    sky = fastsky.classify(data, site, indices=True, keep=keep, stamp=stamp)
    pytestconfig.stash[SAMPLE_NAME] = name
    return Sample(name, site, sky.select("time", "ghi", *keep, "sza", "ghics", "ghicda").rechunk())


SAMPLE_NAME = pytest.StashKey[str]()


def pytest_benchmark_update_json(config, benchmarks, output_json):
    output_json["fastsky"] = {
        "sample": config.stash.get(SAMPLE_NAME, "none"),
        "rows": config.getoption("rows"),
    }
