"""The result of a module fit: a table with one row for each module."""

import html
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import Curves, condition, metadata_of
from pvjax.errors import InputError
from pvjax.modules.laws import IRRADIANCE, LAWS, TEMPERATURE, Law
from pvjax.modules.measurements import USABLE, are_usable
from pvjax.modules.prediction import key_points
from pvjax.modules.ratings import RATINGS
from pvjax.modules.sam import write_library
from pvjax.modules.translation import translated
from pvjax.reading.api import read_all
from pvjax.reading.options import ReadOptions
from pvjax.reading.sources import find_sources
from pvjax.results import summary
from pvjax.results.contents import Contents, position_of
from pvjax.results.result import Saved


class ModuleResult(Saved):
    """What `fit_module` and `fit_datasheet` return. A `module` is a name, or else a position."""

    @property
    def _law(self) -> Law:
        return LAWS[self.settings["model"]]

    def _position(self, module: Any) -> int:
        position = position_of(self._table["module"], module, "module")
        row = self._table.iloc[position]
        if row["status"] == "invalid":
            raise InputError(f"Module {row['module']!r} has no model. {row['message']}")
        return position

    def to_frame(self) -> pd.DataFrame:
        """One row for each module, in input order."""
        return self._table.copy()

    def parameters(self, module: Any = 0) -> dict[str, float]:
        """The keywords for pvlib's `calcparams_<model>(irradiance, temp_cell, **parameters)`."""
        row = self._table.iloc[self._position(module)]
        return {name: float(row[name]) for name in self._law.parameters}

    def predict(self, irradiance: Any, temp_cell: Any, *, module: Any = None) -> pd.DataFrame:
        """The key points of one module, or of each in turn, at each of the conditions."""
        places = range(len(self)) if module is None else [self._position(module)]
        try:
            given = np.broadcast_arrays(np.asarray(irradiance, float), np.asarray(temp_cell, float))
        except (TypeError, ValueError):
            raise InputError(
                "irradiance and temp_cell must be numbers, or arrays of one shape."
            ) from None
        light, warmth = (np.tile(x.ravel(), len(places)) for x in given)
        condition("temp_cell", warmth, len(warmth))
        rows = self._table.iloc[np.repeat(places, given[0].size)]
        found = key_points(self._law, rows, light, warmth)._asdict()
        index = irradiance.index if isinstance(irradiance, pd.Series) and len(places) == 1 else None
        columns = {"module": rows["module"].to_numpy(), "irradiance": light, "temp_cell": warmth}
        return pd.DataFrame(columns | found, index)

    def translate(
        self,
        curves: Any,
        irradiance: Any = IRRADIANCE,
        temp_cell: Any = TEMPERATURE,
        *,
        module: Any = None,
    ) -> Curves:
        """Measured curves as they would be at other conditions, with their faults kept.

        Of several modules, each curve takes its own by the column that they were grouped by.
        """
        curves, group = (
            read_all(find_sources(curves), ReadOptions()),
            self.settings.get("group", ""),
        )
        if module is not None or len(self) == 1:
            rows = self._table.iloc[np.full(len(curves), self._position(module))]
        elif group in metadata_of(curves):
            named = self._table.set_index(self._table["module"].astype(str))
            rows = named.reindex(metadata_of(curves)[group].astype(str))
        else:
            raise InputError(
                "The result has several modules. Say whose curves these are with module=."
            )
        light = condition("irradiance", irradiance, len(curves))
        warmth = condition("temp_cell", temp_cell, len(curves))
        if not np.all(are_usable(light, warmth)):
            raise InputError(
                f"Curves are translated to conditions within {USABLE}. Check the units."
            )
        return translated(self._law, rows, curves, light, warmth)

    def to_sam(self, path: Any, *, overwrite: bool = False) -> None:
        """Write a CSV library of CEC modules, for SAM and for pvlib's `retrieve_sam(path=...)`."""
        write_library(self._law, self._table, path, self._contents.inputs, overwrite)

    def plot(self, module: Any = None) -> Any:
        """A matplotlib figure of one module's efficiency, and of its errors if they are at hand."""
        from pvjax.report.module_plots import plot_module

        fitted = np.flatnonzero(self._table["status"] != "invalid")
        first = module is None and len(fitted)
        return plot_module(self._contents, int(fitted[0]) if first else self._position(module))

    def _counts(self) -> str:
        return summary.describe_counts(summary.count_statuses(self._table), "module")

    def __repr__(self) -> str:
        return f"ModuleResult: {self._counts()}\n{brief(self._table)!r}"

    def _repr_html_(self) -> str:
        table = brief(self._table).to_html(max_rows=20, float_format="{:.5g}".format)
        return f"<p>{html.escape(self._counts())}</p>{table}"


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """One module's values with their errors, or the main columns of several."""
    row, names = table.iloc[0], list(LAWS[table["model"].iloc[0]].parameters)
    more = RATINGS if len(table) == 1 else ("p_mp_ref",)
    more = (*more, "i_sc_error", "p_mp_rms_error", "used", "left_out")
    names += [name for name in more if name in table]
    if len(table) > 1 or row["status"] == "invalid":
        return table[["module", "status", *names]]
    columns = {
        "value": [row[name] for name in names],
        "stderr": [row.get(f"{name}_stderr") for name in names],
    }
    return (
        pd.DataFrame(columns, names, dtype=float).dropna(axis=1, how="all").rename_axis("quantity")
    )


def module_result(
    table: pd.DataFrame,
    names: np.ndarray,
    settings: dict[str, Any],
    inputs: tuple[str, ...],
    errors: pd.DataFrame | None = None,
) -> ModuleResult:
    labels = pd.Series(list(names))
    labels = labels if pd.api.types.is_numeric_dtype(labels) else labels.map(str)
    table = table.reset_index(drop=True).astype(
        dict.fromkeys(("status", "warnings", "message"), str)
    )
    table.insert(0, "model", settings["model"])
    table.insert(0, "module", labels)
    about = {"kind": "module", "settings": settings}
    return ModuleResult(Contents(table, about, inputs=inputs, errors=errors))
