"""`FitResult.intervals`: a row for each curve and free parameter."""

from itertools import compress

import numpy as np
import pandas as pd

from pvjax.intervals.problems import Problems, check_level, problems_of
from pvjax.intervals.profiles import Profiles, profiles
from pvjax.results.contents import Contents

CODES = ("open:low", "open:high", "not_reached:low", "not_reached:high", "better_optimum")
COLUMNS = ["curve", "parameter", "value", "low", "high", "warnings"]
NOTHING = 1e-200  # stands for a saturation current of 0, whose logarithm the solver cannot reach


def rows_of(problems: Problems, found: Profiles) -> pd.DataFrame:
    """Each has the `position` of its curve. Some coordinates fall as their parameter rises."""
    model = problems.settings.plan().model
    falls = np.array([kind.slope(np.ones(())) < 0 for kind in model.kinds.values()])[:, None]
    values, is_open, arrived = (
        np.where(falls, x[..., ::-1], x) for x in (found.values, found.is_open, found.arrived)
    )
    values = np.where(np.abs(values) < NOTHING, 0, values)
    # A dark curve's photocurrent is only its meter's offset.
    is_offset = problems.curves.dark[:, None] & (np.array(model.circuit_names) == "photocurrent")
    is_moved = found.is_free | (values[..., 0] < values[..., 1])  # a held share moves with the rest
    curve, k = np.nonzero(is_moved & ~is_offset)
    flags = np.column_stack([is_open[curve, k], ~arrived[curve, k], found.has_better[curve]])
    columns = {
        "position": problems.position[curve],
        "parameter": np.array(model.circuit_names, object)[k],
        "value": problems.values[curve, k],
        "low": values[curve, k, 0],
        "high": values[curve, k, 1],
        "warnings": [";".join(compress(CODES, own)) for own in flags],
    }
    return pd.DataFrame(columns)


def interval_table(result: Contents, level: float) -> pd.DataFrame:
    check_level(level)
    parts = [
        rows_of(problems, profiles(problems, np.full(len(problems.position), float(level))))
        for problems in problems_of(result, np.arange(len(result.table)))
    ]
    if not parts:
        return pd.DataFrame(columns=COLUMNS)
    table = pd.concat(parts).sort_values("position", kind="stable", ignore_index=True)
    return table.assign(curve=result.table["curve"].array[table["position"].to_numpy()])[COLUMNS]
