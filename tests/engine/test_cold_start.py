"""First runs: several at once, from an install that cannot be written to."""

import os
import shutil
import subprocess
import sys

import polars as pl

from tests.support import ROOT

SAMPLE = ROOT / "data" / "synthetic-sample.parquet"


def test_two_cold_processes_share_a_cache_outside_a_read_only_install(tmp_path):
    package = tmp_path / "fastsky"
    shutil.copytree(ROOT / "fastsky", package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions would not stop root; a file in the folder's place stops everyone.
    (package / "engine" / "__pycache__").touch()
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)

    def start(name):
        command = [sys.executable, "-m", "fastsky", "classify", SAMPLE, "--bsrn", "PAY", "-o", name]
        return subprocess.Popen(
            command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
        )

    def finish(process):
        messages = process.communicate()[1]
        assert process.returncode == 0, messages
        return messages

    cold = [finish(process) for process in [start("a.parquet"), start("b.parquet")]]
    assert any("compiling its kernels" in messages for messages in cold)
    assert list((tmp_path / "cache" / "fastsky").rglob("*.nbc"))
    assert "compiling" not in finish(start("c.parquet"))
    first, *others = (pl.read_parquet(tmp_path / f"{name}.parquet") for name in "abc")
    assert first["sky_type"].n_unique() == 7
    assert all(first.equals(other) for other in others)
