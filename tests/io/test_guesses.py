"""A column that is guessed must be named, and must behave, like its role."""

import warnings
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import fastsky
from fastsky import InputError
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io import ReadOptions, open_source, open_table
from tests.io.tables import clock

NEEDS = InputNeeds(("ghi",), ("dni", "dhi"))
# A synthetic day that starts at noon, so that its first rows hold no night.
SUN = np.maximum(np.cos(np.arange(1440) * np.pi / 720), 0) * 900
WIND = np.random.default_rng(1).uniform(0, 360, 1440).round()


@pytest.fixture(params=["frame", "file"])
def chosen(request, tmp_path):
    """The columns' names by role, and the warning."""

    def choose(values, rows=slice(None), **options):
        frame = pl.DataFrame({"time": clock(1440, datetime(2024, 6, 1, 12)), **values})[rows]
        if request.param == "frame":
            source = open_table(frame.to_arrow(), ReadOptions(**options), NEEDS)
        else:
            frame.write_csv(tmp_path / "a.csv")
            source = open_source(tmp_path / "a.csv", ReadOptions(**options), NEEDS)
        list(source.batches(repairs := Repairs()))
        return {k: v for k, v in source.columns.items() if k != "time"}, " ".join(repairs.notes)

    return choose


@pytest.mark.parametrize(
    "name",
    [
        *("RefCell1Irrad_Avg", "Module Irradiance", "GlobInc", "Radiación inclinada"),
        *("Radiacion Neta", "SW_IN_POT", "terrestrial irradiance", "up_short_hemisp"),
    ],
)
def test_another_radiation_is_not_ghi(chosen, name):
    assert chosen({name: SUN, "Pyra1_Wm2_Avg": SUN}) == ({"ghi": "Pyra1_Wm2_Avg"}, "")
    with pytest.raises(InputError, match="no column is recognised as ghi"):
        chosen({name: SUN})


@pytest.mark.parametrize(
    "name",
    ["down_short_hemisp", "SR01Up_Avg", "CMP11_Avg", "Horizontal cell irradiance", "Irr_inc"],
)
def test_less_usual_names_of_ghi(chosen, name):
    assert chosen({name: SUN, "SR01Dn_Avg": SUN / 5}) == ({"ghi": name}, "")


def test_a_sensors_model_is_no_rival_to_a_usual_name(chosen):
    assert chosen({"CMP11_Avg": SUN, "Solar": SUN})[0] == {"ghi": "Solar"}


@pytest.mark.parametrize("rows", [slice(None), slice(100)])
@pytest.mark.parametrize(
    "wind", [WIND, np.where(SUN > 0, WIND, WIND * (WIND > 200)), ["NW"] * 1440]
)
def test_a_wind_direction_is_not_dni(chosen, wind, rows):
    assert chosen({"Solar": SUN, "Speed": WIND / 50, "Dir": wind}, rows) == ({"ghi": "Solar"}, "")


def test_a_vague_name_counts_if_its_column_is_dark_at_night(chosen):
    found = chosen({"ghi": SUN, "Speed": WIND, "Dir": SUN / 3, "Dif": SUN / 9})
    assert found == ({"ghi": "ghi", "dni": "Dir", "dhi": "Dif"}, "")
    roles, warning = chosen({"ghi": SUN, "Dir": WIND})
    assert roles == {"ghi": "ghi"}
    assert "'Dir' was not taken as dni" in warning
    assert chosen({"ghi": SUN, "Dir": WIND}, columns={"dni": "Dir"})[0]["dni"] == "Dir"


def test_a_plain_name_is_kept_for_quality_control_to_judge(chosen):
    assert chosen({"ghi": SUN, "DNI_Avg": WIND}) == ({"ghi": "ghi", "dni": "DNI_Avg"}, "")


@pytest.mark.parametrize("other", [330 + SUN / 20, SUN * 0.8 - 70], ids=["long-wave", "net"])
def test_radiation_that_is_never_dark(chosen, other):
    assert chosen({"Radiation 1": other, "Radiation 2": SUN}) == ({"ghi": "Radiation 2"}, "")
    assert "not dark at night" in chosen({"Radiation": other})[1]
    assert chosen({"Radiation": SUN}, slice(300)) == ({"ghi": "Radiation"}, "")


def test_a_wind_direction_costs_no_labels(tmp_path):
    frame = pl.DataFrame({"time": clock(1440, datetime(2024, 3, 20, 12)), "Solar": SUN * 0.8})
    site = fastsky.Site(10, 0, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fastsky.InputWarning)
        plain = fastsky.classify(frame, site, qc=True)
        windy = fastsky.classify(frame.with_columns(Speed=3.0, Dir=WIND), site, qc=True)
    assert plain["sky_type"].equals(windy["sky_type"])


@pytest.mark.parametrize(
    "name",
    [
        *("Direktstrahlung", "Nettostrahlung", "Himmelsstrahlung", "Langwellige Strahlung"),
        *("Extraterrestrische Strahlung", "Einstrahlung Modulebene", "Radiazione diffusa"),
        *("Radiazione diretta", "Rayonnement potentiel", "Rayonnement réfléchi", "CM3Dn"),
        *("CMP22_shaded", "Potentielle Globalstrahlung", "Radiacion potencial", "Pyra_30S_roof"),
    ],
)
def test_a_weak_name_beside_an_unknown_word_is_not_ghi(chosen, name):
    with pytest.raises(InputError, match="no column is recognised as ghi"):
        chosen({name: SUN})


@pytest.mark.parametrize(
    "name", ["Strahlung", "Sonneneinstrahlung", "Radiazione solare", "Rayonnement solaire", "CM3Up"]
)
def test_a_weak_name_beside_harmless_words_is_ghi(chosen, name):
    assert chosen({name: SUN}) == ({"ghi": name}, "")


DAYTIME = slice(200)
CLOUDS = np.random.default_rng(2).uniform(0.3, 1, 1440)


@pytest.mark.parametrize("wind", [WIND, 100 + SUN / 9 + WIND / 30, np.full(1440, 200.0)])
@pytest.mark.parametrize("options", [{}, {"units": "W/m2"}])
def test_without_a_night_a_wind_direction_is_left_out(chosen, wind, options):
    roles, warning = chosen({"ghi": SUN * CLOUDS, "dhi": SUN / 5, "Dir": wind}, DAYTIME, **options)
    assert "dni" not in roles
    assert 'columns={"dni": "Dir"}' in warning


@pytest.mark.parametrize(
    "values",
    [
        {"ghi": SUN, "DIR": np.full(1440, 850.0)},
        {"ghi": SUN * CLOUDS, "DIR": SUN * CLOUDS / 3},
        {"ghi": SUN * CLOUDS / 4, "DIF": SUN * CLOUDS / 4, "DIR": WIND / 360},
    ],
    ids=["above 360", "follows ghi", "overcast"],
)
def test_without_a_night_a_true_beam_is_kept(chosen, values):
    roles, warning = chosen({**values, "wind_speed": WIND / 50}, DAYTIME)
    assert (roles["dni"], warning) == ("DIR", "")


def test_a_beam_that_nothing_shows_is_not_dropped_in_silence(chosen):
    _, warning = chosen({"ghi": SUN / 4, "DIR": WIND / 360, "wind_speed": WIND / 50}, DAYTIME)
    assert "'DIR' was not taken as dni" in warning
