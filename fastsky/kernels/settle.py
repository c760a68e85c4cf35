"""Runs the filters in order, and finds how far no later minute can change a label.

Barriers cut a record into stretches that the filters treat apart. In a stretch that is still
open, labels settle up to an *anchor*: an unfiltered run too long for filters 1 to 3 to change,
across which nothing but its own label and length can act. Those two are all that is carried on.
"""

from __future__ import annotations

import numpy as np

from fastsky.kernels.filters import (
    LIVELY_AFTER,
    MAX_SCATTER_PATCH,
    MIN_SCATTER_PATCH,
    PATCH_LENGTH,
    SPIKE_LENGTH,
    absorb_patches,
    flanks_outweigh,
    is_between,
    remove_spikes,
    thin_out_scatter,
)
from fastsky.kernels.instructions import int64
from fastsky.kernels.jit import helper, kernel
from fastsky.kernels.rules import CLOUDLESS, SCATTER, THIN, UNKNOWN
from fastsky.kernels.runs import (
    LABEL_BITS,
    end_of_run,
    is_barrier,
    read_runs,
)
from fastsky.kernels.slots import next_gap, slot_of
from fastsky.kernels.windows import AFTER, new_scratch

_REACH = LIVELY_AFTER + AFTER


@helper
def _list_anchors(kinds: np.ndarray, edges: np.ndarray, count: int, ends: np.ndarray) -> int:
    anchors = 0
    for run in range(count):
        shortest = SPIKE_LENGTH + 1
        shortest = PATCH_LENGTH if kinds[run] == CLOUDLESS else shortest
        shortest = MAX_SCATTER_PATCH + 1 if kinds[run] == SCATTER else shortest
        if edges[run + 1] - edges[run] >= shortest:
            ends[anchors] = edges[run + 1]
            anchors += 1
    return anchors


@helper
def _awaits_filter_4(kinds: np.ndarray, edges: np.ndarray, run: int, end: int) -> bool:
    """Whether filter 4's verdict on this run or the one before depends on rows after `end`."""
    if run >= 1 and kinds[run] == THIN:
        return kinds[run - 1] == SCATTER
    if run >= 2 and is_between(kinds, run - 1, THIN, SCATTER):
        is_patch = edges[run] - edges[run - 1] > PATCH_LENGTH
        return is_patch and not flanks_outweigh(edges, run - 1, end)
    return False


@kernel
def filter_rows(
    time: np.ndarray,
    ghi: np.ndarray,
    origin: int,
    last_slot: int,
    paper: bool,
    start: int,
    stop: int,
    lead_label: int,
    lead_length: int,
    labels: np.ndarray,
) -> tuple[int, int, int]:
    """Filter rows `start` to `stop` in place. GHI is known up to `last_slot`.

    The lead is the settled run that ends just before `start`, of length 0 if there is none.
    Returns the row up to which labels are settled, and the lead to go on with from there.
    """
    kinds = np.empty(stop - start + 2, np.int8)
    edges, anchor_ends = np.empty(len(kinds) + 1, np.int64), np.empty(len(kinds), np.int64)
    scratch = new_scratch()
    if start == 0 or next_gap(time, origin, start - 1, start + 1) == start:
        lead_length = 0
    row = gap = start
    last_sure_row = 0
    while row < stop:
        if row == gap:
            gap = next_gap(time, origin, row, stop)
            # Filter 2 can judge the rows up to this one on the GHI that has come.
            last_sure_row = last_slot - _REACH - (slot_of(time, origin, row) - row)
        if is_barrier(labels[row] & LABEL_BITS):
            row, lead_length = end_of_run(labels, row, gap), 0
            continue
        count = read_runs(labels, row, gap, lead_label, lead_length, kinds, edges)
        end, anchors, is_open = edges[count], 0, False
        if end - 1 > last_sure_row:
            anchors = _list_anchors(kinds, edges, count, anchor_ends)
            is_open = end == stop and next_gap(time, origin, end - 1, end + 1) > end

        if count >= 3:
            count = remove_spikes(labels, kinds, edges, count, paper)
            patched = False
            for run in range(1, count - 1):
                first, last = edges[run], edges[run + 1]
                is_patch = (last - first >= MIN_SCATTER_PATCH) & (last - first <= MAX_SCATTER_PATCH)
                if is_patch & is_between(kinds, run, SCATTER, THIN):
                    thin_out_scatter(time, ghi, origin, labels, first, last, paper, scratch)
                    patched, is_open = True, is_open or last - 1 > last_sure_row
            if patched:
                count = read_runs(labels, row, gap, lead_label, lead_length, kinds, edges)
            if not paper:
                count = absorb_patches(
                    time, ghi, origin, labels, kinds, edges, count, int64(CLOUDLESS), scratch
                )

        if is_open:
            run = count - 1
            for anchor in range(anchors - 1, -1, -1):
                anchor_end = anchor_ends[anchor]
                while edges[run] >= anchor_end:
                    run -= 1
                if paper or not _awaits_filter_4(kinds, edges, run, anchor_end):
                    row, lead_label, lead_length = anchor_end, kinds[run], anchor_end - edges[run]
                    break
        if count >= 3 and not paper:
            absorb_patches(time, ghi, origin, labels, kinds, edges, count, int64(THIN), scratch)
        if is_open:
            break
        row, lead_length = end, 0

    settled = labels[start:row]
    for i in range(len(settled)):
        settled[i] &= LABEL_BITS
    return row, lead_label if lead_length else UNKNOWN, lead_length
