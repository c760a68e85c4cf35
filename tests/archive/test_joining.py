"""One station's files give the labels of the whole record."""

import warnings
from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsky
from fastsky import InputError, InputWarning, SkyType, classify_files
from fastsky.archive import run_files, station_record
from fastsky.io.twins import read_twins
from fastsky.io.writers.metadata import read_metadata
from fastsky.labelling import ClassifyJob
from tests.archive.support import DAY, PAY, SITES, labels, minutes, save
from tests.support import real, reference


@pytest.fixture
def out(tmp_path):
    return tmp_path / "sky.parquet"


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_far_east_record_cut_at_midnight_utc_is_as_uncut(tmp_path, out, suffix, threads):
    whole = minutes(4 * DAY, "TAT")
    for name, day in zip("cadb", whole.iter_slices(DAY), strict=True):
        save(day, tmp_path / "in" / f"{name}.{suffix}")
    with warnings.catch_warnings(action="error"):
        summary = classify_files(tmp_path / "in", out, SITES["TAT"], indices=True, threads=threads)
    assert_frame_equal(pl.read_parquet(out), labels(whole, "TAT", indices=True), check_exact=True)
    assert (summary.rows, len(summary.files), summary.stations) == (len(whole), 4, ())


@pytest.mark.parametrize("chunk_rows", [997, None])
@pytest.mark.parametrize("order", ["reversed", "shuffled", "one row late"])
def test_unsorted_rows_are_as_sorted_and_counted_once(tmp_path, out, order, chunk_rows):
    whole = minutes(8 * DAY)
    rows = {
        "reversed": whole.reverse(),
        "shuffled": whole.sample(fraction=1, shuffle=True, seed=1),
        "one row late": pl.concat([whole[:700], whole[701:], whole[700]]),
    }[order]
    summary = classify_files(save(rows, tmp_path / "in.parquet"), out, PAY, chunk_rows=chunk_rows)
    expected = labels(whole)
    assert_frame_equal(pl.read_parquet(out), expected)
    assert summary.counts == {type: (expected["sky_type"] == type.value).sum() for type in SkyType}
    assert sum(summary.shares.values()) == pytest.approx(1)


def test_where_files_overlap_the_one_that_starts_first_wins_then_the_first_path(tmp_path, out):
    whole = minutes()
    wrong = whole.with_columns(pl.col("ghi") + 1)
    files = [
        save(pl.concat([wrong[1000:2000], whole[2000:]]), tmp_path / "a.csv"),
        save(wrong[:100], tmp_path / "c.csv"),
        save(whole[:2000], tmp_path / "b.csv"),
    ]
    with pytest.warns(InputWarning, match="1,100") as caught:
        classify_files(files, out, PAY)
    assert len(caught) == 1
    assert_frame_equal(pl.read_parquet(out), labels(whole))


def test_files_that_take_turns_make_one_record(tmp_path, out):
    classify_files([save(minutes()[n::2], tmp_path / f"{n}.csv") for n in (0, 1)], out, PAY)
    assert_frame_equal(pl.read_parquet(out), labels(minutes()))


def test_a_file_named_twice_or_by_a_pattern_counts_once(tmp_path, out):
    path = save(minutes(), tmp_path / "a.csv")
    with warnings.catch_warnings(action="error"):
        assert classify_files([path, str(tmp_path / "*.csv")], out, PAY).files == (str(path),)


def test_a_kept_column_gets_a_type_that_holds_every_files_values(tmp_path, out):
    whole = minutes()
    first = save(whole[:DAY].with_columns(volts=pl.lit(12)), tmp_path / "a.parquet")
    second = save(whole[DAY:].with_columns(volts=pl.lit(12.5)), tmp_path / "b.parquet")
    classify_files([first, second], out, PAY, keep="volts")
    assert pl.read_parquet(out)["volts"].to_list() == [12] * DAY + [12.5] * (2 * DAY)


def test_a_clear_sky_that_only_some_files_have_is_not_used(tmp_path, out):
    whole = minutes()
    first = save(whole[:DAY].with_columns(ghics=pl.lit(900.0)), tmp_path / "a.parquet")
    second = save(whole[DAY:], tmp_path / "b.parquet")
    with pytest.warns(InputWarning, match=r"ghics is not in .*b\.parquet"):
        classify_files([first, second], out, PAY)
    assert_frame_equal(pl.read_parquet(out), labels(whole))


def test_a_later_file_that_renames_ghi_is_named(tmp_path, out):
    whole = minutes()
    first = save(whole[:DAY], tmp_path / "a.csv")
    known = save(whole[DAY:].rename({"ghi": "SWD"}), tmp_path / "b.csv")
    unknown = save(whole[DAY:].rename({"ghi": "channel7"}), tmp_path / "c.csv")
    with pytest.warns(InputWarning, match=r"b\.csv calls GHI 'SWD'"):
        classify_files([first, known], out, PAY)
    with pytest.raises(InputError, match=r"c\.csv.*channel7"):
        classify_files([first, unknown], out, PAY)


def test_a_period_may_leave_whole_files_out_but_not_all(tmp_path, out):
    for number, day in enumerate(minutes().iter_slices(DAY)):
        save(day, tmp_path / "in" / f"{number}.csv")
    classify_files(tmp_path / "in", out, PAY, start="2023-01-02", end="2023-01-02")
    assert_frame_equal(pl.read_parquet(out), labels(minutes()[DAY : 2 * DAY]))
    with pytest.raises(InputError, match="start="):
        classify_files(tmp_path / "in", out, PAY, start="2030-01-01")
    assert len(pl.read_parquet(out)) == DAY


@pytest.mark.parametrize("suffix", ["parquet", "arrow"])
def test_the_result_records_its_site_and_settings(tmp_path, suffix):
    out, limits = tmp_path / f"sky.{suffix}", fastsky.Thresholds(thin_max_kv=0.07)
    path = save(minutes(), tmp_path / "in.csv")
    classify_files(path, out, PAY, filters="paper", thresholds=limits, stamp="end")
    stated = read_metadata(out)
    assert fastsky.Site(**stated["site"]) == PAY
    assert fastsky.Thresholds(**stated["job"]["thresholds"]) == limits
    assert (stated["job"]["filters"], stated["stamp"]) == ("paper", "end")


def test_progress_rises_to_one_even_across_a_restart(tmp_path):
    seen = []
    paths = [save(minutes()[n:].reverse(), tmp_path / f"{n}.parquet") for n in range(3)]
    run_files(paths, None, ClassifyJob(), site=PAY, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] < 0.5
    assert seen[-1] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
def test_two_real_bsrn_months_need_no_options(out):
    months = sorted(real("formats/bsrn").glob("abs*"), reverse=True)
    assert len(months) == 2
    summary = classify_files(months, out)
    expected = reference("abashiri_2023").filter(pl.col("sza") < 85)
    ours = pl.read_parquet(out).with_columns(pl.col("time") + timedelta(seconds=30))
    both = ours.join(expected, on="time")
    assert summary.stations == ("ABS",)
    assert len(both) > 40_000
    assert (both["sky_type"] == both["label"]).mean() >= 0.998


def test_narrow_files_are_read_few_rows_at_a_time(tmp_path, out, monkeypatch):
    frame, rows_at_once = minutes(24 * 12 * DAY), []
    for number, part in enumerate(frame.iter_slices(12 * DAY)):
        text = part.write_csv(datetime_format="%Y-%m-%d %H:%M:%S%:z", float_precision=1)
        (tmp_path / f"{number}.csv").write_text(text)

    def counting(twins, repairs):
        batches = read_twins(twins, repairs)
        rows_at_once.append(sum(map(len, batches)))
        return batches

    monkeypatch.setattr(station_record, "read_twins", counting)
    assert classify_files(tmp_path / "*.csv", out, PAY).rows == len(frame)
    assert 0 < max(rows_at_once) < 200_000
