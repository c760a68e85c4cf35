"""Any job on any number of files and stations, in bounded memory."""

from fastsky.archive.classification import Summary, classify_files
from fastsky.archive.outcome import Run, StationRun
from fastsky.archive.run import run_files

__all__ = ["Run", "StationRun", "Summary", "classify_files", "run_files"]
