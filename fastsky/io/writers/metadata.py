"""What a Parquet or Arrow file of ours says about itself: JSON under the key `fastsky`."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from fastsky.version import __version__

KEY = b"fastsky"
FORMAT_VERSION = 1


def encode_metadata(metadata: Mapping[str, Any] | None) -> dict[bytes, bytes]:
    stated = {"format_version": FORMAT_VERSION, "fastsky_version": __version__, **(metadata or {})}
    return {KEY: json.dumps(stated).encode()}


def read_metadata(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What `path` states; nothing if it is absent, damaged, or not a file of ours."""
    try:
        with pa.OSFile(os.fspath(path)) as file:
            magic = file.read(6)
            if magic.startswith(b"PAR1"):
                import pyarrow.parquet as pq

                pairs = pq.ParquetFile(file).metadata.metadata
            elif magic == b"ARROW1":
                pairs = pa.ipc.open_file(file).schema.metadata
            else:
                return {}
        stated = json.loads((pairs or {}).get(KEY, b"{}"))
    except (OSError, ValueError, pa.ArrowException):
        return {}
    return stated if isinstance(stated, dict) else {}
