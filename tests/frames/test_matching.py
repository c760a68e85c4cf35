"""A result leads back to the caller's rows: by pandas' labels, and with `align=True`."""

import contextlib
import json
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsky
from fastsky import SkyType, detect, qc
from fastsky.engine.job import InputNeeds, PassThroughJob
from fastsky.frames import run_stations
from tests.frames.support import SITE, SITES, minutes, warned

pytestmark = pytest.mark.filterwarnings("error::fastsky.InputWarning")
ZONE = "Europe/Zurich"


@st.composite
def records(draw):
    """Rows as a logger and a notebook may leave them, each with its `minute` and own `row`."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    faults = draw(st.sets(st.sampled_from(["gaps", "repeats", "conflicts", "fast", "bad"])))
    names = list(SITES)[: draw(st.integers(1, 3))]
    stamp = draw(st.sampled_from([None, "start", "end"]))
    parts = []
    for name in names:
        part = minutes(240, SITES[name], int(random.integers(99))).reset_index()
        part = part.assign(station=name, minute=part["time"])
        if "gaps" in faults:
            part = part[random.random(len(part)) > 0.1]
        if "fast" in faults and name != "car":
            seconds = np.array([0, 20, 40]) + (20 if stamp == "end" else 0)
            part = pd.concat(
                part.assign(time=part["time"] + timedelta(seconds=int(s)), ghi=part["ghi"] + s)
                for s in seconds
            )
        for fault, change in (("repeats", 0), ("conflicts", 50)):
            if fault in faults:
                again = part.sample(5, random_state=random)
                part = pd.concat([part, again.assign(ghi=again["ghi"] + change)])
        parts.append(part.sort_values("time", kind="stable"))
    rows = pd.concat(parts, ignore_index=True)
    order = draw(st.sampled_from(["grouped", "interleaved", "reversed", "shuffled", "swapped"]))
    if order == "interleaved":
        rows = rows.sort_values("time", kind="stable")
    elif order == "reversed":
        rows = rows[::-1]
    elif order == "shuffled":
        rows = rows.sample(frac=1, random_state=random)
    elif order == "swapped":
        rows = rows.iloc[np.roll(np.arange(len(rows)), len(rows) // 2)]
    if "bad" in faults:
        rows.loc[rows.sample(4, random_state=random).index, ["time", "minute"]] = pd.NaT
    options = {"stamp": stamp, "sites": SITES}
    return rows.assign(row=np.arange(len(rows))), options


def oracle(rows, stamp):
    """Each row's `ghi` and `sky_type`, from a clean frame of its station's minutes."""
    expected = pd.DataFrame({"ghi": np.nan, "sky_type": 1}, index=rows["row"])
    for name, own in rows.dropna(subset="time").groupby("station"):
        samples = own.drop_duplicates("time")
        clean = samples.groupby("minute")["ghi"].mean()
        is_fast = len(samples) > len(clean)
        centred = clean.shift(30, freq="s") if is_fast else clean
        sky = fastsky.classify(centred, SITES[name], stamp=None if is_fast else stamp)
        sky.index = clean.index
        for column in expected:
            expected.loc[own["row"], column] = sky[column].loc[own["minute"]].to_numpy()
    return expected


def written(rows, options, clock):
    """The rows with their stamps on another clock, and without a lone station's name."""
    time = rows["time"]
    if clock != "utc":
        time = time.dt.tz_convert(ZONE).dt.as_unit("ns")
    if clock in ("local", "text"):
        time, options = time.dt.tz_localize(None), {**options, "tz": ZONE}
    if clock == "text":
        time = time.dt.strftime("%Y-%m-%d %H:%M:%S").fillna("none")
    frame = rows.drop(columns="minute").assign(time=time)
    if frame["station"].nunique() == 1:
        return frame.drop(columns="station"), {**options, "sites": None, "site": SITE}
    return frame, options


INDEXES = {
    "left over": lambda frame: frame,
    "range": lambda frame: frame.reset_index(drop=True),
    "text": lambda frame: frame.set_axis([f"r{n}" for n in frame["row"]]),
    "time": lambda frame: frame.set_index("time"),
    "time twice": lambda frame: frame.set_index("time", drop=False),
    "levels": lambda frame: frame.set_index(["station" if "station" in frame else "dhi", "time"]),
    "two files": lambda frame: frame.set_axis(frame["row"].to_numpy() % (len(frame) // 2)),
    "one twice": lambda frame: frame.set_axis(frame["row"].to_numpy() % (len(frame) - 1)),
}
CLOCKS = st.sampled_from(["utc", "zoned", "local", "text"])


@settings(max_examples=80)
@given(record=records(), clock=CLOCKS, index=st.sampled_from(list(INDEXES)))
def test_a_column_assigned_back_is_right_or_refused(record, clock, index):
    expected = oracle(record[0], record[1]["stamp"])
    frame, options = written(*record, clock)
    plain, _ = warned(fastsky.classify, pl.from_pandas(frame), keep="row", **options)
    frame = INDEXES[index](frame)
    sky, warning = warned(fastsky.classify, frame, keep="row", **options)
    assert sky["row"].tolist() == plain["row"].to_list()
    assert sky["sky_type"].tolist() == expected["sky_type"].loc[sky["row"]].tolist()
    assert ("align=True" in warning) == (sky["row"].tolist() != frame["row"].tolist())
    try:
        assigned = frame.assign(sky=sky["ghi"])["sky"].to_numpy()
    except (ValueError, TypeError):
        assert not frame.index.is_unique
        assert "align=True" in warning
        return
    filled = ~np.isnan(assigned)
    np.testing.assert_allclose(assigned[filled], expected["ghi"].to_numpy()[filled])
    stamps_are_new = index == "time" and "averaged" in warning
    if frame.index.is_unique and not stamps_are_new:
        assert np.flatnonzero(filled).tolist() == sorted(sky["row"])


@settings(max_examples=40)
@given(record=records(), clock=CLOCKS, kind=st.sampled_from([*INDEXES, "polars", "arrow"]))
def test_align_gives_each_row_its_minute(record, clock, kind):
    expected = oracle(record[0], record[1]["stamp"])
    rows, options = written(*record, clock)
    arrow = {"polars": pl.from_pandas, "arrow": lambda rows: pl.from_pandas(rows).to_arrow()}
    frame = {**INDEXES, **arrow}[kind](rows)
    sky, warning = warned(fastsky.classify, frame, keep="row", align=True, **options)
    assert type(sky) is type(frame)
    assert "align" not in warning
    if kind in INDEXES:
        pd.testing.assert_index_equal(sky.index, frame.index)
    sky = (
        sky.reset_index(drop=kind not in ("time", "levels")) if kind in INDEXES else sky.to_pandas()
    )
    assert sky["row"].tolist() == rows["row"].tolist()
    assert sky["sky_type"].tolist() == expected["sky_type"].tolist()
    np.testing.assert_allclose(sky["ghi"], expected["ghi"])
    if "station" in rows:
        assert sky["station"].tolist() == rows["station"].tolist()
    time = record[0]["time"] if clock == "text" and kind not in ("time", "levels") else rows["time"]
    assert sky["time"].tolist() == time.tolist()


@pytest.fixture(scope="module")
def clean():
    return minutes(2 * 1440, start="2023-06-01").reset_index()


@pytest.mark.parametrize(
    "function",
    [
        qc.check,
        detect.reno_hansen,
        detect.bright_sun,
        detect.long_ackerman,
        lambda *given, **options: fastsky.classify(*given, names=True, indices=True, **options),
    ],
)
def test_every_method_leads_back(clean, function):
    expected, _ = warned(function, clean, SITE)
    frame = pd.concat([clean[::-1], clean[700:701].assign(time=pd.NaT).set_axis([-1])])
    frame = frame.rename(columns={"ghi": "a", "dhi": "b"})
    columns = {"ghi": "a", "dhi": 3}
    result, warning = warned(function, frame, SITE, columns=columns)
    pd.testing.assert_frame_equal(result, expected, check_dtype=False)
    assert "align=True" in warning
    aligned, _ = warned(function, frame, SITE, columns=columns, align=True)
    pd.testing.assert_frame_equal(aligned[:-1], expected[::-1], check_dtype=False)
    assert aligned.dtypes[1:].equals(expected.dtypes[1:])
    assert aligned.loc[-1].dropna().to_dict() in ({}, {"valid": False}, {"sky_type": "UNKNOWN"})
    halved = clean.assign(ghi=clean["ghi"] / 2)
    pd.testing.assert_frame_equal(warned(function, halved, SITE, factor=2)[0], expected)


def test_aligned_fits_are_those_of_each_rows_solar_day(clean):
    fits, warning = warned(detect.long_ackerman_fits, clean, SITE)
    assert "align" not in warning
    aligned, _ = warned(detect.long_ackerman_fits, clean[::-1], SITE, align=True)
    solar_day = (clean["time"] + timedelta(minutes=round(4 * SITE.longitude))).dt.date
    expected = fits.set_index(fits["time"].dt.date)["n_clear"].loc[solar_day]
    assert expected.nunique() > 1
    assert aligned["n_clear"].sort_index().tolist() == expected.tolist()


def test_coarse_rows_are_matched_too(clean):
    coarse = clean[::5]
    frame = pd.concat([coarse, coarse[100:110]])
    aligned, _ = warned(detect.reno_hansen, frame, SITE, infer_limits=True, align=True)
    expected, _ = warned(detect.reno_hansen, coarse, SITE, infer_limits=True)
    pd.testing.assert_frame_equal(aligned, expected.loc[frame.index])


@pytest.mark.parametrize("index", [["n"], ["text"], ["text", "n"]])
@pytest.mark.parametrize("overlap", [False, True])
def test_repeated_labels_that_would_mislead_match_no_row(clean, index, overlap):
    """Two files joined in the wrong order; or the second repeats the end of the first."""
    parts = [clean[:1440], clean[1400:1440]] if overlap else [clean[1440:], clean[:1440]]
    frame = pd.concat(part.reset_index(drop=True) for part in parts)
    frame = frame.assign(n=frame.index, text=frame.index.astype(str)).set_index(index)
    sky, warning = warned(fastsky.classify, frame, SITE)
    assert "repeats labels" in warning
    assert frame["ghi"].iloc[sky.index.get_level_values("row")].tolist() == sky["ghi"].tolist()
    frame["sky"] = np.nan
    with contextlib.suppress(TypeError, ValueError, AssertionError):
        frame["sky"] = sky["sky_type"]
    assert frame["sky"].isna().all()


def test_autumns_repeated_hour_newest_first():
    frame = minutes(1440, start="2023-10-28 18:00")
    expected = fastsky.classify(frame, SITE)["sky_type"].tolist()
    local = frame.tz_convert(ZONE).tz_localize(None)[::-1]
    sky, _ = warned(fastsky.classify, local, SITE, tz=ZONE, align=True)
    assert sky["sky_type"].tolist() == expected[::-1]


def test_a_result_on_levels_can_still_be_grouped_and_tabulated(clean):
    frame = pd.concat({name: clean.set_index("time") for name in "ab"}, names=["station"])
    for align in (False, True):
        sky = fastsky.classify(frame, sites={"a": SITE, "b": SITE}, align=align)
        assert sky.index.equals(frame.index)
        assert sky.sort_values("time").groupby("station").size().tolist() == [2880, 2880]
        assert set(fastsky.plot.shares_table(sky)["station"]) == {"a", "b"}


def test_a_kept_column_does_not_replace_the_result_of_its_name(clean):
    sky = fastsky.classify(clean.assign(sky_type="old"), SITE, keep="sky_type", names=True)
    assert set(sky["sky_type_input"]) == {"old"}
    assert set(sky["sky_type"]) <= {kind.name for kind in SkyType}


def finding(kind, start, end, size):
    return pd.DataFrame([{"kind": kind, "start": start, "end": end, "size": size}])


@pytest.mark.parametrize("index", ["left over", "time", "levels"])
@pytest.mark.parametrize("late", [60, -60])
def test_corrected_stamps_lead_back_to_the_rows_as_recorded(clean, index, late):
    time = clean["time"] + (clean.index >= 2000) * np.timedelta64(late, "m")
    # A clock that is put back shows an hour twice, and a correction cannot tell those apart.
    frame = clean.assign(time=time).drop(range(2000 + min(late, 0), 2000))
    truth = fastsky.classify(clean.loc[frame.index], SITE)
    table = finding("clock", time[2000], time.iloc[-1], late)
    frame = INDEXES[index](frame)[::-1]
    sky, _ = warned(fastsky.classify, frame, SITE, corrections=table)
    assert sky["time"].tolist() == truth["time"].tolist()
    assert frame.assign(sky=sky["sky_type"])["sky"].tolist() == truth["sky_type"].tolist()[::-1]
    aligned, _ = warned(fastsky.classify, frame, SITE, corrections=table, align=True)
    assert aligned.index.equals(frame.index)
    assert aligned["time"].tolist() == truth["time"].tolist()[::-1]
    assert aligned.attrs["fastsky"]["corrections"][0]["size"] == late


def test_a_correction_that_makes_stamps_repeat(clean):
    table = finding("clock", clean["time"][2000], None, 10)
    sky, warning = warned(fastsky.classify, clean, SITE, corrections=table)
    assert sky.index.tolist() == [*range(2000), *range(2010, 2880)]
    assert "align=True" in warning
    aligned, _ = warned(fastsky.classify, clean, SITE, corrections=table, align=True)
    assert aligned["ghi"][2000:2010].tolist() == clean["ghi"][1990:2000].tolist()


def test_a_gain_is_corrected_and_recorded_in_frames_and_files(clean, tmp_path):
    low = pa.Table.from_pandas(clean.assign(ghi=clean["ghi"] / 4))
    options = {"factor": 2, "corrections": finding("gain", None, None, 0.5)}
    sky, _ = warned(fastsky.classify, low, SITE, **options)
    assert sky["ghi"].to_pylist() == clean["ghi"].tolist()
    assert json.loads(sky.schema.metadata[b"fastsky"])["corrections"][0]["kind"] == "gain"
    pq.write_table(sky, tmp_path / "sky.parquet")
    assert len(fastsky.read(tmp_path / "sky.parquet").data) == len(clean)
    pq.write_table(low, tmp_path / "low.parquet")
    warned(
        fastsky.classify_files, tmp_path / "low.parquet", tmp_path / "out.parquet", SITE, **options
    )
    assert pq.read_table(tmp_path / "out.parquet")["sky_type"].equals(sky["sky_type"])


def test_a_job_on_each_station_without_a_frame(clean):
    frame = pd.concat([clean.assign(station="car")[:5], clean.assign(station="pay")[:9]])
    stations = run_stations(frame, PassThroughJob(InputNeeds()), None, sites=SITES)
    found = [(each.name, each.site, sum(map(len, each.batches))) for each in stations]
    assert found == [("car", SITES["car"], 5), ("pay", SITE, 9)]
