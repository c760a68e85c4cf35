"""Each refusal's advice works when it is followed, from Python and from the command."""

import shlex
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import fastsky
from fastsky import InputError, Site
from fastsky.archive.input_files import refuse_coarse
from fastsky.cli.app import app
from fastsky.engine.batch import MINUTE, Batch
from fastsky.errors import Option, Repairs, remedy_of
from tests.io import networks
from tests.io.tables import clock, csv_lines, read, write

SITE = Site(46.8, 6.9, 490)
SPRING, AUTUMN = datetime(2024, 3, 10, 2, 20), datetime(2024, 11, 3, 1, 20)


def table(header, row, start=datetime(2024, 6, 3, 10)):
    return [*header.split("\n"), *(row.format(t=t) for t in clock(20, start))]


# The file, the options that were given, and what the user puts where the advice leaves a blank.
REFUSALS = {
    "no ghi": (table("time,a", "{t},5"), {}, {"ghi": "a"}),
    "two ghi": (table("time,GHI_1,GHI_2", "{t},5,6"), {}, {}),
    "two ghi of one name": (table("time,ghi,ghi", "{t},5,6"), {}, {}),
    "two ghi of long names": (table(f"time,GHI 1 {'x' * 80},GHI 2", "{t},5,6"), {}, {}),
    "two stations": (table("time,station_id,station_name,ghi", "{t},1,a,5"), {}, {}),
    "two times": (table("Logged time,Sent time,ghi", "{t},{t},5"), {}, {}),
    "two variables": (
        ["time,field,value", "2024-06-03 10:00,GHI_1,5", "2024-06-03 10:00,GHI_2,5"],
        {},
        {},
    ),
    "no variable": (table("time,field,value", "{t},a,5"), {}, {"ghi": "a"}),
    "day or month": (table("time,ghi", "{t:%d/%m/%Y %H:%M},5"), {}, {}),
    "day or year": (table("time,ghi", "{t:%a 13.%m.%y_%H:%M},5"), {}, {}),
    "date and clock": (table("date,time,ghi", "{t:%d-%m-%y,%H:%M},5"), {}, {}),
    "odd stamps": (
        table("time,ghi,unix", "{t:%Hh%M on %j of %Y},5,x"),
        {},
        {"time_format": "%Hh%M on %j of %Y", "time": False},
    ),
    "no time": (table("a,ghi", "{t:%Y%m%d%H%M},5"), {}, {"time": "a"}),
    "odd clock": (
        table("date,time,ghi", "{t:%F},{t:%H}.{t:%M}001,5"),
        {},
        {"minute_of_day": False},
    ),
    "skipped hour": (table("time,ghi", "{t},5", SPRING), {"tz": "America/Denver"}, {}),
    "repeated hour": (table("time,ghi", "{t},5", AUTUMN), {"tz": "America/Denver"}, {}),
    "unknown zone": (table("time,ghi", "{t},5"), {"tz": "Zurich"}, {}),
    "millivolts": (
        table("time,ghi,a\n,mV,", "{t},5,6"),
        {},
        {"ghi": "a", "units": "W/m2", "factor": 116},
    ),
    "dni in volts": (
        table("time,ghi,dni,a\n,W/m2,V,", "{t},5,6,7"),
        {},
        {"dni": "a", "units": "W/m2"},
    ),
    "words": (table("time,ghi,a", "{t},off,6"), {}, {"ghi": "a"}),
    "nameless station": (table("time,station,ghi", "{t},,5"), {}, {}),
    "no such column": (table("time,a", "{t},5"), {"columns": {"ghi": "b"}}, {"ghi": "a"}),
    "wrong format": (table("time,ghi", "{t},5"), {"input_format": "srml"}, {"input_format": "csv"}),
}


def filled(option, blanks):
    """The option with its blank filled in; None if it is for another kind of file."""
    name, value = (
        next(iter(option.value.items()))
        if option.name == "columns"
        else (option.name, option.value)
    )
    value = blanks.get(name, value) if value is not None or option.name != "columns" else None
    if value is False:
        return None
    return Option(option.name, {name: value} if option.name == "columns" else value)


@pytest.mark.parametrize("name", REFUSALS)
def test_each_option_that_a_refusal_names_settles_it(tmp_path, name):
    lines, given, blanks = REFUSALS[name]
    path = write(tmp_path, lines)
    with pytest.raises(InputError) as refusal:
        read(path, **given)
    remedies = [found for option in remedy_of(refusal.value) if (found := filled(option, blanks))]
    assert remedies
    for remedy in remedies:
        record, _ = read(path, **given | {remedy.name: remedy.value})
        assert record.data["ghi"].count() == (1 if name == "two variables" else 20)
        result = CliRunner().invoke(app, ["inspect", str(path), *shlex.split(remedy.command)])
        assert result.exit_code == 0, result.output


def test_standard_time_is_that_of_the_zone(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(write(tmp_path, table("time,ghi", "{t},5", SPRING)), tz="America/Denver")
    assert remedy_of(refusal.value) == [Option("tz", "-07:00")]


def test_a_clear_sky_is_sent_to_its_option(tmp_path):
    model = write(tmp_path, networks.mcclear(), "model.csv")
    with pytest.raises(InputError) as refusal:
        fastsky.classify_files([model], tmp_path / "sky.csv", SITE)
    assert remedy_of(refusal.value) == [Option("clear_sky")]
    with pytest.warns(fastsky.InputWarning, match="not covered"):
        fastsky.classify_files(
            [write(tmp_path, csv_lines())], tmp_path / "sky.csv", SITE, clear_sky=model
        )


def test_an_unpacked_archive_is_read_as_a_folder(tmp_path):
    members = {
        f"{day}.csv": "\n".join(
            [*table("time,ghi", "{t},800", datetime(2024, 6, day, 10)), ""]
        ).encode()
        for day in (1, 2)
    } | {"station_metadata.txt": b"Height;490\n"}
    with pytest.raises(InputError, match="Unpack it and give the folder"):
        fastsky.read(write(tmp_path, networks.zipped(members)))
    (folder := tmp_path / "unpacked").mkdir()
    for name, content in members.items():
        write(folder, content, name)
    with pytest.warns(fastsky.InputWarning, match="station_metadata.txt was passed over"):
        fastsky.classify_files([folder], tmp_path / "sky.parquet", SITE)
    assert len(pl.read_parquet(tmp_path / "sky.parquet")) == 40


def daily_files(folder, days, spelling):
    folder.mkdir(parents=True)
    stamps = []
    for day in days:
        rows = clock(3, datetime(2024, 6, day, 10))
        write(folder, ["time,ghi", *(f"{t:{spelling} %H:%M},800" for t in rows)], f"{day:02}.csv")
        stamps += [t.replace(tzinfo=UTC) for t in rows]
    return stamps


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y"])
@pytest.mark.parametrize("days", [range(1, 31), range(4, 8)], ids=["month", "ambiguous days"])
def test_a_stations_files_settle_day_and_month_together(tmp_path, spelling, days):
    stamps = daily_files(tmp_path / "in", days, spelling)
    fastsky.classify_files([tmp_path / "in"], tmp_path / "sky.parquet", SITE)
    assert pl.read_parquet(tmp_path / "sky.parquet")["time"].to_list() == stamps


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
def test_one_stations_dates_do_not_settle_anothers(tmp_path):
    stamps = daily_files(tmp_path / "in" / "a", [3, 13], "%d/%m/%Y")
    stamps += daily_files(tmp_path / "in" / "b", [3, 4], "%m/%d/%Y")
    run = {"output": tmp_path / "sky.parquet", "sites": dict.fromkeys("abc", SITE)}
    fastsky.classify_files([tmp_path / "in"], **run)
    assert sorted(pl.read_parquet(run["output"])["time"]) == sorted(stamps)
    daily_files(tmp_path / "in" / "c", [3], "%m/%d/%Y")
    with pytest.raises(InputError, match=r"c.03\.csv.*day or the month first"):
        fastsky.classify_files([tmp_path / "in"], **run)


@pytest.mark.parametrize(("minutes", "notes"), [(1, 0), (2, 1), (4, 1)])
def test_a_file_with_a_step_of_a_few_minutes_is_named(minutes, notes):
    batch, repairs = Batch(np.arange(60) * minutes * MINUTE, {}), Repairs()
    assert (
        len(list(refuse_coarse([batch.slice(0, 30), batch.slice(30, 60)], "a.csv", repairs))) == 2
    )
    assert [note[:32] for note in repairs.notes] == [
        f"a.csv: its rows are {minutes} minutes ap"
    ] * notes


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%F"])
def test_a_clear_sky_takes_the_time_format_if_it_needs_one(tmp_path, spelling):
    sky = write(tmp_path, table("time,ghics", f"{{t:{spelling} %H:%M}},900"), "sky.csv")
    path = write(tmp_path, table("time,ghi", "{t:%d/%m/%Y %H:%M},800"))
    options = {"clear_sky": sky, "time_format": "%d/%m/%Y", "indices": True}
    fastsky.classify_files(path, tmp_path / "out.parquet", SITE, **options)
    assert pl.read_parquet(tmp_path / "out.parquet")["ghics"].to_list() == [900] * 20


@pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
def test_a_file_of_words_among_others_can_be_left_out(tmp_path):
    stamps = daily_files(folder := tmp_path / "in", [1, 2], "%F")
    write(folder, table("time,ghi", "{t},ERR"), "03.csv")
    with pytest.raises(InputError, match=r"03\.csv, line 2") as refusal:
        fastsky.classify_files(folder, tmp_path / "sky.parquet", SITE)
    assert Option("skip_bad", True) in remedy_of(refusal.value)
    fastsky.classify_files(folder, tmp_path / "sky.parquet", SITE, skip_bad=True)
    assert pl.read_parquet(tmp_path / "sky.parquet")["time"].to_list() == stamps


def test_files_that_split_the_repeated_hour_can_be_joined(tmp_path):
    header, *rows = table("time,ghi", "{t},0", AUTUMN)
    with pytest.raises(InputError, match="that night's rows in one file"):
        read(write(tmp_path, [header, *rows]), tz="America/Denver")
    record, _ = read(write(tmp_path, [header, *rows, *rows]), tz="America/Denver")
    assert len(record.data) == 40
