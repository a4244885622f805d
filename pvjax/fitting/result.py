"""The result of a fit: a table with one row for each curve."""

import html
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pvjax._views import views
from pvjax.curves.cleaning import clean
from pvjax.curves.curves import Curves
from pvjax.curves.measured import KEY_POINTS
from pvjax.errors import InputError
from pvjax.fitting import storage
from pvjax.fitting.evaluation import evaluate
from pvjax.fitting.table import CORRELATION
from pvjax.models import find_model, thermal_voltage
from pvjax.models.model import Model

Lookup = Callable[[np.ndarray], Curves]  # the curves at some positions of the input, in order
VIEWS = ("auto", "curve", "iv", "pv", "log", "distributions", "trends", "worst", "overview")
STATUSES = ("ok", "poor_fit", "not_converged", "invalid")


class Saved:
    """A table with the settings that made it."""

    _kind: ClassVar[str]

    def __init__(
        self,
        table: pd.DataFrame,
        about: dict[str, Any],
        lookup: Lookup | None = None,
        model: Model | None = None,
        inputs: tuple[str, ...] = (),
    ) -> None:
        self._table, self._about = table, {"kind": self._kind, **about}
        self._lookup, self._model, self._inputs = lookup, model, inputs

    def __len__(self) -> int:
        return len(self._table)

    @property
    def settings(self) -> dict[str, Any]:
        """The options that were used, as plain values."""
        return dict(self._about["settings"])

    def save(self, path: Any) -> None:
        """Write the table as .csv, .parquet or .json, for `pvjax.load_results`."""
        storage.write(path, self._table, self._about, self._inputs)

    def report(self, path: Any) -> None:
        """Write one self-contained HTML page."""
        views().write_report(self, storage.check_target(path, self._inputs))

    def _model_of(self, row: pd.Series) -> Model:
        return self._model or find_model(row["model"])

    def _predict(self, row: pd.Series, voltage: np.ndarray) -> np.ndarray:
        model = self._model_of(row)
        parameters = {name: float(row[name]) for name in model.kinds}
        thermal = float(thermal_voltage(row["temp_cell"], row["cells_in_series"]))
        return evaluate(model, "current", voltage, parameters, thermal)

    def _curves(self, positions: Any) -> Curves:
        if self._lookup is None:
            raise InputError("A saved result has no points. Open it with load_results(path, data).")
        return self._lookup(np.asarray(positions))

    def _points(self, row: pd.Series, curve: Curves) -> pd.DataFrame:
        block = clean(curve, np.zeros(1, int), max(8, curve.lengths[0]))
        v, i = (block.points[axis][0, : block.lengths[0]] for axis in ("voltage", "current"))
        fitted = self._predict(row, v) if len(v) and row["status"] != "invalid" else v * np.nan
        frame = pd.DataFrame({"voltage": v, "current": i, "fitted": fitted, "error": fitted - i})
        return frame.assign(
            absolute_error=frame["error"].abs(),
            relative_error=frame["error"] / np.where(i, i, np.nan),
        )


def position_of(names: pd.Series, curve: Any) -> int:
    """The first row with this name; or, for a whole number that is no name, that position."""
    matches = np.flatnonzero(names.astype(str) == str(curve))
    if len(matches):
        return int(matches[0])
    if isinstance(curve, int | np.integer) and -len(names) <= curve < len(names):
        return int(curve) % len(names)
    raise InputError(
        f"No curve is named {curve!r}. The first are: {', '.join(map(str, names[:5]))}."
    )


class FitResult(Saved):
    """What `fit` and `load_results` return."""

    _kind = "fit"

    def to_frame(self, correlations: bool = False) -> pd.DataFrame:
        """One row for each curve, in input order; with `correlations`, a column for each pair."""
        hidden = [name for name in self._table if name.startswith(CORRELATION) and not correlations]
        return self._table.drop(columns=hidden)

    def _position(self, curve: Any) -> int:
        return 0 if curve is None else position_of(self._table["curve"], curve)

    def correlation(self, curve: Any = None) -> pd.DataFrame:
        """The correlation matrix of one curve's parameters (by default the first curve's)."""
        row = self._table.iloc[self._position(curve)]
        names = self._model_of(row).parameter_names
        matrix = pd.DataFrame(np.eye(len(names)), names, names)
        for k, a in enumerate(names):
            for b in names[k + 1 :]:
                matrix.loc[a, b] = matrix.loc[b, a] = row[f"{CORRELATION}{a}:{b}"]
        return matrix

    def points(self, curve: Any = None) -> pd.DataFrame:
        """One curve's points as they were fitted, with the model's current and its errors."""
        position = self._position(curve)
        return self._points(self._table.iloc[position], self._curves([position]))

    def plot(self, view: str = "auto", curve: Any = None, *, against: str | None = None) -> Any:
        """A matplotlib figure.

        For one curve, `view` is "curve" (all three), "iv", "pv" or "log". For a batch it is
        "distributions", "trends" (against the column `against`), "worst" or "overview".
        """
        return views().plot_fit(self, view, curve, against)

    def _parameters(self) -> list[str]:
        table = self._table
        return [n for n in table if f"{n}_stderr" in table and table[n].notna().any()]

    def _brief(self) -> pd.DataFrame:
        """The columns that one looks at first."""
        model = ["model"] * (self.settings["model"] == "auto")
        parameters = [name for name in self._parameters() if name != "nNsVth"]
        unit = ["current_unit"] * bool((self._table["current_unit"] != "A").any())
        names = ["curve", *model, "status", *parameters, "rmse", "p_mp", *unit, "warnings"]
        return self._table[names]

    def _overview(self) -> pd.DataFrame:
        """One curve's values with their errors, or a batch's percentiles."""
        table = self._table[self._table["status"] != "invalid"]
        compared = [name for name in table if name.startswith("rmse_")]
        derived = ["mu_tau", "rmse", *compared, *KEY_POINTS, "j_sc", "efficiency"]
        if (table["objective"] != "current").any():
            derived.insert(2, "objective_value")
        names = self._parameters() + [n for n in derived if n in table and table[n].notna().any()]
        if len(table) > 1:
            overview = table[names].quantile([0.05, 0.5, 0.95], interpolation="nearest").T
            return overview.set_axis(["5%", "median", "95%"], axis=1).rename_axis("quantity")
        row = table.iloc[0]
        columns = {"value": "{}", "stderr": "{}_stderr", "measured": "measured_{}"}
        values = {
            k: [row.get(form.format(name), np.nan) for name in names] for k, form in columns.items()
        }
        return pd.DataFrame(values, names, dtype=float).rename_axis("quantity")

    def _counts(self) -> str:
        return describe_counts(self._table["status"].value_counts().to_dict())

    def __repr__(self) -> str:
        return f"FitResult: {self._counts()}\n{self._brief()!r}"

    def _repr_html_(self) -> str:
        table = self._brief().to_html(index=False, max_rows=20, float_format="{:.5g}".format)
        return f"<p>{html.escape(self._counts())}</p>{table}"


def describe_counts(counts: dict[str, int]) -> str:
    total = sum(counts.values())
    parts = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts.get(status))
    return f"{total:,} curve{'s' * (total != 1)}: {parts}"
