"""`fastsky.classify` on each library's frames, clean and not."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pvlib
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import fastsky
from fastsky import InputError, InputWarning, Site, SkyType, Thresholds
from fastsky.sky.model import SkyModel

pytestmark = pytest.mark.filterwarnings("error::fastsky.InputWarning")
SITE = Site.bsrn("PAY")
TIME = pl.col("time")


@pytest.fixture(scope="module")
def frame():
    """Three synthetic days under passing clouds."""
    time = np.datetime64("2023-10-28", "us") + np.arange(3 * 1440) * np.timedelta64(1, "m")
    rng = np.random.default_rng(0)
    clouds = np.repeat(rng.choice([0, 0.01, 0.03, 0.3], 72), 60) * rng.standard_normal(len(time))
    ghi = SkyModel(SITE).at(time.view(np.int64), ["ghics"])["ghics"] * (1 + clouds).clip(0, 1.3)
    return pl.DataFrame({"time": time, "ghi": ghi}).with_columns(TIME.dt.replace_time_zone("UTC"))


@pytest.fixture(scope="module")
def labels(frame):
    labels = fastsky.classify(frame, SITE)["sky_type"].to_list()
    assert len(set(labels)) >= 5
    return labels


def labels_of(frame, site=SITE, **options):
    return np.asarray(fastsky.classify(frame, site, **options)["sky_type"]).tolist()


def test_the_result_has_the_inputs_rows_and_the_documented_columns(frame):
    sky = fastsky.classify(frame.with_columns(other=1), SITE)
    assert sky.schema == {**frame.schema, "sky_type": pl.Int8}
    assert_frame_equal(sky.drop("sky_type"), frame)
    indices = ["sza", "ghics", "ghicda", "kcs", "km", "kv", "kvf", "coverage"]
    assert fastsky.classify(frame, SITE, indices=True).columns == [*sky.columns, *indices]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo"])
def test_pandas_keeps_its_index(frame, labels, unit, zone):
    data = frame.to_pandas().set_index("time").tz_convert(zone).rename_axis("when")
    data.index = data.index.as_unit(unit)
    for given in (data, data["ghi"].rename("pyranometer")):
        sky = fastsky.classify(given, SITE)
        pd.testing.assert_index_equal(sky.index, data.index)
        assert sky.dtypes.to_dict() == {"ghi": np.float64, "sky_type": np.int8}
        assert sky["sky_type"].tolist() == labels
    with pytest.warns(InputWarning, match="sorted"):
        pd.testing.assert_frame_equal(fastsky.classify(data[::-1], SITE), sky, check_freq=False)


def test_other_kinds_of_input(frame, labels):
    location = pvlib.location.Location(SITE.latitude, SITE.longitude, altitude=SITE.elevation)
    assert labels_of(frame, location) == labels
    assert isinstance(fastsky.classify(frame.to_arrow(), SITE), pa.Table)
    assert labels_of(frame.to_arrow()) == labels
    assert labels_of(pl.concat([frame[:100], frame[100:]], rechunk=False)) == labels
    assert list(fastsky.classify(frame.to_pandas(), SITE)) == ["time", "ghi", "sky_type"]


def test_neither_the_call_nor_an_edit_of_its_result_changes_the_input(frame):
    data = frame.to_pandas().set_index("time")
    before = data.copy()
    sky = fastsky.classify(data, SITE, indices=True)
    for column in range(sky.shape[1]):
        sky.iloc[0, column] = 5
    pd.testing.assert_frame_equal(data, before)
    data.iloc[5, 0] = -9999.0
    with pytest.warns(InputWarning):
        assert np.isnan(fastsky.classify(data, SITE)["ghi"].iloc[5])
    assert data.iloc[5, 0] == -9999.0


def test_names_are_an_ordered_categorical(frame, labels):
    names = [sky_type.name for sky_type in SkyType]
    expected = [SkyType(code).name for code in labels]
    column = fastsky.classify(frame, SITE, names=True)["sky_type"]
    assert (column.dtype, column.to_list()) == (pl.Enum(names), expected)
    column = fastsky.classify(frame.to_pandas(), SITE, names=True)["sky_type"]
    assert (column.dtype, column.tolist()) == (pd.CategoricalDtype(names, True), expected)
    assert fastsky.classify(frame.to_arrow(), SITE, names=True)["sky_type"].type.ordered


def test_kept_columns_follow_their_rows(frame):
    data = frame.with_row_index("row").with_columns(note=pl.lit("wet"), sky_type=9)
    with pytest.warns(InputWarning):
        sky = fastsky.classify(data.reverse(), SITE, keep=["row", "note", "sky_type"])
    assert_frame_equal(sky.select("row", "note"), data.select("row", "note"))
    assert sky["sky_type_input"].unique().to_list() == [9]


def test_an_absent_minute_is_a_missing_one_without_a_row(frame):
    absent = pl.int_range(pl.len()).is_in([600, 601, 700, *range(2000, 2100)])
    for hole in (None, float("nan")):
        holed = fastsky.classify(
            frame.with_columns(ghi=pl.when(absent).then(hole).otherwise("ghi")), SITE
        )
        assert holed.filter(absent).select("ghi", "sky_type").unique().rows() == [(None, 1)]
        assert_frame_equal(fastsky.classify(frame.filter(~absent), SITE), holed.filter(~absent))


def test_repeats_are_dropped_and_counted_in_one_warning(frame):
    conflicting = frame[600:603].with_columns(pl.col("ghi") + 50)
    with pytest.warns(InputWarning) as caught:
        sky = fastsky.classify(pl.concat([frame, frame[10:15], conflicting]), SITE)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert "rows dropped: 5" in str(caught[0].message)
    assert "kept): 3" in str(caught[0].message)
    assert_frame_equal(sky, fastsky.classify(frame, SITE))


def test_unpunctual_stamps_snap_to_the_grid_and_are_kept(frame, labels):
    jitter = pl.duration(seconds=-(pl.int_range(pl.len()) % 3 == 0).cast(pl.Int64))
    uneven = frame.with_columns(TIME + jitter)
    sky = fastsky.classify(uneven, SITE)
    assert sky["time"].equals(uneven["time"])
    assert sky["sky_type"].to_list() == labels


def test_start_and_end_stamps_of_the_same_minutes(frame, labels):
    half = timedelta(seconds=30)
    assert labels_of(frame.with_columns(TIME - half), stamp="start") == labels
    assert labels_of(frame.with_columns(TIME + half), stamp="end") == labels


def test_local_time_through_autumns_repeated_hour(frame, labels):
    local = frame.with_columns(
        TIME.dt.convert_time_zone("Europe/Zurich").dt.replace_time_zone(None)
    )
    assert local["time"].is_duplicated().sum() == 120
    sky = fastsky.classify(local, SITE, tz="Europe/Zurich")
    assert sky["sky_type"].to_list() == labels
    assert sky["time"].equals(local["time"])


def test_stray_stamps_decades_away_change_nothing_else(frame, labels):
    strays = [frame[:1].with_columns(TIME + timedelta(days=d, seconds=17)) for d in (-12e3, 24e3)]
    assert labels_of(pl.concat([strays[0], frame, strays[1]])) == [1, *labels, 1]


@pytest.mark.parametrize(("stamp", "first_second"), [(None, 0), ("start", 0), ("end", 10)])
def test_faster_samples_are_averaged_over_clock_minutes(frame, stamp, first_second):
    fast = pl.concat(
        frame.with_columns(TIME + timedelta(seconds=first_second + 10 * n), pl.col("ghi") + n - 2.5)
        for n in range(6)
    ).sort("time")
    with pytest.warns(InputWarning, match="10 s apart were averaged"):
        sky = fastsky.classify(fast, SITE, stamp=stamp)
    assert_frame_equal(
        sky, fastsky.classify(frame.with_columns(TIME + timedelta(seconds=30)), SITE)
    )


def test_a_record_that_turns_fast_is_averaged_from_there_on(frame):
    burst = pl.concat(
        frame[700:720].with_columns(TIME + timedelta(seconds=s), pl.col("ghi") + s) for s in (-9, 9)
    )
    with pytest.warns(InputWarning, match="averaged from faster samples: 20"):
        sky = fastsky.classify(pl.concat([frame, burst]).sort("time"), SITE)
    assert_frame_equal(sky, fastsky.classify(frame, SITE))


@pytest.mark.parametrize("rows", [0, 1, 5])
@pytest.mark.parametrize(
    "convert", [pl.DataFrame.clone, pl.DataFrame.to_pandas, pl.DataFrame.to_arrow]
)
def test_tiny_frames(frame, rows, convert):
    sky = fastsky.classify(convert(frame.slice(700, rows)), SITE, indices=True, names=True)
    assert sky.shape == (rows, 11)


def test_all_missing_and_polar_night(frame):
    assert set(labels_of(frame.with_columns(ghi=pl.lit(None, pl.Float64)))) == {1}
    assert set(labels_of(frame.with_columns(ghi=-1.0), Site(90, 0, 0))) == {1}


def test_interleaved_stations_keep_the_inputs_order(frame, labels):
    other = Site(45, 10, 100)
    both = pl.concat(frame.with_columns(station=pl.lit(name)) for name in "ab").sort("time")
    sky = fastsky.classify(both, sites={"a": SITE, "b": other})
    assert_frame_equal(sky.select(both.columns), both)
    assert sky.filter(station="a")["sky_type"].to_list() == labels
    assert sky.filter(station="b")["sky_type"].to_list() == labels_of(frame, other)
    with pytest.warns(InputWarning):
        backwards = fastsky.classify(both.reverse(), sites={"a": SITE, "b": other})
    assert_frame_equal(backwards.sort("station", "time"), sky.sort("station", "time"))
    assert fastsky.classify(both.clear(), sites={"a": SITE}).columns == sky.columns
    with pytest.raises(InputError, match="'b' is not in sites"):
        fastsky.classify(both, sites={"a": SITE})


def test_thresholds_move_labels(frame, labels):
    strict = labels_of(frame, thresholds=Thresholds(cloudless_max_kv=0))
    assert SkyType.CLOUDLESS in labels
    assert SkyType.CLOUDLESS not in strict
    holed = frame.filter(pl.int_range(pl.len()) != 700)
    sky = fastsky.classify(holed, SITE, indices=True, thresholds=Thresholds(min_coverage=1))
    by_day = sky.filter(pl.col("sza") < 85)
    assert ((by_day["sky_type"] == 1) == (by_day["coverage"] < 1)).all()
    assert (by_day["sky_type"] == 1).sum() == 29


def test_holes_in_a_supplied_clear_sky_are_reported(frame):
    with pytest.warns(InputWarning, match="no supplied ghics"):
        assert SkyType.CLOUDLESS not in labels_of(
            frame.with_columns(ghics=pl.lit(None, pl.Float64))
        )


def test_calls_from_several_threads_at_once(frame, labels):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(labels_of, [frame] * 16)) == [labels] * 16


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda frame: fastsky.classify(frame.drop("ghi"), SITE), "(?i)ghi"),
        (lambda frame: fastsky.classify(frame.drop("time"), SITE), "time"),
        (lambda frame: fastsky.classify(frame), "no site"),
        (lambda frame: fastsky.classify(frame, (46, 7)), "fastsky.Site"),
        (lambda frame: fastsky.classify("file.csv", SITE), "fastsky.read"),
        (lambda frame: fastsky.classify(frame[::5], SITE), "5 minutes.*fastsky climate"),
        (lambda frame: fastsky.classify(frame[::60], SITE), "60 minutes"),
        (lambda frame: fastsky.classify(frame, SITE, filters="all"), "reference, paper, none"),
        (lambda frame: fastsky.classify(frame, SITE, stamp="middle"), "center"),
        (lambda frame: fastsky.classify(frame, SITE, keep=["wind"]), "wind"),
        (lambda frame: fastsky.classify(frame, SITE, threads=0), "threads"),
        (lambda frame: Site(95, 0), "latitude 95"),
        (lambda frame: Site(0, float("nan")), "longitude"),
        (lambda frame: Site.bsrn("XYZ"), "PAY"),
        (lambda frame: Thresholds(thin_min_km=float("nan")), "thin_min_km"),
    ],
)
def test_bad_input_gets_a_clear_error(frame, call, message):
    with pytest.raises(InputError, match=message):
        call(frame)


@pytest.mark.parametrize("kind", [pl.Int32, pl.String, pl.Categorical, pl.Enum(["3", "7"])])
def test_a_stations_type_does_not_depend_on_the_rows_order(frame, kind):
    named = frame.with_columns(station=pl.lit("7").cast(kind))
    with pytest.warns(InputWarning):
        assert_frame_equal(fastsky.classify(named.reverse(), SITE), fastsky.classify(named, SITE))


@pytest.mark.parametrize("kind", ["Float64", "float32", "object"])
def test_pandas_gets_plain_floats_back(frame, kind):
    data = frame.to_pandas().astype({"ghi": kind})
    assert fastsky.classify(data, SITE, keep=None)["ghi"].dtype == np.float64
