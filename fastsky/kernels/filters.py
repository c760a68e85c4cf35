"""The four filters on runs of labels (Ruiz-Arias and Gueymard 2023, section 3.2).

Each works on the runs between two barriers, and decides for all of them from one picture. The
first and the last run never change.
"""

from __future__ import annotations

import numpy as np

from fastsky.kernels.indices import BRIGHT
from fastsky.kernels.jit import helper
from fastsky.kernels.rules import CLOUDLESS, SCATTER, THICK, THIN
from fastsky.kernels.runs import merge_runs, relabel
from fastsky.kernels.slots import slot_of
from fastsky.kernels.windows import MAX_SLOTS, ramp_index, results, window_sums

SPIKE_LENGTH = 15
MIN_SCATTER_PATCH, MAX_SCATTER_PATCH = 26, 34
PATCH_LENGTH = 20
"""A cloudless patch is shorter than this, and a thin patch longer."""
LIVELY_BEFORE, LIVELY_AFTER = 14, 15
_MAX_SPIKE_PASSES = 50


@helper
def remove_spikes(
    labels: np.ndarray, kinds: np.ndarray, edges: np.ndarray, count: int, paper: bool
) -> int:
    """Filter 1. Gives the new count of runs."""
    for _ in range(_MAX_SPIKE_PASSES):
        changed, kind = False, kinds[0]
        for run in range(1, count - 1):
            flank, kind = kind, kinds[run]
            before, after = edges[run] - edges[run - 1], edges[run + 2] - edges[run + 1]
            spike = (edges[run + 1] - edges[run] < SPIKE_LENGTH) & (flank == kinds[run + 1])
            if paper:
                spike &= min(before, after) > SPIKE_LENGTH
            else:
                spike &= max(before, after) >= SPIKE_LENGTH
            in_cloud = (flank == SCATTER) | (flank == THICK)
            in_haze = ((flank == THIN) & (kind == CLOUDLESS)) | (
                (flank == CLOUDLESS) & (kind == THIN)
            )
            if spike & (in_cloud | in_haze):
                kinds[run], changed = flank, True
                relabel(labels, edges[run], edges[run + 1], flank)
        if not changed:
            break
        count = merge_runs(kinds, edges, count)
    return count


@helper
def is_between(kinds: np.ndarray, run: int, kind: int, flank: int) -> bool:
    return (kinds[run] == kind) & (kinds[run - 1] == flank) & (kinds[run + 1] == flank)


@helper
def flanks_outweigh(edges: np.ndarray, run: int, end: int) -> bool:
    """Whether both flanks, the second ending at `end`, are together longer than half the run."""
    length = edges[run + 1] - edges[run]
    return 2 * (end - edges[run - 1] - length) > length


@helper
def thin_out_scatter(
    time: np.ndarray,
    ghi: np.ndarray,
    origin: int,
    labels: np.ndarray,
    start: int,
    stop: int,
    paper: bool,
    scratch: np.ndarray,
) -> None:
    """Filter 2, on one scatter patch: its minutes become thin, unless they are lively."""
    width = LIVELY_BEFORE + 1 + LIVELY_AFTER
    first_slot = slot_of(time, origin, start) - LIVELY_BEFORE
    window_sums(time, ghi, origin, start, first_slot, stop - start + width - 1, scratch)
    ramps, lively = results(scratch)[2], 0
    for i in range(stop - start):
        if labels[start + i] & BRIGHT:
            total, highest, count = 0.0, 0.0, 0
            for j in range(i, i + width):
                kv = ramp_index(ramps[j], 1800.0)
                if kv == kv:
                    total, highest, count = total + kv, max(highest, kv), count + 1
            lively |= (total / count / highest > 0.9) << i
    if lively or paper:
        for i in range(stop - start):
            if not (lively >> i) & 1:
                labels[start + i] = THIN


@helper
def _kv_quantile_reaches(
    time: np.ndarray,
    ghi: np.ndarray,
    origin: int,
    start: int,
    stop: int,
    quantile: float,
    limit: float,
    scratch: np.ndarray,
) -> bool:
    """The test of filters 3 and 4, without a sort: only the values around `limit` matter."""
    below, highest_below, lowest_above = 0, -np.inf, np.inf
    ramps = results(scratch)[2]
    for row in range(start, stop, MAX_SLOTS):
        slots = min(MAX_SLOTS, stop - row)
        window_sums(time, ghi, origin, row, slot_of(time, origin, row), slots, scratch)
        for i in range(slots):
            kv = ramp_index(ramps[i], 1800.0)
            below += kv < limit
            highest_below = max(highest_below, kv if kv < limit else -np.inf)
            lowest_above = min(lowest_above, np.inf if kv < limit else kv)
    rank = quantile * (stop - start - 1)
    lower_rank = int(rank)
    if below != lower_rank + 1 or below == stop - start:
        return below <= lower_rank
    return highest_below + (rank - lower_rank) * (lowest_above - highest_below) >= limit


@helper
def absorb_patches(
    time: np.ndarray,
    ghi: np.ndarray,
    origin: int,
    labels: np.ndarray,
    kinds: np.ndarray,
    edges: np.ndarray,
    count: int,
    kind: int,
    scratch: np.ndarray,
) -> int:
    """Filter 3, for cloudless patches inside thin; or filter 4, for thin inside scatter."""
    flank, quantile, limit = (THIN, 0.25, 0.01) if kind == CLOUDLESS else (SCATTER, 0.75, 0.04)
    changed = False
    for run in range(1, count - 1):
        first, last = edges[run], edges[run + 1]
        is_patch = last - first < PATCH_LENGTH if kind == CLOUDLESS else last - first > PATCH_LENGTH
        if (
            is_patch & is_between(kinds, run, kind, flank)
            and flanks_outweigh(edges, run, edges[run + 2])
            and _kv_quantile_reaches(time, ghi, origin, first, last, quantile, limit, scratch)
        ):
            kinds[run], changed = flank, True
            relabel(labels, first, last, flank)
    return merge_runs(kinds, edges, count) if changed else count
