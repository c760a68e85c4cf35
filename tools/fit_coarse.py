"""Fit the thresholds for records logged every 2 to 15 minutes, and judge them.

    python tools/fit_coarse.py RECORD.parquet... [--steps 3 5 10] [--write]

Each record is one station's minutes with `time`, `ghi`, `sza`, `ghics` and `ghicda`. It is averaged
to each step. The truth is the majority of the labels that its minutes get. The table that is
printed judges each record of a year with thresholds that were fitted without it. `--write` then
fits to all of them, and replaces fastsky/coarse_thresholds.json.

Each threshold leaves as large a share of the minutes that it bears on below it as the paper's
does at one minute. Then a few nearby limits are tried for cloudless, and thin gets the limit that
gives it its true share. Thin's, overcast's and thick's are lowered if that spares scatter's share.
Every station weighs the same.
"""

import argparse
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from fastsky import SkyType, Thresholds
from fastsky.caelus.stream import CURVE_NAMES, LabelStream
from fastsky.caelus.thresholds import Settings
from fastsky.coarse import FITS, as_minutes, majorities
from fastsky.engine.batch import DAY, Batch
from fastsky.engine.grid import Grid
from fastsky.engine.steps import MAX_COARSE_STEP

PAPER = Thresholds()
TYPES = tuple(SkyType)[1:]
# Each threshold's index, and the minutes that it bears on.
BEARS_ON = {
    "cloudless_max_kv": ("kv", lambda x: (x["km"] > 0.6) & (abs(x["kcs"] - 1) < 0.15)),
    "thin_max_kv": ("kv", lambda x: x["km"] > PAPER.thin_min_km),
    "overcast_max_kv": ("kv", lambda x: x["km"] < PAPER.overcast_max_km),
    "thick_min_kv": ("kv", lambda x: x["km"] < PAPER.thick_max_km),
    "thick_max_kv": ("kv", lambda x: x["km"] < PAPER.thick_max_km),
    "enhancement_min_kv": ("kv", lambda x: (x["sza"] < 80) & (x["km"] > 0.5)),
    "enhancement_min_kvf": ("kvf", lambda x: (x["sza"] < 80) & (x["km"] > 0.5)),
}
SHARE_TOLERANCE = 0.02


def labelled(minutes, thresholds=PAPER, indices=False):
    grid = Grid.fit(minutes.time, "center")
    stream = LabelStream(None, grid, Settings(thresholds=thresholds), indices=indices)
    return Batch.concat([*stream.push(minutes), *stream.finish()])


class Record:
    def __init__(self, path):
        frame = pl.read_parquet(path).upsample("time", every="1m")
        columns = {name: frame[name].to_numpy() for name in ("ghi", *CURVE_NAMES)}
        self.name = Path(path).stem
        self.minutes = labelled(
            Batch(frame["time"].dt.epoch("us").to_numpy(), columns), indices=True
        )
        self.is_year = np.ptp(self.minutes.time) > 300 * DAY


class Averaged:
    """A record at one step: the minutes drawn between its means, and its true labels."""

    def __init__(self, record, step):
        rows = record.minutes.slice(0, len(record.minutes) // step * step)
        self.record, self.step, self.firsts = record, step, rows.time[::step].copy()
        means = {name: mean_of(rows[name], step) for name in ("ghi", *CURVE_NAMES)}
        means = Batch(self.firsts, means)
        self.drawn = as_minutes(means, means.time, step, 0, len(means))
        self.truth = majorities(rows, self.firsts, step)[0]
        self.true_shares = shares(rows["sky_type"])
        self.indices = [daylight(x) for x in (record.minutes, labelled(self.drawn, indices=True))]

    def labels(self, thresholds):
        return majorities(labelled(self.drawn, thresholds), self.firsts, self.step)[0]

    def right(self, labels):
        return np.mean((labels == self.truth)[self.truth != SkyType.UNKNOWN])


def mean_of(values, step):
    """A logger's mean, which needs half of its minutes."""
    values = values.reshape(-1, step)
    count = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(2 * count >= step, count, np.nan)


def daylight(rows):
    known = rows["sky_type"] != SkyType.UNKNOWN
    return {name: rows[name][known][::7] for name in ("sza", "km", "kcs", "kv", "kvf")}


def shares(labels):
    counts = np.bincount(labels, minlength=len(SkyType) + 1)[SkyType.OVERCAST :]
    return counts / counts.sum()


def pooled(records, which, index, chosen):
    """An index's values at the chosen minutes of all records, and their weights."""
    tables = [record.indices[which] for record in records]
    parts = [table[index][chosen(table)] for table in tables]
    weights = [np.full(len(p), 1 / len(t[index])) for p, t in zip(parts, tables, strict=True)]
    return np.concatenate(parts), np.concatenate(weights)


def quantile(values, weights, share):
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def match_quantiles(records):
    fitted = {}
    for name, (index, chosen) in BEARS_ON.items():
        values, weights = pooled(records, 0, index, chosen)
        share = np.average(values < getattr(PAPER, name), weights=weights)
        fitted[name] = quantile(*pooled(records, 1, index, chosen), share)
    fitted["thin_min_kv"] = fitted["cloudless_max_kv"]
    # Kcs comes last, and gives enhancement the share that it has at one minute.
    wanted = sum(record.true_shares[-1] for record in records)
    kv, kvf = fitted["enhancement_min_kv"], fitted["enhancement_min_kvf"]
    lively = pooled(
        records, 1, "kcs", lambda x: (x["sza"] < 80) & (x["kv"] > kv) & (x["kvf"] > kvf)
    )
    fitted["enhancement_min_kcs"] = quantile(*lively, 1 - wanted / lively[1].sum())
    return fitted


def fit(records):
    thin, years = TYPES.index(SkyType.THIN_CLOUDS), [own.record.is_year for own in records]
    true_shares = np.array([record.true_shares for record in records])

    def tried(fitted):
        """The accuracy less the worst share's excess error, that excess, and the shares."""
        labels = [record.labels(replace(PAPER, **fitted)) for record in records]
        found = np.array([shares(own) for own in labels])
        excess = max(np.abs(found - true_shares)[years].max() - SHARE_TOLERANCE, 0)
        right = np.mean([own.right(theirs) for own, theirs in zip(records, labels, strict=True)])
        return right - excess, excess, found

    fitted = match_quantiles(records)
    limits = fitted["cloudless_max_kv"] * np.array([1.0, 1.07, 1.14, 1.21, 1.28])
    trials = (fitted | {"cloudless_max_kv": kv, "thin_min_kv": kv} for kv in limits)
    fitted = max(trials, key=lambda trial: tried(trial)[0])
    for _ in range(2):
        fitted["thin_max_kv"] *= (
            true_shares[:, thin].sum() / tried(fitted)[2][:, thin].sum()
        ) ** 0.6
    for name in ("thin_max_kv", "overcast_max_kv", "thick_max_kv"):
        trials = (fitted | {name: fitted[name] * 0.95**n} for n in range(4))
        fitted = min(trials, key=lambda trial: tried(trial)[1])
    return {name: float(f"{value:.4g}") for name, value in fitted.items()}


def judge(records):
    """The years' mean accuracy, recalls and largest error of a share; and the worst such."""
    rows = []
    for own in (record for record in records if record.record.is_year):
        fitted = fit([other for other in records if other is not own])
        labels = own.labels(replace(PAPER, **fitted))
        recall = [np.mean(labels[own.truth == kind] == kind) for kind in TYPES]
        error = np.abs(shares(labels) - own.true_shares).max()
        rows.append([own.right(labels), *recall, error])
    rows = 100 * np.array(rows)
    return *rows.mean(axis=0), rows[:, -1].max()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("records", nargs="+")
    parser.add_argument("--steps", nargs="+", type=int, default=range(2, MAX_COARSE_STEP + 1))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    records = [Record(path) for path in arguments.records]
    stored = json.loads(FITS.read_text()) | {"fitted_to": [record.name for record in records]}
    print("| Step | Right |", " | ".join(kind.name for kind in TYPES), "| Share, mean (worst) |")
    for step in arguments.steps:
        averaged = [Averaged(record, step) for record in records]
        right, *recall, error, worst = judge(averaged)
        print(
            f"| {step} | {right:.1f} |",
            *(f"{one:.0f} |" for one in recall),
            f"{error:.1f} ({worst:.1f}) |",
            flush=True,
        )
        if arguments.write:
            stored["thresholds"][str(step)] = fit(averaged)
            scores = [round(float(one), 1) for one in (right, *recall)]
            stored.setdefault("right_and_recall", {})[str(step)] = scores
    if arguments.write:
        # A line for each step.
        FITS.write_text(
            re.sub(r'("\d+":|"thresholds"|"right_and)', r"\n  \1", json.dumps(stored)).replace(
                " \n", "\n"
            )
            + "\n"
        )


if __name__ == "__main__":
    main()
