"""Faults to plant in a record, and synthetic records to plant them in."""

import functools
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from fastsky import Site, synth
from fastsky.engine.batch import Batch
from fastsky.sky.model import SkyModel

BOULDER = Site.bsrn("BOS")
TIME, GHI = pl.col("time"), pl.col("ghi")


@functools.cache
def weather(days=120, site=BOULDER, start="2023-02-01", seed=1):
    """Synthetic clouds, stamped in UTC from the site's midnight on, with the built-in curves."""
    first = np.datetime64(start, "us") - np.timedelta64(round(4 * site.longitude), "m")
    rows = synth.generate(days * 1440, site, seed=seed, start=int(first.astype(int)), curves=True)
    return pl.DataFrame(Batch.concat(list(rows)).to_arrow())


def measured(*arguments, **options):
    return weather(*arguments, **options).select("time", "ghi")


def clear(days=1, site=BOULDER, start="2023-06-01"):
    frame = measured(days, site, start)
    ghics = SkyModel(site).at(frame["time"].dt.epoch("us").to_numpy(), ["ghics"])["ghics"]
    return frame.with_columns(ghi=ghics.round(1))


def days_of(frame, site, first, count):
    """Whether a row lies in so many days from the `first` of the record, by solar midnights."""
    lead = timedelta(minutes=round(4 * site.longitude))
    date = (frame["time"][0] + lead + timedelta(hours=12)).date()
    start = datetime(date.year, date.month, date.day, tzinfo=UTC) - lead + timedelta(first)
    return TIME.is_between(start, start + timedelta(count), closed="left")


def late(frame, where, minutes):
    return frame.with_columns(
        time=pl.when(where).then(TIME + timedelta(minutes=minutes)).otherwise(TIME)
    )


def scaled(frame, where, gain):
    return frame.with_columns(ghi=pl.when(where).then(GHI * gain).otherwise(GHI))


def means(frame, minutes, stamp="start"):
    """A logger's coarser table."""
    table = frame.group_by_dynamic("time", every=f"{minutes}m").agg(pl.all().mean())
    after = {"start": 0, "center": (minutes - 1) / 2, "end": minutes - 1}[stamp]
    return table.with_columns(TIME + timedelta(minutes=after))


def labels_returned(sound, result):
    """The share of the sound record's daylight labels that a result has too."""
    both = sound.filter(pl.col("sky_type") > 1).join(result, on="time", how="left")
    return (both["sky_type"] == both["sky_type_right"]).fill_null(False).mean()
