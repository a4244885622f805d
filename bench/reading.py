"""Reading a large file."""

import tempfile
from pathlib import Path

import pandas as pd

import pvjax
from bench.common import Rows, cec_curves, long_table, timed


def long_csv(quick: bool) -> Rows:
    """A long CSV, against pandas.read_csv."""
    table, rows = long_table(*cec_curves(1000 if quick else 10_000)).round(6), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for copies in (1, 10):
            for k in range(copies):
                part = table.assign(curve=table["curve"] + k * len(table))
                part.to_csv(path, index=False, header=k == 0, mode="a" if k else "w")
            ours, theirs = (
                timed(lambda f=f: len(f(path)), 5).seconds for f in (pvjax.read, pd.read_csv)
            )
            rows.append(
                {
                    "rows": copies * len(table),
                    "pvjax.read, s": ours,
                    "pandas, s": theirs,
                    "ratio": ours / theirs,
                }
            )
    return rows
