"""The monthly quantile regressions of `transmission`, against scipy's linear programming."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

import fastsky
from fastsky.climate.renner_2019 import QuantileFit, windows
from tests.climate.support import LINDENBERG, measured
from tests.support import DATA

QUANTILE = 0.85


@pytest.fixture(scope="module")
def half_hours(request):
    """Lindenberg's 2003, else the common sample averaged; stamped at the start."""
    if DATA.is_dir() and not request.config.getoption("file"):
        return measured("LIN2003.csv"), LINDENBERG
    sample = request.getfixturevalue("sample")
    return sample.data.group_by_dynamic("time", every="30m").agg(pl.mean("ghi")), sample.site


def transmission(half_hours, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fastsky.InputWarning)
        return fastsky.climate.transmission(*half_hours, stamp="start", **options)


@pytest.fixture(scope="module")
def problems(half_hours):
    """The fits that the method makes: the whole record, and each window up to the one chosen."""
    result = transmission(half_hours, resamples=0)
    time = result.samples["time"].dt.epoch("us").to_numpy()
    x, y = (result.samples[name].to_numpy() for name in ("potential", "ghi"))
    chosen = result.data.select("year", "month", "window").drop_nulls().iter_rows()
    return [(x, y)] + [
        (x[rows], y[rows])
        for year, month, widest in chosen
        for width, rows in windows(time, (year - 1970) * 12 + month - 1)
        if width <= widest
    ]


def slope_by_fastsky(x, y):
    return QuantileFit(x, y, QUANTILE).slope


def slope_by_linprog(x, y):
    """By the dual, which has two constraints where the primal has one for each point."""
    design = np.array([np.ones(len(x)), x])
    dual = linprog(-y, A_eq=design, b_eq=(1 - QUANTILE) * design.sum(axis=1), bounds=(0, 1))
    return -dual.eqlin.marginals[1]


@pytest.mark.benchmark(group="quantile regression")
@pytest.mark.parametrize("slope", [slope_by_fastsky, slope_by_linprog], ids=["fastsky", "linprog"])
def test_quantile_fits(benchmark, problems, slope):
    expected = [slope_by_linprog(*problem) for problem in problems]
    slope(*problems[0])
    slopes = benchmark(lambda: [slope(*problem) for problem in problems])
    benchmark.extra_info.update(fits=len(problems), rows=sum(len(x) for x, _ in problems))
    np.testing.assert_allclose(slopes, expected, atol=1e-6)


@pytest.mark.benchmark(group="transmission, the whole call")
@pytest.mark.parametrize("resamples", [0, 200])
def test_transmission(benchmark, half_hours, resamples):
    expected = transmission(half_hours, resamples=0).data["beta"]
    result = benchmark(transmission, half_hours, resamples=resamples)
    benchmark.extra_info["rows"] = len(half_hours[0])
    assert result.data["beta"].equals(expected)
