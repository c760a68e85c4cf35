"""Synthetic feeds, and ways to replay them."""

import functools
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

import fastsky
from fastsky import LiveClassifier, Site, synth
from fastsky.engine.batch import Batch

SITE = Site(46.815, 6.944, 491)
START = datetime(2023, 6, 10, 6, tzinfo=UTC)
MINUTE = timedelta(minutes=1)


@functools.cache
def _ghi():
    start = int(START.timestamp()) * 1_000_000
    return Batch.concat(list(synth.generate(3000, SITE, seed=3, start=start)))["ghi"].tolist()


def records(count, start=START, step=MINUTE):
    """(time, ghi) pairs, whose light fits their stamps if they begin at `START`'s time of day."""
    return [
        (start + step * row, _ghi()[int(step * row / MINUTE)] + row % 3) for row in range(count)
    ]


def replay(live, rows):
    """The provisional and the final minutes of one update for each row."""
    updates = [live.update(*row) for row in rows]
    return [m for u in updates for m in u.minutes], [m for u in updates for m in u.final]


def finals(rows, **options):
    """Every final minute of a feed, and the classifier's counts."""
    live = LiveClassifier(SITE, **options)
    return replay(live, rows)[1] + live.flush(), live.counts


def archive(rows, **options):
    """What `classify` gives for the same rows."""
    frame = pl.DataFrame(rows, ["time", "ghi"], orient="row").cast({"ghi": pl.Float64})
    with warnings.catch_warnings(action="ignore", category=fastsky.InputWarning):
        return fastsky.classify(frame, SITE, **options).select("time", "ghi", "sky_type").rows()


def codes(minutes):
    return np.array([minute.sky_type for minute in minutes])
