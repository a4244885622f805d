"""What the reproductions share."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pvjax.certificate.api import GAP_OF_CURRENT, PROVABLE, certify
from pvjax.curves.bundled import example
from pvjax.curves.curves import Curves
from pvjax.fitting.api import fit
from pvjax.models import find_model
from pvjax.results.result import FitResult
from pvjax.study.comparison import Comparison
from pvjax.study.runs import compare

# The papers' k/q over the SI value. Their ideality factors are multiplied by it.
OLD_CONSTANTS = 1.3806503e-23 / 1.60217646e-19 / (1.380649e-23 / 1.602176634e-19)


class Section(NamedTuple):
    title: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    digits: int = 7
    figures: tuple[tuple[str, Comparison | pd.DataFrame, str], ...] = ()  # file name, data, view


class Bench(NamedTuple):
    """How to run a reproduction. With a `folder`, each study is saved there and resumed."""

    quick: bool = False
    runs: int | None = None
    folder: Path | None = None
    client: Any = None
    progress: bool | None = None

    def compare(
        self, name: str, curves: Curves, optimizers: Any, model: str, runs: int, **options: Any
    ) -> Comparison:
        runs = self.runs or (min(runs, 6) if self.quick else runs)
        output = self.folder and self.folder / f"{name}-{runs}-runs{'-quick' * self.quick}.parquet"
        return compare(
            curves, optimizers, model, runs=runs, output=output, resume=True, client=self.client,
            progress=self.progress, **options,
        )  # fmt: skip


def cell_box(model: str) -> dict[str, tuple[float, float]]:
    """The literature's search box for the R.T.C. France cell."""
    box = {
        "photocurrent": (0.0, 1.0),
        "saturation_current": (0.0, 1e-6),
        "ideality_factor": (1.0, 2.0),
        "resistance_series": (0.0, 0.5),
        "resistance_shunt": (0.0, 100.0),
    }
    return {name: box[name.rstrip("_12")] for name in find_model(model).kinds}


def _at(curve: str, model: str, objective: str, values: dict[str, float]) -> FitResult:
    fixed = {k: x * OLD_CONSTANTS if k.startswith("ideality") else x for k, x in values.items()}
    return fit(example(curve), model, objective=objective, fixed=fixed, keep_outliers=True)


def evaluate(curve: str, model: str, objective: str, values: dict[str, float]) -> float:
    """An objective's value at a published set of parameters."""
    return float(_at(curve, model, objective, values).to_frame()["objective_value"].iloc[0])


def points_at(curve: str, model: str, values: dict[str, float]) -> pd.DataFrame:
    """The exact current and its errors at each point, for a published set of parameters."""
    return _at(curve, model, "current", values).points()


def certified(curve: str, model: str, objective: str, box: dict[str, Any]) -> float:
    """An RMSE that nothing in the box goes below, or NaN where there is no proof."""
    if objective not in PROVABLE[model]:
        return float("nan")
    gap = GAP_OF_CURRENT if objective == "current" else 1e-6
    found = certify(example(curve), model, objective=objective, bounds=box, gap=gap)
    return float(found["lower_bound"].iloc[0])


def best(study: Comparison, optimizer: str, column: str = "objective_value") -> float:
    """A column's value in an optimiser's best run."""
    runs = study.to_frame().query("optimizer == @optimizer")
    return float(runs.sort_values("objective_value")[column].iloc[0])
