import numpy as np
import pytest
from scipy import stats

from fastsky.climate.smith_2017.distributions import Burr, GeneralisedGamma, chi_square
from tests.climate.support import (
    in_scipy,
)

SHAPES = [
    Burr(1.0, 8.0, 0.35),
    Burr(1.03, 100.0, 0.1),
    Burr(0.5, 3.0, 2.0),
    GeneralisedGamma(0.9, 6.0, 2.2),
    GeneralisedGamma(0.2, 1.2, 2.8),
    GeneralisedGamma(3e-4, 0.45, 11.0),
]


@pytest.mark.parametrize("truth", SHAPES)
def test_the_families_are_scipys(truth):
    shares, theirs = np.linspace(0.001, 0.999, 50), in_scipy(truth)
    x = theirs.ppf(shares)
    np.testing.assert_allclose(truth.quantile(shares), x)
    np.testing.assert_allclose(truth.cdf(x), shares)
    np.testing.assert_allclose(truth.log_density(x), theirs.logpdf(x), atol=1e-9)


@pytest.mark.parametrize("truth", SHAPES)
def test_a_distribution_is_recovered_from_its_samples(truth):
    x = in_scipy(truth).rvs(20_000, random_state=0)
    found = type(truth).fit(x)
    assert np.abs(found.cdf(x) - truth.cdf(x)).max() < 0.01
    assert found.log_density(x).sum() >= truth.log_density(x).sum()
    assert chi_square(x, found)[1] > 0.01


def test_chi_square_is_scipys_on_the_deciles():
    x, model = in_scipy(SHAPES[0]).rvs(1000, random_state=1), Burr(1.0, 8.0, 0.3)
    edges = [0, *np.percentile(x, range(10, 100, 10)), np.inf]
    expected = stats.chisquare([100] * 10, 1000 * np.diff(in_scipy(model).cdf(edges)), ddof=3)
    assert chi_square(x, model) == pytest.approx(tuple(expected))
    assert np.isnan(chi_square(x[:40], model)).all()
