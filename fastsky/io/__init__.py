"""Reads files and frames as batches in the standard columns, and writes results."""

from fastsky.io.paths import expand_inputs
from fastsky.io.read_options import ReadOptions
from fastsky.io.record import Record, read
from fastsky.io.sites import read_sites
from fastsky.io.source import Source, open_source, open_table
from fastsky.io.supplied_sky import ClearSkyJob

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
]
