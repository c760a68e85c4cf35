"""The built-in atmosphere: its formulas, and the polynomials that stand for them in kernels."""

from __future__ import annotations

import functools

import numpy as np

from fastsky import arrays, climatology
from fastsky.kernels.clear_sky import TERMS, heights_of_arguments
from fastsky.site import Site

# ghicda = E μ exp(-depth (m p)^power). These fits are fastsky's own: see docs/method.md.
_DEPTH_AND_POWER = {"paper": (0.088, 0.64), "caelus-solar": (0.138, 0.614)}
_HAZE = 0.08
_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)


@functools.lru_cache(maxsize=256)
def polynomials(site: Site, atmosphere: str) -> np.ndarray:
    """The refraction and the transmittances at a site, laid out as `Sky.polynomials`."""
    mu = heights_of_arguments(_NODES)
    elevation = np.arcsin(mu)
    rise = 0.017802 / (60 * np.tan(elevation + 0.0031376 / (elevation + 0.089186)))
    # Kasten and Young (1989).
    air_mass = 1 / (mu + 0.50572 * (6.07995 + np.degrees(elevation)) ** -1.6364)
    depth, power = _DEPTH_AND_POWER[atmosphere]
    dry = np.exp(-depth * (air_mass * _relative_pressure(site.elevation)) ** power)
    turbidity = climatology.daily_turbidity(site.latitude, site.longitude).reshape(-1, 1)
    hazy = dry * np.exp(-_HAZE * np.sqrt(turbidity * air_mass))
    at_nodes = np.vstack([np.sin(elevation + rise) - mu, dry, hazy])
    return arrays.frozen(np.linalg.solve(np.vander(_NODES), at_nodes.T).T)


def _relative_pressure(elevation: float) -> float:
    """The standard atmosphere's pressure at an elevation in metres, over that at sea level."""
    return ((44331.514 - elevation) / 11880.516) ** (1 / 0.1902632) / 1013.25
