"""Runs caelus-solar on a synthetic record, and keeps its labels for the tests.

Run as `make peer-labels`. The package is only called, in an environment of its own.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

from fastsky import synth
from fastsky.engine.batch import Batch
from tests.support import PEER_LABELS, PEER_SITE

DAYS, SEED = 40, 5
CALL = """
import sys, caelus, pandas as pd
path, place = sys.argv[1], [float(angle) for angle in sys.argv[2:]]
frame = pd.read_parquet(path).set_index("time")
added = {"label_of_public_call": caelus.classify(frame[["ghi", "ghics"]].copy(), *place)}
# The public call works out its own sza and ghicda. This one takes them as they are given.
for name, filters in (("label", True), ("label_unfiltered", False)):
    given = frame.assign(longitude=place[1], daytime=frame["sza"] <= 85)
    added[name] = caelus.classifier._classify_from_ensured_dataframe(
        given, "pandas", filters, False, False
    )
frame.assign(**{name: values.to_numpy().ravel() for name, values in added.items()}).to_parquet(path)
"""


def main(peer_python):
    made = synth.generate(DAYS * 1440, PEER_SITE, seed=SEED, curves=True)
    record = pl.DataFrame(Batch.concat(list(made)).to_arrow())
    row = pl.int_range(pl.len())
    with_holes = pl.when((row % 5003 > 40) & (row % 397 > 0)).then("ghi")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "record.parquet")
        curves = pl.col("sza").round(1), pl.col("ghics", "ghicda").round()
        record.select("time", with_holes, *curves).write_parquet(path)
        place = map(str, (PEER_SITE.latitude, PEER_SITE.longitude))
        subprocess.run([peer_python, "-c", CALL, path, *place], check=True)
        labelled = pl.read_parquet(path)
    labelled.with_columns(pl.col("^label.*$").cast(pl.Int8)).write_parquet(
        PEER_LABELS,
        compression_level=19,
        metadata={"about": "A synthetic record, with the labels of caelus-solar 0.3.1."},
    )


if __name__ == "__main__":
    main(sys.argv[1])
