"""The same synthetic rows give the same result and repairs as a frame, a file or many files."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsky
from fastsky import InputWarning, Site, synth
from fastsky.engine.batch import Batch

SITE = Site.bsrn("PAY")
JUNE = int(np.datetime64("2023-06-01", "us").astype(np.int64))


def minutes(count, seed=0):
    rows = Batch.concat(list(synth.generate(count, SITE, seed=seed, start=JUNE)))
    return pl.DataFrame(rows.to_arrow()).select("time", "ghi")


def with_remarks(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        result = function(*arguments, **options)
    texts = (str(warning.message).partition(": ")[2] for warning in caught)
    # Only a frame's rows can be matched with its result's.
    return result, {line for text in texts for line in text.split("; ") if "align" not in line}


def from_files(parts, suffix=".parquet"):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}{suffix}") for number in range(len(parts))]
        for part, path in zip(parts, paths, strict=True):
            (part.write_csv if suffix == ".csv" else part.write_parquet)(path)
        output = Path(folder, "sky.parquet")
        remarks = with_remarks(fastsky.classify_files, paths, output, SITE)[1]
        return pl.read_parquet(output), remarks


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    faults=st.sets(st.sampled_from(["gaps", "repeats", "codes", "reversed", "shuffled"])),
    files=st.integers(2, 6),
    suffix=st.sampled_from([".csv", ".parquet"]),
)
def test_a_frame_a_file_and_many_files_agree(seed, faults, files, suffix):
    random, frame = np.random.default_rng(seed), minutes(3000, seed)
    if "codes" in faults:
        ghi = np.where(random.random(len(frame)) < 0.01, -999, frame["ghi"])
        frame = frame.with_columns(ghi=ghi)
    rows = np.arange(len(frame))
    if "gaps" in faults:
        rows = rows[random.random(len(rows)) > 0.05]
    if "repeats" in faults:
        rows = np.sort(np.append(rows, random.choice(rows, 20)))
    if "reversed" in faults:
        rows = rows[::-1]
    if "shuffled" in faults:
        random.shuffle(rows[100:900])
    frame = frame[rows.copy()]
    expected, remarks = with_remarks(fastsky.classify, frame, SITE)
    assert bool(remarks) == bool(faults - {"gaps"})
    for parts in ([frame], list(frame.iter_slices(len(frame) // files + 1))):
        result, own = from_files(parts, suffix)
        assert result.equals(expected)
        assert own == remarks


@pytest.mark.parametrize("seconds", [10, 45, 55, 60, 90, 150])
def test_an_energy_is_spread_over_its_true_step(tmp_path, seconds):
    time = np.datetime64("2023-06-01T10:00", "ms") + np.arange(50) * np.timedelta64(seconds, "s")
    pl.DataFrame({"time": time, "ghi": 600 * seconds}).write_csv(tmp_path / "joules.csv")
    record = fastsky.read(tmp_path / "joules.csv", units="J/m2")
    assert record.step.total_seconds() == seconds
    assert record.data["ghi"].to_list() == pytest.approx([600] * 50)


def test_a_dim_week_in_a_stated_unit_is_only_warned_of(tmp_path):
    path = tmp_path / "dim.csv"
    minutes(8 * 1440).with_columns(pl.col("ghi") / 30).write_csv(path)
    with pytest.raises(fastsky.InputError, match="too little"):
        fastsky.classify(fastsky.read(path), SITE)
    _, of_frame = with_remarks(fastsky.classify, fastsky.read(path, units="W/m2"), SITE)
    _, of_file = with_remarks(fastsky.classify_files, path, None, SITE, units="W/m2")
    assert of_frame == of_file
    assert any("too little" in remark for remark in of_file)


def test_the_warning_on_many_stations_is_short():
    stations, seconds = np.divmod(np.arange(2000 * 20), 20)
    time = (JUNE + seconds * (1 + stations % 40) * 10**6).astype("datetime64[us]")
    frame = pl.DataFrame({"time": time, "station": stations, "ghi": 0.0})
    with pytest.warns(InputWarning, match="more remarks") as caught:
        fastsky.classify(frame, SITE)
    assert len(caught) == 1
    assert len(str(caught[0].message)) < 5000
