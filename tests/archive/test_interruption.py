"""A real process that is killed, interrupted, or runs out of disk while it writes."""

import os
import signal
import subprocess
import sys

import pytest

from tests.archive.support import AT_PAY, DAY, command, fleet, minutes, save, save_sites

resource = pytest.importorskip("resource")

# The command, which sends itself a signal when some batches are already written.
SIGNALLED = """
import itertools, os, signal, sys
from fastsky.cli import main
from fastsky.io.writers import Writer

signal.signal(signal.SIGINT, signal.default_int_handler)
number, write, calls = int(sys.argv.pop(1)), Writer.write, itertools.count()

def write_and_signal(self, batch):
    write(self, batch)
    if next(calls) == 1:
        os.kill(os.getpid(), number)

Writer.write = write_and_signal
main()
"""


@pytest.mark.parametrize(
    ("number", "many", "exit_code"),
    [(signal.SIGKILL, False, -9), (signal.SIGTERM, False, 143), (signal.SIGINT, True, 1)],
)
def test_a_signal_leaves_everything_as_it_was(tmp_path, number, many, exit_code):
    save(fleet(20 * DAY) if many else minutes(20 * DAY), tmp_path / "in.parquet")
    site = ("--sites", save_sites(tmp_path / "sites.csv")) if many else AT_PAY
    (tmp_path / "sky.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    arguments = ["classify", "in.parquet", *site, "-o", "sky.csv", "--chunk-rows", "500"]
    done = subprocess.run(
        [sys.executable, "-c", SIGNALLED, str(number.value), *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (exit_code, False), done.stderr
    after = {path: path.read_bytes() for path in tmp_path.iterdir()}
    # Only Linux has files without a name, of which a killed process leaves no trace.
    assert after == before if sys.platform == "linux" else after.items() >= before.items()


FULL_DISK = """
import resource, sys
from fastsky.cli.app import app

resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
for output in sys.argv[1:]:
    arguments = ["classify", "in.parquet", "--bsrn", "PAY", "-o", output, "--skip-bad"]
    assert app(arguments, standalone_mode=False) == 1
"""


def test_a_full_disk_is_named_and_leaves_everything_as_it_was(tmp_path):
    command(save(minutes(20 * DAY), tmp_path / "in.parquet"), *AT_PAY)  # Compiles the kernels.
    outputs = ["sky.parquet", "sky.arrow", "sky.csv"]
    for name in outputs:
        (tmp_path / name).write_text("earlier")
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, *outputs], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for name, line in zip(outputs, done.stderr.splitlines(), strict=True):
        assert line.endswith(f"File too large: '{name}'")
        assert (tmp_path / name).read_text() == "earlier"
    assert sorted(os.listdir(tmp_path)) == sorted(["in.parquet", *outputs])


SIGNAL_IN_A_FINALISER = """
import signal, time
from fastsky.cli.terminal import watching

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

with watching(quiet=True):
    Finalised()
    for _ in range(500):
        time.sleep(0.01)
"""


def test_a_signal_that_comes_during_a_finaliser_still_ends_the_run():
    assert subprocess.run([sys.executable, "-c", SIGNAL_IN_A_FINALISER]).returncode == 143
