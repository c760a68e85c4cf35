"""Plants faults in the reference station-years, and prints the table of docs/audit.md.

Run as `python -m tools.plant_faults`, with the measurements in `$FASTSKY_DATA`.
"""

import warnings
from datetime import timedelta

import polars as pl

import fastsky
from tests.audit.faults import days_of, labels_returned, late, scaled
from tests.support import STATIONS, reference

FAULTS = {
    "1 h ahead for a week": ("clock", 60, 7),
    "1 h behind for a season": ("clock", -60, 90),
    "6 h ahead for a month": ("clock", 360, 30),
    "12 minutes ahead for a season": ("clock", 12, 90),
    "A gain of 0.8 for a season": ("gain", 0.8, 90),
}
FIRST_DAYS = (5, 95, 185, 270)


def trial(sound, labels, site, kind, size, first, days):
    span = days_of(sound, site, first, days)
    frame, planted = (late if kind == "clock" else scaled)(sound, span, size), sound.filter(span)
    # A week that the station did not record holds no fault to find.
    if planted["ghi"].count() < 720 * days:
        return None
    findings = fastsky.qc.audit(frame, site)
    found = findings.filter(pl.col("kind") == kind)
    if found.is_empty():
        return {"found": False}
    ends = (found["start"].min() - planted["time"][0], found["end"].max() - planted["time"][-1])
    corrected = fastsky.classify(frame, site, corrections=findings)
    return {
        "found": True,
        "size": (found["size"] - size).abs().max(),
        "days": max(map(abs, ends)) / timedelta(1),
        "returned": 100 * labels_returned(labels, corrected),
    }


def main():
    warnings.simplefilter("ignore", fastsky.InputWarning)
    years = []
    for name, site in STATIONS.items():
        sound = reference(name).select("time", "ghi")
        if sound["time"][-1] - sound["time"][0] > timedelta(300):
            years.append((sound, fastsky.classify(sound, site), site))
    print("| Fault | Found | Error of its size | Error of its dates, days | Labels returned, % |")
    print("|---|--:|--:|--:|--:|")
    for fault, (kind, size, days) in FAULTS.items():
        tried = (trial(*year, kind, size, first, days) for year in years for first in FIRST_DAYS)
        trials = pl.DataFrame(list(filter(None, tried)))
        errors, dates, returned = trials["size"], trials["days"], trials["returned"]
        print(
            f"| {fault} | {trials['found'].sum()} of {len(trials)} "
            f"| {errors.median():.2g} ({errors.max():.2g}) "
            f"| {dates.median():.0f} ({dates.max():.0f}) "
            f"| {returned.median():.1f} ({returned.min():.1f}) |"
        )


if __name__ == "__main__":
    main()
