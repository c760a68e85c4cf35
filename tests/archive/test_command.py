import contextlib
import os
import subprocess
import sys
from datetime import timedelta

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from fastsky import SkyType, Thresholds
from tests.archive.support import (
    AT_PAY,
    DAY,
    SITES,
    command,
    fleet,
    labels,
    minutes,
    save,
    save_sites,
)


@pytest.fixture
def path(tmp_path):
    return save(minutes().rename({"ghi": "GHI_Avg"}), tmp_path / "in.csv")


def test_the_summary_names_the_ghi_column_and_gives_the_shares(path):
    lines = [line.split() for line in command(path, *AT_PAY).stdout.splitlines()]
    assert ["GHI", "column", "GHI_Avg"] in lines
    known = labels(minutes())["sky_type"].filter(labels(minutes())["sky_type"] > 1)
    for type in list(SkyType)[1:]:
        here = known == type.value
        assert [type.name, f"{here.sum():,}", f"{here.mean():.1%}"] in lines


def test_a_record_of_night_has_counts_but_no_shares(tmp_path):
    result = command(save(minutes()[:5], tmp_path / "night.csv"), *AT_PAY)
    assert "%" not in result.stdout


def test_standard_output_holds_only_the_data_even_after_a_restart(tmp_path):
    long = minutes(10 * DAY)
    path = save(pl.concat([long[1:], long[0]]), tmp_path / "in.csv")
    result = command(path, *AT_PAY, "-o", "-", "--chunk-rows", 500)
    expected = labels(long)
    assert_frame_equal(pl.read_csv(result.stdout_bytes, schema=expected.schema), expected)
    assert "CLOUDLESS" in result.stderr


def test_options_reach_the_method(path, tmp_path):
    out, site = tmp_path / "sky.parquet", SITES["PAY"]
    result = command(
        *(path, "--lat", site.latitude, "--lon", site.longitude, "--elevation", site.elevation),
        *("-o", out, "--indices", "--filters", "paper", "--atmosphere", "caelus-solar", "--qc"),
        *("--threshold", "thin_max_kv=0.2", "--stamp", "end", "--column", "ghi=GHI_Avg", "--quiet"),
    )
    options = {"filters": "paper", "atmosphere": "caelus-solar", "stamp": "end", "qc": True}
    expected = labels(minutes(), indices=True, thresholds=Thresholds(thin_max_kv=0.2), **options)
    assert_frame_equal(pl.read_parquet(out), expected)
    assert result.stdout == ""
    assert "CLOUDLESS" not in result.stderr


def test_names_are_an_ordered_categorical(path, tmp_path):
    command(path, *AT_PAY, "--names", "-o", tmp_path / "sky.parquet", "--chunk-rows", 500)
    names = pq.read_table(tmp_path / "sky.parquet").to_pandas()["sky_type"]
    assert names.cat.ordered
    assert list(names.cat.categories) == [type.name for type in SkyType]
    assert (names.cat.codes + 1).tolist() == labels(minutes())["sky_type"].to_list()


@pytest.mark.parametrize("names", [[], ["--names"]])
def test_shares_are_by_station_and_local_solar_day(tmp_path, names):
    path, sites = save(fleet(8 * DAY), tmp_path / "in.csv"), save_sites(tmp_path / "sites.csv")
    shares = tmp_path / "days.parquet"
    command(path, "--sites", sites, "--shares", shares, "--chunk-rows", 333, *names)
    for code, site in SITES.items():
        day = (pl.col("time") + timedelta(hours=site.longitude / 15)).dt.date().alias("date")
        known = pl.col("sky_type").filter(pl.col("sky_type") > 1)
        expected = labels(minutes(8 * DAY, code), code).group_by(day, maintain_order=True)
        expected = expected.agg(
            known.len().cast(pl.Int64).alias("minutes"),
            *((known == type.value).mean().alias(type.name) for type in list(SkyType)[1:]),
        )
        assert_frame_equal(pl.read_parquet(shares).filter(station=code).drop("station"), expected)


def test_the_plot_has_a_panel_for_each_station(tmp_path):
    path, sites = save(fleet(), tmp_path / "in.csv"), save_sites(tmp_path / "sites.csv")
    command(path, "--sites", sites, "--plot", tmp_path / "sky.svg")
    picture = (tmp_path / "sky.svg").read_text()
    assert all(f">{code}<" in picture or f"<!-- {code} -->" in picture for code in SITES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--lat and --lon"),
        ("--lat 95 --lon 0", "latitude 95"),
        ("--lat 46", "both --lat and --lon"),
        ("--bsrn PAY --lat 46 --lon 7", "Use one"),
        ("--bsrn PAY --sites sites.csv", "only one"),
        ("--bsrn PAY --threshold kv=1", "cloudless_max_kv"),
        ("--bsrn PAY --threshold max_sza=high", "Give a number"),
        ("--bsrn PAY --column ghi", "ROLE=NAME"),
        ("--bsrn PAY -o sky.txt", ".parquet"),
        ("--bsrn PAY -o absent/sky.csv", "does not exist"),
        ("--bsrn PAY -o in.csv/", "is a file"),
        ("--bsrn PAY --plot sky.doc", "png"),
        ("--bsrn PAY --shares days.csv --keep absent", "absent"),
        ("--bsrn PAY --clear-sky absent.csv", "absent.csv"),
        ("--bsrn PAY absent.csv", "absent.csv"),
    ],
)
def test_bad_usage_gets_a_remedy_and_writes_nothing(path, monkeypatch, options, message):
    monkeypatch.chdir(path.parent)
    assert message in command(path, *options.split(), exit_code=2).stderr
    assert os.listdir() == ["in.csv"]


def test_a_name_cannot_drive_the_terminal(tmp_path):
    rows = minutes()[:5].with_columns(station=pl.lit("[red]\x1b[2J"))
    path = save(rows, tmp_path / "in.parquet")
    assert r"[red]\x1b[2J" in command(path, *AT_PAY).stdout
    assert r"[red]\x1b[2J" in command(path, exit_code=2).stderr


def test_a_plain_run_imports_nothing_heavy(tmp_path):
    path = save(minutes(), tmp_path / "in.parquet")
    arguments = ["-m", "fastsky", "classify", path, *AT_PAY, "-o", tmp_path / "sky.parquet"]
    command(*arguments[3:])  # Compiling imports more.
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"pandas", "pvlib", "matplotlib", "rich", "distributed"}


def test_a_terminal_gets_a_progress_bar(path):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "fastsky", "classify", path, *AT_PAY]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=theirs, env=environment) as run:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk
        assert b"CLOUDLESS" in run.stdout.read()
    assert b"100%" in shown
