"""Whole processes, measured from start to exit."""

import subprocess
import sys

FASTSKY = (sys.executable, "-m", "fastsky")

# A child's peak memory starts at that of its parent, so the parent has to be this small.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def run_measured(argv):
    """Run a command that must succeed. Gives its seconds and its peak resident memory in MB."""
    launch = [sys.executable, "-I", "-S", "-c", _LAUNCHER, *map(str, argv)]
    done = subprocess.run(launch, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / 1e6


def benchmark_process(benchmark, argv, *, rows, rounds=3):
    """Time a command. `seconds` in the extra figures is the best round, without the launcher."""
    measured = []
    benchmark.pedantic(lambda: measured.append(run_measured(argv)), rounds=rounds)
    seconds, peaks = zip(*measured, strict=True)
    benchmark.extra_info.update(rows=rows, seconds=min(seconds), peak_mb=max(peaks))
