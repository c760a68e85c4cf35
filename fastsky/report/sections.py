"""One station's sections: each a figure and tables, or the reason that there are none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastsky.plot import style
from fastsky.plot.charts import format_percent, month_rows
from fastsky.plot.clock import Clock
from fastsky.plot.statistics import shares
from fastsky.qc.job import TESTS
from fastsky.report import figures
from fastsky.report.digest import CAELUS, Digest
from fastsky.report.job import DETECTORS, obstacle
from fastsky.report.parts import Section, Table

TYPE_LABELS = [style.type_label(kind) for kind in style.KNOWN_TYPES]
_NO_LABELS = (
    "no minute has a sky type. A label needs a usable GHI while the sun is more than 5° high, "
    "so the record may be all night or all gaps"
)


def percentages(counts: np.ndarray) -> list[str]:
    return [format_percent(100 * share) for share in shares(counts).ravel()]


def station_sections(digest: Digest, has_site: bool) -> Iterator[Section]:
    clock = digest.finish()
    if clock is None:
        yield _without("Sky types", "the record has no rows")
    elif not digest.monthly.counts.any():
        yield _carpet(digest, clock)
        what = "the shares, sample days, clearness index, transitions and detectors"
        yield Section("Sky types", left_out=[f"Left out are {what}: {_NO_LABELS}."])
        yield _quality(digest, has_site)
    else:
        yield _summary(digest)
        yield _carpet(digest, clock)
        yield _months(digest)
        yield _sample_days(digest, clock)
        yield _clearness(digest)
        yield _diffuse_fraction(digest)
        yield _transitions(digest)
        yield _quality(digest, has_site)
        yield _detectors(digest, has_site)


def _without(title: str, reason: str) -> Section:
    return Section(title, left_out=[f"Left out: {reason}."])


def _summary(digest: Digest) -> Section:
    minutes = digest.monthly.counts.sum(axis=0)
    runs = minutes - digest.transitions.counts.diagonal()
    rows = [
        [label, f"{count:,}", share, f"{number:,}", f"{count / number:.1f}" if number else "–"]
        for label, count, share, number in zip(
            TYPE_LABELS, minutes, percentages(minutes), runs, strict=True
        )
    ]
    header = ["Sky type", "Minutes", "Share (%)", "Runs", "Mean run (min)"]
    colors = [style.COLORS[kind] for kind in style.KNOWN_TYPES]
    return Section(
        "Sky types",
        f"{minutes.sum():,} minutes have a label; the rest are unknown, for want of sun or of a "
        "usable GHI. A run is an unbroken stretch of one type.",
        tables=[Table("", header, rows, colors=colors)],
    )


def _carpet(digest: Digest, clock: Clock) -> Section:
    return Section(
        "Carpet of sky types",
        "A column is a day. Grey is unknown: night, a sun too low, or no usable GHI. "
        "White is where the input has no rows.",
        figures.carpet(digest.grid, clock),
    )


def _months(digest: Digest) -> Section:
    names, counts, _ = month_rows(digest.monthly)
    rows = [
        [name, f"{month.sum():,}", *percentages(month)]
        for name, month in zip(names, counts, strict=True)
    ]
    header = ["Month", "Labelled minutes", *TYPE_LABELS]
    return Section(
        "Shares by month",
        "How each month's labelled minutes divide among the six types.",
        figures.monthly_shares(digest.monthly),
        [Table("Shares by month (%)", header, rows, folded=True)],
    )


def _sample_days(digest: Digest, clock: Clock) -> Section:
    title = "Sample days"
    if not (days := digest.samples.finish()):
        return _without(title, "no labelled minute has the sun above the horizon")
    return Section(
        title,
        "A clear, a varied and a dull day, as far as the record has them, over the indices that "
        "decide the labels. Kcs is GHI over clear-sky GHI; Km is the 30-minute mean of GHI over "
        "that of a clean, dry atmosphere; Kv and Kvf are its variability over 30 and 10 minutes, "
        "on a logarithmic scale.",
        figures.sample_days(days, clock),
    )


def _clearness(digest: Digest) -> Section:
    return Section(
        "Clearness index by sky type",
        "The clearness index Kt is GHI over the irradiance on a horizontal plane above the "
        "atmosphere. Each type's curve has an area of 1, however rare the type is.",
        figures.clearness_density(digest.clearness),
    )


def _diffuse_fraction(digest: Digest) -> Section:
    title = "Diffuse fraction against clearness index"
    if not digest.has_dhi:
        return _without(title, "it needs diffuse irradiance (dhi), which the input lacks")
    if not digest.clearness.by_fraction.any():
        return _without(title, "no labelled minute has a usable diffuse irradiance (dhi)")
    return Section(
        title,
        "Each type's minutes in colour, over all labelled minutes in grey. The classifier never "
        "sees diffuse irradiance, so types that gather in places of their own are a check on it.",
        figures.diffuse_fraction(digest.clearness),
    )


def _transitions(digest: Digest) -> Section:
    title = "Transitions between sky types"
    if not (changes := digest.transitions.changes.sum()):
        return _without(title, "the sky type never changes from one minute to the next")
    rows = [
        [label, *(f"{count:,}" for count in counts)]
        for label, counts in zip(TYPE_LABELS, digest.transitions.counts, strict=True)
    ]
    return Section(
        title,
        f"How often each change occurs, among the {changes:,} changes of type from one minute to "
        "the next. Nights and gaps are not bridged.",
        figures.transitions(digest.transitions),
        [Table("Pairs of consecutive minutes", ["From ↓ to →", *TYPE_LABELS], rows, folded=True)],
    )


def _quality(digest: Digest, has_site: bool) -> Section:
    title = "Quality control"
    if not has_site:
        return _without(title, "it needs the site, which is not known")
    counts = {name: digest.flags.counts[name] for name in TESTS}
    valid, invalid, _ = digest.flags.counts["valid"]
    rows = [[name, TESTS[name], *(f"{count:,}" for count in counts[name])] for name in TESTS]
    header = ["Test", "What must hold", "Passed", "Failed", "Not testable"]
    return Section(
        title,
        f"{valid:,} of {valid + invalid:,} minutes, nights included, have a GHI and fail no test. "
        "A test cannot judge a minute that lacks one of its inputs or lies outside its range.",
        figures.quality(counts),
        [Table("Minutes by test", header, rows, text_columns=2)],
    )


def _detectors(digest: Digest, has_site: bool) -> Section:
    left_out = []
    for method in DETECTORS:
        reason = obstacle(method, has_site, digest.has_dhi)
        if reason is None and not digest.agreement[CAELUS, method.title].counts.any():
            reason = "it could judge none of the labelled minutes"
        if reason:
            left_out.append(f"{method.title} is left out: {reason}.")
    tables = [
        _contingency(first, second, pair.counts)
        for (first, second), pair in digest.agreement.items()
        if pair.counts.any()
    ]
    return Section(
        "Cloudless against the clear-sky detectors",
        "Contingency tables, in % of the labelled minutes that both methods could judge. "
        "For CAELUS, clear means cloudless. No method is the truth: each draws the line elsewhere.",
        tables=tables,
        left_out=left_out,
    )


def _contingency(first: str, second: str, counts: np.ndarray) -> Table:
    neither, only_second, only_first, both = (f"{share} %" for share in percentages(counts))
    agreement = format_percent(100 * counts.trace() / counts.sum())
    return Table(
        f"{first} against {second}\nThey agree on {agreement} % of {counts.sum():,} minutes",
        ["", f"{second}\nnot clear", f"{second}\nclear"],
        [[f"{first}: not clear", neither, only_second], [f"{first}: clear", only_first, both]],
    )
