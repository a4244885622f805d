"""`fit`: curves in, a table of parameters out."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pvjax.curves.curves import Curves
from pvjax.fitting.chunks import Advance, fit_table
from pvjax.fitting.options import about_a_fit, prepare_curves, sort_options
from pvjax.fitting.settings import Settings
from pvjax.models.model import Model
from pvjax.reading.api import read_all
from pvjax.reading.sources import find_sources, paths_of
from pvjax.results import checksum
from pvjax.results.contents import Contents
from pvjax.results.result import FitResult
from pvjax.results.table import tidy
from pvjax.runtime.progress import progress_bar
from pvjax.runtime.scheduling import run_each

DASK_CHUNK = 2048  # the most curves in one task
DASK_TASKS = 8  # the fewest tasks, so that a small job is shared out too


def fit(
    data: Any,
    model: str | Model = "single_diode",
    *,
    objective: str = "current",
    optimizer: Any = "auto",
    refine: Any = True,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    runs: int = 1,
    seed: int = 0,
    temp_cell: Any = None,
    cells_in_series: Any = None,
    area: Any = None,
    irradiance: Any = None,
    thickness: float | None = None,
    dark: bool | None = None,
    keep_outliers: bool = False,
    voltage_range: tuple[float | None, float | None] | None = None,
    substrings: int = 3,
    loss: str = "squared",
    loss_scale: float | None = None,
    sigma_current: Any = None,
    sigma_voltage: Any = None,
    pool: Any = None,
    axes: str = "log",
    max_evaluations: int | None = None,
    patience: int | None = None,
    precision: str = "auto",
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> FitResult:
    """Fit an equivalent circuit to each curve. A bad curve gets a status; a wrong call raises.

    Args:
        data: `Curves`, anything that `read` takes, or a `(voltage, current)` pair in V and A.
        model: a name from `pvjax list`, or "auto" for the simplest that each curve supports.
        objective: the error at each point. Dark curves use "relative" in place of "current".
        optimizer: "auto", a name, a configured optimiser or your own `(init, step)` pair.
        refine: follow the search with a local method: True, False or an optax optimiser.
        bounds: `(low, high)` by parameter; 0 and infinity are allowed. The rest follow the data.
        fixed: values by parameter.
        runs: independent searches for each curve, of which the best is reported.
        seed: with the data, it decides the result.
        temp_cell: °C. This and the next three are one value or one for each curve, and
            replace what the data states.
        cells_in_series: ideality factors are per cell.
        area: cm².
        irradiance: W/m².
        thickness: of the i-layer, in cm. It adds `mu_tau`, in cm²/V, to `amorphous` fits.
        dark: True or False overrides the recognition of dark curves.
        keep_outliers: give the plain optimum over all points. By default gross errors are left
            out, a sweep that the model cannot describe is cropped, and the fit allows for voltage
            noise and for a dark curve's offset.
        voltage_range: `(low, high)` in V, with Voc positive: fit only these points. Either end
            may be None.
        substrings: the groups of cells of `bypass_diodes`, from 2 to 8.
        loss: "squared", "absolute", or the robust "huber", "soft_l1" or "cauchy".
        loss_scale: the weighted error at which a robust loss turns over; by default twice
            each curve's noise.
        sigma_current: standard deviations, as weights: one number, one for each curve or point,
            or a share of each reading such as "0.1%".
        sigma_voltage: the same for the voltage.
        pool: fit sweeps together: True for all, a metadata column's name, or a label for each.
        axes: "log" or "linear": how a named optimiser moves parameters that span decades.
        max_evaluations: a named optimiser's budget for each run.
        patience: stop a named optimiser after this many generations with no gain.
        precision: "float64", "mixed" (search in float32), or "auto": mixed on an accelerator.
        client: a Dask `distributed.Client` to run on.
        progress: show a bar. By default, only for a long fit in a terminal or a notebook.
        options: those of `read`, such as `current_unit="mA"` or `voltage_column=2`.
    """
    settings, reading, given = sort_options(
        dict(
            model=model, objective=objective, optimizer=optimizer, refine=refine, bounds=bounds,
            fixed=fixed, runs=runs, seed=seed, temp_cell=temp_cell, cells_in_series=cells_in_series,
            area=area, irradiance=irradiance, thickness=thickness, dark=dark, loss=loss,
            loss_scale=loss_scale, sigma_current=sigma_current, sigma_voltage=sigma_voltage,
            pool=pool, axes=axes, max_evaluations=max_evaluations, patience=patience,
            precision=precision, keep_outliers=keep_outliers, voltage_range=voltage_range,
            substrings=substrings, **options,
        )
    )  # fmt: skip
    sources = find_sources(data)
    curves = read_all(sources, reading)
    curves = prepare_curves(curves, settings, given)
    with progress_bar(progress, len(curves)) as bar:
        if client is None:
            table = fit_table(settings, curves, advance=bar.update)
        else:
            table = _on_cluster(settings, curves, client, bar.update)
    about = about_a_fit(settings, given, sources, reading)
    about[checksum.KEY] = checksum.checksum(curves)
    own_model = model if isinstance(model, Model) else None
    return FitResult(Contents(table, about, curves.__getitem__, own_model, paths_of(sources)))


def _on_cluster(settings: Settings, curves: Curves, client: Any, advance: Advance) -> pd.DataFrame:
    size = min(DASK_CHUNK, math.ceil(len(curves) / DASK_TASKS))
    jobs = ((settings, curves[k : k + size], len(curves)) for k in range(0, len(curves), size))
    tables = []
    for table in run_each(fit_table, jobs, client):
        tables.append(table)
        advance(len(table))
    return pd.concat(tables, ignore_index=True).assign(curve=tidy(curves.names))
