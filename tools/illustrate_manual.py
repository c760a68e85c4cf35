"""Draws the manual's pictures from synthetic data, and renews the output that the tutorial shows.

Run as `make pictures`.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import polars as pl

import fastsky
from fastsky import SkyType, synth
from fastsky.engine.batch import Batch
from fastsky.plot import style
from fastsky.plot.time_axis import date_axis
from tests.manual import EXAMPLE, run_examples
from tests.support import ROOT, run_fastsky

IMAGES, TUTORIAL = ROOT / "docs" / "images", ROOT / "docs" / "tutorial.md"
SHOWN_MINUTES = 180


def follow_tutorial(folder):
    outputs = iter(run_examples(TUTORIAL, folder))

    def with_output(example):
        printed = next(outputs).strip("\n")
        code = f"```{example[1]}\n{example[2]}```\n"
        return code if example[3] is None else f"{code}\n```text\n{printed}\n```"

    TUTORIAL.write_text(EXAMPLE.sub(with_output, TUTORIAL.read_text("utf-8")), "utf-8")
    browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars"]
    shot = ["--window-size=1100,1100", "--screenshot=report.png", "report.html"]
    subprocess.run([*browser, *shot], cwd=folder, check=True, capture_output=True)
    for name in ("audit", "sky", "report", "days"):
        shutil.copy(folder / f"{name}.png", IMAGES / f"tutorial-{name}.png")


def draw_each_type():
    """For each type, the hours around noon that have the most of it."""
    site = fastsky.Site.bsrn("PAY")
    year = pl.DataFrame(Batch.concat(list(synth.generate(525_600, site))).to_arrow())
    sky = fastsky.classify(year, site, indices=True)
    figure = style.new_figure(10, 7)
    for kind, axes in zip(list(SkyType)[1:], figure.subplots(3, 2, sharey=True).flat, strict=True):
        high = (pl.col("sky_type") == kind) & (pl.col("sza") < 40)
        last = sky.select(high.cast(pl.Int32).rolling_sum(SHOWN_MINUTES).arg_max()).item()
        fastsky.plot.ghi(sky.slice(last + 1 - SHOWN_MINUTES, SHOWN_MINUTES), site, ax=axes)
        date_axis(axes, narrow=True)
        axes.get_legend().remove()
        axes.set(title=kind.name, ylim=(0, 1400))
    style.save_figure(figure, IMAGES / "each-sky-type.png")


if __name__ == "__main__":
    sample = ROOT / "data" / "synthetic-sample.parquet"
    drawn = run_fastsky(
        "classify", sample, "--bsrn=PAY", "--indices", "--plot", IMAGES / "sky-types.png"
    )
    drawn.check_returncode()
    draw_each_type()
    with tempfile.TemporaryDirectory() as scratch:
        follow_tutorial(Path(scratch))
