"""Fit the constants of the `forecast` rule for provisional labels, and judge them.

    python tools/fit_forecast.py RECORD.parquet... [--write]

Each record is one station's minutes with `time`, `ghi`, `sza`, `ghics` and `ghicda`. The tables
that are printed judge each station with constants that were fitted without it. `--write` then
fits to all of them, and replaces fastsky/live/forecast.json.

The fit maximises the chance that the rules, with their thresholds blurred, turn the forecast
indices into the final label, while it holds each forecast near the true index. Each record also
serves with holes cut into it and with other thresholds, so that the forecast holds for those too.
It draws up to 100,000 minutes from a station: 60 % as recorded, and 20 % in each of those ways.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

from fastsky import SkyType, Thresholds
from fastsky.caelus.stream import CURVE_NAMES, LabelStream, limits
from fastsky.caelus.thresholds import Settings
from fastsky.engine.batch import DAY, Batch
from fastsky.engine.grid import Grid
from fastsky.live.provisional import FEATURES, label_provisionally

TARGET = Path(__file__).parent.parent / "fastsky" / "live" / "forecast.json"
HINGES, STEPS, BATCH, RATE, DECAY = 16, 12_000, 512, 0.01, 1e-4
PLAIN_ROWS, HOLED_ROWS, OTHER_THRESHOLDS, OTHER_ROWS = 60_000, 20_000, 10, 2_000
KM, KV, KVF = range(3)
# How far a threshold is blurred, in the logarithm of each index.
BLUR = np.array([0.06, 0.15, 0.25])
# Minutes that no forecast could get right must not pull at the fit.
HOPELESS = 0.2
# Far from the usual thresholds only this pull keeps an index true. It grows up to the blur.
PULL, LEAST_INDEX = np.array([0.6, 0.15, 0.05]), np.array([0.02, 0.002, 0.002])
# The rules in their order: (index, +1 for a lower limit or -1 for an upper one, threshold).
RULES = {
    SkyType.CLOUD_ENHANCEMENT: [(KV, 1, "enhancement_min_kv"), (KVF, 1, "enhancement_min_kvf")],
    SkyType.CLOUDLESS: [(KM, 1, "cloudless_min_km"), (KV, -1, "cloudless_max_kv")],
    SkyType.OVERCAST: [(KM, -1, "overcast_max_km"), (KV, -1, "overcast_max_kv")],
    SkyType.THIN_CLOUDS: [(KM, 1, "thin_min_km"), (KV, 1, "thin_min_kv"), (KV, -1, "thin_max_kv")],
    SkyType.THICK_CLOUDS: [
        (KM, -1, "thick_max_km"),
        (KV, 1, "thick_min_kv"),
        (KV, -1, "thick_max_kv"),
    ],
}
TESTS = [(rule, *test) for rule, tests in enumerate(RULES.values()) for test in tests]
RULE, INDEX, SIGN, THRESHOLD = (np.array(column) for column in zip(*TESTS, strict=True))
# For judging only: outside the range of those that the fit sees.
FAR_THRESHOLDS = Thresholds(
    cloudless_min_km=0.85, cloudless_max_kv=0.015, thin_min_kv=0.015, overcast_max_km=0.2
)
UNFITTED = (np.zeros((0, len(FEATURES) + 1)), np.zeros((len(FEATURES) + 1, 3)))


def read_record(path):
    frame = pl.read_parquet(path)
    columns = {name: frame[name].cast(pl.Float64).to_numpy() for name in ("ghi", *CURVE_NAMES)}
    return Batch(frame["time"].dt.epoch("us").to_numpy(), columns)


def final_rows(record, thresholds):
    grid, settings = Grid.fit(record.time, "center"), Settings(thresholds=thresholds)
    stream = LabelStream(None, grid, settings, indices=True)
    return Batch.concat([*stream.push(record), *stream.finish()])


def provisional_labels(record, thresholds, weights=UNFITTED, paper=False):
    """The labels, and the features of each minute that has one."""
    slots = Grid.fit(record.time, "center").slots(record.time)
    columns = [slots, record["ghi"], -record["sza"], record["ghics"], record["ghicda"]]
    labels, features = np.empty(len(record), np.int8), np.empty((len(record), len(FEATURES)))
    rules = limits(thresholds, True)
    label_provisionally(np.column_stack(columns), 0, paper, rules, *weights, labels, features)
    return labels, features


def with_holes(record, rng):
    """Each day loses up to a quarter of its rows, either at random or at a steady beat."""
    days = np.unique(record.time // DAY, return_inverse=True)[1]
    beat = rng.integers(4, 30, days[-1] + 1)[days]
    steady = (rng.random(days[-1] + 1) < 0.5)[days]
    lost = np.where(steady, np.arange(len(record)) % beat == 0, rng.random(len(record)) < 1 / beat)
    return record.take(np.flatnonzero(~lost))


def other_thresholds(rng):
    usual = Thresholds()
    spread = np.where(INDEX == KM, 0.15, 0.4)
    factors = dict(zip(THRESHOLD, np.exp(rng.uniform(-spread, spread)), strict=True))
    return replace(usual, **{name: getattr(usual, name) * by for name, by in factors.items()})


def examples(record, thresholds, count, rng):
    """Random daylight minutes: their features, and the arguments of `index_gradient`."""
    truth = final_rows(record, thresholds)
    final = truth["sky_type"]
    provisional, features = provisional_labels(record, thresholds)
    usable = np.flatnonzero((final != SkyType.UNKNOWN) & (provisional != SkyType.UNKNOWN))
    rows = rng.choice(usable, min(count, len(usable)), replace=False)
    sza, kcs = record["sza"][rows], record["ghi"][rows] / record["ghics"][rows]
    allowed, t = np.ones((len(rows), len(RULES))), thresholds
    allowed[:, 0] = (sza < t.enhancement_max_sza) & (kcs > t.enhancement_min_kcs)
    allowed[:, 1] = np.where(
        sza < t.low_sun_sza,
        (kcs > t.cloudless_min_kcs) & (kcs < t.cloudless_max_kcs),
        (kcs > t.cloudless_low_sun_min_kcs) & (kcs < t.cloudless_low_sun_max_kcs),
    )
    bounds = np.tile(np.log([getattr(t, name) for name in THRESHOLD]), (len(rows), 1))
    rule_of = np.full(len(SkyType) + 1, len(RULES))
    rule_of[list(RULES)] = range(len(RULES))
    indices = np.column_stack([truth[name][rows] for name in ("km", "kv", "kvf")])
    log_truth = np.log(np.maximum(indices, LEAST_INDEX))
    return features[rows], log_truth, bounds, allowed, rule_of[final[rows]]


def training_set(record, rng):
    return [
        examples(record, Thresholds(), PLAIN_ROWS, rng),
        examples(with_holes(record, rng), Thresholds(), HOLED_ROWS, rng),
        *(
            examples(record, other_thresholds(rng), OTHER_ROWS, rng)
            for _ in range(OTHER_THRESHOLDS)
        ),
    ]


def index_gradient(log_indices, log_truth, bounds, allowed, final_rule, progress):
    """The gradient of log(chance of the final label + HOPELESS) in the log indices, and the pull.

    The fit starts with three times the blur and no allowance for hopeless minutes.
    """
    ripe = min(1.0, 3 * progress)
    slope = SIGN / (BLUR[INDEX] * (3 - 2 * ripe))
    passes = expit((log_indices[:, INDEX] - bounds) * slope).clip(1e-9, 1 - 1e-9)
    holds = np.exp(np.log(passes) @ np.eye(len(RULES))[RULE]) * allowed
    place = np.sign(np.arange(len(RULES)) - final_rule[:, None])
    chance = np.select([place < 0, place == 0], [1 - holds, holds], 1).prod(axis=1, keepdims=True)
    by_rule = np.select([place < 0, place == 0], [-holds / (1 - holds), 1], 0)
    by_rule *= chance / (chance + HOPELESS * ripe + 1e-6)
    pull = PULL * np.clip((log_truth - log_indices) / BLUR, -1, 1)
    return (by_rule[:, RULE] * (1 - passes) * slope) @ np.eye(3)[INDEX] + pull


def fit(sets):
    """`hidden` and `output` as the kernel takes them, by Adam on standardised features."""
    features, *targets = (np.concatenate(part) for part in zip(*sets, strict=True))
    width = len(FEATURES)
    standardise = np.eye(width + 1)
    standardise[range(width), range(width)] = 1 / features.std(axis=0)
    standardise[width, :width] = -features.mean(axis=0) / features.std(axis=0)
    inputs = np.column_stack([features, np.ones(len(features))]) @ standardise

    rng = np.random.default_rng(0)
    hidden, direct = rng.normal(0, 0.3, (width + 1, HINGES)), np.zeros((width + 1, 3))
    hinged = np.zeros((HINGES, 3))
    direct[width] = np.log([0.5, 0.1, 0.1])
    moments = [(part, 0 * part, 0 * part) for part in (hidden, direct, hinged)]
    for progress in np.arange(STEPS) / STEPS:
        rows = rng.integers(len(inputs), size=BATCH)
        x = inputs[rows]
        hinges = np.maximum(x @ hidden, 0)
        outer = index_gradient(x @ direct + hinges @ hinged, *(t[rows] for t in targets), progress)
        inner = outer @ hinged.T * (hinges > 0)
        sums = (x.T @ inner, x.T @ outer, hinges.T @ outer)
        for (part, mean, square), total in zip(moments, sums, strict=True):
            gradient = total / BATCH - DECAY * part
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            part += RATE * (1 - progress) * mean / (np.sqrt(square) + 1e-6)
    hidden = np.ascontiguousarray((standardise @ hidden).T)
    return hidden.round(4), np.vstack([standardise @ direct, hinged]).round(4)


def agreement(record, thresholds, **rule):
    """The final and the provisional label of each minute that has a known final one."""
    final = final_rows(record, thresholds)["sky_type"]
    known = final != SkyType.UNKNOWN
    return np.stack([final, provisional_labels(record, thresholds, **rule)[0]])[:, known]


def percent(pairs):
    return f"{100 * (pairs[0] == pairs[1]).mean():.1f}"


def report(records, sets):
    print("station | minutes | forecast | paper | forecast, paper: other thresholds | holes")
    forecasts, papers = [], []
    for name, record in records.items():
        weights = fit([part for other in records if other != name for part in sets[other]])
        rng = np.random.default_rng(1)
        cases = [
            (record, Thresholds()),
            (record, FAR_THRESHOLDS),
            (with_holes(record, rng), Thresholds()),
        ]
        rules = ({"weights": weights}, {"paper": True})
        found = [agreement(*case, **rule) for case in cases for rule in rules]
        forecasts.append(found[0])
        papers.append(found[1])
        print(name, found[0].shape[1], *map(percent, found), sep=" | ", flush=True)
    pooled = np.hstack(forecasts), np.hstack(papers)
    print("all", pooled[0].shape[1], *map(percent, pooled), sep=" | ")
    print("\nsky type | share | forecast, paper: finals foreseen | provisionals confirmed")
    for kind in list(SkyType)[1:]:
        found = [percent(pairs[:, pairs[side] == kind]) for side in (0, 1) for pairs in pooled]
        print(kind.name, f"{100 * (pooled[0][0] == kind).mean():.1f}", *found, sep=" | ")


def write(hidden, output):
    hidden, output = (",\n".join(map(json.dumps, part.tolist())) for part in (hidden, output))
    names = json.dumps(FEATURES)
    TARGET.write_text(
        f'{{"features": {names},\n"hidden": [\n{hidden}\n],\n"output": [\n{output}\n]}}\n'
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("records", nargs="+", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the package's constants")
    arguments = parser.parse_args()
    records = {path.stem: read_record(path) for path in sorted(arguments.records)}
    sets = {name: training_set(rows, np.random.default_rng(0)) for name, rows in records.items()}
    if len(records) > 1:
        report(records, sets)
    if arguments.write:
        write(*fit([part for parts in sets.values() for part in parts]))


if __name__ == "__main__":
    main()
