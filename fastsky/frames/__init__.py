"""Jobs on frames in memory: any library's frame in, the same library's out."""

import importlib
from typing import TYPE_CHECKING

__all__ = ["like", "run_frame", "run_stations", "to_table"]

if TYPE_CHECKING:
    from fastsky.frames.libraries import like, to_table
    from fastsky.frames.runner import run_frame, run_stations
else:
    # Loaded on first use: the commands' help needs `signatures`, and must not load Numba.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "runner" if name.startswith("run_") else "libraries"
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
        return globals()[name]
