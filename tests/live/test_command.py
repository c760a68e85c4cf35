"""The command's refusals, and its view on a terminal."""

import io
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from rich.console import Console

from fastsky.cli.live_view import SkyView
from fastsky.engine.batch import MINUTE, Batch
from tests.live.peers import LOOPBACK, Terminal, free_port, wait_for
from tests.live.support import AT_SITE, daytime, live, process, toa5


@pytest.fixture
def nobody():
    """An address on loopback at which nothing listens."""
    return f"{LOOPBACK}:{free_port()}"


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("ftp://{nobody}/sky.dat", "mqtts:"),
        (f"tcp://{LOOPBACK}", "HOST:PORT"),
        (f"tcp://{LOOPBACK}:99999", "HOST:PORT"),
        ("tcp://{nobody} --once", "--once"),
        ("mqtt://{nobody}", "names no topic"),
        ("mqtt://{nobody}/a/#/b", "not valid"),
        ("mqtt://{nobody}/a?ca=x.pem", "no option 'ca'"),
        ("mqtts://{nobody}/a?ca=absent.pem", "absent.pem"),
        ("modbus://{nobody}", "?preset=smp"),
        ("modbus://{nobody}?preset=smp&scale=2", "preset sets scale"),
        ("modbus://{nobody}?register=1&type=double", "float32"),
        ("modbus://{nobody}?register=1&function=6", "from 3 to 4"),
        ("modbus://{nobody}?register=1 --units kW/m2", "?scale="),
        ("serial:", "names no port"),
        ("serial:absent?baud=fast", "whole number"),
        ("absent.dat --once", "does not exist"),
        ("absent/sky.dat", "does not exist"),
        (".", "folder"),
        ("sky.dat -o sky.parquet", "JSON Lines"),
        ("sky.dat -o absent/sky.jsonl", "absent/sky.jsonl"),
        ("sky.dat --state absent/state.json", "does not exist"),
        ("sky.dat --publish sky", "mqtt://HOST/TOPIC"),
        ("sky.dat --publish mqtt://{nobody}/#", "cannot hold"),
        ("sky.dat --arrival-time", "old readings"),
        ("absent_*.dat --once", "no file has such a name"),
        ("*.csv -o sky.csv", "fits the source's pattern"),
        ("http://{nobody}", "names no table"),
        ("http://{nobody}/OneMin?ca=x.pem", "no option 'ca'"),
        ("sky.dat --sites sites.csv", "both give the site"),
        ("sky.dat --step 300", "1-minute data"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(arguments, remedy, nobody, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = live(*arguments.format(nobody=nobody).split(), *AT_SITE)
    assert result.exit_code == 2
    assert remedy in result.stderr


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://me:hunter2@{}/a",
        "mqtt://me:hunter2/x@{}/a",
        "mqtt://{}/a?password=hunter2",
        "http://me:hunter2@{}/a",
    ],
)
def test_a_password_in_an_address_is_refused_and_not_shown(url, nobody, source):
    for arguments in ([url.format(nobody)], [source, "--publish", url.format(nobody)]):
        result = live(*arguments, *AT_SITE)
        assert result.exit_code == 2
        assert "hunter2" not in result.output


@pytest.mark.parametrize(
    ("url", "module"),
    [
        ("mqtt://{}/a", "paho.mqtt.client"),
        ("modbus://{}?preset=smp", "pymodbus.client"),
        ("serial:absent", "serial"),
    ],
)
def test_a_missing_library_gives_the_install_command(url, module, nobody, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    result = live(url.format(nobody), *AT_SITE)
    assert result.exit_code == 2
    assert 'pip install "fastsky[live]"' in result.stderr


def labelled(first, ghi, codes):
    time = (np.arange(len(ghi)) + first + 12 * 60) * MINUTE
    return Batch(time, {"ghi": np.array(ghi, float), "sky_type": np.array(codes, np.int8)})


def test_the_view_shows_each_minute_and_keeps_a_name_as_text():
    view = SkyView("[red]roof\x1b[2J", recorded=True)
    view.add(labelled(0, [0, 400, 800], [3, 3, 6]), labelled(0, [0, 400], [2, 3]))
    view.add(labelled(4, [np.nan, 800], [1, 7]), labelled(0, [], []))
    console = Console(file=(screen := io.StringIO()), width=80)
    console.print(view)
    title, now, light, types, *_ = (line.rstrip() for line in screen.getvalue().splitlines())
    assert title == r"[red]roof\x1b[2J"
    assert now.startswith(" CLOUD_ENHANCEMENT   800 W/m²  1970-01-01 12:05")
    assert (light, types) == ("      ▁▅█  █", "12:00 OKc -e")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_the_view_and_its_cursor_back(source):
    source.write_text(toa5(daytime()))
    shown = bytearray()
    with Terminal() as terminal:
        ends = dict.fromkeys(("stdout", "stderr"), terminal.near_end)
        with process(source, **ends, env={"TERM": "xterm", "COLUMNS": "80"}) as child:
            wait_for(lambda: shown.extend(terminal.read()) or b"2024-06-01 13:39" in shown)
            child.terminate()
            wait_for(lambda: shown.extend(terminal.read()) or child.poll() is not None)
            shown.extend(terminal.read())
    assert child.returncode == 0
    assert b"sky_type" not in shown
    assert re.findall(rb"\x1b\[\?25(.)", shown)[-1] == b"h"


def test_the_view_of_several_stations_has_a_line_for_each():
    view = SkyView("network", recorded=True)
    view.add(labelled(0, [0, 400], [3, 6]), labelled(0, [], []), "yard")
    view.add(labelled(0, [90], [2]), labelled(0, [], []), "[b]roof")
    Console(file=(screen := io.StringIO()), width=100).print(view)
    lines = [line.split()[:3] for line in screen.getvalue().splitlines()[1:]]
    assert lines == [["[b]roof", "OVERCAST", "90"], ["yard", "CLOUDLESS", "400"]]


def test_a_letter_that_the_code_page_lacks_is_spelled_out(source):
    source.write_text(toa5(daytime()).replace("Roof", "Łódź"), encoding="utf-8")
    command = [sys.executable, "-m", "fastsky", "inspect", source]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert (done.returncode, b"\\u0141\xf3d\\u017a" in done.stdout) == (0, True)
