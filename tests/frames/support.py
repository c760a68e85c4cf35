"""Synthetic minutes, and the warnings that a call gives."""

import warnings

import numpy as np
import pandas as pd

from fastsky import InputWarning, Site
from fastsky.sky.model import SkyModel

SITE = Site.bsrn("PAY")
SITES = {"pay": SITE, "car": Site.bsrn("CAR"), "lin": Site.bsrn("LIN")}


def minutes(count=360, site=SITE, seed=0, start="2023-06-01 08:00"):
    """`ghi` and `dhi` under passing clouds, on an index in UTC."""
    time = pd.date_range(start, periods=count, freq="min", tz="UTC", unit="us", name="time")
    random = np.random.default_rng(seed)
    spells = np.resize(random.permutation([0.0005, 0.01, 0.03, 0.3]).repeat(60), count)
    clear = SkyModel(site).at(time.asi8, ["ghics"])["ghics"]
    ghi = (clear * (1 + spells * random.standard_normal(count)).clip(0.1, 1.3)).round(2)
    return pd.DataFrame({"ghi": ghi, "dhi": (0.1 * ghi).round(2)}, index=time)


def warned(function, *arguments, **options):
    """The result, and the text of its one warning, which is empty if there is none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        result = function(*arguments, **options)
    texts = [str(each.message) for each in caught if each.category is InputWarning]
    assert len(texts) <= 1
    return result, "".join(texts)
