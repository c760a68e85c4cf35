"""The engine against the plain oracle, for any chunking and any number of threads."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsky
from fastsky import Site, SkyType
from fastsky.caelus import stream as labels
from fastsky.engine import threads
from fastsky.engine.batch import Batch
from tests.caelus import oracle
from tests.caelus.skies import MOODS, as_batch, assert_identical, restless_sky, run_engine

seeds = st.integers(0, 2**32)
chunkings = st.lists(st.sampled_from([1, 2, 7, 29, 30, 31, 61, 500]), min_size=1, max_size=4)
filter_sets = st.sampled_from(["reference", "paper", "none"])
mood_sets = st.sampled_from([MOODS, MOODS[:4], MOODS[3:8], MOODS[4:8] + MOODS[-1:]])


def assert_matches_oracle(result, columns, present, filters):
    for name, expected in oracle.classify(**columns, filters=filters).items():
        np.testing.assert_allclose(result[name], expected[present], rtol=0, atol=1e-9, err_msg=name)


@given(seeds, st.integers(1, 2500), mood_sets, filter_sets, chunkings)
def test_any_chunking_gives_the_oracles_result(seed, minutes, moods, filters, chunk_sizes):
    columns, present = restless_sky(seed, minutes, moods)
    batch = as_batch(columns, present)
    whole = run_engine(batch, filters=filters, indices=True)
    assert_matches_oracle(whole, columns, present, filters)
    assert_identical(whole, run_engine(batch, chunk_sizes, filters=filters, indices=True))
    np.testing.assert_array_equal(run_engine(batch, filters=filters)["sky_type"], whole["sky_type"])


@pytest.mark.parametrize("filters", ["reference", "paper"])
def test_a_long_record_minute_by_minute_reaches_every_filter(filters):
    parts = [restless_sky(7, 12_000, moods) for moods in (MOODS, MOODS[:4], MOODS[2:6])]
    columns = {name: np.concatenate([part[name] for part, _ in parts]) for name in parts[0][0]}
    present = np.concatenate([rows for _, rows in parts])
    result = run_engine(as_batch(columns, present), [1], filters=filters, indices=True)
    assert_matches_oracle(result, columns, present, filters)

    despiked = oracle.classify(**columns, filters="none")["sky_type"]
    oracle.remove_spikes(despiked, paper=filters == "paper")
    changes = set(zip(despiked[present].tolist(), result["sky_type"].tolist(), strict=True))
    assert (oracle.SCATTER, oracle.THIN) in changes
    if filters == "reference":
        assert {(oracle.CLOUDLESS, oracle.THIN), (oracle.THIN, oracle.SCATTER)} <= changes


@given(seeds, st.integers(2, 9), st.sampled_from([None, [700], [20_000]]), mood_sets)
def test_threads_change_nothing(seed, thread_count, chunk_sizes, moods):
    batch = as_batch(*restless_sky(seed, 45_000 if chunk_sizes == [20_000] else 3000, moods))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "MIN_ROWS_PER_THREAD", 20)
        patch.setattr(labels, "_RANGE_ROWS", 50 + seed % 3000)
        shared = run_engine(batch, chunk_sizes, indices=True, threads=thread_count)
    assert_identical(run_engine(batch, indices=True), shared)


@given(seeds, st.sampled_from([-90, -75.1, 0, 46.8, 82.5]), st.floats(-180, 180), chunkings)
def test_the_built_in_sky_is_the_same_in_any_chunks(seed, latitude, longitude, chunk_sizes):
    columns, present = restless_sky(seed, 2000)
    batch, site = as_batch({"ghi": columns["ghi"]}, present), Site(latitude, round(longitude), 0)
    whole = run_engine(batch, site=site, indices=True)
    assert_identical(whole, run_engine(batch, chunk_sizes, site=site, indices=True))
    np.testing.assert_array_equal(run_engine(batch, site=site)["sky_type"], whole["sky_type"])
    supplied = Batch(whole.time, {name: whole[name] for name in ("ghi", "sza", "ghics", "ghicda")})
    np.testing.assert_array_equal(run_engine(supplied)["sky_type"], whole["sky_type"])


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (100, 100, SkyType.THIN_CLOUDS),
        (2500, 100, SkyType.SCATTER_CLOUDS),
        (100, 2500, SkyType.SCATTER_CLOUDS),
        (1000, 1000, SkyType.THIN_CLOUDS),
    ],
)
@pytest.mark.parametrize("chunk_sizes", [None, [1], [333]])
def test_a_thin_run_of_days_under_the_midnight_sun(before, after, expected, chunk_sizes):
    swing = np.repeat([5.0, 1.7, 5.0], [before, 3 * 1440, after])
    level = np.full(len(swing), 400.0)
    ghi = 0.8 * level + swing * (-1.0) ** np.arange(len(swing))
    columns = {"ghi": ghi, "sza": level * 0 + 72, "ghics": level, "ghicda": level}
    result = run_engine(as_batch(columns), chunk_sizes, indices=True)
    assert_matches_oracle(result, columns, slice(None), "reference")
    assert (result["sky_type"][before + 30 : -after - 30] == expected).all()


@given(seeds, st.booleans(), st.integers(1, 3), st.sampled_from([None, "swap", "repeat", "hole"]))
def test_screening_on_the_way_equals_checking_first(seed, faults, thread_count, flaw):
    columns, present = restless_sky(seed, 9000, faults=faults)
    columns["ghi"][np.abs(columns["ghi"]) > 2500] = np.nan
    row = seed % (present.sum() - 1)
    if flaw == "hole":
        columns["ghicda"][np.flatnonzero(present)[row]] = -9999
    batch = as_batch(columns, present)
    rows = np.arange(len(batch))
    if flaw == "swap":
        rows[[row, row + 1]] = row + 1, row
    elif flaw == "repeat":
        rows = np.insert(rows, row, row)
    frame = batch.take(rows).to_arrow()
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(threads, "MIN_ROWS_PER_THREAD", 20)
        patch.setattr(labels, "_RANGE_ROWS", 2500)
        result = fastsky.classify(frame, indices=True, threads=thread_count)
    assert result.to_batches() == [
        run_engine(batch, [1000], indices=True).to_arrow().select(result.column_names)
    ]
    # The audit may have doubts of its own about so made-up a sky.
    told = "".join(str(warning.message) for warning in caught)
    repairs = {"swap": "order sorted", "repeat": "repeated rows", "hole": "ghicda values outside"}
    assert [name for name, words in repairs.items() if words in told] == ([flaw] if flaw else [])
