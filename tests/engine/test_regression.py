import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fastsky.climate.renner_2019 import QuantileFit


def loss(x, y, intercept, slope, quantile):
    residuals = y - intercept - slope * x
    return np.sum(residuals * (quantile - (residuals < 0)))


def least_loss(x, y, quantile):
    design = np.array([np.ones(len(x)), x])
    dual = linprog(-y, A_eq=design, b_eq=(1 - quantile) * design.sum(axis=1), bounds=(0, 1))
    return -dual.fun - (1 - quantile) * y.sum()


@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(-3, 6)), min_size=2, max_size=40),
    st.sampled_from([0.5, 0.75, 0.85, 0.99]),
)
def test_reaches_the_linear_programs_optimum_among_ties_and_collinear_points(points, quantile):
    x, y = np.array(points, float).T
    fit = QuantileFit(x, y, quantile)
    if np.ptp(x) == 0:
        assert np.isnan([fit.slope, fit.intercept, fit.r1]).all()
    else:
        ours = loss(x, y, fit.intercept, fit.slope, quantile)
        assert ours == pytest.approx(least_loss(x, y, quantile), abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_reaches_the_optimum_with_nights_and_an_exact_upper_edge(seed):
    random = np.random.default_rng(seed)
    x = np.maximum(random.uniform(-900, 1100, 1500), 0)
    y = 0.8 * x * np.minimum(random.uniform(0.1, 0.9 + seed / 10, 1500), 1)
    y += (x == 0) * random.integers(0, 1 + seed % 3, 1500)
    fit = QuantileFit(x, y, 0.85)
    ours = loss(x, y, fit.intercept, fit.slope, 0.85)
    assert ours == pytest.approx(least_loss(x, y, 0.85), rel=1e-9)
    constant = min(loss(x, y, level, 0, 0.85) for level in y)
    assert fit.r1 == pytest.approx(1 - ours / constant)


def test_the_bootstrap_matches_the_spread_between_independent_samples():
    random = np.random.default_rng(0)
    x, day = np.tile(np.linspace(0, 900, 24), 60), np.repeat(np.arange(60), 24)

    def sample():
        return QuantileFit(x, x * random.normal(0.7, 0.05, 60)[day], 0.85)

    truth = np.std([sample().slope for _ in range(300)])
    claimed = np.mean([sample().resampled_slopes(day, 100, 0).std() for _ in range(30)])
    assert claimed == pytest.approx(truth, rel=0.2)
