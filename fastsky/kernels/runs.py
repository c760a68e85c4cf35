"""Labels as runs: `kinds[k]` is the label of rows `edges[k]` to `edges[k + 1]`."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.indices import BRIGHT
from fastsky.kernels.instructions import VECTOR_BYTES, matching_bytes
from fastsky.kernels.jit import helper, kernel
from fastsky.kernels.rules import ENHANCEMENT, UNKNOWN

LABEL_BITS = BRIGHT - 1


@helper
def is_barrier(label: int) -> bool:
    """No filter changes such a run or uses it as a flank. An absent minute is one too."""
    return (label == UNKNOWN) | (label == ENHANCEMENT)


@helper
def end_of_run(labels: np.ndarray, row: int, stop: int) -> int:
    label = labels[row] & LABEL_BITS
    while row + VECTOR_BYTES <= stop:
        same = matching_bytes(labels, row, LABEL_BITS, label)
        row += same
        if same < VECTOR_BYTES:
            return row
    while row < stop and labels[row] & LABEL_BITS == label:
        row += 1
    return row


@helper
def read_runs(
    labels: np.ndarray,
    row: int,
    stop: int,
    lead_label: int,
    lead_length: int,
    kinds: np.ndarray,
    edges: np.ndarray,
) -> int:
    """List the runs from `row` to the next barrier, after a lead run that ends there, if any."""
    kinds[0], edges[0] = lead_label, row - lead_length
    count = 1 if lead_length else 0
    while row < stop and not is_barrier(labels[row] & LABEL_BITS):
        kinds[count], edges[count] = labels[row] & LABEL_BITS, row
        count += count == 0 or kinds[count] != kinds[count - 1]
        row = end_of_run(labels, row, stop)
    edges[count] = row
    return count


@helper
def relabel(labels: np.ndarray, start: int, stop: int, label: int) -> None:
    rows = labels[start:stop]
    for i in range(len(rows)):
        rows[i] = (rows[i] & BRIGHT) | label


@helper
def merge_runs(kinds: np.ndarray, edges: np.ndarray, count: int) -> int:
    """Join neighbours of one label, and give the new count."""
    merged = 1
    for run in range(1, count):
        kinds[merged], edges[merged] = kinds[run], edges[run]
        merged += kinds[merged] != kinds[merged - 1]
    edges[merged] = edges[count]
    return merged


@kernel
def between_barriers(labels: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    """The rows after a range's first barrier and after its last; (-1, -1) if it has none."""
    while start < stop and not is_barrier(labels[start] & LABEL_BITS):
        start += 1
    while stop > start and not is_barrier(labels[stop - 1] & LABEL_BITS):
        stop -= 1
    return (start + 1, stop) if start < stop else (-1, -1)
