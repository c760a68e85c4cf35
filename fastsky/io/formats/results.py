"""What fastsky's own Parquet and Arrow results state of themselves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def result_facts(metadata: Mapping[bytes, bytes], name: str) -> dict[str, Any]:
    return {}
