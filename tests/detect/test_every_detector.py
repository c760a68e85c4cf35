"""What holds for all three detectors."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastsky import InputError, Site, detect
from fastsky.detect.detection import DailyFitsJob, DetectJob
from fastsky.detect.parameters import METHODS, LongAckerman, RenoHansen
from fastsky.engine.spool import Spool
from tests.qc.records import POLAR, SITE, clear_days, cuts, mixed_days, push_through
from tests.support import STATIONS, reference

NAMES = ("reno_hansen", "bright_sun", "long_ackerman")
each_detector = pytest.mark.parametrize("name", NAMES)
ALL = DetectJob(tuple(method() for method in METHODS.values()), details=True)
JOBS = (ALL, DetectJob((RenoHansen(infer_limits=True),)), DailyFitsJob(LongAckerman()))


def flags(name, frame, site=SITE, **options):
    return getattr(detect, name)(frame, site, **options)[f"clear_{name}"]


@settings(max_examples=15)
@given(st.integers(0, 1000), st.booleans(), cuts(20_000))
def test_chunking_changes_nothing(seed, midnight_sun, places):
    site, start = (POLAR, "2021-12-01") if midnight_sun else (SITE, "2021-06-01")
    frame = mixed_days(16, seed, site, start).drop("sza")
    for job in JOBS:
        whole = push_through(job.start, frame, site)
        assert push_through(job.start, frame, site, places).equals(whole)


def test_chunks_see_the_whole_of_a_day_that_never_ends():
    # Diffuse light swells and fades, so that flags hinge on each day's exact factor.
    frame = clear_days(8, POLAR, "2021-12-01")
    frame = frame.with_columns(dhi=frame["dhi"] * (1 + 0.7 * np.sin(np.arange(len(frame)) / 400)))
    whole = push_through(ALL.start, frame, POLAR)
    assert 0.3 < whole["clear_bright_sun"].mean() < 0.9
    assert push_through(ALL.start, frame, POLAR, range(0, len(frame), 100)).equals(whole)


def test_row_by_row_is_the_same():
    frame = mixed_days(1, seed=1)
    single = push_through(ALL.start, frame, cuts=range(len(frame)))
    assert single.equals(push_through(ALL.start, frame))


def test_threads_and_passes_from_disk_change_nothing(monkeypatch):
    frame = mixed_days(220, seed=2, start="2021-02-01")
    expected = push_through(ALL.start, frame)
    create = Spool.__init__
    monkeypatch.setattr(Spool, "__init__", lambda spool, limit=None: create(spool, 0))
    assert push_through(ALL.start, frame, threads=3).equals(expected)


def test_methods_together_give_what_they_give_alone():
    frame = mixed_days(3, seed=3)
    together = push_through(ALL.start, frame, cuts=[1000, 1500])
    for name in NAMES:
        assert together[f"clear_{name}"].equals(flags(name, frame))


@each_detector
def test_a_cloudless_day_is_clear(name):
    day = clear_days(1)
    assert flags(name, day).filter(day["sza"] < 75).fill_null(False).all()


@each_detector
def test_no_clear_minute_is_a_result(name):
    day = clear_days(2)
    dull = day["ghi"] * np.random.default_rng(0).uniform(0.2, 0.6, len(day))
    clear = flags(name, day.with_columns(ghi=dull, dhi=dull, dni=0.0))
    assert clear.filter(day["sza"] < 80).to_list() == [False] * (day["sza"] < 80).sum()


@each_detector
@pytest.mark.parametrize("rows", [0, 1, 100])
def test_nothing_to_judge_is_a_result_with_the_usual_columns(name, rows):
    day = clear_days(1)
    night = getattr(detect, name)(day[:rows], SITE)
    assert night.schema == getattr(detect, name)(day, SITE).schema
    assert night[f"clear_{name}"].to_list() == [None] * rows


@each_detector
def test_a_gap_of_centuries_costs_nothing(name):
    day = clear_days(1)
    later = day.with_columns(pl.col("time") + timedelta(days=73_048))
    clear = flags(name, pl.concat([day, later]))
    assert clear[1440:].sum() == pytest.approx(clear[:1440].sum(), abs=15)
    assert clear.sum() > 1000


@pytest.mark.parametrize("name", NAMES[1:])
def test_a_lacking_column_or_site_is_named(name):
    with pytest.raises(InputError, match="dhi"):
        flags(name, clear_days(1).drop("dhi"))
    with pytest.raises(InputError, match="no site"):
        flags(name, clear_days(1), None)


@each_detector
def test_a_frame_comes_back_in_its_library(name):
    frame = mixed_days(2, seed=4)
    expected = flags(name, frame).to_list()
    table = flags(name, frame.to_arrow())
    assert isinstance(table, pa.ChunkedArray) and table.to_pylist() == expected
    indexed = frame.to_pandas().set_index("time").tz_convert("Asia/Tokyo")
    series = flags(name, indexed)
    assert series.index.equals(indexed.index) and series.dtype == "boolean"
    assert [None if flag is pd.NA else flag for flag in series] == expected


@each_detector
def test_stations_are_judged_apart(name):
    sites = {"west": SITE, "east": Site(-20, 150, 0)}
    frames = {key: mixed_days(2, 5, site).drop("sza") for key, site in sites.items()}
    frames["east"] = frames["east"].with_columns(ghics=pl.col("ghics") * 0.9)
    both = pl.concat(frame.with_columns(station=pl.lit(key)) for key, frame in frames.items())
    result = getattr(detect, name)(both.sort("time"), sites=sites)
    for key, frame in frames.items():
        own = result.filter(pl.col("station") == key)[f"clear_{name}"]
        assert own.equals(flags(name, frame, sites[key])) and own.any()


@each_detector
@pytest.mark.parametrize("station", [name for name in STATIONS if "albuquerque" not in name])
def test_real_stations_agree_with_their_sun_trackers(name, station):
    record = reference(station)
    clear = flags(name, record.select("time", "ghi", "dni", "dhi"), STATIONS[station])
    record = record.with_columns(clear=clear.fill_null(False)).filter(pl.col("sza") < 80)
    assert record.filter("tracker_clear")["clear"].mean() > 0.5
    # Reno-Hansen sees only GHI, and a record that is not quality-controlled has tracker faults.
    assert record.filter(pl.col("dni") < 120)["clear"].mean() < (
        0.03 if name == NAMES[0] else 0.001
    )
