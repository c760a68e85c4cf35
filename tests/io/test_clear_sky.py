import warnings
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import fastsky
from fastsky import InputError, Site
from tests.io import networks
from tests.io.tables import clock, write

SITE = Site(40.5, -105.25, 1500)
STAMPS = clock(1440, datetime(2021, 3, 2, 7))


@pytest.fixture(scope="module")
def built_in():
    frame = pl.DataFrame({"time": STAMPS, "ghi": None}, schema_overrides={"ghi": pl.Float64})
    return fastsky.classify(frame, SITE, indices=True, stamp="start")["ghics"].to_numpy()


def classify(folder, built_in, clear_sky, stamps=STAMPS, stamp="start", site=SITE):
    """The clear sky that was used, and the warning."""
    pl.DataFrame({"time": stamps, "ghi": built_in * 0.9}).write_parquet(folder / "in.parquet")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fastsky.classify_files(
            [folder / "in.parquet"],
            folder / "out.parquet",
            site,
            clear_sky=clear_sky,
            indices=True,
            stamp=stamp,
        )
    ghics = pl.read_parquet(folder / "out.parquet")["ghics"].to_numpy()
    return ghics, " ".join(str(found.message) for found in caught)


def mcclear(folder, values, rows=slice(None)):
    return write(folder, networks.mcclear(list(zip(STAMPS, values, strict=True))[rows]), "cams.csv")


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_intervals_are_matched_by_their_centres(tmp_path, built_in, stamp):
    stamps = STAMPS if stamp == "start" else clock(1440, STAMPS[1])
    ghics, warning = classify(tmp_path, built_in, mcclear(tmp_path, built_in * 0.95), stamps, stamp)
    np.testing.assert_allclose(ghics, built_in * 0.95, atol=1e-3)
    assert not warning


def test_uncovered_minutes_are_counted_and_get_the_built_in_sky(tmp_path, built_in):
    ghics, warning = classify(tmp_path, built_in, mcclear(tmp_path, built_in * 0.95, slice(700)))
    np.testing.assert_allclose(ghics, np.append(built_in[:700] * 0.95, built_in[700:]), atol=1e-3)
    assert "not covered" in warning
    assert ": 740" in warning


@pytest.mark.parametrize("name", ["ghics", "Clearsky GHI", "ghi"])
def test_any_table_is_matched_stamp_to_stamp(tmp_path, built_in, name):
    pl.DataFrame({"time": STAMPS, name: built_in * 0.95}).reverse().write_csv(tmp_path / "cs.csv")
    ghics, _ = classify(tmp_path, built_in, tmp_path / "cs.csv")
    np.testing.assert_array_equal(ghics, built_in * 0.95)


def test_a_coarser_table_is_interpolated(tmp_path, built_in):
    pl.DataFrame({"time": STAMPS, "ghics": built_in})[::15].write_csv(tmp_path / "cs.csv")
    ghics, warning = classify(tmp_path, built_in, tmp_path / "cs.csv")
    expected = np.interp(np.arange(1440), np.arange(0, 1440, 15), built_in[::15])
    np.testing.assert_allclose(ghics, expected, atol=1e-9)
    assert "interpolated" in warning


def test_a_table_on_another_clock_is_refused(tmp_path, built_in):
    pl.DataFrame({"time": STAMPS, "ghics": np.roll(built_in, -420)}).write_csv(tmp_path / "cs.csv")
    with pytest.raises(InputError, match=r"cs\.csv does not fit the sun"):
        classify(tmp_path, built_in, tmp_path / "cs.csv")


def test_the_clear_sky_of_another_site_is_remarked(tmp_path, built_in):
    path = mcclear(tmp_path, built_in)
    assert "another site" in classify(tmp_path, built_in, path, site=Site(42, -105.25, 1500))[1]


def test_a_table_with_a_station_column_serves_stations_at_several_sites(tmp_path):
    rows = pl.DataFrame({"time": STAMPS[700:740] * 2, "station": ["a"] * 40 + ["b"] * 40})
    model = rows.with_columns(ghics=np.repeat([700.0, 710.0], 40))
    rows.with_columns(ghi=690.0).write_csv(fleet := tmp_path / "fleet.csv")
    run = {"sites": {"a": SITE, "b": Site(39, -104, 1500)}, "clear_sky": tmp_path / "model.csv"}
    model.write_csv(run["clear_sky"])
    fastsky.classify_files([fleet], tmp_path / "out.parquet", indices=True, **run)
    assert pl.read_parquet(tmp_path / "out.parquet")["ghics"].equals(model["ghics"])
    model[:40].drop("station").write_csv(run["clear_sky"])
    with pytest.raises(InputError, match="Give it a station column"):
        fastsky.classify_files([fleet], tmp_path / "out.parquet", **run)
