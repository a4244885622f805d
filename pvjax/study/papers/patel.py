"""Patel & Parekh: the Rao-3 algorithm on synthetic single-diode curves."""

import pandas as pd

from pvjax.fitting.simulation import simulate
from pvjax.models import single_diode
from pvjax.optimizers import rao3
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


def patel(bench: Bench) -> list[Section]:
    """Patel & Parekh: Rao-3 recovers three synthetic cells."""
    # The paper's 1,000 members for 1,000 generations, and the same budget spent on fewer members.
    shapes = [(10, 30_000)] if bench.quick else [(1000, 1000), (20, 50_000)]
    rows, methods = [], {f"rao3, {size} members": rao3(size, length) for size, length in shapes}
    for cell, (true, published) in TABLE_2.items():
        truth = dict(zip(single_diode.kinds, true))
        curve = simulate(truth, points=50, temp_cell=33 if cell == "silicon" else 27)
        box = {name: (0.0, 3 * value) for name, value in truth.items()} | {
            "ideality_factor": (1.0, 3.0)
        }
        contenders = {**methods, "auto": "auto"}
        study = bench.compare(
            f"patel-{cell}", curve, contenders, "single_diode", 5, bounds=box, axes="linear"
        )
        for (name, value), theirs in zip(truth.items(), published):
            rows.append(
                (cell, name, value, theirs, *(best(study, label, name) for label in contenders))
            )
    columns = ["cell", "parameter", "simulated", "published", *methods, "default solver"]
    notes = (
        "The paper gives no box, temperatures or voltages. Used here: 0 to 3 times each value, "
        "n in 1 to 3, 33 C (silicon) or 27 C, and 50 points from 0 V to Voc.",
        "Its measured cell cannot be fitted: the curve is not available.",
    )
    return [Section("Patel, Table 2: best run", pd.DataFrame(rows, columns=columns), notes, 5)]
