"""Turns pytest-benchmark's JSON into the tables from which docs/performance.md draws, and a plot.

Run as `python -m benches.figures RESULTS.json`. Every ratio is within that one run.
"""

import json
import sys
from pathlib import Path

from fastsky.plot import style

PEER = "test_engine.py::TestRecord::test_peer"
RECORD = "test_engine.py::TestRecord::test_classify"
MANY = "test_engine.py::TestManyRows::test_classify"
FLOOR = "test_engine.py::TestManyRows::test_floor"
PARQUET = "test_archive.py::test_parquet_to_parquet"
CSV = "test_archive.py::test_csv_to_parquet"
SMALLER = "test_archive.py::test_smaller_files"
START = "test_archive.py::test_start_up"
FOLDERS = "test_folders.py::test_"
PVLIB = "test_detectors.py::test_pvlib_reno_hansen"
COPY = f"{PARQUET}[polars_copy-one_station]"

# (work, fastsky's benchmark, the yardstick in words, the benchmarks whose times add up to it)
COMPARISONS = [
    (
        "3,650 daily TOA5 files to Parquet",
        f"{FOLDERS}toa5[fastsky]",
        "Polars' scan_csv",
        f"{FOLDERS}toa5[polars]",
    ),
    (
        "3,650 daily SURFRAD files",
        f"{FOLDERS}surfrad[fastsky]",
        "pvlib's reader alone",
        f"{FOLDERS}surfrad[pvlib]",
    ),
    ("120 gzipped BSRN months", f"{FOLDERS}bsrn[fastsky]", "gzip -dc", f"{FOLDERS}bsrn[gzip]"),
    ("The sample, pandas", f"{RECORD}[pandas]", "caelus-solar", f"{PEER}[all]"),
    ("The sample, Polars", f"{RECORD}[polars]", "caelus-solar", f"{PEER}[all]"),
    ("Its daylight rows, pandas", f"{RECORD}[daylight]", "caelus-solar", f"{PEER}[daylight]"),
    ("{rows} rows in memory", f"{MANY}[all-every]", "reading them once", f"{FLOOR}[all]"),
    (
        "The same, all daylight",
        f"{MANY}[daylight-every]",
        "reading them once",
        f"{FLOOR}[daylight]",
    ),
    ("{rows} rows, two threads", f"{MANY}[all-two]", "one thread", f"{MANY}[all-one]"),
    ("The same, all daylight", f"{MANY}[daylight-two]", "one thread", f"{MANY}[daylight-one]"),
    ("{rows} rows, Parquet to Parquet", f"{PARQUET}[fastsky-one_station]", "a Polars copy", COPY),
    *(
        (
            f"The same as 54 stations, {layout}",
            f"{PARQUET}[fastsky-stations_{layout}]",
            "a Polars copy",
            f"{PARQUET}[polars_copy-stations_{layout}]",
        )
        for layout in ("grouped", "interleaved")
    ),
    (
        "The same from CSV",
        f"{CSV}[fastsky]",
        "pyarrow's read, and the copy",
        f"{CSV}[pyarrow_read]",
        COPY,
    ),
    (
        "A tenth of the rows, Parquet",
        f"{SMALLER}[fastsky-10]",
        "a Polars copy",
        f"{SMALLER}[polars_copy-10]",
    ),
    (
        "The command on one day",
        f"{START}[fastsky]",
        "a bare Numba script",
        f"{START}[least_program]",
    ),
    (
        "Reading a BSRN month",
        "test_readers.py::test_bsrn_fastsky",
        "pvlib",
        "test_readers.py::test_bsrn_pvlib",
    ),
    ("Reno-Hansen on the sample", "test_detectors.py::test_reno_hansen[every]", "pvlib", PVLIB),
    ("The same on one thread", "test_detectors.py::test_reno_hansen[one]", "pvlib", PVLIB),
    ("BRIGHT-SUN", "test_detectors.py::test_bright_sun", "pvlib's Reno-Hansen", PVLIB),
    ("Long-Ackerman", "test_detectors.py::test_long_ackerman", "pvlib's Reno-Hansen", PVLIB),
    (
        "A century of 5-minute rows",
        f"{FOLDERS}century[5]",
        "one of 1-minute rows",
        f"{FOLDERS}century[1]",
    ),
    (
        "A year's quantile regressions",
        "test_climate.py::test_quantile_fits[fastsky]",
        "scipy's linprog",
        "test_climate.py::test_quantile_fits[linprog]",
    ),
]
# (work, its benchmark with {} for the library, the yardstick in words, which it times itself)
FRAMES = [
    *(
        (
            f"20 stations, {layout}, named by {kind}",
            f"test_stations[{layout}-{kind}-{{}}]",
            "one station, 20 times",
        )
        for layout in ("grouped", "interleaved")
        for kind in ("text", "categories")
    ),
    ("The sample with a repeated row", "test_untidy[repeated_row-{}]", "the clean sample"),
    ("With three values of -9999", "test_untidy[impossible_values-{}]", "the clean sample"),
    ("With its rows reversed", "test_untidy[reversed-{}]", "the clean sample"),
    ("With local stamps and `tz`", "test_untidy[local_stamps-{}]", "the clean sample"),
    ("With `qc=True` and three components", "test_quality_control[{}]", "the clean sample"),
    ("The clean sample", "test_checks[{}]", "the same without the audit's checks"),
    ("The audit of {rows} rows", "test_audit", "their classification"),
]
ALONE = [
    *(
        (f"Kernel: {name.replace('_', ' ')}", f"test_engine.py::TestKernels::test_{name}")
        for name in (
            "input_checks",
            "sun",
            "indices_and_rules",
            "sun_clear_sky_indices_and_rules",
            "filters",
        )
    ),
    ("Quality control on the sample", "test_detectors.py::test_quality_control"),
    *(
        (f"{{rows}} rows from Parquet: {job}", f"test_detectors.py::test_archive[{job}]")
        for job in ("qc", "reno-hansen", "bright-sun", "long-ackerman")
    ),
    ("1,000 copies of twelve days", f"{FOLDERS}copies"),
    ("Live: one update", "test_live.py::test_update[built-in]"),
    ("Live: the sample as one backlog", "test_live.py::test_backlog[labels]"),
]


class Results:
    def __init__(self, path):
        self.run = json.loads(Path(path).read_text())
        self.found = {b["fullname"].removeprefix("benches/"): b for b in self.run["benchmarks"]}

    def extra(self, name):
        return self.found[name]["extra_info"]

    def seconds(self, name):
        """The median round; for a whole process, the best, which has the warmest disk cache."""
        return self.extra(name).get("seconds", self.found[name]["stats"]["median"])

    def memory(self, name):
        peak = self.extra(name).get("peak_mb")
        return "" if peak is None else f"{rounded(peak)} MB"

    def work(self, words):
        rows = self.run["fastsky"]["rows"]
        return words.format(rows=f"{rows / 1e6:g} million" if rows >= 1e6 else f"{rows:,}")


def rounded(number):
    """To two significant digits: the noise between runs allows no more."""
    value = float(f"{number:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def duration(seconds):
    size, unit = next((s, u) for s, u in UNITS if seconds >= 0.995 * s or u == "ns")
    return f"{rounded(seconds / size)} {unit}"


UNITS = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))


def verdict(ours, theirs):
    if theirs >= 1.5 * ours:
        return f"{rounded(theirs / ours)} times as fast"
    return f"{rounded(ours / theirs)} times its time"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) + "\n" if rows else ""


def comparisons(results):
    rows = []
    for work, name, against, *yardstick in COMPARISONS:
        if name not in results.found:
            continue
        ours, cells = results.seconds(name), [against, "not run", ""]
        if all(part in results.found for part in yardstick):
            theirs = sum(map(results.seconds, yardstick))
            ours = results.extra(yardstick[0]).get("in_turn", {}).get(name.split("::")[-1], ours)
            cells = [against, duration(theirs), verdict(ours, theirs)]
        rows.append([results.work(work), duration(ours), results.memory(name), *cells])
    return table(["Work", "fastsky", "Peak memory", "Against", "Its time", "fastsky is"], rows)


def frames(results):
    def cell(name):
        if name not in results.found:
            return ""
        ours = results.seconds(name)
        return f"{duration(ours)}, {rounded(ours / results.extra(name)['yardstick_seconds'])} times"

    rows = []
    for work, name, against in FRAMES:
        pandas, polars = (cell(f"test_frames.py::{name.format(of)}") for of in ("pandas", "polars"))
        if pandas or polars:
            rows.append([results.work(work), against, pandas if "{}" in name else "", polars])
    return table(["Frame", "Against", "pandas", "Polars"], rows)


def lone_figures(results):
    rows = [
        [
            results.work(work),
            duration(results.seconds(name)),
            duration(results.seconds(name) / results.extra(name)["rows"]),
            results.memory(name),
        ]
        for work, name in ALONE
        if name in results.found
    ]
    if (name := "test_live.py::test_ten_years") in results.found:
        growth = results.extra(name)["growth_mb"]
        rows.append(["Live: ten simulated years", "", "", f"{growth:.1f} MB more than after one"])
    return table(["Work", "Time", "A row", "Peak memory"], rows)


def agreement(results):
    rows = [
        [
            found["param"],
            *(f"{100 * found['extra_info'][key]:.2f} %" for key in ("paper", "caelus-solar")),
        ]
        for name, found in results.found.items()
        if "test_agreement" in name
    ]
    return table(["Agreement with caelus-solar's call", "`paper`", "`caelus-solar`"], rows)


def plot_by_size(results, path):
    figure = style.new_figure(9, 3.6)
    time_axes, memory_axes = figure.subplots(1, 2)
    programs = {"fastsky": "fastsky classify", "polars_copy": "Polars copy"}
    for (program, label), color in zip(programs.items(), style.SERIES, strict=False):
        names = [f"{SMALLER}[{program}-{fraction}]" for fraction in (1000, 100, 10)]
        names.append(f"{PARQUET}[{program}-one_station]")
        points = [results.extra(name) for name in names if name in results.found]
        if not points:
            return False
        sizes = [point["rows"] for point in points]
        for axes, key in ((time_axes, "seconds"), (memory_axes, "peak_mb")):
            axes.semilogx(sizes, [point[key] for point in points], "o-", color=color, label=label)
    for axes, label in ((time_axes, "Whole process (s)"), (memory_axes, "Peak memory (MB)")):
        style.tidy(axes, xlabel="Rows, Parquet to Parquet", ylabel=label)
        axes.set_ylim(bottom=0)
    time_axes.legend(frameon=False)
    style.save_figure(figure, path)
    return True


def main(path):
    results = Results(path)
    machine = results.run["machine_info"]
    processor = machine["cpu"]
    print(
        f"\n{processor.get('brand_raw', machine['machine'])}, {processor['count']} cores,",
        f"Python {machine['python_version']}. The sample is {results.run['fastsky']['sample']}.\n",
    )
    parts = (comparisons, frames, lone_figures, agreement)
    print("\n".join(filter(None, (part(results) for part in parts))))
    plot = Path(path).with_name("time-and-memory.png")
    if plot_by_size(results, plot):
        print(f"Time and memory against size: {plot}")
    print(f"Every measurement: {path}")


if __name__ == "__main__":
    main(sys.argv[1])
