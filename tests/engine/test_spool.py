import pickle
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsky.engine import arrays, sorting
from fastsky.engine.batch import Batch
from fastsky.engine.spool import Spool
from fastsky.errors import Repairs


def mixed(rows):
    text = pa.array([None if n % 3 else str(n) for n in range(rows)], pa.string())
    columns = {
        "ghi": np.where(np.arange(rows) % 2, np.nan, 1.5),
        "code": np.arange(rows).astype(np.int8),
        "text": text,
        "coded": text.dictionary_encode(),
    }
    return Batch(np.arange(rows), columns)


@pytest.mark.parametrize("limit", [0, 500, 2**20])
def test_batches_come_back_as_they_went_in_any_number_of_times(limit):
    batches = [mixed(10), mixed(0), mixed(100).slice(37, 60)]
    spool = Spool(limit)
    for batch in batches:
        spool.append(batch)
        assert spool[0].to_arrow().equals(batches[0].to_arrow())
    for _ in range(2):
        for back, batch in zip(spool, batches, strict=True):
            assert back.to_arrow().equals(batch.to_arrow())
            assert isinstance(back["code"], np.ndarray)


def test_a_spool_in_a_folder_can_be_sent_and_holds_only_its_slices(tmp_path):
    spool, whole = Spool(0, folder=tmp_path), mixed(20_000)
    del whole.columns["coded"]
    for start in range(3):
        spool.append(whole.slice(start, start + 2))
    copy = pickle.loads(pickle.dumps(spool.select([2, 0])))
    assert [batch.time.tolist() for batch in copy] == [[2, 3], [0, 1]]
    assert next(tmp_path.iterdir()).stat().st_size < 5000


stamps = st.lists(st.integers(-12, 12), max_size=12)


@given(
    files=st.lists(st.lists(stamps, min_size=1, max_size=4), min_size=1, max_size=5),
    sizes=st.tuples(*[st.integers(1, 9)] * 3),
)
def test_the_sort_is_stable_with_files_in_order_of_their_earliest_stamp(files, sizes):
    serial = iter(range(10_000))
    rows = [[[(time, next(serial)) for time in chunk] for chunk in file] for file in files]
    whole = [[row for chunk in file for row in chunk] for file in rows]
    ordered = sorted(filter(None, whole), key=lambda file: min(file)[0])
    expected = sorted((row for file in ordered for row in file), key=lambda row: row[0])

    def as_batch(chunk):
        time, number = np.array(chunk, np.int64).reshape(-1, 2).T
        return Batch(time, {"number": number})

    with pytest.MonkeyPatch.context() as patch:
        for name, size in zip(["RUN_ROWS", "BLOCK_ROWS", "MERGE_ROWS"], sizes, strict=True):
            patch.setattr(sorting, name, size)
        patch.setattr(sorting, "OVERLAP_ROWS", sum(sizes))
        patch.setattr(sorting, "MERGED_RUNS", 2)
        result = Batch.concat(
            list(sorting.sort_files((map(as_batch, file) for file in rows), Repairs()))
        )
    assert list(zip(result.time.tolist(), result["number"].tolist(), strict=True)) == expected


def test_the_sort_holds_far_less_than_its_input(monkeypatch):
    for name, size in [("RUN_ROWS", 50_000), ("BLOCK_ROWS", 1000), ("MERGE_ROWS", 20_000)]:
        monkeypatch.setattr(sorting, name, size)
    monkeypatch.setattr(sorting, "Spool", lambda: Spool(0))
    random, rows, last, count = np.random.default_rng(0), 1_000_000, -1, 0
    batches = (
        Batch(random.integers(0, 10**9, 50_000), {"ghi": np.zeros(50_000)}) for _ in range(20)
    )
    tracemalloc.start()
    try:
        for batch in sorting.sort_files([batches], Repairs()):
            assert (np.diff(batch.time, prepend=last) >= 0).all()
            last, count = batch.time[-1], count + len(batch)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == rows
    assert peak < 16 * rows / 3


def test_the_sort_holds_no_more_for_more_files_that_overlap(monkeypatch):
    for name, size in [("OVERLAP_ROWS", 20_000), ("BLOCK_ROWS", 1000), ("MERGE_ROWS", 10_000)]:
        monkeypatch.setattr(sorting, name, size)
    monkeypatch.setattr(sorting, "Spool", lambda limit=0: Spool(0))
    monkeypatch.setattr(arrays, "_POOLED_BYTES", 2**40)  # Arrow's pool is not traced.
    copies, rows, count = 600, 1000, 0
    files = ([Batch(np.arange(rows), {"copy": np.full(rows, n)})] for n in range(copies))
    tracemalloc.start()
    try:
        for batch in sorting.sort_files(files, Repairs()):
            assert (batch.time * copies + batch["copy"] == count + np.arange(len(batch))).all()
            count += len(batch)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == copies * rows
    assert peak < 16 * count / 2
