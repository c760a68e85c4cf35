"""The CAELUS data set (Zenodo record 7897639): a zipped CSV for each station and year."""

from __future__ import annotations

from dataclasses import replace

from fastsky.io.content import FileContent
from fastsky.io.formats.delimited import open_delimited
from fastsky.io.layout import Layout
from fastsky.io.read_options import ReadOptions
from fastsky.site import BSRN_STATIONS, Site

SIGNATURE = rb"(?=[^\n]*times_utc)(?=[^\n]*ghicda)(?=[^\n]*longitude)"


def open_caelus(content: FileContent, options: ReadOptions) -> Layout:
    layout = replace(open_delimited(content, options), stamp="center", zone="UTC")
    # Only the file's name, <site>_bsrn_<year>, tells the station.
    for name in (content.path.name, (content.member or "").rpartition("/")[2]):
        code, found, _ = name.upper().partition("_BSRN_")
        if found and code:
            site = Site.bsrn(code) if code in BSRN_STATIONS else None
            return replace(layout, station=code, site=site)
    return layout
