"""Runs in caelus-solar's own environment: classifies one record each time that it is asked."""

import sys

import caelus
import pandas as pd


def main(source, target, latitude, longitude):
    frame = pd.read_parquet(source).set_index("time")
    replies, sys.stdout = sys.stdout, sys.stderr
    for request in sys.stdin:
        if request.strip() == "classify":
            labels = caelus.classify(frame, float(latitude), float(longitude))
        else:
            pd.DataFrame({"label": labels.to_numpy().ravel().astype("int8")}).to_parquet(target)
        print("done", file=replies, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
