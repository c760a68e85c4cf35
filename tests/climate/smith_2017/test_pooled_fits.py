import functools
import json

import numpy as np
import polars as pl
import pytest

from fastsky import InputError, Site
from fastsky.climate import OktaFits, oktas
from fastsky.climate.smith_2017.distributions import Burr
from tests.climate.support import ALPS, climate_command, hours, quietly

SOUTH = Site(40, 7, 490)
# A file of the first version, with one made-up fit. Every later release must load it.
VERSION_1 = {
    "format": "fastsky okta fits",
    "version": 1,
    "supplied_clear_sky": False,
    "fits": [
        {"observer": "human", "okta": 0, "band": 30, "n": 99, "family": "burr"}
        | {"a": 1.0, "c": 50.0, "k": 0.2}
    ],
    "transitions": {"human": [[5] + [0] * 9] + [[0] * 10] * 9},
}


def spring(site):
    return hours(1, site)[2400:4000].filter(pl.col("okta").is_in([0, 8]))


@functools.cache
def stations():
    return [quietly(oktas, spring(site), site, stamp="start") for site in (ALPS, SOUTH)]


def test_a_pooled_fit_is_the_fit_to_all_the_stations_hours():
    pooled = OktaFits.pool(stations()).data
    assert pooled["n"].equals(stations()[0].data["n"] + stations()[1].data["n"])
    kc = pl.concat(one.hourly for one in stations()).filter(okta=0, band=50)["kc"].drop_nulls()
    row = pooled.filter(okta=0, band=50).row(0, named=True)
    assert Burr(row["a"], row["c"], row["k"]) == Burr.fit(kc.to_numpy())


def test_saved_fits_draw_what_their_station_draws_and_serve_another_site(tmp_path):
    own, cloud = stations()[0], spring(ALPS).drop("ghi")
    OktaFits.pool(own).save(tmp_path / "fits.json")
    fits = OktaFits.load(tmp_path / "fits.json")
    assert fits.data.equals(own.data)
    assert fits.transitions == own.transitions
    drawn = quietly(fits.simulate, cloud, ALPS, stamp="start", seed=2)
    assert drawn.equals(quietly(own.simulate, cloud, stamp="start", seed=2))
    elsewhere = quietly(fits.simulate, spring(SOUTH).drop("ghi"), SOUTH, stamp="start")
    assert elsewhere["ghi"].mean() == pytest.approx(spring(SOUTH)["ghi"].mean(), rel=0.04)
    with pytest.raises(InputError, match="need a site"):
        fits.simulate(start="2030-01-01", hours=5)


def test_the_first_version_loads_and_damage_is_refused(tmp_path):
    path, text = tmp_path / "fits.json", json.dumps(VERSION_1)
    path.write_text(text)
    drawn = quietly(OktaFits.load(path).simulate, site=ALPS, start="2030-06-01", hours=480)
    assert drawn["kc"].median() == pytest.approx(0.93, abs=0.03)
    for damaged, message in (
        (text[:-9], "not a whole file"),
        ("[1]", "not a whole file"),
        (text.replace("50.0", "-1"), "damaged"),
        (text.replace('"band": 30', '"band": 31'), "damaged"),
        (text.replace('"version": 1', '"version": 2'), "a later fastsky"),
    ):
        path.write_text(damaged)
        with pytest.raises(InputError, match=message):
            OktaFits.load(path)


def test_the_command_pools_saves_and_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites = {"north": ALPS, "south": SOUTH}
    pl.concat(spring(s).with_columns(station=pl.lit(n)) for n, s in sites.items()).write_csv(
        "all.csv"
    )
    pl.DataFrame([{"station": n, **vars(s)} for n, s in sites.items()]).write_csv("sites.csv")
    saving = ["--sites", "sites.csv", "--save-fits", "fits.json", "--table", "pooled", "p.csv"]
    result = climate_command("oktas", "all.csv", "--stamp", "start", *saving, site=None)
    assert "Pooled over 2 stations" in result.stdout
    assert pl.read_csv("p.csv")["n"].equals(OktaFits.pool(stations()).data["n"])

    spring(ALPS).drop("ghi").write_csv("cloud.csv")
    common = ["oktas", "cloud.csv", "--stamp", "start", "--elevation", ALPS.elevation]
    assert "--fits FILE" in climate_command(*common).stderr
    assert climate_command(*common, "--fits", "fits.json", "-o", "hours.parquet").exit_code == 0
    expected = quietly(OktaFits.load("fits.json").simulate, spring(ALPS), ALPS, stamp="start")
    np.testing.assert_allclose(pl.read_parquet("hours.parquet")["ghi"], expected["ghi"])
