"""CAELUS sky types from 1-minute global horizontal irradiance.

The public interface is what `__all__` lists here and in `fastsky.qc`, `fastsky.detect`,
`fastsky.climate` and `fastsky.plot`. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING

from fastsky.caelus.sky_types import SkyType
from fastsky.errors import InputError, InputWarning
from fastsky.version import __version__

if TYPE_CHECKING:
    from fastsky import climate, detect, plot, qc
    from fastsky.archive import Summary, classify_files
    from fastsky.caelus.thresholds import Thresholds
    from fastsky.classifier import classify
    from fastsky.io import Record, read
    from fastsky.live import LiveClassifier
    from fastsky.site import Site

__all__ = [
    "InputError",
    "InputWarning",
    "LiveClassifier",
    "Record",
    "Site",
    "SkyType",
    "Summary",
    "Thresholds",
    "__version__",
    "classify",
    "classify_files",
    "climate",
    "detect",
    "plot",
    "qc",
    "read",
]

# Loaded on first use, so that a program pays only for the parts that it calls.
_HOMES = {
    "LiveClassifier": "live",
    "Record": "io",
    "Site": "site",
    "Summary": "archive",
    "Thresholds": "caelus.thresholds",
    "classify": "classifier",
    "classify_files": "archive",
    "read": "io",
}


if not TYPE_CHECKING:  # A type checker would take it to mean that any name exists.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'fastsky' has no attribute {name!r}")
        module = importlib.import_module(f"fastsky.{_HOMES.get(name, name)}")
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
