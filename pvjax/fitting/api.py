"""`fit`: curves in, a table of parameters out."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import Curves
from pvjax.curves.reading.options import NAMES, ReadOptions
from pvjax.curves.reading.sources import find_sources, paths_of, read_all
from pvjax.errors import InputError, look_up
from pvjax.fitting.result import FitResult
from pvjax.fitting.scheduling import progress_bar, run_each
from pvjax.fitting.selection import fit_simplest
from pvjax.fitting.settings import Settings, plain
from pvjax.fitting.storage import RECORD
from pvjax.fitting.table import Columns, fit_model
from pvjax.fitting.weights import pooled, with_sigmas
from pvjax.models.model import Model

POINT_OPTIONS = ("sigma_current", "sigma_voltage", "pool")
DASK_CHUNK = 2048  # the most curves in one task


def sort_options(options: dict[str, Any]) -> tuple[Settings, ReadOptions, dict[str, Any]]:
    """Options of `fit` and `read`, mixed, as settings, reading options and the rest."""
    groups = ([f.name for f in dataclasses.fields(Settings)], NAMES, POINT_OPTIONS)
    for name in options:
        look_up("option", name, dict.fromkeys(name for group in groups for name in group))
    settings, reading, rest = ({k: options[k] for k in group if k in options} for group in groups)
    return Settings(**settings), ReadOptions(**reading), rest


def tidy(values: np.ndarray) -> Any:
    """A column of Python objects in one type: whole numbers, or else text."""
    if values.dtype.kind not in "OUS":
        return values
    kind = pd.api.types.infer_dtype(values, skipna=False)
    if kind in ("string", "empty"):
        return values
    if kind == "integer" and all(abs(x) < 2**63 for x in (values.min(), values.max())):
        return values.astype(np.int64)
    series = pd.Series(values, dtype=object)
    if pd.api.types.infer_dtype(values) in ("floating", "mixed-integer-float", "datetime"):
        return series.infer_objects().array
    return series.map(str, na_action="ignore").to_numpy()


def _per_area(columns: Columns, curves: Curves) -> Columns:
    """Jsc and efficiency, for curves whose area (or density) and irradiance are known."""
    area = np.where(curves.current_unit == "A", curves.area, 1.0)
    light = np.where(curves.irradiance > 0, curves.irradiance * 1e-4, np.nan)
    with np.errstate(all="ignore"):
        extra = {
            "area": curves.area,
            "irradiance": curves.irradiance,
            "j_sc": columns["i_sc"] / area,
            "efficiency": columns["p_mp"] / area / light,
            "measured_j_sc": columns["measured_i_sc"] / area,
            "measured_efficiency": columns["measured_p_mp"] / area / light,
        }
    return {name: values for name, values in extra.items() if not np.isnan(values).all()}


def fit_frame(
    settings: Settings, curves: Curves, advance: Callable[[int], Any] = int
) -> pd.DataFrame:
    """The result table of some curves."""
    fitted = (fit_simplest if settings.model == "auto" else fit_model)(settings, curves, advance)
    columns = {"curve": tidy(curves.names), **{k: x for k, x in fitted.items() if k[0] != "_"}}
    reserved = {*columns, *RECORD, "area", "irradiance", "j_sc", "efficiency"}
    columns |= _per_area(fitted, curves)
    for name, values in curves._metadata.items():
        while name in reserved or name in columns:
            name = f"input_{name}"
        columns[name] = tidy(values)
    return pd.DataFrame(columns, copy=False)


def prepare_curves(curves: Curves, settings: Settings, given: Mapping[str, Any]) -> Curves:
    """`curves` with the sigmas and the pooling that `given` asks for."""
    if not len(curves):
        raise InputError("There are no curves to fit. Check the data or its selection.")
    curves = with_sigmas(
        curves, settings.objective, given.get("sigma_current"), given.get("sigma_voltage")
    )
    pool = given.get("pool")
    return curves if pool is None or pool is False else pooled(curves, pool)


def describe(settings: Settings, given: Mapping[str, Any]) -> dict[str, Any]:
    """All the options as plain values. One that differs from curve to curve is only named."""
    single = str | int | float | np.generic
    stated = {
        k: x if isinstance(x, single) else "per curve" for k, x in given.items() if x is not None
    }
    return settings.describe() | plain(stated)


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
            precision=precision, **options,
        )
    )  # fmt: skip
    return fit_sources(find_sources(data), reading, settings, given, client, progress)


def fit_sources(
    sources: list[Any],
    reading: ReadOptions,
    settings: Settings,
    given: Mapping[str, Any],
    client: Any,
    progress: bool | None,
) -> FitResult:
    curves = prepare_curves(read_all(sources, reading), settings, given)
    with progress_bar(progress, len(curves)) as bar:
        if client is None:
            table = fit_frame(settings, curves, bar.update)
        else:
            size = min(DASK_CHUNK, -(-len(curves) // 8))
            jobs = ((settings, curves[k : k + size]) for k in range(0, len(curves), size))
            frames = []
            for frame in run_each(fit_frame, jobs, client):
                frames.append(frame)
                bar.update(len(frame))
            table = pd.concat(frames, ignore_index=True).assign(curve=tidy(curves.names))
    about = {"settings": describe(settings, {**given, **reading.changed()})}
    own = settings.model if isinstance(settings.model, Model) else None
    return FitResult(table, about, curves.__getitem__, own, paths_of(sources))
