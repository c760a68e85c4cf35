"""ProvisionalLabeller labels, and the whole classifier on real stations."""

import json

import numpy as np
import pandas as pd
import pytest

import fastsky
from fastsky import LiveClassifier, SkyType, Thresholds
from fastsky.engine.batch import MINUTE, Batch
from fastsky.live.provisional import FEATURES
from tests.caelus import oracle
from tests.caelus.skies import restless_sky
from tests.live.feeds import SITE, archive, codes, records
from tests.support import ROOT, STATIONS, reference


def provisional(columns, present=slice(None), **options):
    time = np.datetime64("2023-06-01T00:00") + np.arange(len(columns["ghi"]))
    rows = {name: column[present] for name, column in columns.items()}
    return codes(LiveClassifier(**options).update_many(time[present], **rows).minutes)


def steady_sky(share, flicker, minutes=90):
    ghi = 800 * share + flicker * (-1.0) ** np.arange(minutes)
    curves = {"sza": 30.0, "ghics": 800.0, "ghicda": 900.0}
    return {"ghi": ghi} | {name: np.full(minutes, value) for name, value in curves.items()}


@pytest.mark.parametrize("seed", range(4))
def test_the_paper_rule_is_the_rules_on_trailing_windows(seed):
    columns, present = restless_sky(seed, 1500)
    ghi = pd.Series(columns["ghi"]).where(lambda values: values.abs() < 2500)
    mean = ghi.rolling(30, min_periods=1).mean()
    ramps = (ghi - mean).diff().abs()
    kv, kvf = (ramps.rolling(size, min_periods=1).sum() / (60 * size) for size in (30, 10))
    km = (mean / columns["ghicda"]).where(columns["sza"] <= 85)
    indices = (ghi, columns["sza"], ghi / columns["ghics"], km, kv, kvf)
    expected = np.array([oracle.rule(*row) for row in zip(*indices, strict=True)])
    np.testing.assert_array_equal(
        provisional(columns, present, provisional="paper"), expected[present]
    )


@pytest.mark.parametrize(
    ("share", "flicker", "expected"),
    [
        (1.0, 0.1, SkyType.CLOUDLESS),
        (0.15, 0.3, SkyType.OVERCAST),
        (0.7, 80, SkyType.SCATTER_CLOUDS),
        (1.0, -150, SkyType.CLOUD_ENHANCEMENT),
    ],
)
def test_a_sky_that_stays_as_it_is_is_foreseen(share, flicker, expected):
    assert provisional(steady_sky(share, flicker))[-1] == expected


@pytest.mark.parametrize("rule", ["forecast", "paper"])
@pytest.mark.parametrize(
    ("thresholds", "expected"),
    [
        (Thresholds(cloudless_min_km=0.82), SkyType.CLOUDLESS),
        (Thresholds(cloudless_min_km=0.97), SkyType.SCATTER_CLOUDS),
        (Thresholds(cloudless_max_kv=0, thin_min_kv=0), SkyType.THIN_CLOUDS),
        (Thresholds(max_sza=20), SkyType.UNKNOWN),
        (Thresholds(min_coverage=0.95), SkyType.UNKNOWN),
    ],
)
def test_thresholds_are_honoured(rule, thresholds, expected):
    present = np.arange(90) % 10 != 3
    labels = provisional(steady_sky(1.0, 0.1), present, provisional=rule, thresholds=thresholds)
    assert labels[-1] == expected


def test_a_label_depends_on_the_last_hour_alone():
    columns, _ = restless_sky(0, 900, faults=False)
    whole = provisional(columns)
    np.testing.assert_array_equal(provisional(columns, slice(500)), whole[:500])
    np.testing.assert_array_equal(provisional(columns, slice(500, None))[59:], whole[559:])


def test_the_forecast_beats_the_paper_rule_on_a_synthetic_sky():
    rows = records(3000)
    final = np.array([row[2] for row in archive(rows)])
    hits = {}
    for rule in ("forecast", "paper"):
        update = LiveClassifier(SITE, provisional=rule).update_many(*zip(*rows, strict=True))
        hits[rule] = (codes(update.minutes) == final).sum()
    assert hits["forecast"] > hits["paper"]


def test_the_constants_were_fitted_to_these_features():
    fitted = json.loads((ROOT / "fastsky" / "live" / "forecast.json").read_text())
    assert tuple(fitted["features"]) == FEATURES
    assert np.shape(fitted["hidden"])[1] == len(FEATURES) + 1
    assert np.shape(fitted["output"]) == (len(FEATURES) + 1 + len(fitted["hidden"]), 3)


@pytest.mark.parametrize("station", STATIONS)
def test_a_real_station(station):
    frame, site = reference(station).select("time", "ghi"), STATIONS[station]
    live = LiveClassifier(site)
    rows = Batch(frame["time"].dt.epoch("us").to_numpy(), {"ghi": frame["ghi"].to_numpy()})
    first, final = live._tracker.update(rows)
    final = Batch.concat([final, live._tracker.flush()[1]])["sky_type"]
    np.testing.assert_array_equal(final, fastsky.classify(frame, site)["sky_type"])
    assert (first["sky_type"] == final)[final != SkyType.UNKNOWN].mean() > 0.86


@pytest.mark.parametrize("station", STATIONS)
def test_a_real_stations_delay(station):
    live, delays = LiveClassifier(STATIONS[station]), []
    for time, ghi in reference(station).select("time", "ghi")[20_000:25_000].iter_rows():
        final = live.update(time, ghi).final
        delays += [time - minute.time for minute in final if minute.sky_type != SkyType.UNKNOWN]
    assert 30 * MINUTE <= np.median(np.array(delays, "m8[us]").astype(int)) <= 45 * MINUTE
