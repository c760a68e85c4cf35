"""What else a notebook hands over: chosen columns, pvlib's names, streams, and mistakes."""

import io
import subprocess
import sys
import zipfile

import dask.dataframe as dd
import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pvlib.location import Location

import fastsky
from fastsky import InputError, SkyType, detect, qc
from tests.frames.support import SITE, SITES, minutes, warned

pytestmark = pytest.mark.filterwarnings("error::fastsky.InputWarning")
FRAME = minutes()
ZURICH = Location(SITE.latitude, SITE.longitude, "Europe/Zurich", SITE.elevation)


def labels_of(frame, site=SITE, **options):
    return pa.array(fastsky.classify(frame, site, **options)["sky_type"]).to_pylist()


@pytest.fixture(scope="module")
def labels():
    labels = labels_of(FRAME)
    assert len(set(labels)) >= 4
    return labels


def test_columns_by_name_or_position_beside_an_index(labels):
    frame = FRAME.assign(ghi=0.0, b=FRAME["ghi"]).rename_axis("when")
    for columns in ({"ghi": "b"}, {"ghi": 3}, {"ghi": "b", "time": "when"}):
        sky = fastsky.classify(frame, SITE, columns=columns)
        assert sky["sky_type"].tolist() == labels
        assert sky["ghi"].equals(frame["b"])
    assert labels_of(frame["b"], columns={"ghi": "b"}) == labels


def test_stations_are_still_recognised_beside_chosen_columns(labels):
    frame = FRAME.rename(columns={"ghi": "b"}).assign(station_id=7)
    assert labels_of(frame, None, sites={7: SITE}, columns={"ghi": "b"}) == labels


def test_a_record_brings_the_sites_that_its_file_states(tmp_path):
    frame = pl.concat(
        pl.from_pandas(FRAME.reset_index()).with_columns(station=pl.lit(name)) for name in SITES
    )
    frame.write_parquet(tmp_path / "in.parquet")
    fastsky.classify_files(tmp_path / "in.parquet", tmp_path / "sky.parquet", sites=SITES)
    record = fastsky.read(tmp_path / "sky.parquet")
    assert labels_of(record, None) == labels_of(record.data, None, sites=SITES)


def test_a_chosen_time_column_beats_the_index(labels):
    frame = FRAME.assign(utc=FRAME.index).shift(3, freq="h")
    sky = fastsky.classify(frame, SITE, columns={"time": "utc"})
    assert sky.index.equals(frame.index)
    assert sky["time"].tolist() == FRAME.index.tolist()
    assert sky["sky_type"].tolist() == labels


def test_a_number_that_is_also_a_label_is_refused(labels):
    frame = FRAME[["dhi", "ghi"]].set_axis([0, 1], axis=1)
    with pytest.raises(InputError, match=r'columns={"ghi": "1"}'):
        labels_of(frame, columns={"ghi": 1})
    assert labels_of(frame, columns={"ghi": "1"}) == labels


def test_none_leaves_a_role_unused(labels):
    frame = FRAME.assign(ghics=1.0, station=range(len(FRAME)))
    assert labels_of(frame, columns={"ghics": None, "station": None}) == labels
    assert qc.check(FRAME, SITE)["dhi_possible"].notna().all()
    assert qc.check(FRAME, SITE, columns={"dhi": None})["dhi_possible"].isna().all()


def test_pvlibs_clear_sky_is_named_but_not_taken(labels):
    frame = FRAME.assign(ghi_clear=FRAME["ghi"] * 1.3)
    found, warning = warned(labels_of, frame)
    assert found == labels
    assert 'columns={"ghics": "ghi_clear"}' in warning
    assert 'columns={"ghics": None}' in warning
    assert SkyType.CLOUDLESS not in labels_of(frame, columns={"ghics": "ghi_clear"})
    assert labels_of(frame, columns={"ghics": None}) == labels
    assert "ghi_clear" in warned(detect.reno_hansen, frame, SITE)[1]
    assert "dhi_clear" in warned(detect.bright_sun, frame.assign(dhi_clear=90.0), SITE)[1]
    assert not warned(qc.check, frame, SITE)[1]


def test_a_locations_zone_is_named_but_not_taken(labels):
    bare, local = FRAME.tz_localize(None), FRAME.tz_convert(ZURICH.tz).tz_localize(None)
    found, warning = warned(labels_of, bare, ZURICH)
    assert found == labels
    assert 'tz="Europe/Zurich"' in warning
    assert "tz=" in warned(qc.check, bare.assign(station="a"), sites={"a": ZURICH})[1]
    assert labels_of(local, ZURICH, tz=ZURICH.tz) == labels
    assert labels_of(bare, ZURICH, tz="UTC") == labels
    assert labels_of(FRAME, ZURICH) == labels
    assert labels_of(bare, Location(SITE.latitude, SITE.longitude, 0, SITE.elevation)) == labels


def test_a_refusal_of_the_clock_names_the_locations_zone():
    site = fastsky.Site.bsrn("DRA")
    local = minutes(5 * 1440, site).tz_convert("Etc/GMT+8").tz_localize(None)
    with pytest.raises(InputError, match=r'tz="Etc/GMT\+8"'):
        labels_of(local, Location(site.latitude, site.longitude, "Etc/GMT+8", site.elevation))


def test_tz_is_ignored_for_stamps_with_a_zone(labels):
    assert labels_of(FRAME, tz="Asia/Tokyo") == labels


@pytest.mark.parametrize("name", ["dni", "DHI", "ghi_clear", "Direct Normal", "poa_global"])
def test_a_series_named_for_another_quantity(labels, name):
    found, warning = warned(labels_of, FRAME["ghi"].rename(name))
    assert repr(name) in warning
    assert found == labels == labels_of(FRAME["ghi"].rename(name), columns={"ghi": name})


def test_arrow_streams(labels):
    table = pa.Table.from_pandas(FRAME)
    with duckdb.connect() as database:
        relation = database.from_arrow(table).select("time, ghi::decimal(9, 2) as ghi")
        assert isinstance(fastsky.classify(relation, SITE), pa.Table)
        assert labels_of(relation) == labels
        assert warned(labels_of, relation.order("time desc"), align=True)[0] == labels[::-1]
    assert labels_of(table.to_reader(100)) == labels


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        (dd.from_pandas(FRAME, npartitions=2), r"frame\.compute\(\)"),
        ((FRAME, {"latitude": 46}), "the data alone"),
        (FRAME.to_dict("list"), r"polars\.DataFrame"),
        (FRAME["ghi"].to_numpy(), r"pandas\.Series"),
        (pl.Series("ghi", [1.0]), "time and ghi"),
        (None, "Polars or pandas"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_not_taken_says_what_to_pass(given, advice):
    with pytest.raises(InputError, match=advice):
        fastsky.classify(given, SITE)


@pytest.mark.parametrize(
    "function", [fastsky.classify, qc.check, *(getattr(detect, name) for name in detect.__all__)]
)
def test_bare_coordinates_say_what_to_write(function):
    advice = rf"{function.__name__}\(frame, fastsky.Site\(latitude, longitude\)\)"
    with pytest.raises(InputError, match=advice):
        function(FRAME, 46.8, 6.9)
    with pytest.raises(TypeError, match=advice):
        function(FRAME, latitude=46.8, longitude=6.9)


def test_pandas_and_xarray_stay_off_the_path_of_a_polars_frame():
    program = """
import sys, fastsky, polars as pl
frame = pl.DataFrame({"time": ["2024-06-01 09:01", "?", "2024-06-01 09:00"], "ghi": 120.0})
fastsky.classify(frame, fastsky.Site(46, 7, 0), align=True, names=True)
assert not {"pandas", "xarray"} & {*sys.modules}
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)


@pytest.mark.parametrize(
    "spelling",
    [
        {"date": "%Y-%m-%d", "time": "%H:%M"},
        {"year": "%Y", "doy": "%j", "time": "%H%M"},
        {"time": "%Y-%m-%d %H:%M", "Time zone": "%Z"},
    ],
)
def test_a_column_named_time_is_completed_as_in_a_file(labels, spelling):
    clock = FRAME.index.tz_convert("Europe/Zurich" if "Time zone" in spelling else "UTC")
    parts = {name: clock.strftime(form).tolist() for name, form in spelling.items()}
    sky = fastsky.classify(pl.DataFrame({**parts, "ghi": FRAME["ghi"].to_numpy()}), SITE)
    assert sky.columns == ["time", "ghi", "sky_type"]
    assert sky["time"][0] == FRAME.index[0]
    assert sky["sky_type"].to_list() == labels


@pytest.mark.parametrize("stamp", [2**63 - 1, 1 - 2**63])
@pytest.mark.parametrize("row", [0, 100, -1])
def test_a_databases_infinite_stamp_is_refused(tmp_path, row, stamp):
    def with_stamp(value):
        ticks = FRAME.index.asi8.tolist()
        ticks[row] = value
        return pa.table({"time": pa.array(ticks, pa.timestamp("us")), "ghi": FRAME["ghi"]})

    pq.write_table(with_stamp(stamp), tmp_path / "in.parquet")
    with pytest.raises(InputError, match=r"infinite.*null"):
        fastsky.classify(with_stamp(stamp), SITE)
    with pytest.raises(InputError, match=r"infinite.*null"):
        fastsky.classify_files(tmp_path / "in.parquet", tmp_path / "sky.parquet", SITE)
    assert len(warned(fastsky.classify, with_stamp(None), SITE)[0]) == len(FRAME) - 1


def test_what_is_no_path_or_no_one_file_is_told_where_to_go(tmp_path):
    text = FRAME.to_csv()
    for given in (io.StringIO(text), [io.StringIO(text)], text.encode(), pl.from_pandas(FRAME)):
        with pytest.raises(InputError, match=r"not a path.*fastsky\.read"):
            fastsky.classify_files(given, tmp_path / "sky.parquet", SITE)
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.writestr("in.csv", text)
    with zipfile.ZipFile(archive.filename) as opened, pytest.raises(InputError, match="its path"):
        fastsky.read(opened)
    assert len(fastsky.read(archive.filename).data) == len(FRAME)
