"""Plots and the HTML report. Results reach these through their own `plot` and `report`."""

from pvjax.report.comparison_plots import plot_comparison
from pvjax.report.fit_plots import plot_fit
from pvjax.report.page import write_report

__all__ = ["plot_comparison", "plot_fit", "write_report"]
