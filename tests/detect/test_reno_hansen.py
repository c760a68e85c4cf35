"""Reno-Hansen against pvlib."""

import numpy as np
import polars as pl
import pvlib
import pytest

import fastsky
from fastsky import InputError, InputWarning
from fastsky.detect import reno_hansen
from tests.qc.records import NOON, SITE, clear_days, edit, mixed_days
from tests.support import STATIONS, reference

pytestmark = pytest.mark.filterwarnings(
    "ignore:rescaling failed:RuntimeWarning", "ignore::DeprecationWarning:(pvlib|pandas)"
)


def by_pvlib(frame, factor=1.0, step="min", **options):
    """pvlib's flags at the frame's stamps, with NaN rows in the gaps; and its scale."""
    given = frame.select("time", "ghi", "ghics").to_pandas().set_index("time")
    regular = given.asfreq(step)
    clear, _, scale = pvlib.clearsky.detect_clearsky(
        regular["ghi"], factor * regular["ghics"], return_components=True, **options
    )
    return clear[given.index].to_numpy(), scale


def assert_like_pvlib(frame, **options):
    ours = reno_hansen(frame.select("time", "ghi", "ghics"), details=True, **options)
    clear, scale = by_pvlib(frame, **options)
    assert 0 < clear.sum() < len(frame)
    assert (ours["clear_reno_hansen"].fill_null(False).to_numpy() != clear).sum() == 0
    assert ours["scale"].unique().to_list() == [pytest.approx(scale, rel=1e-12)]


@pytest.mark.parametrize("station", STATIONS)
def test_reference_stations_get_pvlibs_flags(station):
    assert_like_pvlib(reference(station))


@pytest.mark.parametrize("station", ["albuquerque_2012", "abashiri_2023"])
def test_inferred_limits_on_reference_stations(station):
    assert_like_pvlib(reference(station)[100_000:140_000], infer_limits=True)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"infer_limits": True},
        {"window_length": 3},
        {"window_length": 31},
        {"window_length": 300, "var_diff": 1, "slope_dev": 900, "upper_line_length": 9000},
        {"mean_diff": 4},
        {"max_diff": 4},
        {"lower_line_length": -0.3},
        {"upper_line_length": 0.3},
        {"var_diff": 0.001},
        {"slope_dev": 0.8},
    ],
    ids=str,
)
def test_every_option_acts_as_in_pvlib(options):
    frame = mixed_days(4, seed=1).with_columns(ghics=pl.col("ghics") * 0.97)
    assert_like_pvlib(frame, **options)
    assert not options or (by_pvlib(frame)[0] != by_pvlib(frame, **options)[0]).any()


@pytest.mark.parametrize("step", [2, 5, 10, 15, 30])
def test_limits_are_inferred_for_the_step(step):
    frame = mixed_days(6, seed=1).filter(pl.col("time").dt.minute() % step == 0)
    ours = reno_hansen(frame, infer_limits=True, stamp="center")["clear_reno_hansen"]
    clear, _ = by_pvlib(frame, step=f"{step}min", infer_limits=True)
    assert 0 < clear.sum() < ours.count()
    assert ours.fill_null(False).to_list() == clear.tolist()


def test_a_window_too_short_for_the_step_is_refused():
    with pytest.raises(InputError, match=r"5 minutes apart.*infer_limits"):
        reno_hansen(clear_days(1).gather_every(5))


@pytest.mark.parametrize("scale", [1.0, 1.3])
def test_a_fixed_scale_is_one_pass_of_pvlib(scale):
    frame = mixed_days(3, seed=2).with_columns(ghics=pl.col("ghics") * 0.85)
    ours = reno_hansen(frame, scale=scale, details=True)
    clear, _ = by_pvlib(frame, factor=scale, max_iterations=1)
    assert ours["clear_reno_hansen"].fill_null(False).to_list() == clear.tolist()
    assert (ours["scale"] == scale).all()
    assert clear.tolist() != reno_hansen(frame)["clear_reno_hansen"].fill_null(False).to_list()


def test_a_scale_that_has_not_settled_is_reported():
    frame = mixed_days(2, seed=3).with_columns(ghics=pl.col("ghics") * 0.85)
    with pytest.warns(InputWarning, match="scale had not settled"):
        assert_like_pvlib(frame, max_iterations=1)


def test_null_where_no_whole_sunlit_window_holds_the_minute():
    frame = edit(clear_days(1), [NOON, NOON + 10, NOON + 21], ghi=np.nan)
    clear = reno_hansen(frame)["clear_reno_hansen"]
    assert clear[NOON - 1 : NOON + 23].to_list() == [True, *[None] * 11, *[True] * 10, None, True]
    assert clear[:200].is_null().all()


def test_absent_rows_act_like_missing_values():
    frame = mixed_days(3, seed=4)
    filled = reno_hansen(frame.upsample("time", every="1m"))
    assert reno_hansen(frame).equals(filled.join(frame, "time", "semi", maintain_order="left"))


def test_a_jittering_clock_changes_nothing():
    frame = mixed_days(2, seed=4)
    seconds = pl.Series(np.random.default_rng(0).integers(-3, 4, len(frame)))
    jittered = frame.with_columns(pl.col("time") + pl.duration(seconds=seconds))
    assert reno_hansen(jittered).drop("time").equals(reno_hansen(frame).drop("time"))


def test_holes_in_the_clear_sky_act_as_in_pvlib():
    frame = mixed_days(3, seed=6)
    holes = np.random.default_rng(0).integers(0, len(frame), 80)
    with pytest.warns(InputWarning, match="ghics"):
        assert_like_pvlib(edit(edit(frame, holes[:40], ghics=np.nan), holes[40:], ghics=0))


def test_a_record_shorter_than_a_window_has_no_verdict():
    result = reno_hansen(clear_days(1)[NOON : NOON + 9])
    assert result["clear_reno_hansen"].to_list() == [None] * 9


def test_the_built_in_clear_sky_is_the_classifiers():
    frame = mixed_days(2, seed=5).select("time", "ghi")
    ours = reno_hansen(frame, SITE)["clear_reno_hansen"]
    clear, _ = by_pvlib(fastsky.classify(frame, SITE, indices=True))
    assert clear.any()
    assert ours.fill_null(False).to_list() == clear.tolist()


def test_without_site_or_clear_sky_both_remedies_are_named():
    with pytest.raises(InputError, match=r"no site.*ghics"):
        reno_hansen(clear_days(1).select("time", "ghi"))


@pytest.mark.parametrize(
    "options",
    [
        {"window_length": 2},
        {"window_length": 10.5},
        {"scale": 0},
        {"scale": "fit"},
        {"mean_diff": float("nan")},
        {"var_diff": None},
        {"max_iterations": 0},
        {"lower_line_length": 20},
        {"max_diff": 50, "infer_limits": True},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        reno_hansen(clear_days(1), **options)
