"""Synthetic skies that reach every rule and filter, and a way to push them through the engine."""

import numpy as np

from fastsky.caelus.stream import LabelStream
from fastsky.caelus.thresholds import Settings
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.job import InputNeeds
from fastsky.engine.minutes import RowRepairer
from fastsky.errors import Repairs

START = 28_400_000 * MINUTE
# (share of the clear sky, jitter in W/m²): calm, near each limit of Kv, and wild.
MOODS = [(1, 0.1), (1, 1.2), (1, 1.7), (0.95, 2.2), (0.9, 3), (0.9, 4.2), (0.9, 5.6), (0.9, 7)]
MOODS += [(0.45, 3), (0.35, 4), (0.2, 1), (1.02, 40)]


def restless_sky(seed, minutes, moods=MOODS, faults=True):
    """Columns on a full grid, and which of its minutes have a row."""
    rng = np.random.default_rng(seed)
    lengths = rng.choice([3, 8, 15, 22, 30, 45, 90], minutes)
    mood = np.repeat(rng.integers(len(moods), size=minutes), lengths)[:minutes]
    share, jitter = np.array(moods)[mood].T
    share = np.convolve(np.pad(share, 10, "edge"), np.ones(21) / 21, "valid")
    sza = 60 + rng.choice([5, 22, 40]) * np.sin(np.arange(minutes) / 229 + rng.uniform(0, 7))
    ghicda = np.full(minutes, 700.0)
    ghics = ghicda * 0.9
    ghi = ghics * share + jitter * rng.standard_normal(minutes)
    # One dip in thin cloud makes the half hour of scatter that filter 2 looks for.
    ghi -= (rng.random(minutes) < 0.006) * rng.uniform(30, 110, minutes)
    present = np.ones(minutes, bool)
    for _ in range(rng.integers(minutes // 150 + 1) if faults else 0):
        start = rng.integers(minutes)
        rows = slice(start, start + rng.choice([1, 1, 2, 9, 31, 70]))
        fault = rng.choice([np.nan, np.inf, -np.inf, -9999.9, 0.0])
        present[rows] &= fault != 0
        ghi[rows] = fault or np.nan
    return {"ghi": ghi, "sza": sza, "ghics": ghics, "ghicda": ghicda}, present


def as_batch(columns, present=None):
    batch = Batch(START + MINUTE * np.arange(len(columns["ghi"])), columns)
    return batch if present is None else batch.take(np.flatnonzero(present))


def run_engine(batch, chunk_sizes=None, site=None, filters="reference", **options):
    """Push a record through the feed and the stream, in chunks of these sizes in turn."""
    feed, results = RowRepairer("test", None, Repairs(), 1, InputNeeds()), []
    sizes = np.resize(chunk_sizes or [len(batch) + 1], len(batch) + 1)
    edges = np.concatenate([[0], np.cumsum(sizes)])
    starts = edges[edges < max(len(batch), 1)]
    chunks = [feed.push(batch.slice(a, b)) for a, b in zip(starts, edges[1:], strict=False)]
    stream = None
    for minutes in (minutes for chunk in [*chunks, feed.finish()] for minutes in chunk):
        stream = stream or LabelStream(site, feed.grid, Settings(filters), **options)
        results += stream.push(minutes)
    return Batch.concat([*results, *stream.finish()])


def assert_identical(first, second):
    assert list(first.columns) == list(second.columns)
    np.testing.assert_array_equal(first.time, second.time)
    for name in first.columns:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
