"""The limit and ratio tests against pvanalytics, with its known differences written out.

                                                   fastsky     pvanalytics 0.2.2
A value exactly on a limit or a closure bound      passes      fails
A missing value or code, or an untestable minute   null        fails
Closure is tested where                            G > 50      D + Bμ ≥ 50
μ in closure, with the sun down                    0           negative
Closure at exactly θ = 75°                         8 %         15 %
K is tested where                                  G > 50      G ≥ 50 and θ < 93°
K ≤ 0                                              passes      fails
Stuck runs at low sun, or of DNI near zero         not tested  tested

Its QCRad checks have no Kt, Kn or island tests.
"""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pvanalytics.quality import gaps, irradiance
from pvlib.irradiance import get_extra_radiation

from fastsky.qc import check
from fastsky.sky.model import sun_at
from tests.qc.records import SITE, mixed_days
from tests.support import STATIONS, reference

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pvanalytics")


@pytest.fixture(
    scope="module", params=["synthetic", "cachoeira_2017", "abashiri_2023", "lyngby_2016"]
)
def checked(request):
    """A record in pandas, with the extraterrestrial irradiance, and our result for it."""
    if request.param == "synthetic":
        frame, site, random = mixed_days(10, seed=0), SITE, np.random.default_rng(0)
        spoilt = (random.random(len(frame)) < 0.3) & (np.arange(len(frame)) < 7000)
        frame = frame.with_columns(
            pl.col(name) * (1 + spoilt * random.uniform(-0.3, 0.7, len(frame)))
            + spoilt * random.uniform(-10, 30, len(frame))
            for name in ("ghi", "dhi", "dni")
        )
    else:
        frame, site = reference(request.param), STATIONS[request.param]
    data = frame.select("time", "ghi", "dhi", "dni", "sza").to_pandas().set_index("time")
    result = check(data, site)
    return data.assign(dni_extra=sun_at(data.index.as_unit("us").asi8, site)[1]), result


def test_the_extraterrestrial_irradiance_is_pvlibs():
    days = pd.date_range("2021", periods=365, tz="UTC", unit="us")
    expected = get_extra_radiation(days, solar_constant=1361.1, method="nrel")
    np.testing.assert_allclose(sun_at(days.asi8, SITE)[1], expected, rtol=3e-4)


@pytest.mark.parametrize(
    ("limits", "suffix", "lowest"), [("physical", "possible", -4), ("extreme", "not_rare", -2)]
)
def test_limits(checked, limits, suffix, lowest):
    data, ours = checked
    theirs = irradiance.check_irradiance_limits_qcrad(
        data["sza"], data["dni_extra"], data["ghi"], data["dhi"], data["dni"], limits=limits
    )
    for name, passes in zip(("ghi", "dhi", "dni"), theirs, strict=True):
        # pvanalytics fails a missing value, and one that lies on a bound.
        missing = data[name].isna() | (data[name] < -98)  # Taken for codes on reading.
        assert ours[f"{name}_{suffix}"].isna().equals(missing)
        night_bound = {"physical": (100, 50, np.nan), "extreme": (50, 30, 10)}[limits]
        on_night_bound = data[name] == night_bound[("ghi", "dhi", "dni").index(name)]
        on_bound = (data[name] == lowest) | (on_night_bound & (data["sza"] >= 90))
        assert (ours[f"{name}_{suffix}"].fillna(False) == (passes | on_bound)).all()


def test_closure_and_diffuse_fraction(checked):
    data, ours = checked
    closure, fraction = irradiance.check_irradiance_consistency_qcrad(
        data["sza"], data["ghi"], data["dhi"], data["dni"]
    )
    components = data["dhi"] + data["dni"] * np.cos(np.radians(data["sza"]))
    on_bound = np.isin((data["ghi"] / components - 1).abs().round(12), (0.08, 0.15))
    shared = ours["closure"].notna() & (components >= 50) & (data["sza"] < 90)
    shared &= (data["sza"] != 75) & ~on_bound
    assert shared.sum() > 0.95 * ours["closure"].count() and not closure[shared].all()
    assert (ours["closure"][shared] == closure[shared]).all()
    shared = ours["k_limit"].notna() & (data["dhi"] > 0) & (data["sza"] < 93)
    assert shared.sum() > 0.95 * ours["k_limit"].count()
    assert (ours["k_limit"][shared] == fraction[shared]).all()


@pytest.mark.parametrize(("name", "window"), [("ghi", 15), ("dhi", 40), ("dni", 15)])
def test_stuck_values(name, window):
    data = mixed_days(12, seed=1).to_pandas().set_index("time")
    ours = check(data, SITE)[f"{name}_not_stuck"]
    daylight = data[name][ours.notna()].asfreq("min")
    stuck = gaps.stale_values_diff(daylight, window, rtol=0, atol=0, mark="all")
    assert stuck.any()
    assert ours.index[~ours.fillna(True)].equals(stuck.index[stuck])
