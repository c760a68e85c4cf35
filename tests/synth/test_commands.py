import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import polars as pl
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from polars.testing import assert_frame_equal

from fastsky import SkyType
from fastsky.cli.app import app
from fastsky.cli.demo import sample_path
from fastsky.io.writers.metadata import read_metadata
from tests.support import ROOT


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line))
    assert result.exit_code == code, result.output
    return result


def test_every_format_holds_the_same_rows_and_is_marked_where_it_can_be():
    for name in ("a.parquet", "a.arrow", "a.csv"):
        run(f"synth --rows 900 --seed 7 --start 2024-06-01T10:00+02:00 -o {name}")
    data = pl.read_parquet("a.parquet")
    assert str(data["time"][0]) == "2024-06-01 08:00:00+00:00"
    assert data.equals(pl.read_ipc("a.arrow"))
    assert data.equals(pl.read_csv("a.csv", try_parse_dates=True))
    assert read_metadata("a.parquet")["synthetic"] is read_metadata("a.arrow")["synthetic"] is True
    piped = run("synth --rows 900 --seed 7 --start 2024-06-01T08:00 --chunk-rows 50 -o -").stdout
    assert data.equals(pl.read_csv(piped.encode(), try_parse_dates=True))


def test_stations_come_with_a_table_that_classifies_them_and_makes_them_again():
    run("synth --rows 9001 --stations 3 --write-sites sites.csv -o fleet.parquet")
    run("classify fleet.parquet --sites sites.csv -o sky.parquet")
    rows = pl.read_parquet("sky.parquet").group_by("station").len().sort("station").rows()
    assert rows == [("SYN01", 3001), ("SYN02", 3000), ("SYN03", 3000)]
    run("synth --rows 9001 --sites sites.csv -o again.parquet")
    assert pl.read_parquet("again.parquet").equals(pl.read_parquet("fleet.parquet"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rows 0 -o x.csv", "--rows"),
        ("--rows 9 -o x.txt", "format"),
        ("--rows 9 --lat 95 --lon 0 -o x.csv", "latitude"),
        ("--rows 9 --start soon -o x.csv", "not a date"),
        ("--rows 9 --start 9999-12-31T23:55 -o x.csv", "9999"),
        ("--rows 2 --stations 3 -o x.csv", "too few"),
        ("--rows 9 --write-sites s.csv -o x.csv", "no stations"),
        ("--rows 9 --stations 2 --write-sites x.csv -o x.csv", "different names"),
        ("--rows 9 --stations 2 --sites s.csv -o x.csv", "--sites gives"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(options, message, tmp_path):
    assert message in run(f"synth {options}", code=2).stderr
    assert not list(tmp_path.iterdir())


def test_the_command_in_the_readme_of_the_sample_still_makes_it(tmp_path):
    (line,) = re.findall(r"^fastsky (synth .*)$", (ROOT / "data/README.md").read_text(), re.M)
    (tmp_path / "data").mkdir()
    run(line)
    # Another processor's sine may tip a value over to the next tenth.
    made, kept = (pl.read_parquet(at / "data" / sample_path().name) for at in (tmp_path, ROOT))
    assert_frame_equal(made, kept, abs_tol=0.11, rel_tol=0)
    assert read_metadata(sample_path())["synthetic"] is True


def test_the_demo_shows_all_six_types_and_what_to_try_next():
    text = run("demo").stdout
    for kind in SkyType:
        assert re.search(rf"^{kind.name} +[1-9]", text, re.M)
    assert "is synthetic" in text and "fastsky classify FILE" in text
    assert imread("fastsky-demo.png").std() > 0.1


def test_a_wheel_carries_the_sample_and_the_report_template(tmp_path):
    source = tmp_path / "source"
    for folder in ("fastsky", "data"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel"]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    assert (site / "fastsky/report/page.html").is_file()
    ask = [sys.executable, "-c", "from fastsky.cli.demo import sample_path; print(sample_path())"]
    found = subprocess.run(ask, cwd=site, check=True, capture_output=True, text=True).stdout
    assert found.strip() == str(site / "fastsky/data" / sample_path().name)
    assert (site / "fastsky/data" / sample_path().name).read_bytes() == sample_path().read_bytes()
