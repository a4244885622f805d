"""Patel & Parekh: the Rao-3 algorithm on synthetic single-diode curves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from pvjax.curves.curves import Curves
from pvjax.fitting.simulation import simulate
from pvjax.models import single_diode, thermal_voltage
from pvjax.optimizers import rao3
from pvjax.optimizers.contract import Optimizer
from pvjax.optimizers.driver import make_problem
from pvjax.study.papers.common import Bench, Section, best

# Table 2, as Iph, I0, Rs, Rsh and n: the values simulated, and those that Rao-3 recovered.
TABLE_2 = {
    "silicon": (
        (0.7608, 0.3223e-6, 0.0364, 53.76, 1.4837),
        (0.7607, 0.2989e-6, 0.039, 53.98, 1.4786),
    ),
    "plastic": ((7.94e-3, 0.0136e-6, 8.59, 197.24, 2.31), (7.93e-3, 0.0137e-6, 8.57, 197.28, 2.31)),
    "dye": ((2.06e-3, 0.035e-6, 43.8, 3736, 2.5), (2.05e-3, 0.035e-6, 43.8, 3778, 2.5)),
}
Box = dict[str, tuple[float, float]]
NEAR = 0.1  # of each value, either way: a box that is narrow enough for 1,000 members
WIDE_IDEALITY = (1.0, 3.0)


def _history(curve: Curves, box: Box, optimizer: Optimizer) -> pd.DataFrame:
    """The best parameters and their mean squared error after each generation of one run."""
    v, i = curve.voltage[0], curve.current[0]
    thermal = thermal_voltage(curve.temp_cell[0])

    def cost(x: Array) -> Array:
        fitted = single_diode.current(v, dict(zip(box, x.T[..., None])), thermal)
        return jnp.mean((fitted - i) ** 2, axis=1)

    def run(keys: Array) -> Array:
        problem = make_problem(cost, *jnp.array(list(box.values())).T)

        def advance(state: Any, key: Array) -> tuple[Any, Array]:
            state = optimizer.step(key, state, problem)
            return state, jnp.append(state.cost, state.x)

        return lax.scan(advance, optimizer.init(keys[0], problem), keys[1:])[1]

    with jax.enable_x64(True):
        steps = jax.jit(run)(jax.random.split(jax.random.key(0), optimizer.generations + 1))
        return pd.DataFrame(np.asarray(steps), columns=["fitness", *box]).rename_axis("generation")


def patel(bench: Bench) -> list[Section]:
    """Patel & Parekh: Rao-3 recovers three synthetic cells."""
    # The paper's 1,000 members for 1,000 generations, and the same budget spent on fewer members.
    shapes = [(10, 30_000)] if bench.quick else [(1000, 1000), (20, 50_000)]
    methods = {f"rao3, {size} members": rao3(size, length) for size, length in shapes}
    one_draw = rao3(100, 300, one_draw=True) if bench.quick else rao3(one_draw=True)
    contenders = {**methods, "rao3, one draw a term": one_draw, "auto": "auto"}
    rows, figures = [], []
    for cell, (true, published) in TABLE_2.items():
        truth = dict(zip(single_diode.kinds, true))
        curve = simulate(
            {**truth, "photocurrent": [true[0]]},
            points=50,
            temp_cell=33 if cell == "silicon" else 27,
        )
        box = {name: (0.0, 3 * x) for name, x in truth.items()} | {"ideality_factor": WIDE_IDEALITY}
        narrow = {name: (x * (1 - NEAR), x * (1 + NEAR)) for name, x in truth.items()}
        wide, near = (
            bench.compare(
                f"patel-{cell}{tag}", curve, own, "single_diode", 5, bounds=ends, axes="linear"
            )
            for tag, own, ends in (
                ("", contenders, box),
                ("-narrow", dict([*methods.items()][:1]), narrow),
            )
        )
        for (name, value), theirs in zip(truth.items(), published):
            ours = [best(wide, label, name) for label in contenders]
            rows.append((cell, name, value, theirs, *ours, best(near, next(iter(methods)), name)))
        if cell == "silicon" and bench.folder:
            figures.append(("patel-figure-3", _history(curve, box, one_draw), "histories"))
    columns = ["cell", "parameter", "simulated", "published", *list(contenders)[:-1]]
    columns += ["default solver", "rao3, within 10%"]
    notes = (
        "The paper gives no box, temperatures or voltages. Used here: 0 to 3 times each value, "
        "n in 1 to 3, 33 C (silicon) or 27 C, and 50 points from 0 V to Voc.",
        "Two choices that it does not state decide the result: whether a move draws one random "
        "number for each term or for each coordinate, and how narrow the box is.",
        "Its measured cell cannot be fitted: the curve is not available.",
    )
    table = pd.DataFrame(rows, columns=columns)
    return [Section("Patel, Table 2: best run", table, notes, 5, tuple(figures))]
