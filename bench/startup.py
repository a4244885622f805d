"""The first answer: whole processes on a small folder, against a pvlib and SciPy script."""

import compileall
import shutil
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from bench.common import DATA, Rows, cec_curves, long_table, process
from bench.released import ROOT

SCRIPT = "pvlib and SciPy script"
S_CURVE = DATA / "s_shape" / "soak_17.csv"


def write_curves(folder: Path, lengths: list[int]) -> None:
    folder.mkdir()
    for seed, points in enumerate(lengths):
        table = long_table(*cec_curves(1, points, seed)).drop(columns="curve")
        table.to_csv(folder / f"{seed}.csv", index=False)


def _installed(scratch: Path) -> dict[str, str]:
    """Build and install a wheel, with its bytecode. Gives the environment that imports it."""
    source = scratch / "source"
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, ignore=ignored)
    target = scratch / "site"
    process([sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, source])
    shutil.copytree(ROOT / "bench", target / "bench")
    compileall.compile_dir(target, quiet=1)
    return {"PYTHONPATH": str(target), "PYTHONDONTWRITEBYTECODE": ""}


def first_answer(quick: bool) -> Rows:
    """24 files of 25 to 1,500 points, each as a whole process, from an installed wheel."""
    times = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        plain, mixed = Path(scratch, "plain"), Path(scratch, "mixed")
        write_curves(plain, np.geomspace(25, 1500, 24).round().astype(int).tolist())
        if S_CURVE.exists():
            shutil.copy(S_CURVE, shutil.copytree(plain, mixed))
        run = partial(process, cwd=scratch, **_installed(Path(scratch)))
        script = [sys.executable, "-m", "bench.script", plain]
        command = [sys.executable, "-m", "pvjax", "fit"]
        python = [sys.executable, "-c", f"import pvjax; print(pvjax.fit({str(plain)!r}))"]
        run(script)  # these two leave the libraries' bytecode cached, and their files in memory
        run([*command, plain], PVJAX_CACHE_DIR="")
        for k in range(1 if quick else 7):
            cache = f"{scratch}/cache {k}"
            times[SCRIPT].append(run(script))
            times["pvjax fit, empty cache"].append(run([*command, plain], PVJAX_CACHE_DIR=cache))
            times["pvjax.fit from Python, run before"].append(run(python, PVJAX_CACHE_DIR=cache))
            if mixed.exists():
                seconds = run([*command, mixed, "--model", "auto"], PVJAX_CACHE_DIR=f"{cache} auto")
                times["--model auto with an S-curve, empty cache"].append(seconds)
    base = median(times[SCRIPT])
    return [
        {"process": name, "seconds": median(x), "ratio": median(x) / base}
        for name, x in times.items()
    ]
