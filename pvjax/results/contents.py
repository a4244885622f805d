"""What a result holds, for pvjax's own plots, reports and commands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import SMALLEST_WIDTH, Cleaned, clean, without
from pvjax.curves.curves import Curves
from pvjax.diagnosis.outliers import find_again
from pvjax.errors import InputError
from pvjax.models import find_model, thermal_voltage
from pvjax.models.model import Model
from pvjax.solver.evaluation import evaluate

Lookup = Callable[[np.ndarray], Curves]  # the curves at some positions of the input, in order


@dataclass(frozen=True)
class Contents:
    table: pd.DataFrame
    about: dict[str, Any]  # the kind and the settings, and for a loaded table its versions
    lookup: Lookup | None = None
    own_model: Model | None = None  # one that is not built in, and so not known by its name
    inputs: tuple[str, ...] = ()  # the paths that were read, which no output may replace
    errors: pd.DataFrame | None = None  # of a module's model, at each measurement

    def model_of(self, row: pd.Series) -> Model:
        return self.own_model or find_model(row["model"], self.about["settings"].get("substrings"))

    def predict(self, row: pd.Series, voltage: np.ndarray) -> np.ndarray:
        model = self.model_of(row)
        parameters = {name: float(row[name]) for name in model.kinds if name in row}
        thermal = float(thermal_voltage(row["temp_cell"], row["cells_in_series"]))
        offset = np.nan_to_num(row.get("current_offset", 0))
        return evaluate(model, "current", voltage, parameters, thermal) + offset

    def curves(self, positions: Any) -> Curves:
        if self.lookup is None:
            raise InputError("A saved result has no points. Open it with load_results(path, data).")
        return self.lookup(np.asarray(positions))

    def cleaned(self, curves: Curves, rows: np.ndarray, width: int) -> Cleaned:
        settings = self.about["settings"]
        ends = settings.get("voltage_range") or (None, None)
        low, high = (None if end is None else float(end) for end in ends)
        return clean(curves, rows, width, settings.get("dark"), (low, high))

    def points(self, row: pd.Series, curve: Curves) -> pd.DataFrame:
        cleaned = self.cleaned(curve, np.zeros(1, int), max(SMALLEST_WIDTH, curve.lengths[0]))
        v, i = (cleaned.points[axis][0, : cleaned.lengths[0]] for axis in ("voltage", "current"))
        fitted = self.predict(row, v) if len(v) and row["status"] != "invalid" else v * np.nan
        frame = pd.DataFrame({"voltage": v, "current": i, "fitted": fitted, "error": fitted - i})
        cropped = (v < row.get("fitted_from", np.nan)) | (v > row.get("fitted_to", np.nan))
        outlier = np.zeros(len(v), bool)
        if "outliers" in row.get("warnings", "").split(";"):
            part = without(
                cleaned, np.pad(cropped, (0, cleaned.points["voltage"].shape[1] - len(v)))[None]
            )
            count, relative = part.lengths[0] - row["points"], row["objective"] == "relative"
            outlier[~cropped] = find_again(part, fitted[~cropped], count, relative)
        return frame.assign(
            absolute_error=frame["error"].abs(),
            relative_error=frame["error"] / np.where(i, i, np.nan),
            outlier=outlier,
            cropped=cropped,
        )


def position_of(names: pd.Series, curve: Any, what: str = "curve") -> int:
    """The first row with this name; or, for a whole number that is no name, that position."""
    if curve is None:
        return 0
    matches = np.flatnonzero(names.astype(str) == str(curve))
    if len(matches):
        return int(matches[0])
    if isinstance(curve, int | np.integer) and -len(names) <= curve < len(names):
        return int(curve) % len(names)
    raise InputError(
        f"No {what} is named {curve!r}. The first are: {', '.join(map(str, names[:5]))}."
    )
