"""BRIGHT-SUN against a plain reading of the method, on synthetic days."""

import numpy as np
import polars as pl
import pytest

from fastsky import InputError
from fastsky.detect import bright_sun
from tests.qc.records import NOON, SITE, clear_days, edit, mixed_days

GHI_LIMITS = [(0.25, 0.125, 0.5), (7, 0.5, 0.5), (0.4, 0.4, 0.4), (45, 15, 15)]
DHI_LIMITS = [(0.25, 0.5, 0.5), (6, 1.7, 1.7), (0.2, 0.2, 0.2), (24, 8, 8)]


def windows(values):
    padded = np.append(values, [np.nan] * 10)
    eleven = np.lib.stride_tricks.sliding_window_view(padded, 11)
    return eleven[:, :10], np.diff(eleven)


def statistics(x, c):
    (x, dx), (c, dc) = windows(x), windows(c)
    mean, peak = np.nanmean([x, c], axis=2), np.nanmax([x, c], axis=2)
    line = np.nansum(np.hypot([dx, dc], 1), axis=2)
    variability = np.nan_to_num(np.nanstd(dx, axis=1, ddof=1)) / mean[0]
    return mean, peak, line, variability, np.nanmax(abs(dx - dc), axis=1)


def matches(x, c, sza, limits):
    mean, peak, line, variability, worst = statistics(x, c)
    level, length, calm, slope = (np.interp(sza, (20, 80, 90), knots) for knots in limits)
    pairs = ((mean, level), (peak, level), (line, length))
    near = [abs(ours - clear) / clear < limit for (ours, clear), limit in pairs]
    return np.all([*near, variability < calm, worst < slope], axis=0)


def oracle(frame, variant):
    g, d, gc, dc, sza = frame.select("ghi", "dhi", "ghics", "dhics", "sza").to_numpy().T.copy()
    d, dc, mu = np.minimum(d, g), np.minimum(dc, gc), np.cos(np.radians(sza))
    b, bc = (g - d) / mu, (gc - dc) / mu
    mean, peak, line, variability, worst = statistics(g, gc)
    seed = (abs(mean[0] - mean[1]) < 75) & (abs(peak[0] - peak[1]) < 75) & (variability < 0.1)
    seed &= (line[0] - line[1] > -5) & (line[0] - line[1] < 10) & (worst < 8)
    seed &= (g >= 30) & (d >= 30)
    dates = frame["time"].dt.date().to_numpy()
    for today in (dates == date for date in np.unique(dates)):
        if (seeds := seed & today).sum() > 60:
            lowest = 0.3 if variant == "cloudless" else 0.4
            for x, c, low in ((g, gc, 0.7), (b, bc, 0.7), (d, dc, lowest)):
                c[today] *= np.clip(x[seeds] @ c[seeds] / (c[seeds] @ c[seeds]), low, 1.5)
    passed = matches(g, gc, sza, GHI_LIMITS) & matches(d, dc, sza, DHI_LIMITS)
    passed &= b / bc > np.interp(sza, (30, 90), (0.9, 0.5))
    if variant == "clear-sun":
        return passed

    def failures(i, width):
        return 0 if i < width // 2 else (~passed[i - width // 2 : i + width // 2]).sum()

    def steady(i):
        if (abs(np.flatnonzero((sza >= 84.5) & (sza < 85.5)) - i) < 90).any():
            return failures(i, 10) <= 2 or failures(i, 30) == 0
        return failures(i, 90) <= 10 and failures(i, 30) == 0

    return passed & [steady(i) for i in range(len(passed))]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("variant", ["cloudless", "clear-sun"])
@pytest.mark.parametrize(("seed", "bias"), [(0, 1.0), (1, 0.5), (2, 4.0)])
def test_flags_follow_the_method(variant, seed, bias):
    diffuse = clear_days(4).select("time", dhics=pl.col("dhi") * bias)
    frame = mixed_days(4, seed)[400:].join(diffuse, "time", maintain_order="left")
    usable = frame.select((pl.col("sza") < 90) & (pl.col("ghi") + pl.col("dhi")).is_not_nan())
    usable = usable.to_series()
    ours = bright_sun(frame, SITE, variant=variant)["clear_bright_sun"]
    expected = oracle(frame.filter(usable), variant)
    assert 0 < expected.sum() < len(expected)
    assert ours.filter(usable).to_list() == expected.tolist()
    assert ours.filter(~usable).is_null().all()


def test_night_rows_make_no_difference():
    frame = mixed_days(3, seed=3)
    by_day = frame["sza"] < 90
    assert bright_sun(frame, SITE).filter(by_day).equals(bright_sun(frame.filter(by_day), SITE))


def test_a_cloud_beside_the_sun_spoils_only_the_cloudless_variant():
    frame = edit(clear_days(1), NOON + 20, ghi=400)
    assert bright_sun(frame, SITE, variant="clear-sun")["clear_bright_sun"][NOON]
    assert bright_sun(frame, SITE)["clear_bright_sun"][NOON] is False


@pytest.mark.parametrize("supplied", ["dhics", "dnics"])
def test_a_supplied_component_replaces_the_derived_diffuse(supplied):
    hazy = clear_days(1, c=0.35, e=-0.3)
    known = hazy.with_columns(dhics="dhi", dnics="dni").select(*hazy.columns, supplied)
    assert bright_sun(hazy, SITE)["clear_bright_sun"][NOON] is False
    assert bright_sun(known, SITE)["clear_bright_sun"].mean() > 0.95


def test_an_unknown_variant_is_refused():
    with pytest.raises(InputError, match="cloudless, clear-sun"):
        bright_sun(clear_days(1), SITE, variant="CSDx")
