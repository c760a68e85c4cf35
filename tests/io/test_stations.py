import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsky import InputError, Site
from fastsky.engine.batch import Batch
from fastsky.engine.stations import split_stations
from fastsky.io import expand_inputs, read_sites
from fastsky.io.sites import read_site_column
from fastsky.io.text.cells import station_names
from tests.io.tables import write

SITES = {"007": Site(46.815, 6.944, 491), "b": Site(-23.798, 133.888, 547)}
COLUMNS = {
    "station": ["007", "b"],
    "latitude": [46.815, -23.798],
    "longitude": [6.944, 133.888],
    "elevation": [491, 547],
}


@given(st.lists(st.sampled_from(["a", "b", " b", "c"]), max_size=200), st.booleans())
def test_each_station_keeps_its_rows_in_order(names, grouped):
    names = sorted(names, key=str.strip) if grouped else names
    batch = Batch(np.arange(len(names)), {"station": station_names(pa.array(names, pa.string()))})
    expected = {}
    for row, name in enumerate(names):
        expected.setdefault(name.strip(), []).append(row)
    found = [(name, part.time.tolist()) for name, part in split_stations(batch)]
    assert found == list(expected.items())


@pytest.mark.parametrize(
    "text",
    [
        "station,latitude,longitude,elevation\n007,46.815,6.944,491\nb,-23.798,133.888,547",
        "Name;Station;Lat;Lon;Altitude (m)\nx;007;46,815;6,944;491\ny;b;-23,798;133,888;547\n",
    ],
)
def test_sites_from_a_file(tmp_path, text):
    assert read_sites(write(tmp_path, text)) == SITES


@pytest.mark.parametrize(
    "sites",
    [
        pl.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).set_index("station"),
        {"007": (46.815, 6.944, 491), "b": SITES["b"]},
    ],
)
def test_sites_from_a_frame_or_a_mapping(sites):
    assert read_sites(sites) == SITES


def test_an_empty_elevation_is_looked_up(tmp_path):
    path = write(tmp_path, ["station,latitude,longitude,elevation", "a,46.8,6.9,"])
    assert read_sites(path) == {"a": Site(46.8, 6.9)}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["station,latitude", "a,1"], "no longitude column"),
        (["station,lat,lon", "a,1,2", "b,91,2"], "line 3: latitude 91"),
        (["station,lat,lon", "a,1,2", "b,46N,2"], "line 3: latitude '46N'"),
        (["station,lat,lon", "a,1,2", "a,1,3"], "line 3: station 'a' has a second site"),
    ],
)
def test_a_bad_table_of_sites(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_sites(write(tmp_path, lines))


def test_folders_and_globs_give_each_data_file_once(tmp_path):
    for name in ("b.dat", "a[1].csv", "y/c.log", "README.txt", ".hidden", ".git/x", "y/plot.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "y" / "loop").symlink_to(tmp_path)
    files = [tmp_path / name for name in ("a[1].csv", "b.dat", "y/c.log")]
    assert expand_inputs([tmp_path, files[0]]) == files
    assert expand_inputs(str(tmp_path / "*.dat")) == files[1:2]
    for absent in ("*.parquet", "nothing.csv"):
        with pytest.raises(InputError, match="Check the path"):
            expand_inputs([tmp_path / absent])


@pytest.mark.parametrize(
    "lines",
    [
        ["station,lat,lon,elevation", 'a,46.815,6.944,"1,250"', ",,,", ",,,"],
        ["station;lat;lon;elevation", "a;46,815;6,944;1.250", ";;;"],
        ["station;lat;lon;elevation", "a;46,815;6,944;1.250,0"],
        [",Position,,", "station,lat,lon,elevation", "a,46.815,6.944,1 250"],
    ],
)
def test_thousands_marks_and_empty_rows(tmp_path, lines):
    assert read_sites(write(tmp_path, lines)) == {"a": Site(46.815, 6.944, 1250)}


def test_an_elevations_mark_and_unit(tmp_path):
    path = write(tmp_path, ["station,lat,lon,elevation", "a,46.8,6.9,1.250"])
    assert read_sites(path)["a"].elevation == 1.25
    path = write(tmp_path, ["station,lat,lon,Elevation (ft)", "a,46.8,6.9,1000"])
    assert read_sites(path)["a"].elevation == pytest.approx(304.8)
    with pytest.raises(InputError, match=r"'1\.250' may have a decimal or a thousands mark"):
        read_sites(write(tmp_path, ["station;lat;lon;elevation", "a;46;6;1.250"]))


def test_another_column_of_the_table(tmp_path):
    path = write(tmp_path, ["station,Climate", "007,Cfb", "b,", ","])
    assert read_site_column(path, "climate") == {"007": "Cfb", "b": None}
    assert read_site_column(pl.DataFrame(COLUMNS), "elevation") == {"007": "491", "b": "547"}
