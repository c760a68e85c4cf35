"""Energies are divided by the time that each covers. All here are a synthetic 600 W/m²."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import fastsky
from fastsky.archive import run_files
from fastsky.engine.job import InputNeeds, PassThroughJob
from tests.io.tables import read, write

HEADER = "time,ghi [Wh/m2]"


def rows(minutes, covers, lead=""):
    start = datetime(2024, 6, 1)
    return [f"{lead}{start + timedelta(minutes=int(at))},{10 * covers}" for at in minutes]


def watts(record):
    return record.data["ghi"].round(6).to_list()


@pytest.mark.parametrize(("old", "new"), [(10, 5), (5, 10), (1, 10), (10, 1)])
@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_change_of_step(tmp_path, old, new, stamp, order):
    late = stamp == "end"
    lines = rows((np.arange(-100, 0) + late) * old, old) + rows((np.arange(40) + late) * new, new)
    record, warning = read(write(tmp_path, [HEADER, *lines[::order]]), stamp=stamp)
    assert watts(record) == [600] * 140
    assert "the energy of its own step" in warning


def test_a_value_between_two_steps_is_missing(tmp_path):
    lines = rows(range(-1000, 0, 10), 10) + rows(range(0, 200, 5), 5)
    record, warning = read(write(tmp_path, [HEADER, *lines]))
    assert watts(record) == [600] * 100 + [None] + [600] * 39
    assert "between two steps taken as missing: 1" in warning


@pytest.mark.parametrize("step", [2, 5])
@pytest.mark.parametrize("blank", ["", "NAN", "-999"])
def test_blank_rows_between_steady_values(tmp_path, step, blank):
    lines = rows(range(300), step)
    lines = [row if at % step == 0 else f"{row[:19]},{blank}" for at, row in enumerate(lines)]
    assert watts(read(write(tmp_path, [HEADER, *lines]))[0])[::step] == [600] * (300 // step)


def test_lost_rows_and_values_lengthen_no_interval(tmp_path):
    rng = np.random.default_rng(0)
    lines = rows(np.flatnonzero(rng.random(50_000) > 0.3), 1)
    lines = [row if rng.random() > 0.2 else row[:20] for row in lines]
    record, warning = read(write(tmp_path, [HEADER, *lines]))
    assert ({*watts(record)}, warning) == ({600, None}, "")


def test_each_station_has_its_own_step(tmp_path):
    lines = rows(range(0, 500, 10), 10, "a,") + rows(range(0, 500, 5), 5, "b,")
    assert watts(read(write(tmp_path, [f"station,{HEADER}", *lines]))[0]) == [600] * 150


@pytest.mark.parametrize("minutes", [[0], [0, 3], [0, 3, 6, 20]])
@pytest.mark.parametrize("lead", ["", "a,"])
@pytest.mark.parametrize("day", [-1, 1])
def test_a_file_with_few_rows_takes_its_stations_step(tmp_path, minutes, lead, day):
    header = f"station,{HEADER}" if lead else HEADER
    paths = [
        write(tmp_path, [header, *rows(range(1000), 1, lead)], "0.csv"),
        write(tmp_path, [header, *rows(np.add(minutes, 1440 * day), 1, lead)], f"{day}.csv"),
    ]
    run_files(paths, tmp_path / "out.parquet", PassThroughJob(InputNeeds()))
    ghi = pl.read_parquet(tmp_path / "out.parquet")["ghi"]
    assert ghi.round(6).to_list() == [600] * (1000 + len(minutes))


def test_few_rows_alone_are_remarked_on_or_refused(tmp_path):
    assert "taken to cover 3 min" in read(write(tmp_path, [HEADER, *rows([0, 3], 1)]))[1]
    with pytest.raises(fastsky.InputError, match="the step is unknown"):
        read(write(tmp_path, [HEADER, *rows([0], 1)]))
