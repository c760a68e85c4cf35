"""xarray in and out, against the same stations one by one in pandas."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import fastsky
from fastsky import InputError, detect, qc
from fastsky.frames import like
from tests.frames.support import SITE, SITES, minutes, warned

pytestmark = pytest.mark.filterwarnings("error::fastsky.InputWarning")
FRAMES = {
    name: minutes(site=site, seed=seed).tz_localize(None)
    for seed, (name, site) in enumerate(SITES.items())
}


def stacked(function, **options):
    parts = [warned(function, FRAMES[name], site, **options)[0] for name, site in SITES.items()]
    return pd.concat(parts, keys=SITES, names=["station"])


@pytest.fixture(scope="module")
def network():
    """Three stations along a dimension, with their positions and some other variables."""
    data = xr.concat([frame.to_xarray() for frame in FRAMES.values()], "site")
    return data.assign_coords(
        site=list(SITES),
        lat=("site", [site.latitude for site in SITES.values()]),
        lon=("site", [site.longitude for site in SITES.values()]),
        alt=("site", [site.elevation for site in SITES.values()]),
    ).assign(bounds=(("time", "side"), np.zeros((data.sizes["time"], 2))), version=1)


@pytest.fixture(scope="module")
def labels():
    return stacked(fastsky.classify)["sky_type"].to_numpy().reshape(len(SITES), -1)


def test_one_station(labels):
    data = FRAMES["pay"].to_xarray()
    zoned = FRAMES["pay"].tz_localize("UTC").tz_convert("Asia/Tokyo").to_xarray()
    for given in (data, data["ghi"], data["ghi"].rename(None), data.rename(time="t"), zoned):
        sky = fastsky.classify(given, SITE)
        assert list(sky.data_vars) == ["ghi", "sky_type"]
        assert sky.coords.equals(given.coords)
        assert sky["sky_type"].dtype == np.int8
        assert sky["sky_type"].values.tolist() == labels[0].tolist()
    sky["ghi"][0] = -1
    assert zoned["ghi"][0] > 0


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.transpose("time", ...),
        lambda data: data["ghi"],
        lambda data: data.drop_vars("site"),
        lambda data: data.reset_coords().rename(ghi="SWD"),
        lambda data: data.assign(ghi=(data["ghi"] / 1024).astype(">f8") * 1024),
        lambda data: data.assign(ghi=(data["ghi"] / 1000).assign_attrs(units="kW m-2")),
        lambda data: data.assign_coords(lat=data["lat"].broadcast_like(data["ghi"])),
        lambda data: data.chunk(time=100),
    ],
)
def test_stations_along_a_dimension_stand_at_their_coordinates(network, labels, change):
    given = change(network)
    sky = fastsky.classify(given)
    measured = given if isinstance(given, xr.DataArray) else given.get("ghi", given.get("SWD"))
    assert sky["sky_type"].dims == measured.dims
    assert sky.coords.equals(measured.coords)
    np.testing.assert_array_equal(sky["sky_type"].transpose("site", "time"), labels)


def test_standard_names_and_time_bounds(network):
    time = network["time"].values
    data = network.rename(ghi="v1").assign_coords(time=("time", time, {"bounds": "bounds"}))
    data["v1"].attrs = {"standard_name": "surface_downwelling_shortwave_flux_in_air"}
    data["bounds"] = ("time", "side"), np.c_[time - np.timedelta64(1, "m"), time]
    expected = fastsky.classify(network, stamp="end", indices=True)
    xr.testing.assert_equal(fastsky.classify(data, indices=True), expected)


def test_given_sites_come_before_coordinates(network, labels):
    moved = network.assign_coords(lon=network["lon"] + 90)
    np.testing.assert_array_equal(fastsky.classify(moved, sites=SITES)["sky_type"], labels)
    named = moved.drop_vars("site").assign(station_name=("site", np.array(list(SITES), "S8")))
    np.testing.assert_array_equal(fastsky.classify(named, sites=SITES)["sky_type"], labels)
    np.testing.assert_array_equal(fastsky.classify(network.sel(site="car"))["sky_type"], labels[1])


def test_a_grid_with_longitudes_to_360():
    site = fastsky.Site(40, -5)
    frame = minutes(site=site).tz_localize(None)
    grid = frame["ghi"].to_xarray().expand_dims(lat=[40, 41], lon=[354.0, 355.0])
    sky = fastsky.classify(grid, indices=True).sel(lat=40, lon=355)
    np.testing.assert_array_equal(sky["kcs"], fastsky.classify(frame, site, indices=True)["kcs"])


@pytest.mark.parametrize(
    "function", [qc.check, detect.reno_hansen, detect.bright_sun, detect.long_ackerman]
)
def test_every_method(network, function):
    expected = stacked(function).astype(float)
    found = warned(function, network)[0].to_dataframe(["site", "time"])
    np.testing.assert_array_equal(found[expected.columns].astype(float), expected)


def test_daily_fits_are_a_table(network):
    fits, _ = warned(detect.long_ackerman_fits, network)
    assert fits["station"].values.tolist() == list(SITES)
    assert fits["n_clear"].values.tolist() == stacked(detect.long_ackerman_fits)["n_clear"].tolist()


def test_disorder_and_align(network, labels):
    picks = np.r_[np.random.default_rng(0).permutation(360), 5, 6]
    mixed = network.isel(time=picks).assign(note=("time", np.arange(362)))
    sky, warning = warned(fastsky.classify, mixed)
    assert "align=True" in warning
    xr.testing.assert_equal(sky, fastsky.classify(network))
    assigned = mixed.isel(time=slice(360)).assign(sky=sky["sky_type"])
    np.testing.assert_array_equal(assigned["sky"], labels[:, picks[:360]])
    aligned, _ = warned(fastsky.classify, mixed, align=True, keep="note", names=True)
    xr.testing.assert_equal(aligned["note"], mixed["note"])
    names = np.array(["", *(kind.name for kind in fastsky.SkyType)])
    np.testing.assert_array_equal(aligned["sky_type"], names[labels[:, picks]])


def test_faster_samples(network):
    later = network.assign_coords(time=network["time"] + np.timedelta64(20, "s"))
    fast = xr.concat([network[["ghi"]], later[["ghi"]]], "time").sortby("time")
    centred = network.assign_coords(time=network["time"] + np.timedelta64(30, "s"))
    xr.testing.assert_equal(warned(fastsky.classify, fast)[0], fastsky.classify(centred))


def test_rows_without_labels_keep_their_places(labels):
    rows = pd.concat(FRAMES, names=["station"]).reset_index()[::-1]
    data = xr.Dataset({name: ("obs", rows[name].to_numpy()) for name in rows})
    sky, _ = warned(fastsky.classify, data, sites=SITES)
    assert sky["sky_type"].values.tolist() == labels.ravel().tolist()[::-1]
    assert sky["station"].values.tolist() == rows["station"].tolist()


def test_one_stations_clock_is_corrected(network):
    row = {
        "station": "car",
        "kind": "clock",
        "start": "2023-01-01",
        "end": "2024-01-01",
        "size": 20.0,
    }
    findings = like(network, pa.Table.from_pylist([row]))
    sky, _ = warned(fastsky.classify, network, corrections=findings)
    moved = (sky["time"] - sky["corrected_time"]) / np.timedelta64(1, "m")
    assert moved.max("time").values.tolist() == moved.min("time").values.tolist() == [0, 20, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.drop_vars("time"), "no coordinate of time"),
        (lambda data: data.isel(time=0), "no coordinate of time"),
        (lambda data: data.drop_vars("lat"), "no site"),
        (lambda data: data.assign_coords(lat=("time", np.linspace(40, 41, 360))), "no site"),
        (lambda data: data.assign_coords(site=["a", "b", "a"]), "named 'a'"),
        (lambda data: data.assign_coords(lat=("site", [46, np.nan, 52])), "'car'.*latitude"),
    ],
)
def test_refusals(network, change, message):
    with pytest.raises(InputError, match=message):
        fastsky.classify(change(network))
