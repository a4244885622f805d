"""Plots and the HTML report. Results reach these through their own `plot` and `report`."""
