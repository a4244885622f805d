"""The first answer: whole processes on a small folder, against a pvlib and SciPy script."""

import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np

from bench.common import DATA, Rows, cec_curves, long_table, process

SCRIPT = "pvlib and SciPy script"
S_CURVE = DATA / "s_shape" / "soak_17.csv"


def write_curves(folder: Path, lengths: list[int]) -> None:
    folder.mkdir()
    for seed, points in enumerate(lengths):
        table = long_table(*cec_curves(1, points, seed)).drop(columns="curve")
        table.to_csv(folder / f"{seed}.csv", index=False)


def first_answer(quick: bool) -> Rows:
    """24 files of 25 to 1,500 points, each as a whole process."""
    times = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        plain, mixed = Path(scratch, "plain"), Path(scratch, "mixed")
        write_curves(plain, np.geomspace(25, 1500, 24).round().astype(int).tolist())
        command = [sys.executable, "-m", "pvjax", "fit"]
        python = [sys.executable, "-c", f"import pvjax; print(pvjax.fit({str(plain)!r}))"]
        if S_CURVE.exists():
            shutil.copy(S_CURVE, shutil.copytree(plain, mixed))
        for k in range(1 if quick else 5):
            cache = {"PVJAX_CACHE_DIR": f"{scratch}/cache {k}"}
            times[SCRIPT].append(process([sys.executable, "-m", "bench.script", plain]))
            times["pvjax fit, empty cache"].append(process([*command, plain], **cache))
            times["pvjax.fit from Python, run before"].append(process(python, **cache))
            if S_CURVE.exists():
                seconds = process(
                    [*command, mixed, "--model", "auto"], PVJAX_CACHE_DIR=f"{scratch}/auto {k}"
                )
                times["--model auto with an S-curve, empty cache"].append(seconds)
    base = median(times[SCRIPT])
    return [
        {"process": name, "seconds": median(x), "ratio": median(x) / base}
        for name, x in times.items()
    ]
