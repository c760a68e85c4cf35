"""The two families of Smith et al. (2017), Eq. 3 and 4, fitted by maximum likelihood.

Everything is in logarithms, because real fits have shapes in the hundreds and scales near zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

_PARAMETERS = 3
_MIN_EXPECTED = 5
# Both families tend to a power law with a sharp upper end as c or p grows without limit.
_LOG_SHARPEST = np.log(1e9)
# Burr's (x/a)^-c is kept within a float, so that the fit can be evaluated as it is printed.
_LOG_LARGEST = 709.78
# Towards p = 0, the lognormal limit, the scale leaves the range of a float.
_LOG_SCALE_LIMIT = 600


@dataclass(frozen=True)
class Burr:
    """Burr's type III distribution: `scipy.stats.burr(c, k, scale=a)`."""

    family: ClassVar[str] = "burr"
    a: float
    c: float
    k: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        z = self.c * np.log(x / self.a)
        tails = self.k * np.logaddexp(0, -z) + np.logaddexp(0, z)
        return np.log(self.c * self.k / x) - tails

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-self.k * np.logaddexp(0, -self.c * np.log(x / self.a)))

    def quantile(self, share: np.ndarray) -> np.ndarray:
        t = -np.log(share) / self.k
        return self.a * np.exp(-(t + np.log(-np.expm1(-t))) / self.c)

    @classmethod
    def fit(cls, x: np.ndarray) -> Burr:
        """The most likely parameters. The best k follows from a and c, so two are searched."""
        from scipy import optimize

        logs = np.log(x)
        center, spread = logs.mean(), logs.std()
        u = (logs - center) / spread
        lowest = u.min()

        def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
            c = np.exp(point[1])
            z = c * (u - point[0])
            lower = np.logaddexp(0, -z)
            inverse_k = max(lower.mean(), 1e-300)
            above = -np.expm1(-lower)
            by_z = 1 - above - above / inverse_k
            value = np.log(inverse_k) - point[1] + (lower + z).mean()
            return value, np.array([-c * by_z.mean(), (by_z * z).mean() - 1])

        def headroom(point: np.ndarray) -> float:
            return np.log(_LOG_LARGEST / max(point[0] - lowest, 1e-9)) - point[1]

        def search(shift: float, log_c: float) -> np.ndarray:
            point = optimize.minimize(
                cost,
                (shift, log_c),
                jac=True,
                method="SLSQP",
                bounds=[(lowest - 10, u.max() + 10), (-3, _LOG_SHARPEST)],
                constraints={"type": "ineq", "fun": headroom},
                tol=1e-13,
            ).x
            return point + np.array([0, min(headroom(point), 0)])

        # The likelihood can have several peaks: a soft shoulder, a sharp one, a cut at the top.
        starts = zip(np.quantile(u, (0.5, 0.8, 0.97, 1)), (0.5, 2, 3.5, 4.5), strict=True)
        shift, log_c = min((search(*start) for start in starts), key=lambda point: cost(point)[0])
        k = 1 / np.logaddexp(0, -np.exp(log_c) * (u - shift)).mean()
        return cls(float(np.exp(center + spread * shift)), float(np.exp(log_c) / spread), float(k))


@dataclass(frozen=True)
class GeneralisedGamma:
    """Stacy's generalised gamma distribution: `scipy.stats.gengamma(d / p, p, scale=a)`."""

    family: ClassVar[str] = "gengamma"
    a: float
    p: float
    d: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        logs = np.log(x) - np.log(self.a)
        constant = np.log(self.p) - special.gammaln(self.d / self.p)
        return constant + self.d * logs - np.exp(self.p * logs) - np.log(x)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        shape, z = self.d / self.p, self.p * (np.log(x) - np.log(self.a))
        # Where exp(z) would underflow, the series' first term is exact.
        tiny = np.exp(shape * np.minimum(z, 0) - special.gammaln(shape + 1))
        return np.where(z < -100, tiny, special.gammainc(shape, np.exp(np.minimum(z, 700))))

    def quantile(self, share: np.ndarray) -> np.ndarray:
        shape = self.d / self.p
        tiny = (np.log(share) + special.gammaln(shape + 1)) / shape
        z = np.where(tiny < -100, tiny, np.log(special.gammaincinv(shape, share) + 1e-300))
        return np.exp(np.log(self.a) + z / self.p)

    @classmethod
    def fit(cls, x: np.ndarray) -> GeneralisedGamma:
        """The most likely parameters. For a given p, x^p is gamma, so p alone is searched."""
        from scipy import optimize

        logs = np.log(x)
        center = logs.mean()
        u = logs - center

        def profile(p: float) -> tuple[float, float, float]:
            """The cost, log a and d/p that go with p."""
            top = (p * u).max()
            gap = top + np.log(np.exp(p * u - top).mean())
            shape = _gamma_shape(gap)
            log_a = center + (gap - np.log(shape)) / p
            fit = np.log(p) + shape * (np.log(shape) - gap - 1) - special.gammaln(shape)
            return -fit + max(abs(log_a) - _LOG_SCALE_LIMIT, 0), log_a, shape

        grid = np.concatenate([np.arange(-6, 5, 0.5), np.linspace(5, _LOG_SHARPEST, 6)])
        grid -= np.log(u.std())
        best = int(np.argmin([profile(p)[0] for p in np.exp(grid)]))
        search = optimize.minimize_scalar(
            lambda log_p: profile(np.exp(log_p))[0],
            bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
            options={"xatol": 1e-7},
        )
        p = float(np.exp(search.x))
        _, log_a, shape = profile(p)
        return cls(float(np.exp(log_a)), p, float(shape * p))


Distribution = Burr | GeneralisedGamma


def _gamma_shape(gap: float) -> float:
    """Solve log(s) - digamma(s) = gap, by Newton's method in 1/s from a close estimate."""
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        miss = np.log(shape) - special.digamma(shape) - gap
        shape = 1 / (1 / shape + miss / (shape - shape**2 * special.zeta(2, shape)))
    return float(shape)


def chi_square(x: np.ndarray, distribution: Distribution) -> tuple[float, float]:
    """Pearson's statistic over the sample's deciles, and its p-value (the paper's Eq. 5).

    Tied deciles merge. Both are NaN where a class expects fewer than five values.
    """
    edges = np.unique(np.quantile(x, np.arange(1, 10) / 10))
    observed = np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1)
    expected = len(x) * np.diff(distribution.cdf(edges), prepend=0, append=1)
    freedom = len(edges) - _PARAMETERS
    if freedom < 1 or expected.min() < _MIN_EXPECTED:
        return np.nan, np.nan
    statistic = float(np.sum((observed - expected) ** 2 / expected))
    return statistic, float(special.chdtrc(freedom, statistic))
