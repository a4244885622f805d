"""Timing, and the curves that several benchmarks share."""

import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pvlib import pvsystem

DATA = Path(os.environ.get("PVJAX_DATA", Path(__file__).parents[2] / "shared" / "data"))
Rows = list[dict[str, Any]]


class Timing(NamedTuple):
    value: Any
    seconds: float
    cores: float  # processor time over wall time

    @property
    def busy(self) -> float:
        return self.seconds * self.cores


def timed(call: Callable[[], Any], repeats: int = 1) -> Timing:
    """The median of `repeats` calls."""
    runs = []
    for _ in range(repeats):
        wall, busy = time.perf_counter(), time.process_time()
        value = call()
        wall, busy = time.perf_counter() - wall, time.process_time() - busy
        runs.append(Timing(value, wall, round(busy / wall, 2)))
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


def warm(call: Callable[[], Any], repeats: int = 5) -> tuple[Timing, float]:
    """The timing of warm calls, and how much longer the first one took."""
    first, later = timed(call), timed(call, repeats)
    return later, round(max(first.seconds - later.seconds, 0), 1)


def in_turn(calls: dict[str, Callable[[], Any]], rounds: int) -> dict[str, Timing]:
    """Each call's median processor time. They take turns, so that a slow spell slows them all."""
    timings = [{name: timed(call) for name, call in calls.items()} for _ in range(rounds)]
    return {
        name: sorted((each[name] for each in timings), key=lambda run: run.busy)[rounds // 2]
        for name in calls
    }


def process(command: list[Any], cwd: Any = None, **environment: str) -> float:
    """The seconds that a whole process takes."""
    options: Any = {
        "env": os.environ | environment,
        "cwd": cwd,
        "check": True,
        "capture_output": True,
    }
    return timed(lambda: subprocess.run(list(map(str, command)), **options)).seconds


def cec_curves(count: int, points: int = 100, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Modules from the CEC table at 200–1,100 W/m² and 10–65 °C, with noise of 0.2% of Iph."""
    rng = np.random.default_rng(seed)
    table = pvsystem.retrieve_sam("CECMod").T.sample(count, replace=True, random_state=seed)
    names = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust")
    conditions = rng.uniform(200, 1100, count), rng.uniform(10, 65, count)
    values = pvsystem.calcparams_cec(*conditions, *(table[n].to_numpy(float) for n in names))
    columns = [np.asarray(x)[:, None] for x in values]
    v = pvsystem.v_from_i(0, *columns) * np.linspace(0, 1, points)
    return v, pvsystem.i_from_v(v, *columns) + 0.002 * columns[0] * rng.normal(size=v.shape)


def long_table(v: np.ndarray, i: np.ndarray, first: int = 0) -> pd.DataFrame:
    curve = np.repeat(first + np.arange(len(v)), v.shape[1])
    return pd.DataFrame({"curve": curve, "voltage_V": v.ravel(), "current_A": i.ravel()})
