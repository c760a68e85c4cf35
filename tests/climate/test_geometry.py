"""Each paper's sun."""

import numpy as np
import pytest

from fastsky.climate import geometry
from fastsky.engine.batch import MINUTE
from tests.climate.support import ALPS, LINDENBERG, SVALBARD, days_of_a_year, measured, stamps


def test_potential_radiation_is_the_authors():
    reference = measured("LIN2003.csv")
    middle = reference["time_start_utc"].dt.epoch("us").to_numpy() + 15 * MINUTE
    ours = geometry.potential_radiation(middle, LINDENBERG)
    np.testing.assert_allclose(ours, reference["rsdpot_ref"], atol=1e-5)


@pytest.mark.parametrize("site", [ALPS, SVALBARD])
def test_the_daily_sun_is_pvlibs_integrated(site):
    time = stamps("2020-01-01", "2021-01-01", 1440).astype(np.int64)
    top, length = days_of_a_year(site)
    ours = geometry.top_of_atmosphere(time, site.latitude, 1366.1)
    np.testing.assert_allclose(ours, top, rtol=0.004, atol=0.1)
    np.testing.assert_allclose(geometry.day_length(time, site.latitude), length, atol=0.07)
