"""CAELUS's four filters (Ruiz-Arias and Gueymard 2023, section 3.2), on runs of labels.

1. The spike filter: a run of under 15 minutes takes the label of its two equal neighbours.
2. About half an hour of scatter inside thin becomes thin, but for its lively minutes.
3. A short cloudless patch inside thin becomes thin.
4. A long thin patch inside scatter becomes scatter.

`kinds[k]` is the label of rows `edges[k]` to `edges[k + 1]`. Barriers (unknown, enhancement, an
absent minute) cut a record into stretches that the filters treat apart, and whose first and last
runs never change. In a stretch that is still open, labels settle up to an *anchor*: an unfiltered
run too long for filters 1 to 3 to change, across which nothing but its own label and length can
act. Those two are all that is carried on.
"""

from __future__ import annotations

import numpy as np

from fastsky.caelus.indices import AFTER, MAX_SLOTS, new_scratch, ramp_index, results, window_sums
from fastsky.caelus.rules import BRIGHT, CLOUDLESS, ENHANCEMENT, SCATTER, THICK, THIN, UNKNOWN
from fastsky.engine.grid import next_gap, slot_of
from fastsky.engine.instructions import VECTOR_BYTES, int64, matching_bytes
from fastsky.engine.jit import helper, kernel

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
