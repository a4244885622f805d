"""The result of a comparison: a table with one row for each run, and its analyses."""

import json
from typing import Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError, look_up
from pvjax.fitting.simulation import TRUE
from pvjax.results.contents import position_of
from pvjax.results.result import Saved
from pvjax.study import statistics

VIEWS = (
    "auto",
    "convergence",
    "parameters",
    "wins",
    "ranks",
    "overview",
    "totals",
    "post_hoc",
    "pairs",
)
MEASURES = ("objective_value", "rmse", "sse", "mae", "max_error", "rmspe", "evaluations", "seconds")


def percentage_error(value: Any, truth: Any) -> Any:
    """APE, as a fraction: |value/truth − 1|."""
    with np.errstate(all="ignore"):
        return np.where(value == truth, 0, np.abs(value / truth - 1))


def fitted_runs(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["status"] != "invalid"]


def parameter_names(table: pd.DataFrame) -> list[str]:
    columns = list(table.columns)
    return columns[columns.index("cells_in_series") + 1 : columns.index("objective_value")]


def on_curve(runs: pd.DataFrame, curve: Any) -> pd.DataFrame:
    """The runs on one curve, by default the first."""
    curves = runs.drop_duplicates("position")
    return runs[runs["position"] == curves["position"].iloc[position_of(curves["curve"], curve)]]


class Comparison(Saved):
    """What `compare` returns, and `load_results` for a saved study."""

    def to_frame(self) -> pd.DataFrame:
        """One row for each run."""
        return self._table.drop(columns=["history", "scale", "position"])

    def summary(self, tolerance: float = 1e-4) -> pd.DataFrame:
        """For each optimiser: objective values, success, evaluations and seconds a run.

        A run succeeds if its value is within the fraction `tolerance` of the best of any run on
        its curve, or, for exact curves, within tolerance² of the curve's own scale.
        """
        runs = fitted_runs(self._table)
        best = runs.groupby("position")["objective_value"].transform("min")
        success = runs["objective_value"] <= best * (1 + tolerance) + tolerance**2 * runs["scale"]
        value = "objective_value"
        return (
            runs.assign(success=success)
            .groupby("optimizer", sort=False)
            .agg(
                best=(value, "min"),
                median=(value, "median"),
                mean=(value, "mean"),
                std=(value, "std"),
                worst=(value, "max"),
                success_rate=("success", "mean"),
                evaluations=("evaluations", "mean"),
                seconds=("seconds", "mean"),
            )
        )

    def parameters(self) -> pd.DataFrame:
        """Mean, median, standard deviation and IQR over the runs; with a truth, their APEs."""
        groups, tables = fitted_runs(self._table).groupby(["optimizer", "position"], sort=False), []
        for name in parameter_names(self._table):
            values = groups[name]
            table = values.agg(["mean", "median", "std"])
            table.insert(0, "parameter", name)
            table.insert(0, "curve", groups["curve"].first())
            table["iqr"] = values.quantile(0.75) - values.quantile(0.25)
            if TRUE + name in self._table:
                table["truth"] = groups[TRUE + name].first()
                for average in ("mean", "median"):
                    table[f"ape_{average}"] = percentage_error(table[average], table["truth"])
            tables.append(table)
        return pd.concat(tables).reset_index().drop(columns="position")

    def scores(self, measure: str = "objective_value", cases: str = "runs") -> pd.DataFrame:
        """The table that the tests rank: a column for each optimiser and a row for each case.

        The cases are "runs" (each run on each curve), "curves" (the median over the runs), or
        "parameters" (Olikh's composite, for which `measure` is not used: each parameter's APE of
        the median and the median RMSPE for each curve, and the time).
        """
        look_up("cases", cases, dict.fromkeys(("runs", "curves", "parameters")))
        known = [name for name in self._table if name in MEASURES or name.startswith("ape_")]
        look_up("measure", measure, dict.fromkeys(known))
        runs, order = fitted_runs(self._table), list(self._table["optimizer"].unique())
        if cases != "parameters":
            table = runs.pivot(index=["position", "run"], columns="optimizer", values=measure)
            return (table if cases == "runs" else table.groupby("position").median())[order]
        stats = self.parameters()
        if "ape_median" not in stats:
            raise InputError("cases='parameters' needs the true parameters. Give compare a truth.")
        stats = stats.dropna(subset="truth")
        stats["case"] = stats.groupby("optimizer").cumcount()
        parts = [stats.pivot(index="case", columns="optimizer", values="ape_median")]
        parts += [self.scores("rmspe", "curves"), self.summary()[["seconds"]].T]
        return pd.concat(parts, ignore_index=True)[order]

    def tables(
        self, measure: str = "objective_value", cases: str = "runs"
    ) -> dict[str, pd.DataFrame]:
        """Every analysis by name, for `pvjax.study.format_table`."""
        tables = {"summary": self.summary(), "parameters": self.parameters()}
        scores = self.scores(measure, cases)
        if scores.shape[1] > 1:
            for test in ("mean_ranks", "omnibus", "one_vs_all", "all_pairs", "wilcoxon"):
                tables[test] = getattr(statistics, test)(scores)
            for ranking in ("aligned_ranks", "quade"):
                for test in ("one_vs_all", "all_pairs"):
                    tables[f"{test}_{ranking}"] = getattr(statistics, test)(scores, test=ranking)
        return tables

    def history(self) -> pd.DataFrame:
        """Each run's best objective value against its evaluations, at up to 100 generations."""
        runs = fitted_runs(self._table)
        steps = [json.loads(text) for text in runs["history"]]
        rows = runs[["optimizer", "curve", "run"]].iloc[
            np.repeat(np.arange(len(runs)), list(map(len, steps)))
        ]
        spent, value = np.array([step for run in steps for step in run]).reshape(-1, 2).T
        return rows.assign(evaluations=spent.astype(int), objective_value=value).reset_index(
            drop=True
        )

    def points(self, optimizer: str, curve: Any = None, run: int | None = None) -> pd.DataFrame:
        """The individual errors at each point, of one run (by default the best)."""
        runs = look_up("optimizer", optimizer, dict(list(self._table.groupby("optimizer"))))
        runs = on_curve(runs, curve)
        runs = runs if run is None else runs[runs["run"] == run]
        if runs.empty:
            raise InputError(f"There is no run {run}. Runs are numbered from 0.")
        best = runs.sort_values("objective_value").iloc[0]
        return self._contents.points(best, self._contents.curves([best["position"]]))

    def plot(
        self,
        view: str = "auto",
        curve: Any = None,
        *,
        measure: str = "objective_value",
        cases: str = "runs",
    ) -> Any:
        """A matplotlib figure of one view, or an "overview" of all.

        The views are "convergence", "parameters", "wins", "ranks", "totals" (of wins and losses),
        "post_hoc" (each method against the rest, under three rankings) and "pairs".
        """
        from pvjax.report.comparison_plots import plot_comparison

        return plot_comparison(self, view, curve, measure, cases)

    def __repr__(self) -> str:
        return f"Comparison of {len(self)} runs\n{self.summary()!r}"

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.5g}".format)
