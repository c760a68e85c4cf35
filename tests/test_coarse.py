"""Sky types for records logged every 2 to 15 minutes."""

import json
import re
from collections import Counter
from datetime import timedelta

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fastsky
from fastsky import InputError, Thresholds
from fastsky.caelus.thresholds import Settings
from fastsky.cli.app import app
from fastsky.coarse import IntervalStream, as_minutes, thresholds_for
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.errors import remedy_of
from tests.audit.faults import BOULDER, GHI, TIME, means, measured, weather
from tests.support import STATIONS, real, reference

pytestmark = pytest.mark.filterwarnings("ignore:.*align=True:fastsky.InputWarning")


def coarse(frame, site=BOULDER, stamp="start", **options):
    return fastsky.classify(frame, site, coarse=True, stamp=stamp, **options)


def majority(labels, step):
    """Plainly: the commonest, and of those the one nearest to the middle minute."""
    order = sorted(range(step), key=lambda at: (abs(at - step // 2), at))
    rows = (row[order].tolist() for row in labels[: len(labels) // step * step].reshape(-1, step))
    return np.array([max(row, key=Counter(row).get) for row in rows])


def as_batch(frame):
    return Batch(frame["time"].dt.epoch("us").to_numpy(), {"ghi": frame["ghi"].to_numpy()})


def changing(seed=1):
    """Five days at 3 minutes, five at 1 and five at 10, stamped at the start."""
    days = measured(15, seed=seed).with_columns(TIME - timedelta(minutes=1)).iter_slices(5 * 1440)
    return [means(part, step) for part, step in zip(days, (3, 1, 10), strict=True)]


@pytest.mark.parametrize("step", range(2, 16))
def test_an_interval_gets_the_majority_of_the_minutes_drawn_for_it(step):
    table = means(measured(4), step)
    rows = as_batch(table)
    drawn = as_minutes(rows, rows.time, step, 0, len(rows))
    np.testing.assert_allclose(drawn["ghi"].reshape(-1, step).mean(axis=1), rows["ghi"], atol=1e-9)
    frame = pl.DataFrame(drawn.to_arrow())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastsky.errors.warn", lambda message: None)
        labels = fastsky.classify(
            frame, BOULDER, stamp="start", thresholds=thresholds_for(step, Thresholds())
        )
    result = coarse(table)
    assert result.select("time", "ghi").equals(table)
    np.testing.assert_array_equal(result["sky_type"], majority(labels["sky_type"].to_numpy(), step))


def test_a_stretch_of_too_long_a_step_gets_no_labels():
    early, late = measured(12).iter_slices(8 * 1440)
    with pytest.warns(fastsky.InputWarning, match="30-minute data.* up to 15 minutes"):
        result = coarse(pl.concat([means(early, 5), means(late, 30)]))
    assert result.filter(late["time"][60] < TIME)["sky_type"].unique().to_list() == [1]


@pytest.mark.parametrize("step", [4, 5])
def test_the_stamps_place_is_allowed_for(step):
    table = means(measured(4), step)
    for stamp, after in (("center", step / 2), ("end", step)):
        moved = table.with_columns(TIME + timedelta(minutes=after))
        assert coarse(moved, stamp=stamp)["sky_type"].equals(coarse(table)["sky_type"])


@pytest.mark.parametrize(("stamp", "after"), [("start", -0.5), ("center", 4.5), ("end", 9.5)])
def test_an_unknown_stamp_is_asked_for_with_the_one_that_fits(stamp, after):
    table = means(measured(20), 10).with_columns(TIME + timedelta(minutes=after))
    with pytest.raises(InputError, match="10 minutes apart") as refusal:
        coarse(table, stamp=None)
    assert [(option.name, option.value) for option in remedy_of(refusal.value)] == [
        ("stamp", stamp)
    ]


def test_without_the_option_they_are_refused_with_its_name():
    table = means(measured(3), 5)
    for frame in (table, table.upsample("time", every="1m")):
        with pytest.raises(InputError, match=r"5.minute.*coarse=True"):
            fastsky.classify(frame, BOULDER)
    with pytest.raises(InputError, match="20 minutes"):
        coarse(means(measured(3), 20))


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
def test_values_with_blanks_between_are_intervals():
    table = means(measured(3), 5).with_columns(
        ghi=pl.when(pl.int_range(pl.len()) % 97 > 0).then(GHI)
    )
    padded = table.upsample("time", every="1m")
    assert coarse(padded).equals(coarse(table))
    aligned = coarse(padded, align=True)["sky_type"]
    assert aligned.to_list() == np.repeat(coarse(table)["sky_type"], 5)[: len(padded)].tolist()


def test_a_record_whose_step_changes_is_labelled_throughout():
    parts = changing()
    alone = [coarse(parts[0]), fastsky.classify(parts[1], BOULDER, stamp="start"), coarse(parts[2])]
    assert coarse(pl.concat(parts)).equals(pl.concat(alone))
    assert coarse(measured(3), stamp=None, indices=True).equals(
        fastsky.classify(measured(3), BOULDER, indices=True)
    )


@settings(max_examples=40)
@given(
    seed=st.integers(0, 5),
    lost=st.sampled_from([0, 0.03, 0.3]),
    size=st.integers(10, 900),
    stamp=st.sampled_from(["start", "center", "end"]),
    padded=st.booleans(),
)
@example(seed=1, lost=0.03, size=1, stamp="end", padded=False)
@example(seed=2, lost=0.3, size=3, stamp="start", padded=True)
def test_chunks_and_restarts_change_nothing(seed, lost, size, stamp, padded):
    first, second, third = changing(seed)
    frame = pl.concat(
        [first.tail(300), second.head(900), third.head(150).with_columns(TIME - timedelta(days=4))]
    )
    frame = frame.filter(np.random.default_rng(seed).random(len(frame)) >= lost)
    rows = as_batch(frame.upsample("time", every="1m") if padded else frame)

    grid = Grid.fit(rows.time, stamp)

    def labels(size):
        results, carry = [], None
        for start in range(0, len(rows), size):
            stream = IntervalStream(BOULDER, grid, stamp, Settings(), indices=True)
            stream.carry = carry or stream.carry
            results += stream.push(rows.slice(start, start + size))
            carry = stream.carry
        return pl.DataFrame(Batch.concat(results + stream.finish()).to_arrow())

    whole = labels(10**9)
    assert labels(size).equals(whole)
    assert whole.drop_nulls("ghi")["time"].equals(frame["time"])


def test_threads_change_nothing():
    table = means(measured(240), 5)
    assert coarse(table, threads=1).equals(coarse(table, threads=3))


def test_thresholds_keep_their_meaning_or_are_refused():
    table = means(weather(3), 5)
    result = coarse(table, thresholds=Thresholds(max_sza=70), indices=True)
    assert 69 < result.filter(pl.col("sky_type") > 1)["sza"].max() <= 70
    with pytest.raises(InputError, match="cloudless_max_kv is for 1-minute data"):
        coarse(table, thresholds=Thresholds(cloudless_max_kv=0.05))


def test_quality_control_counts_an_interval_for_its_minutes():
    table = means(weather(3).select("time", "ghi", "dni", "dhi"), 10).with_columns(
        TIME + timedelta(minutes=9.5)
    )
    plain = coarse(table, stamp="end")["sky_type"]
    assert (coarse(table, stamp="end", qc=True)["sky_type"] == plain).mean() > 0.98
    assert (
        coarse(table.with_columns(dhi=GHI * 2), stamp="end", qc=True)["sky_type"] > 1
    ).mean() < 0.1


def test_the_commands_weigh_by_length_and_say_what_the_labels_are(tmp_path):
    parts = changing()
    (tmp_path / "in").mkdir()
    for number, part in enumerate(parts):
        part.write_csv(tmp_path / "in" / f"{number}.csv")
    arguments = [str(tmp_path / "in"), "--bsrn", "BOS", "--coarse", "--stamp", "start", "-o"]
    minutes = sum(
        step * (coarse(part)["sky_type"] == 6).sum()
        for part, step in zip(parts, (3, 1, 10), strict=True)
    )
    first, again = (
        CliRunner().invoke(app, ["classify", *arguments, f"{tmp_path}/out/"]).stderr
        for _ in range(2)
    )
    assert "not the published method" in first and "At 10 minutes" in first and "Unchanged" in again
    assert all(re.search(rf"CLOUDLESS +{minutes:,} ", said) for said in (first, again))
    (path,) = (tmp_path / "out").iterdir()
    assert (
        "approximation"
        in json.loads(pq.read_metadata(path).metadata[b"fastsky"])["job"]["coarse"]["labels"]
    )
    result = pl.read_parquet(path)
    assert result.equals(coarse(pl.concat(parts)))
    assert (
        fastsky.plot.shares_table(result).filter(sky_type="CLOUDLESS")["minutes"].sum() == minutes
    )
    assert CliRunner().invoke(app, ["report", *arguments, f"{tmp_path}/r.html"]).exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "not the published method" in page and f"<td>{minutes:,}</td>" in page
    runs = result["sky_type"].rle().struct.field("value").to_list().count(6)
    assert f"<td>{runs:,}</td><td>{minutes / runs:.1f}</td>" in page.replace("\n", "")


@pytest.mark.parametrize(("step", "least"), [(3, 0.89), (5, 0.86), (10, 0.81)])
def test_agreement_with_the_minutes_of_real_years(step, least):
    right = []
    for station in (name for name in STATIONS if "alice" not in name):
        record = reference(station).select("time", "ghi", "label").upsample("time", every="1m")
        record = record.head(len(record) // step * step)
        table = record.group_by(pl.int_range(pl.len()) // step, maintain_order=True).agg(
            TIME.mean(), GHI.mean()
        )
        labels = coarse(table.select("time", "ghi"), STATIONS[station], "center")[
            "sky_type"
        ].to_numpy()
        minutes = record["label"].fill_null(1).to_numpy()
        truth = majority(minutes, step)
        right.append(np.mean((labels == truth)[truth > 1]))
        ours, theirs = (np.bincount(codes, minlength=8)[2:] for codes in (labels, minutes))
        assert np.abs(ours / ours.sum() - theirs / theirs.sum()).max() <= 0.025
    assert np.mean(right) >= least


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
def test_ilorins_real_month():
    record = fastsky.read(real("formats/netcdf/libinsitu_ilorin.nc"))
    result = fastsky.classify(record, coarse=True)
    month = result.filter(TIME.dt.strftime("%Y-%m") == "1994-06")
    assert month["time"].diff().drop_nulls().unique().to_list() == [timedelta(minutes=3)]
    assert result["ghi"].count() == record.data["ghi"].count()
    assert result["sky_type"].n_unique() >= 6
