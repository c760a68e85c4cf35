"""Kernels and helpers, in processes of their own."""

import os
import subprocess
import sys

import numba

from fastsky.caelus.indices import ratio

HELPERS = """
from fastsky.engine.jit import helper
GAIN = {gain}

@helper
def scaled(x):
    return GAIN * x
"""
KERNELS = """
from fastsky.engine.jit import kernel
from helpers import scaled

@kernel
def work(x):
    return scaled(x) + 1

print(work(10), sum(work.stats.cache_hits.values()))
"""


def run(folder, gain):
    (folder / "helpers.py").write_text(HELPERS.format(gain=gain))
    (folder / "kernels.py").write_text(KERNELS)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", "import kernels"]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_the_cache_follows_edits_elsewhere_and_outlives_damage(tmp_path):
    assert run(tmp_path, 2) == ["21", "0"]
    (stored,) = (tmp_path / "cache").rglob("*.nbc")
    whole = stored.read_bytes()
    for damaged in (b"", whole[:900] + bytes(len(whole) - 1000) + whole[-100:]):
        stored.write_bytes(damaged)
        assert run(tmp_path, 2) == ["21", "0"]
    assert run(tmp_path, 2) == ["21", "1"]
    assert run(tmp_path, 3) == ["31", "0"]


def test_a_helper_can_be_called_from_python():
    assert ratio(500.0, 800.0, True) == 0.625


def test_numbas_own_setting_is_never_written():
    written = []

    class Watched(type(numba.config)):
        def __setattr__(self, name, value):
            written.append(name)
            super().__setattr__(name, value)

    from fastsky.engine.jit import kernel

    original, numba.config.__class__ = type(numba.config), Watched
    try:
        assert kernel(lambda x: x + 1)(1) == 2
    finally:
        numba.config.__class__ = original
    assert "CACHE_DIR" not in written
