"""Frames as users have them, against one clean station-year; and the cost of the audit.

Each case is timed in turn with its yardstick, so that both meet the same load on the machine.
"""

import contextlib
import statistics
import time
import warnings
from unittest import mock

import numpy as np
import polars as pl
import pytest

import fastsky
from benches.conftest import YEAR_ROWS
from fastsky import synth
from fastsky.audit.record_audit import RecordAudit

STATION_YEARS = 20
ZONE = "Europe/Copenhagen"

libraries = pytest.mark.parametrize("library", ["pandas", "polars"])


def in_library(frame, library):
    return frame.to_pandas().set_index("time") if library == "pandas" else frame.rechunk()


def against(benchmark, rows, call, yardstick, rounds, repeats=1, context=contextlib.nullcontext):
    """Time `call`. `yardstick_seconds` is `repeats` times the yardstick's median in `context`."""
    seconds = []

    def time_yardstick():
        with context():
            # The first of several calls finds the caches filled with another frame.
            for _ in range(min(repeats, 5)):
                start = time.perf_counter()
                yardstick()
                seconds.append(time.perf_counter() - start)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fastsky.InputWarning)
        result = benchmark.pedantic(call, setup=time_yardstick, rounds=rounds, warmup_rounds=2)
    benchmark.extra_info.update(rows=rows, yardstick_seconds=repeats * statistics.median(seconds))
    return result


@pytest.fixture(scope="module")
def year(sample):
    return sample.data.select("time", "ghi")


def classifier(frame, library, site, **options):
    given = in_library(frame, library)
    return lambda: fastsky.classify(given, site, **options)


@pytest.mark.benchmark(group="a frame of several stations")
@libraries
@pytest.mark.parametrize("kind", ["text", "categories"])
@pytest.mark.parametrize("layout", ["grouped", "interleaved"])
def test_stations(benchmark, sample, year, rows, layout, kind, library):
    """Each station has the sample's values and site."""
    one = year[: max(min(rows // STATION_YEARS, YEAR_ROWS + 1440), 1440)]
    sites = {f"site {number}": sample.site for number in range(STATION_YEARS)}
    frame = pl.concat(one.with_columns(station=pl.lit(name)) for name in sites)
    if layout == "interleaved":
        frame = frame.sort("time", maintain_order=True)
    if kind == "categories":
        frame = frame.cast({"station": pl.Categorical})
    call, alone = (
        classifier(frame, library, None, sites=sites),
        classifier(one, library, sample.site),
    )
    result = against(benchmark, len(frame), call, alone, rounds=9, repeats=STATION_YEARS)
    last = np.asarray(result["sky_type"])[(frame["station"] == list(sites)[-1]).to_numpy()]
    assert np.array_equal(last, alone()["sky_type"])


def untidy(year, fault):
    """The frame, and the options that it needs."""
    if fault == "repeated_row":
        return pl.concat([year[: len(year) // 2 + 1], year[len(year) // 2 :]]), {}
    if fault == "impossible_values":
        places = [len(year) * tenths // 10 for tenths in (3, 5, 8)]
        return year.with_columns(year["ghi"].clone().scatter(places, -9999.0)), {}
    if fault == "reversed":
        return year.reverse(), {}
    local = pl.col("time").dt.convert_time_zone(ZONE).dt.replace_time_zone(None)
    return year.with_columns(local), {"tz": ZONE}


@pytest.mark.benchmark(group="an untidy frame")
@libraries
@pytest.mark.parametrize("fault", ["repeated_row", "impossible_values", "reversed", "local_stamps"])
def test_untidy(benchmark, sample, year, fault, library):
    frame, options = untidy(year, fault)
    call = classifier(frame, library, sample.site, **options)
    result = against(benchmark, len(frame), call, classifier(year, library, sample.site), 60)
    assert len(result) == len(year)


@pytest.mark.benchmark(group="an untidy frame")
@libraries
def test_quality_control(benchmark, sample, year, library):
    if not {"dni", "dhi"} <= {*sample.data.columns}:
        pytest.skip("the sample lacks dni or dhi")
    frame = sample.data.select("time", "ghi", "dni", "dhi")
    call = classifier(frame, library, sample.site, qc=True)
    against(benchmark, len(frame), call, classifier(year, library, sample.site), 40)


def without_checks():
    """No option turns the checks off, so their methods are stood in for."""
    return mock.patch.multiple(
        RecordAudit,
        describe=lambda *_: None,
        watch_unit=lambda *_: None,
        doubts=lambda *_, **__: [],
    )


@pytest.mark.benchmark(group="the audit")
@libraries
def test_checks(benchmark, sample, year, library):
    call = classifier(year, library, sample.site)
    against(benchmark, len(year), call, call, 200, context=without_checks)


@pytest.mark.benchmark(group="the audit")
def test_audit(benchmark, sample, rows):
    """Synthetic rows, since no measured record is this long."""
    frame = pl.concat(
        pl.DataFrame(batch.to_arrow()).select("time", "ghi")
        for batch in synth.generate(rows, sample.site)
    ).rechunk()
    classify = classifier(frame, "polars", sample.site)
    against(benchmark, rows, lambda: fastsky.qc.audit(frame, sample.site), classify, 3)
