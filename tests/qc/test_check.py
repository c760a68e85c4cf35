"""Quality control: each test by itself, and what they make of a record together."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsky
from fastsky import InputError, Site, SkyType
from fastsky.qc import check
from fastsky.qc.checks import TESTS, MaskFailures, QcJob
from tests.qc.records import NOON, POLAR, SITE, clear_days, cuts, edit, mixed_days, push_through

DAY = clear_days(1)
GHI_TESTS = {"ghi_possible", "ghi_not_rare", "kt_limit", "ghi_not_stuck"}
ISLAND_TESTS = {"hour_not_island", "day_not_island"}


def failures(result, test):
    return result[test].eq(False).arg_true().to_list()


def test_a_sound_day_passes_everything():
    result = check(DAY, SITE)
    assert result.columns == ["time", "valid", *TESTS]
    assert result["valid"].all()
    assert set(result.row(NOON)[1:]) == {True}


def test_with_ghi_alone_the_tests_that_apply_are_run():
    result = check(DAY.select("time", "ghi"), SITE)
    assert {test for test in TESTS if result[test].is_not_null().any()} == GHI_TESTS | ISLAND_TESTS
    assert result["valid"].all()


# The extraterrestrial irradiance is 1323 W/m², so 661.5 on the horizontal at 60°.
@pytest.mark.parametrize(
    ("test", "values", "expected"),
    [
        ("ghi_possible", {"ghi": -4}, True),
        ("ghi_possible", {"ghi": -4.01}, False),
        ("ghi_possible", {"ghi": 100, "sza": 95}, True),
        ("ghi_possible", {"ghi": 100.1, "sza": 95}, False),
        ("dhi_not_rare", {"dhi": -2}, True),
        ("dni_not_rare", {"dni": -2.01}, False),
        ("dni_possible", {"dni": np.nan}, None),
        ("closure", {"ghi": 110, "dhi": 100, "dni": 0, "sza": 75}, False),
        ("closure", {"ghi": 110, "dhi": 100, "dni": 0, "sza": 75.01}, True),
        ("closure", {"ghi": 110, "dhi": 0, "dni": 0}, False),
        ("closure", {"ghi": 50}, None),
        ("closure", {"sza": 93}, None),
        ("k_limit", {"ghi": 100, "dhi": 105, "sza": 74.99}, False),
        ("k_limit", {"ghi": 100, "dhi": 105, "sza": 75}, True),
        ("k_limit", {"ghi": 100, "dhi": 110, "sza": 75}, False),
        ("kt_limit", {"ghi": 890, "sza": 60}, True),
        ("kt_limit", {"ghi": 896, "sza": 60}, False),
        ("kt_limit", {"ghi": 51, "sza": 100}, False),
        ("kn_limit", {"dni": 1114.9}, True),
        ("kn_limit", {"dni": 1115}, False),
        ("kn_below_kt", {"ghi": 400, "dni": 799, "sza": 60}, True),
        ("kn_below_kt", {"ghi": 400, "dni": 801, "sza": 60}, False),
        ("k_limit_bright", {"ghi": 400, "dhi": 383, "sza": 60}, True),
        ("k_limit_bright", {"ghi": 400, "dhi": 384, "sza": 60}, False),
        ("k_limit_bright", {"ghi": 390, "dhi": 390, "sza": 60}, None),
        ("k_limit_bright", {"ghi": 150, "dhi": 150, "sza": 84}, None),
        ("k_limit_bright", {"ghi": 151, "dhi": 150, "sza": 85}, None),
    ],
    ids=str,
)
def test_limits_and_ratios_at_their_edges(test, values, expected):
    result = check(edit(DAY, NOON, **values), SITE)
    assert result[test][NOON] is expected
    assert not (expected is False and result["valid"][NOON])


def test_a_minute_without_ghi_is_not_valid_though_it_fails_nothing():
    row = check(edit(DAY, NOON, ghi=np.nan), SITE).row(NOON, named=True)
    assert row.pop("valid") is False
    assert False not in row.values()


@pytest.mark.parametrize(("name", "length"), [("ghi", 15), ("dni", 15), ("dhi", 40)])
def test_a_stuck_run_fails_whole(name, length):
    test, run = f"{name}_not_stuck", range(NOON, NOON + length)
    stuck = edit(DAY, run, **{name: round(DAY[name][NOON])})
    assert failures(check(stuck, SITE), test) == list(run)
    assert not check(stuck, SITE)["valid"][run].any()
    assert failures(check(edit(stuck, NOON, **{name: 1}), SITE), test) == []


def test_a_missing_value_or_an_absent_row_ends_a_run():
    stuck = edit(DAY, range(NOON, NOON + 29), ghi=1000)
    assert len(failures(check(stuck, SITE), "ghi_not_stuck")) == 29
    for broken in (
        edit(stuck, NOON + 14, ghi=np.nan),
        stuck[: NOON + 14].vstack(stuck[NOON + 15 :]),
    ):
        assert failures(check(broken, SITE), "ghi_not_stuck") == []


@pytest.mark.parametrize("offset", [0, -0.2, 1])
def test_no_beam_under_overcast_is_not_a_stuck_logger(offset):
    result = check(DAY.with_columns(ghi="dhi", dni=float(offset)), SITE)
    assert result["dni_not_stuck"].is_null().all() and result["valid"].all()


def test_zero_ghi_by_day_is_stuck_but_not_by_night():
    result = check(edit(DAY, range(NOON, NOON + 15), ghi=0).select("time", "ghi"), SITE)
    assert failures(result, "ghi_not_stuck") == list(range(NOON, NOON + 15))


@pytest.mark.parametrize("spoilt", [np.nan, -10])
@pytest.mark.parametrize(("left", "passes"), [(9, False), (10, True)])
def test_an_hour_needs_ten_valid_minutes(spoilt, left, passes):
    result = check(edit(DAY, range(NOON + left, NOON + 60), ghi=spoilt), SITE)
    expected = [True, *[passes] * left, *[None] * (60 - left), True]
    assert result["hour_not_island"][NOON - 1 : NOON + 61].to_list() == expected
    assert result["valid"][NOON] is passes


@pytest.mark.parametrize(
    ("site", "start"),
    [(SITE, "2021-06-01"), (Site(-45, 170, 0), "2021-07-01"), (POLAR, "2021-12-01")],
)
@pytest.mark.parametrize(("share", "passes"), [(0.19, False), (0.21, True)])
def test_a_solar_day_needs_a_fifth_of_its_daylight(site, start, share, passes):
    solar_date = (pl.col("time") + pl.duration(minutes=round(4 * site.longitude))).dt.day()
    daylight = clear_days(3, site, start).filter(solar_date == 2, pl.col("sza") <= 85)
    result = check(daylight.slice(len(daylight) // 4, round(share * len(daylight))), site)
    assert result["day_not_island"].unique().to_list() == [passes]


def test_the_polar_night_is_no_island():
    result = check(clear_days(1, POLAR), POLAR)
    assert result["day_not_island"].is_null().all() and result["valid"].all()


def test_an_empty_frame_keeps_its_columns():
    assert check(DAY[:0], SITE).schema == check(DAY, SITE).schema


def test_a_site_is_asked_for():
    with pytest.raises(InputError, match="no site"):
        check(DAY)


def ragged_days(seed):
    """Sparse enough that hours and days fall on both sides of the island limits."""
    frame = mixed_days(14, seed).drop("sza")
    random = np.random.default_rng(seed)
    share = np.repeat(random.choice([0.15, 0.25, 1, 1], len(frame) // 900 + 1), 900)[: len(frame)]
    return frame.with_columns(ghi=np.where(random.random(len(frame)) < share, frame["ghi"], np.nan))


@settings(max_examples=25)
@given(st.integers(0, 1000), cuts(17_000))
def test_chunking_changes_nothing(seed, places):
    frame = ragged_days(seed)
    whole = push_through(QcJob().start, frame)
    assert push_through(QcJob().start, frame, cuts=places).equals(whole)
    masked = frame.fill_nan(None).with_columns(ghi=pl.when(whole["valid"]).then("ghi"))
    assert push_through(MaskFailures, frame, cuts=places).equals(masked)


def test_threads_change_nothing():
    frame = mixed_days(130, seed=1)
    assert check(frame, SITE, threads=3).equals(check(frame, SITE, threads=1))


def test_classify_treats_failed_minutes_as_missing():
    frame = ragged_days(seed=2)
    valid = check(frame, SITE)["valid"]
    masked = frame.with_columns(ghi=pl.when(valid).then("ghi"))
    result = fastsky.classify(frame, SITE, qc=True)
    assert result.equals(fastsky.classify(masked, SITE))
    assert (result["sky_type"].filter(~valid) == SkyType.UNKNOWN).all()
    assert not result["sky_type"].equals(fastsky.classify(frame, SITE)["sky_type"])
