from datetime import timedelta

from click.testing import CliRunner

from fastsky.cli.app import app
from tests.io import networks
from tests.io.tables import clock, write


def inspect(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)])


def test_it_says_how_a_file_would_be_read(tmp_path):
    result = inspect(write(tmp_path, networks.toa5()), "--tz", "+00:00")
    assert result.exit_code == 0
    for line in ("Format   toa5", "ghi = SlrkW_Avg, in kW/m²", "Stamp    end", "Step     1 minute"):
        assert line in result.stdout
    assert "latitude 40.5, longitude -105.25" in inspect(write(tmp_path, networks.bsrn())).stdout


def test_gaps_are_counted_in_rows_of_any_order(tmp_path):
    stamps = clock(100)
    rows = [f"{stamp},0" for stamp in stamps[60:] + stamps[:10] + stamps[12:30]]
    output = inspect(write(tmp_path, ["time,ghi", *rows])).stdout
    assert "2, of 32 minutes in all; the longest is 30 minutes, after 2024-06-14T00:19" in output
    assert "not in time order" in output


def test_a_coarse_file_is_described_with_the_reason_that_it_cannot_be_classified(tmp_path):
    rows = [f"{stamp},0" for stamp in clock(30, step=timedelta(hours=1))]
    result = inspect(write(tmp_path, ["time,ghi", *rows]))
    assert result.exit_code == 0
    assert "Step     1 hour" in result.stdout
    assert "fastsky climate" in result.stdout


def test_names_cannot_steer_the_terminal(tmp_path):
    path = write(tmp_path, ["time,station,ghi", "2024-06-01 12:00,a\x1b]0;x\x07[red],1"])
    assert "Station  a?]0;x?[red]" in inspect(path).stdout


def test_an_unreadable_file_exits_2(tmp_path):
    result = inspect(tmp_path / "absent.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "absent.csv" in result.stderr


def test_the_command_names_an_option_as_a_flag(tmp_path):
    result = inspect(write(tmp_path, networks.toa5()), "--tz", "Mars/Olympus")
    assert "--tz Europe/Zurich" in result.stderr
