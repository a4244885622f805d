"""The command on one curve, as a whole process."""

import sys
import tempfile
from importlib.resources import files
from statistics import median

from bench.common import Rows, process


def one_curve(quick: bool) -> Rows:
    """`pvjax fit` on one file, against importing JAX and pandas."""
    command = [
        sys.executable,
        "-m",
        "pvjax",
        "fit",
        files("pvjax.curves") / "examples/rtc_france.csv",
    ]
    times: dict[str, list[float]] = {
        "import jax.numpy, pandas": [],
        "empty cache": [],
        "warm cache": [],
    }
    for _ in range(1 if quick else 3):
        with tempfile.TemporaryDirectory() as cache:
            times["import jax.numpy, pandas"].append(
                process([sys.executable, "-c", "import jax.numpy, pandas"])
            )
            times["empty cache"].append(process(command, PVJAX_CACHE_DIR=cache))
            times["warm cache"].append(process(command, PVJAX_CACHE_DIR=cache))
    base = median(times["import jax.numpy, pandas"])
    return [
        {"process": name, "seconds": median(x), "ratio": median(x) / base}
        for name, x in times.items()
    ]
