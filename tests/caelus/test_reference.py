"""The public call against caelus-solar's labels for five real stations and a synthetic one."""

import numpy as np
import polars as pl
import pytest

import fastsky
from fastsky.caelus.stream import LabelStream
from fastsky.caelus.thresholds import Settings
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from tests.support import PEER_LABELS, PEER_SITE, STATIONS, reference

pytestmark = pytest.mark.filterwarnings("error::fastsky.InputWarning")


def agreement(data, labels, column="label"):
    return (labels == data[column]).filter(data["sza"] <= 85).mean()


@pytest.mark.parametrize("station", ["synthetic", *STATIONS])
@pytest.mark.parametrize(
    ("filters", "column"), [("reference", "label"), ("none", "label_unfiltered")]
)
def test_given_the_reference_curves(station, filters, column):
    data = pl.read_parquet(PEER_LABELS) if station == "synthetic" else reference(station)
    labels = fastsky.classify(data, filters=filters)["sky_type"]
    assert agreement(data, labels, column) == 1
    assert (labels.filter(data["sza"] > 85) == fastsky.SkyType.UNKNOWN).all()


@pytest.mark.parametrize("station", STATIONS)
def test_from_ghi_and_the_site_alone(station):
    data = reference(station)
    sky = fastsky.classify(data.select("time", "ghi"), STATIONS[station])
    assert agreement(data, sky["sky_type"]) >= 0.998


def test_the_peers_public_call_on_a_synthetic_record():
    data = pl.read_parquet(PEER_LABELS)
    assert data["label"].n_unique() == 7
    assert (data["label"] != data["label_unfiltered"]).sum() > 500
    sky = fastsky.classify(data["time", "ghi", "ghics"], PEER_SITE, atmosphere="caelus-solar")
    assert agreement(data, sky["sky_type"], "label_of_public_call") >= 0.997


def test_indices():
    data = reference("alice_springs_2020-02")
    sky = fastsky.classify(data, indices=True)
    for name in ("kcs", "km", "kv", "kvf"):
        np.testing.assert_allclose(sky[name], data[f"ref_{name}"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("station", STATIONS)
def test_daylight_minutes_settle_within_45_minutes_at_the_median(station):
    data = reference(station).head(20_000).with_columns(pl.col("time").dt.epoch("us"))
    rows = Batch(data["time"].to_numpy(), {"ghi": data["ghi"].to_numpy()})
    stream = LabelStream(STATIONS[station], Grid.fit(rows.time, "center"), Settings())
    delays = []
    for row in range(len(rows)):
        for settled in stream.push(rows.slice(row, row + 1)):
            by_day = settled.time[settled["sky_type"] != fastsky.SkyType.UNKNOWN]
            delays.extend((rows.time[row] - by_day) / 60e6)
    assert min(delays) >= 30
    assert np.median(delays) <= 45
