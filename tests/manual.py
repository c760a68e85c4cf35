"""The manual's pages, and running their examples as a reader would."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
# A `text` block right below an example is what it prints.
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
SEPARATOR = "\x1e"
RUNNER = f"""
import json, subprocess, sys
namespace = {{"__name__": "example"}}
for language, code, _ in json.load(sys.stdin):
    if language == "sh":
        subprocess.run(["bash", "-euc", code], check=True, stdin=subprocess.DEVNULL)
    else:
        exec(code, namespace)
    print(end={SEPARATOR!r}, flush=True)
"""


def run_examples(page, folder):
    """What each of the page's `python` and `sh` blocks prints, when all are run in `folder`."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-u", "-c", RUNNER],
        input=json.dumps(EXAMPLE.findall(page.read_text(encoding="utf-8"))),
        cwd=folder,
        env={**os.environ, "PATH": path, "PYTHONUTF8": "1", "MPLBACKEND": "agg"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout
    printed = re.sub(r"fastsky is compiling its kernels.*\n", "", done.stdout)
    return printed.split(SEPARATOR)[:-1]
