"""netCDF files: real ones against xarray, and synthetic ones that xarray or the C library wrote."""

import gzip
import io
import pickle
import tracemalloc
from datetime import UTC, datetime, timedelta

import cftime
import h5py
import netCDF4
import numpy as np
import polars as pl
import pytest
import xarray as xr

import fastsky
from fastsky import InputError, Site, synth
from fastsky.engine.batch import Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs, remedy_of
from fastsky.io import ReadOptions, open_source
from fastsky.io.formats.netcdf import cf_stations, storage
from tests.io.networks import zipped
from tests.io.tables import read, write
from tests.support import real

KINDS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
SITE = Site(46.815, 6.944, 491)
NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
GHI = {"standard_name": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"}
MINUTES = {"units": "minutes since 2024-06-01 12:00:00"}
SITES = {"roof": SITE, "Zürich": Site(47.4, 8.5, 420), "007": Site(45.5, -3.25, 12)}


def create(folder, variables, kind="NETCDF4", unlimited=None, zlib=False, **attributes):
    """A file with exactly these stored values. A variable is (dimensions, values, attributes)."""
    path = folder / "station.nc"
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts(attributes)
        for name, (dimensions, values, own) in variables.items():
            values, own, dimensions = np.asarray(values), dict(own), dimensions.split()
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension == unlimited else length)
            kind_of = str if values.dtype.kind == "U" else values.dtype
            fill = own.pop("_FillValue", None)
            variable = file.createVariable(name, kind_of, dimensions, fill_value=fill, zlib=zlib)
            variable.set_auto_maskandscale(False)
            variable.setncatts(own)
            variable[...] = values
    return path


def station(values=(510.0, 520.0, 530.0), **own):
    return {
        "time": ("time", np.arange(len(values), dtype="i4"), MINUTES),
        "rsds": ("time", values, GHI | own),
        "lat": ("", np.float32(SITE.latitude), {}),
        "lon": ("", np.float32(SITE.longitude), {}),
        "alt": ("", SITE.elevation * 1.0, {"units": "m"}),
    }


def ghi_of(path, **options):
    return read(path, **options)[0].data["ghi"].to_list()


def minutes(count, start=NOON):
    return [start + timedelta(minutes=number) for number in range(count)]


ARM = {"ghi": "down_short_hemisp", "dni": "short_direct_normal", "dhi": "down_short_diffuse_hemisp"}
LAMONT = Site(36.605, -97.485, 318)
REAL = {
    "houskyrad60sM1.b1.20220720.000000.cdf": (ARM, Site(29.67, -95.059, 8), "houM1", "end"),
    "sgpqcrad1longC1.c1.20190122.000000.cdf": (ARM, LAMONT, "sgpC1", "end"),
    "sgpsirsC1.b1.20040101.000000.cdf": (ARM, LAMONT, "sgpC1", "end"),
    "sgpsirsE13.b1.20190101.000000.cdf": (ARM, LAMONT, "sgpE13", "end"),
    "libinsitu_ilorin.nc": (
        {"ghi": "GHI", "dni": "BNI", "dhi": "DHI"},
        Site(8.5333, 4.5667, 350),
        "ILO",
        "start",
    ),
    "pyrnet_l1b.nc": ({"ghi": "ghi"}, Site(51.390210333333336, 11.885252), "1", None),
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_file_is_read_as_xarray_reads_it(name):
    path = real(f"formats/netcdf/{name}")
    assert {file.name for file in path.parent.iterdir()} == REAL.keys()
    roles, *stated = REAL[name]
    record, _ = read(path)
    assert [record.site, record.station, record.stamp] == stated
    assert record.data.columns == ["time", *roles]
    with xr.open_dataset(path) as theirs:
        np.testing.assert_array_equal(record.data["time"].to_numpy(), theirs["time"])
        for role, variable in roles.items():
            expected = theirs[variable].to_numpy().ravel().astype(float)
            if name.startswith("sgpsirsC1"):
                expected[theirs[f"qc_{variable}"] == 8] = np.nan
            np.testing.assert_allclose(record.data[role].to_numpy(), expected, rtol=1e-12)


@pytest.mark.parametrize("unlimited", [None, "time"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_file_is_read_in_slices(tmp_path, monkeypatch, kind, unlimited):
    monkeypatch.setattr(cf_stations, "BLOCK_ROWS", 64)
    monkeypatch.setattr(storage, "_READ_BYTES", 100)
    random = np.random.default_rng(1)
    stored = random.integers(0, 12_000, 333).astype("i2")
    stored[random.random(333) < 0.1] = -99
    variables = station(stored, scale_factor=0.1, add_offset=-5.0, _FillValue=np.int16(-99))
    variables["odd"] = ("time three", np.ones((333, 3), "i1"), {})
    variables["temperature"] = ("time", random.random(333), {})
    path = create(tmp_path, variables, kind, unlimited, zlib=True)
    record, warning = read(path, keep=["temperature"])
    assert (record.site, record.zone, record.stamp, record.station) == (SITE, "UTC", None, None)
    assert record.data["time"].to_list() == minutes(333)
    assert f"ghi values marked as missing: {np.sum(stored == -99)}" in warning
    with xr.open_dataset(path) as theirs:
        np.testing.assert_allclose(record.data["ghi"].to_numpy(), theirs["rsds"])
        np.testing.assert_array_equal(record.data["temperature"], theirs["temperature"])
    source = pickle.loads(pickle.dumps(open_source(path, ReadOptions(), InputNeeds())))
    assert (source.format, max(map(len, source.batches(Repairs())))) == ("netcdf", 64)


def test_a_lone_record_variable_is_not_padded_and_a_stream_has_no_count(tmp_path):
    variables = station() | {"rsds": ("station time", np.int16([[1, 2, 3], [4, 5, 6]]), GHI)}
    path = create(tmp_path, variables, KINDS[0], "station")
    assert ghi_of(path) == [1, 2, 3, 4, 5, 6]
    data = path.read_bytes().rstrip(b"\0")
    assert ghi_of(write(tmp_path, data[:4] + b"\xff" * 4 + data[8:])) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[3]])
@pytest.mark.parametrize("compress", [gzip.compress, lambda data: zipped({"a.nc": data})])
def test_a_file_may_be_compressed_or_in_a_buffer(tmp_path, kind, compress):
    data = create(tmp_path, station(), kind).read_bytes()
    for given in (write(tmp_path, compress(data)), io.BytesIO(data), io.BytesIO(compress(data))):
        assert ghi_of(given) == [510, 520, 530]


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[3]])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(cf_stations, "BLOCK_ROWS", 4096)
    path = create(tmp_path, station(np.full(500_000, 500.0)), kind, zlib=True)
    tracemalloc.start()
    rows = sum(map(len, open_source(path, ReadOptions(), InputNeeds()).batches(Repairs())))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 500_000
    assert peak < 8 * rows / 3


@pytest.mark.parametrize(
    ("units", "calendar", "kind"),
    [
        ("seconds since 1970-1-1 0:00:00", "gregorian", "u4"),
        ("days since 1900-01-01", "standard", "f8"),
        ("hours since 1-1-1 00:00:0.0", "standard", "f8"),
        ("days since 0001-01-01", "proleptic_gregorian", "f8"),
        ("days since 1500-02-10", "standard", "f8"),
        ("hours since 2024-06-01", "standard", "f4"),
        ("days since 2024-01-01", "standard", "f4"),
        ("minutes since 2024-06-01T00:00:00Z", "standard", "i2"),
        ("milliseconds since 2024-06-01 05:30:00 +05:30", "standard", "i8"),
        ("seconds since 2024-06-01 00:00:00 -06:00", "standard", "i4"),
        ("days since 2001-03-01", "noleap", "f8"),
    ],
)
def test_time_units_and_calendars_agree_with_cftime(tmp_path, units, calendar, kind):
    stamps = minutes(50)
    dates = [cftime.datetime(*stamp.timetuple()[:6], calendar=calendar) for stamp in stamps]
    counts = np.array(cftime.date2num(dates, units, calendar)).astype(kind)
    time = ("time", counts, {"units": units, "calendar": calendar})
    record, _ = read(create(tmp_path, station(np.full(50, 500.0)) | {"time": time}))
    assert record.data["time"].to_list() == stamps


def test_nanoseconds_and_arms_base_time(tmp_path):
    counts = int(NOON.timestamp()) * 10**9 + np.arange(3) * 60 * 10**9
    time = ("time", counts, {"units": "nanoseconds since 1970-01-01"})
    assert read(create(tmp_path, station() | {"time": time}))[0].data["time"].to_list() == minutes(
        3
    )
    variables = {
        "base_time": (
            "",
            np.int32(NOON.timestamp()),
            {"units": "seconds since 1970-1-1 0:00 0:00"},
        ),
        "time_offset": ("time", [0.0, 60, 120], {"units": "seconds since 1-Jun-2024,12:00:00 GMT"}),
        "down_short_hemisp": ("time", [1.0, 2, 3], {}),
    }
    record, _ = read(create(tmp_path, variables, KINDS[0]))
    assert (record.data["time"].to_list(), record.stamp) == (minutes(3), "end")


@pytest.mark.parametrize(("zone", "hour"), [("", 10), (" UTC", 12), (" 0:00", 12), (" 1:00", 11)])
def test_tz_applies_only_where_the_units_name_no_zone(tmp_path, zone, hour):
    time = ("time", [0, 1, 2], {"units": MINUTES["units"] + zone})
    record, _ = read(create(tmp_path, station() | {"time": time}), tz="+02:00")
    assert record.data["time"][0].hour == hour


@pytest.mark.parametrize(
    ("before", "after", "stamp", "seconds"),
    [(0, 1, "start", 0), (1, 0, "end", 0), (0.5, 0.5, "center", 0), (0.25, 0.75, "center", 15)],
)
def test_bounds_give_the_stamp_and_the_step(tmp_path, before, after, stamp, seconds):
    time = np.array([0.0, 10, 20])
    variables = station([30.0, 36, 42], units="kJ m-2") | {
        "time": ("time", time, MINUTES | {"bounds": "edges"}),
        "edges": ("time two", np.stack([time - before, time + after], 1), {}),
    }
    record, _ = read(create(tmp_path, variables))
    assert (record.stamp, record.data["time"][0]) == (stamp, NOON + timedelta(seconds=seconds))
    assert record.data["ghi"].to_list() == pytest.approx([500, 600, 700])


def test_bounds_that_were_never_written_say_nothing(tmp_path):
    record, _ = read(
        create(tmp_path, station() | {"time_bnds": ("time two", np.zeros((3, 2)), {})})
    )
    assert (record.stamp, record.data["time"].to_list()) == (None, minutes(3))


def test_a_row_with_no_time_is_skipped(tmp_path):
    record, warning = read(
        create(tmp_path, station() | {"time": ("time", [0, np.nan, 2], MINUTES)})
    )
    assert record.data["ghi"].to_list() == [510, 530]
    assert "no time skipped: 1" in warning


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.array([500, 9.969209968386869e36], "f4"), {}),
        (np.array([500, 999.9], "f4"), {"missing_value": "999.9"}),
        (np.array([500, 888], "i2"), {"missing_value": np.array([777, 888], "i2")}),
        (np.array([500, 1600], "f4"), {"valid_max": 1500.0}),
        (np.array([50, 160], "i2"), {"scale_factor": 10.0, "valid_range": np.int16([0, 150])}),
        (np.array([5000, 16000], "i2"), {"scale_factor": 0.1, "valid_range": [0.0, 1500.0]}),
        (
            np.array([50_000, 65_535], "u2").view("i2"),
            {"scale_factor": np.float32(0.01), "_Unsigned": "true", "_FillValue": np.int16(-1)},
        ),
        (np.array([5000, 16000], "i2"), {"scale_factor": 0.1, "valid_max": np.int32(1500)}),
        (np.array([5000, 16000], "i2"), {"scale_factor": 0.1, "valid_max": 15000.0}),
        (np.array([0.5, np.nan]), {"units": "kW m-2"}),
        (np.array([500, np.nan]), {"units": "J m-2 s-1"}),
        (np.array([30_000, np.nan]), {"units": "W s m-2"}),
    ],
)
def test_fill_values_ranges_packing_and_units(tmp_path, stored, attributes):
    assert ghi_of(create(tmp_path, station(stored, **attributes), KINDS[0])) == [500, None]


def test_an_unknown_unit_is_named(tmp_path):
    assert "'counts'" in read(create(tmp_path, station(units="counts")))[1]


def test_a_variable_written_less_far_than_the_time_ends_in_missing_values(tmp_path):
    path = create(tmp_path, station(), unlimited="time")
    with netCDF4.Dataset(path, "a") as file:
        file["time"][3] = 3
    assert ghi_of(path) == [510, 520, 530, None]


def flagged(values, flags, own, name="qc_rsds", **attributes):
    """Half of the rows are at noon, and the same again at midnight."""
    time = np.concatenate([np.arange(len(values)), 720 + np.arange(len(values))])
    return station(np.tile(values, 2), **attributes) | {
        "time": ("time", time, MINUTES),
        name: ("time", np.tile(flags, 2), own),
    }


def test_a_night_offset_outlives_the_providers_minimum_but_a_dead_day_does_not(tmp_path):
    bits = {
        "bit_2_assessment": "Bad",
        "bit_3_assessment": "Bad",
        "bit_4_assessment": "Indeterminate",
    }
    variables = flagged([-3.0, 500, 600, 700], [2, 4, 8, 0], bits, valid_min=-1.0)
    record, warning = read(create(tmp_path, variables))
    assert record.data["ghi"].to_list() == [None, None, 600, 700, -3, None, 600, 700]
    assert "rejects, taken as missing: 3" in warning
    assert "doubts, kept: 2" in warning


@pytest.mark.parametrize(
    ("flags", "own", "shared", "name"),
    [
        ([8, 4], {}, {"qc_bit_3_assessment": "Bad", "qc_bit_4_assessment": "Suspect"}, "qc_rsds"),
        ([3.0, 8.0], {}, {"qc_method": "DQMS"}, "qc_rsds"),
        ([14.0, 99.0], {}, {"qc_method": "DQMS"}, "qc_rsds"),
        ([3, 2], {"flag_2_assessment": "Bad", "flag_3_assessment": "Indeterminate"}, {}, "qc_rsds"),
        ([1, 4], {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}, {}, "verdict"),
        ([0, 1], {"flag_values": [0, 1], "flag_meanings": "no_error not_valid"}, {}, "rsds_flag"),
        ([2, 1], {"flag_masks": [1, 2], "flag_meanings": "GHI_PPL_UL DIF_PPL_UL"}, {}, "QC"),
        ([2, 3], {"flag_masks": [1, 2], "flag_meanings": "T1C_ppl_GHI T1C_erl_GHI"}, {}, "QC"),
        (
            [5, 9],
            {"flag_masks": [3, 12], "flag_values": [1, 8], "flag_meanings": "soiled level_bad"},
            {},
            "verdict",
        ),
        (
            [255, 1],
            {"_FillValue": 255, "flag_masks": 1, "flag_meanings": "above_physical_limit"},
            {},
            "verdict",
        ),
    ],
)
def test_a_flag_takes_only_what_it_condemns(tmp_path, flags, own, shared, name):
    variables = flagged([500.0, 600.0], flags, own, name, ancillary_variables="verdict")
    assert ghi_of(create(tmp_path, variables, **shared)) == [500, None] * 2


def network(layout, kind):
    """Three stations whose records have 5, 3 and 4 minutes, and the values expected of each."""
    values = 100.0 * np.arange(1, 4)[:, None] + np.arange(5)
    present = np.arange(5) < np.array([[5], [3], [4]])
    codes, time = np.nonzero(present)
    names = np.array(list(SITES))
    if kind != "NETCDF4":
        names = np.char.encode(names).astype("S8").view("S1").reshape(3, 8)
    variables = {
        "label": (
            "place" if names.ndim == 1 else "place text",
            names,
            {"cf_role": "timeseries_id"},
        ),
        "y": ("place", [s.latitude for s in SITES.values()], {"standard_name": "latitude"}),
        "x": ("place", [s.longitude % 360 for s in SITES.values()], {"standard_name": "longitude"}),
        "z": ("place", [s.elevation for s in SITES.values()], {"standard_name": "altitude"}),
    }
    order = np.argsort(time, kind="stable")
    shared = ("time", np.arange(5.0), MINUTES)
    variables |= {
        "time first": {"time": shared, "rsds": ("time place", values.T, GHI)},
        "station first": {"time": shared, "rsds": ("place time", values, GHI)},
        "own times": {
            "time": ("place obs", np.where(present, np.arange(5.0), np.nan), MINUTES),
            "rsds": ("place obs", values, GHI),
        },
        "contiguous": {
            "size": ("place", present.sum(1).astype("i4"), {"sample_dimension": "obs"}),
            "time": ("obs", time * 1.0, MINUTES),
            "rsds": ("obs", values[present], GHI),
        },
        "indexed": {
            "whose": ("obs", codes[order].astype("i4"), {"instance_dimension": "place"}),
            "time": ("obs", time[order] * 1.0, MINUTES),
            "rsds": ("obs", values[present][order], GHI),
        },
    }[layout]
    present |= layout.endswith("first")
    return variables, {name: values[at, present[at]].tolist() for at, name in enumerate(SITES)}


@pytest.mark.parametrize("rows", [4, 1000])
@pytest.mark.parametrize("kind", [KINDS[0], KINDS[3]])
@pytest.mark.parametrize(
    "layout", ["time first", "station first", "own times", "contiguous", "indexed"]
)
def test_stations_in_each_of_cfs_layouts(tmp_path, monkeypatch, layout, kind, rows):
    monkeypatch.setattr(cf_stations, "BLOCK_ROWS", rows)
    variables, expected = network(layout, kind)
    path = create(tmp_path, variables, kind)
    record, warning = read(path)
    assert not warning
    parts = {name: part for (name,), part in record.data.group_by("station")}
    assert {name: part["ghi"].to_list() for name, part in parts.items()} == expected
    assert all(part["time"].to_list() == minutes(len(part)) for part in parts.values())
    assert open_source(path, ReadOptions(), InputNeeds()).sites == SITES


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[3]])
def test_a_long_table_that_xarray_saved_row_by_row(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(cf_stations, "BLOCK_ROWS", 2)
    rows = [
        (stamp.replace(tzinfo=None), name, site.latitude, site.longitude, site.elevation, 500.0)
        for stamp in minutes(2)
        for name, site in SITES.items()
    ]
    table = pl.DataFrame(rows, ["time", "station", "lat", "lon", "alt", "ghi"], orient="row")
    columns = {column.name: ("index", column.to_numpy()) for column in table}
    xr.Dataset(columns).to_netcdf(path := tmp_path / "table.nc", format=kind)
    assert read(path)[0].data["station"].sort().to_list() == sorted([*SITES] * 2)
    assert open_source(path, ReadOptions(), InputNeeds()).sites == SITES


@pytest.mark.parametrize(
    ("own", "zone", "hour"),
    [({"time_zone": "UTC+01:00"}, "+01:00", 11), ({"long_name": "Local time"}, None, 12)],
)
def test_a_time_on_another_clock_is_not_said_to_be_in_utc(tmp_path, own, zone, hour):
    record, _ = read(create(tmp_path, station() | timed(MINUTES["units"], **own)))
    assert (record.zone, record.data["time"][0].hour) == (zone, hour)


def test_stations_of_one_name_stay_apart(tmp_path):
    variables, _ = network("time first", "NETCDF4")
    variables["label"] = ("place", ["a", "a", ""], variables["label"][2])
    record, _ = read(create(tmp_path, variables))
    assert set(record.data["station"]) == {"a #1", "a #2", "#3"}


def test_a_network_from_xarray_gets_the_labels_of_each_stations_frame(tmp_path):
    start = int(np.datetime64("2023-06-01", "us").astype(np.int64))
    frames = {
        name: pl.DataFrame(
            Batch.concat(list(synth.generate(1500, site, seed=seed, start=start))).to_arrow()
        ).select("time", "ghi")
        for seed, (name, site) in enumerate(SITES.items())
    }
    position = {
        key: ("station", [getattr(site, key) for site in SITES.values()])
        for key in ("latitude", "longitude", "elevation")
    }
    dataset = xr.Dataset(
        {"rsds": (("time", "station"), np.stack([f["ghi"] for f in frames.values()], 1), GHI)},
        {"time": frames["roof"]["time"].to_numpy(), "station": list(SITES), **position},
    )
    dataset.to_netcdf(tmp_path / "all.nc", encoding={"rsds": {"zlib": True, "chunksizes": (99, 2)}})
    fastsky.classify_files([tmp_path / "all.nc"], tmp_path / "sky.parquet")
    result = pl.read_parquet(tmp_path / "sky.parquet")
    for name, frame in frames.items():
        labels = fastsky.classify(frame, SITES[name])["sky_type"]
        assert labels.n_unique() > 2
        assert result.filter(pl.col("station") == name)["sky_type"].equals(labels)


def test_one_cell_of_a_grid_is_a_station(tmp_path):
    variables = station() | {
        "rsds": ("time lat lon", np.full((3, 1, 1), 500.0), GHI),
        "lat": ("lat", [SITE.latitude], {}),
        "lon": ("lon", [SITE.longitude], {}),
    }
    record, _ = read(create(tmp_path, variables))
    assert (record.site, record.data["ghi"].to_list()) == (SITE, [500] * 3)


@pytest.mark.parametrize(
    ("variables", "attributes"),
    [
        ({}, {"latitude": "46.815", "Longitude": 6.944, "altitude": 491}),
        (
            {"alt": ("", 0.491, {"units": "km"})},
            {
                f"geospatial_{k}_{end}": v
                for k, v in [("lat", 46.815), ("lon", 6.944)]
                for end in ("min", "max")
            },
        ),
        (
            {
                "lat": ("time", [-9999, np.nan, 46.815], {}),
                "lon": ("time", [-6.944] * 3, {"units": "degrees_west"}),
                "elevation": ("time", [60.0, 61, 62], {"units": "degree"}),
                "station_height": ("", 491, {}),
            },
            {},
        ),
    ],
)
def test_other_ways_to_state_the_site(tmp_path, variables, attributes):
    bare = {name: station()[name] for name in ("time", "rsds")}
    assert read(create(tmp_path, bare | variables, **attributes))[0].site == SITE


def light(standard_name=None, **own):
    named = {"standard_name": standard_name} if standard_name else {}
    return "time", [1.0, 2, 3], {"units": "W m-2", **named, **own}


def test_only_the_measured_components_are_taken(tmp_path):
    variables = station() | {
        "rsds_max": light(GHI["standard_name"]),
        "peak": light(GHI["standard_name"], cell_methods="time: maximum"),
        "second": light(GHI["standard_name"], long_name="tilted pyranometer"),
        "rsdscs": light(GHI["standard_name"] + "_assuming_clear_sky"),
        "direct": light("surface_direct_downwelling_shortwave_flux_in_air"),
        "dir": light(units="degree"),
        "b": light("surface_diffuse_downwelling_shortwave_flux_in_air"),
    }
    assert read(create(tmp_path, variables))[0].data.columns == ["time", "ghi", "dhi"]
    variables["a"] = light("surface_direct_along_beam_shortwave_flux_in_air")
    assert read(create(tmp_path, variables))[0].data.row(0)[1:] == (510, 1, 1)


def test_a_variable_without_a_standard_name_is_found_by_its_description(tmp_path):
    variables = station() | {"rsds": light("toa_incoming_shortwave_flux")}
    variables["x"] = ("time", [4.0, 5, 6], {"long_name": "Global radiation", "units": "W/m2"})
    assert ghi_of(create(tmp_path, variables)) == [4, 5, 6]


def test_a_choice_is_asked_for_and_can_be_made(tmp_path):
    path = create(tmp_path, station() | {"other": light(GHI["standard_name"])})
    with pytest.raises(InputError, match=r"several columns could be ghi.*'other'"):
        fastsky.read(path)
    assert ghi_of(path, columns={"ghi": "other"}) == [1, 2, 3]


def test_a_variable_that_nothing_describes_can_be_named_or_numbered(tmp_path):
    path = create(tmp_path, station() | {"rsds": light(units="K"), "x": ("time", [4, 5, 6], {})})
    assert ghi_of(path, columns={"ghi": "x"}) == ghi_of(path, columns={"ghi": 3}) == [4, 5, 6]


def test_each_group_is_read_with_its_own_time_and_site(tmp_path):
    path = tmp_path / "groups.nc"
    for number, name in enumerate("ab"):
        time = np.datetime64("2024-06-01T12:00", "ns") + np.arange(2 + number) * 60 * 10**9
        values = {"rsds": ("time", np.full(2 + number, 500.0), GHI), "lat": number, "lon": 7}
        xr.Dataset(values, {"time": time}).to_netcdf(path, "wa"[number], group=name)
    with pytest.raises(InputError, match="'a/rsds', 'b/rsds'") as refusal:
        fastsky.read(path)
    assert ghi_of(path, columns=remedy_of(refusal.value)[0].value) == [500] * 2
    record, _ = read(path, columns={"ghi": "b/rsds"})
    assert (record.site.latitude, record.data["time"].to_list()) == (1, minutes(3))


def test_plain_hdf5_and_no_value_from_another_file(tmp_path):
    np.ones(3).tofile(tmp_path / "outside")
    with h5py.File(path := tmp_path / "plain.h5", "w") as file:
        file["time"] = [0, 1, 2]
        file["time"].attrs.update(MINUTES)
        file.create_dataset("ghi", 3, "f8", external=str(tmp_path / "outside"))
        file["swd"] = [510, 520, 530]
    assert ghi_of(path) == [510, 520, 530]


def timed(units, values=(0.0, 1, 2), **own):
    return {"time": ("time", values, {"units": units, **own})}


GRID = {"lat": ("lat", [1.0, 2], {}), "lon": ("lon", [1.0, 2], {})}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (GRID | {"rsds": ("time lat lon", np.ones((3, 2, 2)), GHI)}, "a grid"),
        (GRID | {"rsds": ("time lat", np.ones((3, 2)), GHI)}, "a grid"),
        ({"rsds": ("time level", np.ones((3, 2)), GHI)}, "'level' is neither"),
        (
            {"rsds": light("air_temperature", units="K")},
            "recognised as an irradiance.*'rsds'.*columns=",
        ),
        ({"rsds": ("", 1.0, {"units": "K"})}, "None runs along a time"),
        ({"lat": ("time", [46.0, 46.5, 47], {})}, "latitude changes by 1.00°"),
        ({"lat": ("", 146.0, {})}, "site in its header is wrong"),
        (timed("hours"), "no variable gives the time.*'hours'"),
        (timed("months since 2024-01-01"), "do not fix an instant"),
        (timed("days since 2024-02-31"), "do not fix an instant"),
        (timed("days since 2024-01-01", calendar="360_day"), "calendar '360_day'"),
        (timed("seconds since 1970-01-01", np.float32(1.7e9 + np.arange(3) * 60)), "too coarsely"),
        (timed(MINUTES["units"], np.ones(0)) | {"rsds": ("time", np.ones(0), GHI)}, "no data rows"),
        ({"size": ("place", [2, 2], {"sample_dimension": "time"})}, "does not add up"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_station_record_is_refused_for_its_true_reason(tmp_path, changes, cause):
    with pytest.raises(InputError, match=rf"station\.nc.*{cause}"):
        fastsky.read(create(tmp_path, station() | changes))


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_short_is_refused(tmp_path, kind):
    data = create(tmp_path, station([0.1, 0.2, 0.3]), kind, "time").read_bytes()
    data = data if kind == "NETCDF4" else data.rstrip(b"\0")
    assert ghi_of(write(tmp_path, data)) == [0.1, 0.2, 0.3]
    for length in [*range(4, len(data), len(data) // 40), len(data) - 1]:
        with pytest.raises(InputError, match="netCDF file is damaged or cut short"):
            fastsky.read(write(tmp_path, data[:length]))


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
@pytest.mark.parametrize("kind", KINDS[::2])
def test_a_damaged_header_raises_nothing_but_a_refusal(tmp_path, kind):
    data = create(tmp_path, network("contiguous", kind)[0], kind, "obs").read_bytes()
    random, refused = np.random.default_rng(2), 0
    for _ in range(150):
        changed = bytearray(data)
        changed[random.integers(4, len(data.rstrip(b"\0")))] = random.integers(256)
        try:
            fastsky.read(write(tmp_path, bytes(changed)))
        except InputError:
            refused += 1
    assert refused > 30


def test_a_damaged_chunk_and_an_unknown_compression_are_told_apart(tmp_path):
    path = create(tmp_path, station(np.arange(999.0)), zlib=True)
    with h5py.File(path, "a") as file:
        file["rsds"].id.write_direct_chunk((0,), b"not deflated")
        odd = file.create_dataset("odd", 999, "f4", compression=511, allow_unknown_filter=True)
        odd.dims[0].attach_scale(file["time"])
        odd.id.write_direct_chunk((0,), b"zstd")
    with pytest.raises(InputError, match="damaged"):
        fastsky.read(path)
    with pytest.raises(InputError, match=r"'odd' is compressed with.*zlib"):
        fastsky.read(path, columns={"ghi": "odd"})
