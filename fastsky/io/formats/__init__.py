"""The table of formats. A file is read by the first one that recognises its content."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

from fastsky.errors import InputError, Message, Option
from fastsky.io.content import FileContent
from fastsky.io.formats import (
    bom,
    bsrn,
    caelus_data_set,
    columnar,
    delimited,
    json_lines,
    mcclear,
    netcdf,
    noaa,
    pangaea,
    srml,
    tmy3,
    toa5,
    weather_services,
    xlsx,
)
from fastsky.io.layout import Layout
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.lines import wide_encoding


@dataclass(frozen=True)
class Format:
    name: str
    signature: bytes
    """A pattern for the first bytes, once they are decompressed and converted from UTF-16."""
    open: Callable[[FileContent, ReadOptions], Layout]


FORMATS = {
    format.name: format
    for format in (
        Format("parquet", columnar.PARQUET, columnar.open_parquet),
        Format("arrow", columnar.ARROW, columnar.open_arrow),
        Format("netcdf", netcdf.SIGNATURE, netcdf.open_netcdf),
        Format("xlsx", xlsx.SIGNATURE, xlsx.open_xlsx),
        Format("toa5", toa5.SIGNATURE, toa5.open_toa5),
        Format("bsrn", bsrn.SIGNATURE, bsrn.open_bsrn),
        Format("pangaea", pangaea.SIGNATURE, pangaea.open_pangaea),
        Format("mcclear", mcclear.SIGNATURE, mcclear.open_mcclear),
        Format("surfrad", noaa.SURFRAD, noaa.open_surfrad),
        Format("solrad", noaa.SOLRAD, noaa.open_solrad),
        Format("srml", srml.SIGNATURE, srml.open_srml),
        Format("bom", bom.SIGNATURE, bom.open_bom),
        Format("tmy3", tmy3.SIGNATURE, tmy3.open_tmy3),
        Format("jsonl", json_lines.SIGNATURE, json_lines.open_json_lines),
        Format("live-csv", json_lines.LIVE_CSV, json_lines.open_live_csv),
        *(
            Format(name, signature, functools.partial(weather_services.open_service, name))
            for name, signature in weather_services.SIGNATURES.items()
        ),
        Format("midc", delimited.MIDC, delimited.open_delimited),
        Format("caelus", caelus_data_set.SIGNATURE, caelus_data_set.open_caelus),
        Format("csv", b"", delimited.open_delimited),
    )
}

_EXPORT = "Save it as CSV or Parquet."
_FOREIGN = {
    rb'"?TOB1': "a Campbell TOB1 binary table. Convert it to TOA5 with CardConvert.",
    rb'"?TOB2': "a Campbell TOB2 binary table. Convert it to TOA5 with CardConvert.",
    rb'"?TOB3': "a Campbell TOB3 binary table. Convert it to TOA5 with CardConvert.",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password. Save it as xlsx.",
    rb"\x0e\x03\x13\x01|GRIB(?s:...)[\x01\x02]": f"an HDF4 or a GRIB file. {_EXPORT}",
    rb"SQLite format": f"an SQLite database. {_EXPORT}",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a document or a picture. Give a table of measurements.",
    rb"\x1f\x8b|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar": (
        "a tar, 7z, rar or zstd archive, or one archive inside another. Unpack it first."
    ),
    rb"(?i)\s*<(!doctype|html|\?xml)": f"HTML or XML, perhaps from a failed download. {_EXPORT}",
    rb'(?!%b)\s*(\[\s*)?\{\s*"' % json_lines.SIGNATURE: (
        "one JSON document. Save it as JSON Lines, with a record on each line, or as CSV."
    ),
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull.",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def choose(content: FileContent, wanted: str | None) -> Format:
    if wanted is not None and wanted.lower() not in FORMATS:
        raise InputError(
            Message("{} is not one of {}.", Option("input_format", wanted), ", ".join(FORMATS))
        )
    start = content.start()
    if not start:
        raise InputError(
            f"{content.name}: it is empty, with no data rows. Copy or export it again."
        )
    if wanted is not None:
        return FORMATS[wanted.lower()]
    if encoding := wide_encoding(start):
        start = start.decode(encoding, errors="replace").encode()
    start = start.removeprefix(b"\xef\xbb\xbf")
    for signature, what in _FOREIGN.items():
        if re.match(signature, start):
            raise InputError(f"{content.name}: it cannot be read, since it is {what}")
    start = re.sub(rb"\r\n?", b"\n", start)
    format = next(format for format in FORMATS.values() if re.match(format.signature, start))
    if format.name == "csv" and len(_CONTROL.findall(start)) > len(start) // 20:
        raise InputError(
            f"{content.name}: it is binary data of no known format. "
            f"The formats are {', '.join(FORMATS)}."
        )
    return format
