"""CAELUS written the slow and obvious way, on a full minute grid, to test the engine against."""

from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

UNKNOWN, OVERCAST, THICK, SCATTER, THIN, CLOUDLESS, ENHANCEMENT = range(1, 8)


def windows(values, before, after):
    padded = np.concatenate([np.full(before, np.nan), values, np.full(after, np.nan)])
    return sliding_window_view(padded, before + 1 + after)


def window_count(values, before, after):
    return (~np.isnan(windows(values, before, after))).sum(axis=1)


def window_sum(values, before, after):
    total = np.nansum(windows(values, before, after), axis=1)
    return np.where(window_count(values, before, after) > 0, total, np.nan)


@np.errstate(all="ignore")
def indices(ghi, sza, ghics, ghicda):
    count = window_count(ghi, 14, 15)
    mean = window_sum(ghi, 14, 15) / count
    ramp = np.abs(np.diff(ghi - mean, prepend=np.nan))
    return {
        "kcs": np.where(sza < 87, np.maximum(ghi / ghics, 0), np.nan),
        "km": np.where(sza <= 85, np.maximum(mean / ghicda, 0), np.nan),
        "kv": window_sum(ramp, 14, 15) / 1800,
        "kvf": window_sum(ramp, 4, 5) / 600,
        "coverage": count / 30,
    }


def rule(ghi, sza, kcs, km, kv, kvf):
    if np.isnan([ghi, km, kv, kvf]).any():
        return UNKNOWN
    if sza < 80 and kcs > 1.06 and kv > 0.2 and kvf > 0.2:
        return ENHANCEMENT
    if km > 0.6 and kv < 0.03 and (0.85 < kcs < 1.15 if sza < 75 else 0.8 < kcs < 1.2):
        return CLOUDLESS
    if km < 0.3 and kv < 0.1:
        return OVERCAST
    if km > 0.5 and 0.03 <= kv < 0.08:
        return THIN
    if km < 0.4 and 0.04 <= kv < 0.16:
        return THICK
    return SCATTER


def flanked_runs(labels):
    """(rows, label, flanks' label, their lengths) of each run between two of one label."""
    runs, start = [], 0
    for label, group in groupby(labels.tolist()):
        length = len(list(group))
        runs.append((label, start, length))
        start += length
    for before, (label, start, length), after in zip(runs, runs[1:], runs[2:], strict=False):
        if before[0] == after[0]:
            yield np.arange(start, start + length), label, before[0], (before[2], after[2])


def remove_spikes(labels, paper):
    for _ in range(50):
        previous = labels.copy()
        for rows, label, flank, lengths in flanked_runs(previous):
            long_enough = min(lengths) > 15 if paper else max(lengths) >= 15
            in_cloud = flank in (SCATTER, THICK) and label not in (UNKNOWN, ENHANCEMENT)
            if len(rows) < 15 and long_enough and (in_cloud or {label, flank} == {THIN, CLOUDLESS}):
                labels[rows] = flank
        if (labels == previous).all():
            break


@np.errstate(all="ignore")
def apply_filters(unfiltered, sza, km, kv, paper):
    labels = unfiltered.copy()
    remove_spikes(labels, paper)

    mean_kv = window_sum(kv, 14, 15) / window_count(kv, 14, 15)
    steady = mean_kv / np.fmax.reduce(windows(kv, 14, 15), axis=1) > 0.9
    lively = (sza < 70) & (km > 0.7) & (kv > 0.1) & steady
    for rows, label, flank, _ in list(flanked_runs(labels)):
        is_patch = (label, flank) == (SCATTER, THIN) and 26 <= len(rows) <= 34
        if is_patch and (paper or lively[rows].any()):
            labels[rows[~lively[rows]]] = THIN
    if paper:
        return labels

    for rows, label, flank, lengths in list(flanked_runs(labels)):
        is_patch = (label, flank) == (CLOUDLESS, THIN) and len(rows) < 20
        if is_patch and sum(lengths) > len(rows) / 2 and np.percentile(kv[rows], 25) >= 0.01:
            labels[rows] = THIN
    for rows, label, flank, lengths in list(flanked_runs(labels)):
        is_patch = (label, flank) == (THIN, SCATTER) and len(rows) > 20
        if is_patch and sum(lengths) > len(rows) / 2 and np.percentile(kv[rows], 75) >= 0.04:
            labels[rows] = SCATTER
    return labels


def classify(ghi, sza, ghics, ghicda, filters="reference"):
    """The indices and `sky_type` of every minute of a full grid."""
    ghi = np.where((ghi >= -50) & (ghi <= 2500), ghi, np.nan)
    found = indices(ghi, sza, ghics, ghicda)
    minutes = zip(ghi, sza, found["kcs"], found["km"], found["kv"], found["kvf"], strict=True)
    labels = np.array([rule(*minute) for minute in minutes], dtype=np.int8)
    if filters != "none":
        labels = apply_filters(labels, sza, found["km"], found["kv"], filters == "paper")
    return {**found, "sky_type": labels}
