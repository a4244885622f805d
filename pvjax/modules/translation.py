"""Move measured curves to other conditions, with their faults.

A curve's own single diode is moved as the module's laws move the module's. What that diode leaves
of the curve is scaled with the light.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from pvjax_kernels.linalg import inverse_over

from pvjax.curves.cleaning import buckets, clean
from pvjax.curves.curves import Curves, assemble, facts_of, metadata_of
from pvjax.errors import InputError
from pvjax.fitting.api import fit
from pvjax.models import single_diode
from pvjax.modules.laws import Law
from pvjax.modules.measurements import USABLE, are_usable
from pvjax.modules.prediction import circuits
from pvjax.solver.evaluation import evaluate, misfit_of

Circuits = Float[np.ndarray, "curves 5"]  # in the coordinates of the single diode
LIGHT, LOG_I0, SERIES, SHUNT, RATE = range(5)
EVIDENCE = 9.0  # the chi-squared, of three standard errors, that makes a value a curve's own
NOT_ONE_DIODE = "bypass_steps|s_shape|no_diode|no_knee|current_jumps|sweeps_disagree|dark"
UNKNOWN = f"It was not translated: it needs a fitted module, and conditions within {USABLE}."


@np.errstate(divide="ignore")
def _parameters(x: Circuits) -> dict[str, np.ndarray]:
    """For a thermal voltage of 1 V."""
    values = x[:, LIGHT], np.exp(x[:, LOG_I0]), x[:, SERIES], 1 / x[:, SHUNT], 1 / x[:, RATE]
    return dict(zip(single_diode.parameter_names, values))


def _v_oc(x: Circuits) -> np.ndarray:
    return evaluate(single_diode, "voltage", 0.0, _parameters(x), 1.0)


def _current(v: np.ndarray, x: Circuits) -> np.ndarray:
    columns = {name: values[:, None] for name, values in _parameters(x).items()}
    return evaluate(single_diode, "current", np.nan_to_num(v), columns, 1.0)


def _inverse(matrix: Float[np.ndarray, "curves 5 5"], free: Bool[np.ndarray, "5"]) -> np.ndarray:
    return inverse_over(matrix.T, np.tile(free[:, None], len(matrix)))[0].T


@np.errstate(all="ignore")
def _own_circuits(fits: pd.DataFrame, points: dict[str, np.ndarray], usual: Circuits) -> Circuits:
    """Each curve's own diode, with the `usual` resistances and ideality unless it shows others.

    A noisy curve in weak light says little of them, and moving it would magnify their errors.
    Each choice of values to hold is judged on the fit's quadratic. A curve that no diode
    describes takes the usual one.
    """
    is_diode = (fits["status"] != "invalid") & ~fits["warnings"].str.contains(NOT_ONE_DIODE)
    light, i0, series, shunt, a = fits[[*single_diode.parameter_names[:4], "nNsVth"]].T.to_numpy()
    fitted = np.stack([light, np.log(i0), series, 1 / shunt, 1 / a], axis=1)
    fitted = np.where(is_diode.to_numpy()[:, None], fitted, usual)
    values = np.stack(list(_parameters(fitted).values()), axis=1)
    columns = np.nan_to_num(misfit_of(single_diode, points, values, np.ones(len(a))).columns)
    curvature = np.einsum("npi,npj->nij", columns, columns)
    # The fit's own error bar knows the colour of the noise, and its RMSE does not.
    coloured = (fits["nNsVth_stderr"] / a**2) ** 2 / _inverse(curvature, np.ones(5, bool))[
        :, -1, -1
    ]
    variance = np.fmax(fits["rmse"] ** 2, coloured).to_numpy()

    best, least = fitted, np.zeros(len(fitted))
    for held in (list(x) for k in (1, 2, 3) for x in combinations((SERIES, SHUNT, RATE), k)):
        is_free = ~np.isin(np.arange(5), held)
        step = np.where(is_free, 0, usual - fitted)
        step -= np.einsum("nij,njk,nk->ni", _inverse(curvature, is_free), curvature, step)
        score = np.einsum("ni,nij,nj->n", step, curvature, step) / variance - EVIDENCE * len(held)
        better = (score < least) & np.all((fitted + step)[:, [SERIES, SHUNT, RATE]] >= 0, axis=1)
        best, least = np.where(better[:, None], fitted + step, best), np.where(better, score, least)
    return best


def _moved(own: Circuits, old: Circuits, new: Circuits) -> Circuits:
    """A curve's circuit, changed as the module's is from `old` to `new`."""
    moved = own.copy()
    for k in (LIGHT, SHUNT, RATE):
        moved[:, k] *= new[:, k] / old[:, k]
    # I0 grows with the band gap of the working cells, over the diode's own voltage scale. Where a
    # substring is lost, Voc and that scale fall together; where only one has, all the cells work.
    softer = old[:, RATE] / own[:, RATE]
    working = np.median([np.ones(len(own)), softer, _v_oc(own) / _v_oc(old)], axis=0)
    moved[:, LOG_I0] += (new - old)[:, LOG_I0] * working / softer
    return moved


def translated(
    law: Law,
    parameters: pd.DataFrame,
    curves: Curves,
    irradiance: np.ndarray,
    temp_cell: np.ndarray,
) -> Curves:
    """`parameters` and the new conditions have a row for each curve."""
    facts = facts_of(curves)
    known = (
        are_usable(curves.irradiance, curves.temp_cell) & parameters["I_L_ref"].notna().to_numpy()
    )
    if not known.any():
        raise InputError(
            next(filter(None, facts["error"]), "")
            or f"No curve has a fitted module, and conditions within {USABLE}. Give the irradiance "
            "and the temperature, in those units."
        )
    places = np.flatnonzero(known)
    usable, fits = curves[places], fit(curves[places]).to_frame()
    old = circuits(law, parameters, curves.irradiance, curves.temp_cell)[places]
    new = circuits(law, parameters, irradiance, temp_cell)[places]
    parts = []
    for rows, width in buckets(usable):
        points = clean(usable, rows, width).points
        v, i, kept = points["voltage"], points["current"], np.isfinite(points["voltage"])
        own = _own_circuits(fits.iloc[rows], points, old[rows])
        moved = _moved(own, old[rows], new[rows])
        there = v * (_v_oc(moved) / _v_oc(own))[:, None]
        rest = (i - _current(v, own)) * (new[rows, LIGHT] / old[rows, LIGHT])[:, None]
        owner = places[rows[np.nonzero(kept)[0]]]
        parts.append((owner, there[kept], (_current(there, moved) + rest)[kept]))
    owner, v, i = map(np.concatenate, zip(*parts))
    order, lengths = np.argsort(owner, kind="stable"), np.bincount(owner, minlength=len(curves))
    changed = {
        "irradiance": irradiance, "temp_cell": temp_cell, "compliance": np.nan,
        "current_sign": 0, "voltage_sign": 0,
        "error": np.where(known | (facts["error"] != ""), facts["error"], UNKNOWN),
    }  # fmt: skip
    points = {"voltage": v[order], "current": i[order]}
    return assemble(points, lengths, {**facts, **changed}, dict(metadata_of(curves)))
