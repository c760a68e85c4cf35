"""The quick ways through a frame, against its rows pushed in chunks or worked out plainly."""

import zoneinfo
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsky
from fastsky import InputError
from fastsky.detect.detection import DetectJob
from fastsky.detect.parameters import BrightSun, RenoHansen
from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.job import Reading
from fastsky.engine.minutes import CONFLICTS, drop_repeats
from fastsky.engine.stations import StationRows
from fastsky.errors import Repairs
from fastsky.frames import station_codes
from fastsky.io.time.zones import find_zone
from fastsky.labelling import ClassifyJob
from fastsky.pipeline import StationPipeline
from tests.frames.support import SITE, minutes, warned

SEEDS = st.integers(0, 2**32)
LONG = minutes(320_000)


def damaged(random, count):
    """Rows in time order with a few, or many, of each fault."""
    time, ghi = LONG.index.asi8[:count].copy(), LONG["ghi"].to_numpy()[:count].copy()

    def some():
        return random.integers(0, count, random.choice([0, 0, 1, 3, count // 50]))

    time[some()] += 40_000_000
    rows = np.sort(np.concatenate([np.delete(np.arange(count), some()), some(), some()]))
    time, ghi = time[rows], ghi[rows]
    for value in (-9999.0, 7999.0, np.nan, 1.5):
        ghi[some() % len(rows)] = value
    return Batch(time, {"ghi": ghi, "dhi": 0.1 * ghi})


def through_pipeline(job, batches, threads):
    how = {"source": "rows", "name": None, "site": SITE, "reading": Reading(zone="UTC")}
    repairs = Repairs()
    result = StationPipeline(job, repairs=repairs, threads=threads, **how).whole(batches)
    return Batch.concat(result).to_arrow(), repairs.counts, repairs.notes


@settings(max_examples=40)
@given(SEEDS, st.sampled_from([20, 3000, 3000, len(LONG)]), st.booleans())
def test_a_whole_record_gives_what_its_chunks_give(seed, count, qc):
    random, job = np.random.default_rng(seed), ClassifyJob(qc=qc)
    rows = damaged(random, count)
    cuts = [0, *np.sort(random.integers(0, len(rows), 4)), len(rows)]
    chunks = [rows.slice(*span) for span in pairwise(cuts)]
    assert through_pipeline(job, [rows], 2) == through_pipeline(job, chunks, 1)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([20, 3000, len(LONG)]), st.booleans(), st.booleans())
def test_detectors_give_a_whole_record_what_they_give_its_chunks(seed, count, clean, leads):
    random = np.random.default_rng(seed)
    job = DetectJob((RenoHansen(), BrightSun())[:: 1 if leads else -1], details=True)
    rows = damaged(random, count)
    if clean:
        ghi = LONG["ghi"].to_numpy()[:count]
        rows = Batch(LONG.index.asi8[:count], {"ghi": ghi, "dhi": 0.1 * ghi})
    cuts = [0, *np.sort(random.integers(0, len(rows), 40)), len(rows)]
    chunks = [rows.slice(*span) for span in pairwise(cuts)]
    assert through_pipeline(job, [rows], 3) == through_pipeline(job, chunks, 1)


@settings(max_examples=25)
@given(SEEDS)
def test_the_first_row_of_each_stamp_is_kept(seed):
    rows, repairs = damaged(np.random.default_rng(seed), 20_000), Repairs()
    frame = pd.DataFrame({"time": rows.time, **rows.columns})
    first = frame.drop_duplicates("time")
    kept = drop_repeats(rows, repairs)
    assert np.array_equal(kept.time, first["time"])
    assert np.array_equal(kept["ghi"], first["ghi"], equal_nan=True)
    conflicts = len(frame) - len(frame.merge(first))
    assert repairs.counts.get(CONFLICTS, 0) == conflicts
    assert sum(repairs.counts.values()) == len(frame) - len(first)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", None])
@pytest.mark.parametrize("rows", [np.arange(360)[::-1], np.r_[:200, 199:360]])
def test_moved_rows_keep_their_labels(unit, zone, rows):
    clean = minutes()
    clean.index = pd.DatetimeIndex(clean.index.as_unit(unit).tz_convert(zone), freq=None)
    result, warning = warned(fastsky.classify, clean.iloc[rows], SITE, names=True)
    assert ("sorted: 359" if rows[0] else "repeated rows dropped: 1") in warning
    pd.testing.assert_frame_equal(result, fastsky.classify(clean, SITE, names=True))


NAMES = st.text("ab é", max_size=30) | st.text("ab", max_size=3).map(
    "twenty bytes {} and as many again".format
)


@given(
    st.lists(NAMES, min_size=1, max_size=12, unique=True),
    st.sampled_from([pa.string(), pa.large_string(), pa.string_view()]),
    SEEDS,
)
def test_coded_names_are_the_names(names, kind, seed):
    random = np.random.default_rng(seed)
    turns = random.integers(0, len(names), random.choice([1, 5, 99])).repeat(random.choice([1, 9]))
    count = random.choice([30, 2000])
    rows = [names[at] for at in np.delete(np.resize(turns, count), random.integers(0, count, 2))]
    column = pa.chunked_array([pa.array(rows, kind)[3:20], pa.array(rows, kind)[20:]])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(station_codes, "MIN_ROWS", 0)
        patch.setattr(station_codes, "BLOCK_ROWS", int(count // random.choice([1, 2, 30])))
        coded = station_codes.encoded(column, 2)
    assert coded.to_pylist() == rows[3:]
    assert sorted(coded.dictionary.to_pylist()) == sorted(set(rows[3:]))


@pytest.mark.parametrize("kind", [pa.string(), pa.string_view()])
@pytest.mark.parametrize("count", [4000, 5000])
def test_thousands_of_names_are_coded(kind, count):
    column = pa.array(np.arange(station_codes.MIN_ROWS) % count).cast(pa.string())
    coded = station_codes.encoded(pa.chunked_array([column.cast(kind)]), 2)
    assert len(coded.dictionary) == count and coded.dictionary_decode().equals(column)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([0, 1, 50, 160_000]), st.booleans())
def test_rows_are_grouped_and_put_back(seed, count, in_runs):
    random = np.random.default_rng(seed)
    codes = random.choice([4, 0, 3], count).astype(np.int32)
    codes = np.roll(np.sort(codes), random.choice([0, 1])) if in_runs else codes
    stations = pa.DictionaryArray.from_arrays(codes, list("abcde"))
    grouping = StationRows(stations, 3)
    assert grouping.names == ["abcde"[code] for code in pd.unique(codes)]
    rows = Batch(np.arange(count), {"ghi": random.random(count), "kept": pa.array(codes)})
    parts = [part for _, part in grouping.split(rows)]
    for at, (code, part) in enumerate(zip(pd.unique(codes), parts, strict=True)):
        assert np.array_equal(part.time, np.flatnonzero(codes == code))
        assert np.array_equal(grouping.places(at), part.time)
    for name in rows.columns if count else ():
        assert np.array_equal(grouping.ungroup(Batch.concat(parts)[name]), rows[name])


def network(layout, kind):
    names = ["pay", "a station with a long name", "c", "d", "e"]
    parts = [
        pl.from_pandas(LONG[at * 999 :][:45_000].reset_index()).with_columns(station=pl.lit(name))
        for at, name in enumerate(names)
    ]
    frame = pl.concat(parts).cast({"station": pl.Enum(names) if kind == "enum" else kind})
    return frame.sort("time", maintain_order=True) if layout == "interleaved" else frame


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, "enum"])
@pytest.mark.parametrize("layout", ["grouped", "interleaved"])
def test_a_large_frame_gives_each_stations_own_result(layout, kind):
    frame = network(layout, kind)
    result = warned(fastsky.classify, frame, SITE, names=True, threads=2)[0]
    assert result.select("time", "station").equals(frame.select("time", "station"))
    for (name,), own in frame.group_by("station"):
        alone = fastsky.classify(own.drop("station"), SITE, names=True)
        assert result.filter(station=name).drop("station").equals(alone)
    repeated = warned(fastsky.classify, pl.concat([frame, frame[-1]]), SITE, names=True)[0]
    assert repeated.schema == result.schema
    assert repeated.sort("station", "time").equals(result.sort("station", "time"))
    in_pandas = warned(fastsky.classify, frame.to_pandas(), SITE, names=True, threads=2)[0]
    assert in_pandas["sky_type"].tolist() == result["sky_type"].to_list()


def test_of_several_stations_errors_the_first_is_told():
    with pytest.raises(InputError, match="'c' is not in sites"):
        sites = {"pay": SITE, "a station with a long name": SITE}
        fastsky.classify(network("grouped", pl.String), sites=sites, threads=2)


@settings(max_examples=15)
@given(SEEDS, st.sampled_from(["Europe/Zurich", "Australia/Lord_Howe", "America/Santiago"]))
def test_local_stamps_in_blocks_get_the_zones_offsets(seed, name):
    random, zone = np.random.default_rng(seed), find_zone(name)
    start = datetime(2021, 1, 1) + timedelta(days=int(random.integers(365)))
    local = np.datetime64(start, "us").astype(np.int64) + 5 * MINUTE * np.arange(110_000)
    local = local[:: random.choice([1, -1])]
    time, odd = zone.plain_instants(local)
    first, last = zone.instants(local)
    assert np.array_equal(time, first) and np.array_equal(odd, np.flatnonzero(first != last))
    for row in np.setdiff1d(random.integers(0, len(local), 50), odd):
        reading = local[row].astype("datetime64[us]").item()
        assert time[row] == reading.replace(tzinfo=zoneinfo.ZoneInfo(name)).timestamp() * 1e6


@given(SEEDS, st.sampled_from([0.002, 0.02, 0.5]), st.sampled_from([0.0, 0.9, 1.0]))
def test_nulls_become_nan_whatever_lies_under_them(seed, share, nan_share):
    random = np.random.default_rng(seed)
    values, valid = random.random(2000), random.random(2000) > share
    values[~valid & (random.random(2000) < nan_share)] = np.nan
    rows = slice(random.integers(20), -random.integers(1, 20))
    found = arrays.to_floats(arrays.from_numpy(values, valid=valid)[rows])
    assert np.array_equal(found, np.where(valid, values, np.nan)[rows], equal_nan=True)
