"""The result of a fit: a table with one row for each curve.

Plots and reports are built on results, so their package is imported only when one is asked for.
"""

import html
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pvjax.batch import hysteresis, series, statistics
from pvjax.errors import PvjaxWarning
from pvjax.results import readable, storage, summary
from pvjax.results.contents import Contents, position_of
from pvjax.results.remarks import remarks
from pvjax.results.table import CORRELATION
from pvjax.results.targets import check_report

LISTED = 40  # curves that are shown row by row; a larger batch is summed up
BATCH_VIEWS = ("box", "best", "hysteresis", "intensity", "ageing")
_OF_ONE = ("curve", "iv", "pv", "log", "profile")
VIEWS = ("auto", *_OF_ONE, "distributions", "trends", "worst", "overview", *BATCH_VIEWS)
NAMED = 5  # curves that a warning names


class Saved:
    """A table with the settings that made it."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self._table = contents, contents.table

    def __len__(self) -> int:
        return len(self._table)

    @property
    def settings(self) -> dict[str, Any]:
        """The options that were used, as plain values."""
        return dict(self._contents.about["settings"])

    def save(self, path: Any, *, overwrite: bool = False) -> None:
        """Write the table as .csv, .xlsx, .parquet or .json, for `pvjax.load_results`.

        A file that holds measurements, or is read-only, is replaced only with `overwrite`.
        """
        storage.write(path, self._table, self._contents.about, self._contents.inputs, overwrite)

    def report(self, path: Any, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page. `overwrite` is as for `save`."""
        from pvjax.report.page import write_report

        write_report(self, check_report(path, self._contents.inputs, overwrite))


def contents_of(result: Saved) -> Contents:
    return result._contents


class FitResult(Saved):
    """What `fit` and `load_results` return."""

    def to_frame(self, correlations: bool = False) -> pd.DataFrame:
        """One row for each curve, in input order; with `correlations`, a column for each pair."""
        names = self._table.columns.tolist()
        shown = [k for k, x in enumerate(names) if correlations or not x.startswith(CORRELATION)]
        return self._table.take(shown, axis=1)

    def correlation(self, curve: Any = None) -> pd.DataFrame:
        """The correlation matrix of one curve's parameters (by default the first curve's)."""
        row = self._table.iloc[position_of(self._table["curve"], curve)]
        model = self._contents.model_of(row)
        names = [name for name in model.circuit_names if name in row]
        matrix = pd.DataFrame(np.eye(len(names)), names, names)
        for k, a in enumerate(names):
            for b in names[k + 1 :]:
                matrix.loc[a, b] = matrix.loc[b, a] = row[f"{CORRELATION}{a}:{b}"]
        shown = [name for name in model.parameter_names if name in row]
        return matrix.loc[shown, shown]

    def points(self, curve: Any = None) -> pd.DataFrame:
        """One curve's points as they were fitted, with the model's current and its errors."""
        position = position_of(self._table["curve"], curve)
        return self._contents.points(self._table.iloc[position], self._contents.curves([position]))

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood intervals: `low` and `high` for each curve and free parameter.

        `warnings` says where an end is open, or was not reached, or a better optimum was found.
        """
        from pvjax.intervals.table import interval_table

        return interval_table(self._contents, level)

    def summary(self, by: Any = None) -> pd.DataFrame:
        """For each group: its curves, their yield, and the median, quartiles and best cell.

        `by` is a column, "folder", a regular expression for the names, a list of those, or a label
        for each curve. Each direction and unit has a row of its own. Dark curves are left out.
        """
        return statistics.summary(self._table, by, summary.parameters_in(self._table))

    def hysteresis(self, by: Any = None) -> pd.DataFrame:
        """A row for each pair of a forward and a reverse sweep, with its `hysteresis_index`.

        Sweeps are paired by name, then by order; or within the devices that `by` tells apart. Any
        others are named in a warning, and listed in `attrs["unpaired"]`.
        """
        pairs, unpaired, _ = hysteresis.pairing(self._table, by)
        pairs.attrs["unpaired"] = unpaired["curve"].tolist()
        if len(unpaired):
            first = ", ".join(f"{name} ({why})" for name, why in unpaired[:NAMED].to_numpy())
            more = f" and {len(unpaired) - NAMED:,} more" if len(unpaired) > NAMED else ""
            warnings.warn(f"Not paired: {first}{more}.", PvjaxWarning, 2)
        return pairs

    def intensity_series(self, by: Any = None) -> pd.DataFrame:
        """For each device: the `ideality_factor` from Voc against ln Jsc, and Jsc's exponent."""
        return series.intensity_table(self._table, by)

    def ageing(self, time: Any, by: Any = None) -> pd.DataFrame:
        """For each device: `t80`, its last key points over its first, and what its loss is due to.

        `time` is a column of numbers or dates, or one value for each curve.
        """
        return series.ageing_table(self._table, time, by)

    def plot(
        self, view: str = "auto", curve: Any = None, *, against: str | None = None, by: Any = None
    ) -> Any:
        """A matplotlib figure.

        For one curve, `view` is "curve" (all three), "iv", "pv", "log" or "profile". For a batch
        it is "distributions", "trends" (against the column `against`), "worst" or "overview";
        or, with `by` as in the tables, "box", "best", "hysteresis", "intensity" or "ageing".
        """
        from pvjax.report.batch_plots import plot_batch
        from pvjax.report.fit_plots import plot_fit

        if view in BATCH_VIEWS or (view == "auto" and by is not None):
            return plot_batch(self._contents, "box" if view == "auto" else view, by, against)
        return plot_fit(self._contents, view, curve, against)

    def _counts(self) -> str:
        row, counts = self._table.iloc[0], summary.count_statuses(self._table)
        return summary.describe_counts(counts) + (
            f" ({row['curve']}, {row['model']})" if len(self) == 1 else ""
        )

    def _shown(self) -> list[pd.DataFrame]:
        """A short batch row by row, and else its values or their percentiles; then the remarks."""
        table, fitted = self._table, self._table.query("status != 'invalid'")
        if 1 < len(table) <= LISTED:
            parts = [readable.listing(part) for part in readable.by_unit(table)]
        else:
            parts = [readable.overview(part).reset_index() for part in readable.by_unit(fitted)]
        return [*parts, remarks(table)]

    def __repr__(self) -> str:
        *parts, noted = self._shown()
        lines = (f"{x.warning} ({x.curves:,}): {x.advice}" for x in noted.itertuples())
        tables = (part.to_string(index=False) for part in parts)
        return "\n".join([f"FitResult: {self._counts()}", *tables, *lines])

    def _repr_html_(self) -> str:
        tables = (part.to_html(index=False) for part in self._shown() if len(part))
        return f"<p>{html.escape(self._counts())}</p>{''.join(tables)}"
