"""Files and frames to batches in the standard columns, and back."""

from fastsky.io.clear_sky import ClearSkyJob
from fastsky.io.inputs import expand_inputs
from fastsky.io.options import ReadOptions
from fastsky.io.record import Record, read
from fastsky.io.sites import read_sites
from fastsky.io.source import Source, open_source, open_table
from fastsky.io.stations import split_stations

__all__ = [
    "ClearSkyJob",
    "ReadOptions",
    "Record",
    "Source",
    "expand_inputs",
    "open_source",
    "open_table",
    "read",
    "read_sites",
    "split_stations",
]
