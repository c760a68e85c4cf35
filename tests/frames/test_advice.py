"""What a frame states is followed, and the advice for one names only what its functions take."""

import inspect
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import fastsky
from fastsky.errors import remedy_of

pytestmark = pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
SITE = fastsky.Site(46.8, 6.9, 490)
TIME = pd.date_range("2024-06-01 09:00", periods=200, freq="min")
FRAME = pd.DataFrame({"time": TIME, "ghi": np.linspace(100, 120, 200)})


def dataset(unit="W m-2"):
    return xr.Dataset({"ghi": ("time", FRAME["ghi"].to_numpy(), {"units": unit})}, {"time": TIME})


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (FRAME.assign(time=TIME.strftime("%d/%m/%Y %H:%M")), 'to_datetime.*"%d/%m/%Y"'),
        (FRAME.assign(time=TIME.strftime("%Hh%M on %j of %Y")), "to_datetime"),
        (FRAME.assign(time=TIME.strftime("2024-02-31 %H:%M")), "to_datetime"),
        (FRAME.set_index("time").to_period("min"), "to_timestamp"),
        (FRAME.assign(ghi=FRAME["ghi"] * 60), "factor="),
        (dataset("mV"), 'attribute "units"'),
    ],
)
def test_a_refusal_names_no_option_that_frames_lack(frame, advice):
    with pytest.raises(fastsky.InputError, match=advice) as refusal:
        fastsky.classify(frame, SITE)
    taken = inspect.signature(fastsky.classify).parameters
    assert all(option.name in taken for option in remedy_of(refusal.value))


@pytest.mark.parametrize("name", ["station", "station_id"])
@pytest.mark.parametrize("align", [False, True])
def test_stations_in_the_index_or_under_another_name(name, align):
    both = pd.concat([FRAME.assign(station="a"), FRAME.assign(station="b", ghi=850.0)])
    options = {"sites": {"a": SITE, "b": SITE}, "align": align}
    expected = fastsky.classify(both, **options)["sky_type"].tolist()
    both = both.rename(columns={"station": name})
    assert fastsky.classify(both, **options)["sky_type"].tolist() == expected
    result = fastsky.classify(indexed := both.set_index(name), **options)
    assert result["sky_type"].tolist() == expected
    assert result.index.identical(indexed.index)


@pytest.mark.parametrize("kind", [object, "category"])
def test_the_code_of_a_lone_station_changes_nothing(kind):
    codes = pd.Series(["a", None] * (len(FRAME) // 2), FRAME.index, kind)
    result = fastsky.classify(FRAME.assign(station_id=codes), SITE)
    pd.testing.assert_frame_equal(result, fastsky.classify(FRAME, SITE))


def test_a_coarse_result_says_that_it_is_an_approximation():
    coarse, options = FRAME[::5], {"coarse": True, "stamp": "center"}
    table = fastsky.classify(pa.Table.from_pandas(coarse), SITE, **options)
    stated = fastsky.classify(coarse, SITE, **options).attrs["fastsky"]
    assert "approximat" in stated["coarse"]["labels"]
    assert json.loads(table.schema.metadata[b"fastsky"]) == stated
    assert not fastsky.classify(FRAME, SITE).attrs


def test_a_datasets_position_is_in_its_own_units():
    placed = dataset().assign_coords(
        lat=((), -46.8, {"units": "degrees_south"}),
        lon=((), -6.9, {"units": "degrees_west"}),
        alt=((), 0.49, {"units": "km"}),
    )
    found, expected = (fastsky.classify(placed, site, indices=True) for site in (None, SITE))
    xr.testing.assert_allclose(found, expected)
