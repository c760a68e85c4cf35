import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.solarposition import spa_python

import fastsky
from fastsky import InputError, Site, SkyType, synth
from fastsky.engine.batch import Batch
from tests.support import STATIONS, reference

PAYERNE = Site.bsrn("PAY")
YEAR = 525_600
SITES = {
    "payerne": PAYERNE,
    "north pole": Site(90, 0, 0),
    "south pole": Site(-90, 0, 2800),
    "date line": Site(0, 180, 0),
    "summit": Site(28, 87, 8800),
    "dead sea": Site(31.5, 35.5, -430),
}


def frame(rows, site=PAYERNE, **options):
    return pl.from_arrow(Batch.concat(list(synth.generate(rows, site, **options))).to_arrow())


def statistics(labels):
    """Each known type's share, and the mean and 90th percentile of its runs' lengths."""
    runs = labels.rle().struct.unnest().filter(pl.col("value") != SkyType.UNKNOWN)
    length = pl.col("len")
    table = runs.group_by("value").agg(
        share=length.sum() / runs["len"].sum(), mean=length.mean(), long=length.quantile(0.9)
    )
    return table.sort("value").drop("value").to_numpy()


@given(chunk_rows=st.integers(20, 3000), seed=st.integers(0, 2**70))
def test_values_do_not_depend_on_the_chunks(chunk_rows, seed):
    whole = frame(3000, seed=seed, curves=True)
    assert frame(3000, seed=seed, curves=True, chunk_rows=chunk_rows).equals(whole)


def test_a_longer_record_begins_with_the_shorter_one():
    assert frame(5000).head(900).equals(frame(900, chunk_rows=1))


def test_seeds_and_stations_have_weather_of_their_own():
    twins = list(synth.generate_network(6001, {"a": PAYERNE, "b": PAYERNE}))
    assert [len(batch) for batch in twins] == [3001, 3000]
    records = [twins[0]["ghi"][:3000], twins[1]["ghi"], frame(3000, seed=1)["ghi"].to_numpy()]
    for first, second in ((0, 1), (0, 2), (1, 2)):
        assert np.abs(records[first] - records[second]).max() > 50


def test_chunks_are_made_only_as_they_are_asked_for():
    assert len(next(synth.generate(4_000_000_000, PAYERNE))) == synth.CHUNK_ROWS


def test_dates_past_the_calendar_are_refused():
    with pytest.raises(InputError, match="9999"):
        next(synth.generate(10**10, PAYERNE))


def test_values_look_logged_and_close_with_an_independent_sun():
    data = frame(20_000, start=1_717_200_000_000_000)
    assert data.columns == ["time", "ghi", "dni", "dhi"]
    ghi, dni, dhi = (data[name].to_numpy() for name in data.columns[1:])
    for values in (ghi, dni, dhi):
        assert np.array_equal(values, values.round(1))
    sun = spa_python(data.to_pandas().set_index("time").index, 46.815, 6.944)
    mu = np.cos(np.radians(sun["zenith"].to_numpy()))
    assert np.abs(ghi - dhi - dni * mu).max() < 1.5
    night = ghi[mu < -0.01]
    assert night.min() > -2 and night.max() < 0 and len(set(night)) > 5
    assert not dni[mu < -0.01].any()


@pytest.mark.parametrize("name", SITES)
def test_a_year_anywhere_passes_quality_control_and_has_all_six_types(name):
    data = frame(YEAR, SITES[name], seed=3)
    # The first and last day may be cut short, and so count as islands.
    assert fastsky.qc.check(data, SITES[name])["valid"][1440:-1440].all()
    counts = np.bincount(fastsky.classify(data, SITES[name])["sky_type"], minlength=8)
    assert (counts[2:] > 0.005 * counts[2:].sum()).all()


def test_supplied_curves_give_the_labels_of_the_built_in_ones():
    data = frame(20_000, curves=True)
    assert data.columns[4:] == ["sza", "ghics", "ghicda"]
    built_in = fastsky.classify(data.select("time", "ghi"), PAYERNE)
    assert fastsky.classify(data)["sky_type"].equals(built_in["sky_type"])


@pytest.mark.parametrize("seed", [0, 1])
def test_shares_and_runs_are_like_those_of_real_stations(seed):
    real = np.array([statistics(reference(station)["label"]) for station in STATIONS])
    ours = statistics(fastsky.classify(frame(4 * YEAR, seed=seed), PAYERNE)["sky_type"])
    low, high = real.min(axis=0), real.max(axis=0)
    assert ((low[:, 0] <= ours[:, 0]) & (ours[:, 0] <= high[:, 0])).all()
    # Five stations do not span every climate, so run lengths may lie a quarter outside them.
    assert ((0.75 * low <= ours) & (ours <= 1.25 * high)).all()


def test_made_up_stations_are_apart_and_begin_at_the_site():
    sites = synth.spread_sites(154, PAYERNE)
    assert sites["SYN001"] == PAYERNE
    assert len(set(sites.values())) == 154
