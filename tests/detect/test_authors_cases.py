"""The outputs of the authors' own programs, through the stages that frames and files use.

The cases have no real stamps, so each is given minutes that keep its days apart at longitude 0.
"""

import numpy as np
import polars as pl
import pytest

from fastsky import Site
from fastsky.detect.bright_2020 import rescaled_components
from fastsky.detect.detection import DailyFitsJob, DetectJob
from fastsky.detect.parameters import BrightSun, LongAckerman
from fastsky.engine.batch import Batch
from fastsky.sky.solar_days import SolarDays
from tests.qc.records import push_through
from tests.support import real

SITE = Site(-34.95, 0, 0)


def read(name):
    path = real(f"detectors/{name}.csv")
    return pl.read_csv(path, infer_schema_length=None, null_values="NaN").cast(pl.Float64)


def as_record(case, day, **columns):
    minute = pl.int_range(pl.len()).over(day) + 1440 * (pl.col(day).rank("dense") - 1)
    time = pl.datetime(2013, 1, 3, time_zone="UTC") + pl.duration(minutes=minute)
    return case.select("ghi", time=time, dhi="dif", sza="zen", **columns)


@pytest.mark.parametrize("case", ["sample", "stress"])
@pytest.mark.parametrize(("variant", "column"), [("cloudless", "csdc"), ("clear-sun", "csds")])
@pytest.mark.parametrize("cuts", [(), range(0, 8001, 500)])
def test_bright_sun_gives_every_flag(case, variant, column, cuts):
    record = as_record(read(f"bright_sun/{case}_input"), "day", ghics="ghics", dhics="difcs")
    job = DetectJob((BrightSun(variant=variant),))
    clear = push_through(job.start, record, SITE, cuts)["clear_bright_sun"]
    expected = read(f"bright_sun/{case}_output")[f"cloudy_{column}"] == 0
    assert (clear.fill_null(False) != expected).sum() == 0
    assert clear.null_count() == {"sample": 0, "stress": 271}[case]


@pytest.mark.parametrize("case", ["sample", "stress"])
def test_bright_sun_rescales_the_curves_alike(case):
    both = read(f"bright_sun/{case}_input").hstack(read(f"bright_sun/{case}_output"))
    both = both.drop_nulls(["ghi", "dif"]).with_columns(mu=pl.col("zen").radians().cos())
    names = {"ghi": "ghi", "dhi": "dif", "ghics": "ghics", "dhics": "difcs", "mu": "mu"}
    rows = Batch(np.arange(len(both)), {ours: both[its].to_numpy() for ours, its in names.items()})
    edges = np.append(np.unique(both["day"], return_index=True)[1], len(both))
    edges.setflags(write=False)
    _, scaled = rescaled_components(rows, edges, "cloudless")
    expected = both.select("ghics_opt", "difcs_opt", "dnics_opt").to_numpy().T
    np.testing.assert_allclose(scaled, expected, rtol=1e-4, atol=1e-6)


@pytest.fixture
def radflux_record(monkeypatch):
    case = read("long_ackerman/input")
    noon = case.group_by("date", maintain_order=True).first()["mu_noon"].to_numpy()
    first_day = np.datetime64("2013-01-03").astype(int)

    def given_noon(self, days):
        values = noon[days - first_day]
        values.setflags(write=False)
        return values

    monkeypatch.setattr(SolarDays, "noon_mu", given_noon)
    return as_record(case, "date")


def test_long_ackerman_labels_and_curves(radflux_record):
    ours = push_through(DetectJob((LongAckerman(),), details=True).start, radflux_record, SITE)
    theirs = read("long_ackerman/output")
    given = theirs["clear"].is_not_null()
    assert given.sum() == 6461
    differing = ours["clear_long_ackerman"].fill_null(False) != (theirs["clear"] == 1)
    assert differing.sum() <= 5
    # The program's first row is a known slip.
    ours, theirs = ours.filter(given)[1:], theirs.filter(given)[1:]
    np.testing.assert_allclose(ours["ghi_clear"], theirs["ghi_clear"], rtol=0.01, atol=1.5)
    np.testing.assert_allclose(ours["dhi_clear"], theirs["dif_clear"], rtol=0.04, atol=1.5)
    np.testing.assert_allclose(ours["cloud_effect"], theirs["cloud_effect"], atol=6)


def test_long_ackerman_daily_fits(radflux_record):
    ours = push_through(DailyFitsJob(LongAckerman()).start, radflux_record, SITE)[:8]
    theirs = read("long_ackerman/daily_fits")[:8]
    assert ours["ab_fitted"].all() and ours["c_fitted"].all()
    assert ours["e_fitted"].to_list() == theirs["e"].is_not_null().to_list()
    np.testing.assert_allclose(ours["n_clear"], theirs["n_clear"], atol=5)
    np.testing.assert_allclose(ours["a"], theirs["a"], rtol=0.005)
    np.testing.assert_allclose(ours["b"], theirs["b"], atol=0.01)
    np.testing.assert_allclose(ours["c"], theirs["c"], rtol=0.02)
    np.testing.assert_allclose(ours["e"][1:], theirs["e"][1:], atol=0.02)
