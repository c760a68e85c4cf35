"""Labelled minutes as JSON Lines."""

from __future__ import annotations

import io

import numpy as np
import polars as pl

from fastsky.caelus.sky_types import SkyType
from fastsky.engine.batch import Batch

_NAMES = pl.Series(["", *(sky.name for sky in SkyType)])


def json_lines(minutes: Batch, status: str) -> bytes:
    """A line for each minute, with `time`, `ghi`, `sky_type`, `name` and `status`."""
    if not len(minutes):
        return b""
    frame = pl.DataFrame(
        {
            "time": pl.Series(minutes.time).cast(pl.Datetime("us")).dt.to_string("%FT%T%.fZ"),
            "ghi": pl.Series(minutes["ghi"], nan_to_null=True),
            "sky_type": minutes["sky_type"],
            "name": _NAMES.gather(minutes["sky_type"].astype(np.uint32)),
        }
    )
    text = io.BytesIO()
    frame.with_columns(status=pl.lit(status)).write_ndjson(text)
    return text.getvalue()
