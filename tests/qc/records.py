"""Synthetic records, and a way to push them through a stage in chosen chunks."""

from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
from hypothesis import strategies as st

from fastsky import Site
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.engine.job import Station, run_stage
from fastsky.errors import Repairs
from fastsky.sky.model import sun_at

SITE = Site(40.0, 0.0, 500)
SITE_OPTIONS = ["--lat", "40", "--lon", "0", "--elevation", "500"]
POLAR = Site(-89.98, 139.0, 2800)
NOON = 720


def clear_days(days, site=SITE, start="2021-06-01", a=1100.0, b=1.2, c=0.1, e=-0.7):
    """Cloudless minutes that follow Long and Ackerman's forms exactly."""
    time = pd.date_range(start, periods=days * 1440, freq="min", tz="UTC", unit="us")
    sza = np.degrees(np.arccos(sun_at(time.asi8, site)[0]))
    mu = np.cos(np.radians(sza)).clip(1e-9)
    ghi = np.where(mu > 1e-9, a * mu**b, 0.0)
    dhi = ghi * np.minimum(c * mu**e, 1)
    columns = {"ghi": ghi, "dhi": dhi, "dni": (ghi - dhi) / mu, "ghics": ghi}
    return pl.DataFrame({"time": time, "sza": sza, **columns})


def mixed_days(days, seed, site=SITE, start="2021-06-01"):
    """Clear spells between broken clouds, stuck values, missing values and absent rows."""
    random = np.random.default_rng(seed)
    frame = clear_days(days, site, start)
    count = len(frame)
    haze = np.repeat(random.uniform(0.93, 1.02, days), 1440)
    ghi, dhi, dni = (frame[name].to_numpy() * haze for name in ("ghi", "dhi", "dni"))
    present = np.ones(count, bool)

    def spells(number, longest):
        starts = random.integers(0, count, number * days)
        return [slice(first, first + random.integers(1, longest)) for first in starts]

    for spell in spells(4, 150):
        shade = random.uniform(0, 1, len(dni[spell]))
        ghi[spell] = dhi[spell] + (ghi[spell] - dhi[spell]) * shade
        dni[spell] *= shade
    ghi += random.normal(0, 0.3, count)
    for values in (ghi, dhi, dni):
        for spell in spells(1, 60):
            values[spell] = values[spell.start]
        for spell in spells(1, 20):
            values[spell] = np.nan
    for spell in spells(2, 5) + spells(1, 300):
        present[spell] = False
    return frame.with_columns(ghi=ghi, dhi=dhi, dni=dni).filter(present)


def edit(frame, rows, **values):
    """A copy with these columns set in these rows."""
    columns = {name: frame[name].to_numpy(writable=True).copy() for name in values}
    for name, value in values.items():
        columns[name][rows] = value
    return frame.with_columns(**columns)


def cuts(rows):
    """Where to cut a record: anywhere, with empty chunks, or evenly."""
    anywhere = st.lists(st.integers(0, rows), max_size=8).map(sorted)
    return anywhere | st.integers(200, 3000).map(lambda size: list(range(0, rows, size)))


def push_through(start, frame, site=SITE, cuts=(), threads=1):
    """What the stage `start(station)` gives for a clean frame, as one frame."""
    time = frame["time"].dt.epoch("us").to_numpy()
    rows = Batch(time, {name: frame[name].to_numpy() for name in frame.drop("time").columns})
    grid = Grid.fit(time, "center")
    station = Station("test", None, site, grid, frozenset(rows.columns), Repairs(), threads)
    chunks = (rows.slice(*span) for span in pairwise([0, *cuts, len(rows)]))
    return pl.from_arrow(Batch.concat(list(run_stage(start(station), chunks))).to_arrow())
