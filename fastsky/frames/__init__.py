"""Jobs on frames in memory: any library's frame in, the same library's out."""

from fastsky.frames.libraries import like, to_table
from fastsky.frames.runner import run_frame

__all__ = ["like", "run_frame", "to_table"]
