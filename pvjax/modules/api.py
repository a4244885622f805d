"""`fit_module`: its options, the order of its steps, and its verdicts."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError, look_up, option, whole_number
from pvjax.modules.descent import INVERSE, KEY_POINTS, LOGARITHMIC
from pvjax.modules.joint import ENOUGH, Joint, fit_jointly
from pvjax.modules.laws import LAWS, USUAL, Law
from pvjax.modules.measurements import CONDITIONS, REASONS, Measurements, measurements_of
from pvjax.modules.prediction import key_points
from pvjax.modules.ratings import COEFFICIENTS, RATINGS, ratings
from pvjax.modules.result import ModuleResult, module_result
from pvjax.modules.starts import SILICON_VOC, Box, Start, start_of
from pvjax.reading.options import read_options

STRAY = 6.0  # times the median misfit, beyond which a measurement's conditions must be wrong
LEAST_STRAY = 0.02  # a misfit that an irradiance sensor's usual error explains
ROUNDS = 3  # of fitting: each of the first may show more measurements to be inconsistent
SAMPLE = 100  # measurements of a module, on which a fit to many more takes its first steps
POOR = 0.03  # the RMS error of power, above which a model is of little use for yields
LEAST_OF_GAP, MOST_OF_GAP = 0.4, 0.75  # that a working cell's Voc is, of its band gap
POSITIVE = (*LOGARITHMIC, *INVERSE, "I_L_ref", "EgRef", "R_sh_exp", "cells_in_series")
FROM_SINGLE_FITS = ("nNsVth", "resistance_series", "resistance_shunt")
WORDS = {
    "no_conditions": "had no usable irradiance or temperature",
    "shaded": "shaded",
    "bad": "bad",
    "inconsistent": "at odds with the others",
}


def _checked(
    law: Law, given: Mapping[str, Any] | None, what: str, size: tuple[int, ...]
) -> dict[str, Any]:
    checked = {}
    for name, value in (given or {}).items():
        look_up(f"parameter of {law.name}", name, dict.fromkeys(law.parameters))
        try:
            numbers = np.asarray(value, float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        least = 0 if name in (*POSITIVE, "R_s") else -np.inf
        if size:
            wrong = numbers.shape != size or not least <= numbers[0] <= numbers[1]
        else:
            wrong = (
                numbers.shape != ()
                or not least <= numbers < np.inf
                or (name in POSITIVE and numbers == 0)
            )
        if wrong:
            form = "(low, high)" if size else "one finite number"
            raise InputError(f"{what}[{name!r}] must be {form} that is physical, not {value!r}.")
        checked[name] = tuple(numbers.tolist()) if size else float(numbers)
    return checked


def _fit_usable(
    law: Law,
    measured: Measurements,
    given: dict[str, float],
    bounds: Box,
    near: np.ndarray | None,
    most: int | None = None,
) -> tuple[pd.DataFrame, list[Start], Joint]:
    """The usable measurements, module by module, and the fit to them from any values `near` it."""
    used = measured.table.query("left_out == ''").sort_values("position", kind="stable")
    if most:
        own = used.groupby("position")["cells"]
        used = used[own.cumcount() % np.ceil(own.transform("size") / most) == 0]
    used = used.assign(code=pd.factorize(used["position"])[0])
    names = [*CONDITIONS, "i_sc", "v_oc", *(FROM_SINGLE_FITS if measured.curves else ())]
    arrays, cells, starts = (
        {name: used[name].to_numpy() for name in names},
        used["cells"].to_numpy(),
        [],
    )
    for rows in used.groupby("code").indices.values():
        start = start_of(law, {name: x[rows] for name, x in arrays.items()}, cells[rows[0]], given)
        starts.append(start._replace(held=[name for name in start.held if name not in bounds]))
    if near is not None:
        for start, values in zip(starts, near):
            if np.isfinite(values).all():
                start.values[0] = dict(zip(law.parameters, values))
    curves = measured.curves[used.index.to_numpy()] if measured.curves else None
    return used, starts, fit_jointly(law, used, curves, starts, bounds)


def _errors(law: Law, used: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """The model's relative error in each key point of each measurement."""
    parameters = dict(zip(law.parameters, values[used["code"]].T))
    found = key_points(law, parameters, used["irradiance"], used["temp_cell"])
    errors = {name: getattr(found, name) / used[name] - 1 for name in KEY_POINTS}
    return used[["position", *CONDITIONS]].assign(**errors)


def _cell_count_findings(law: Law, row: Mapping[str, Any], kept: Collection[str]) -> dict[str, str]:
    """The count moves a prediction only through a value for one cell that is `kept`, not fitted."""
    has_gap = law.name == "pvsyst" and "EgRef" in kept
    matters = has_gap or "gamma_ref" in kept or "a_ref" in kept
    if row["assumed_cells"] and (matters or law.name == "pvsyst"):
        effect = ", and the predictions depend on it" if matters else ""
        advice = f"The cell count is judged from Voc{effect}; give {option('cells_in_series')}."
        return {"assumed_cells_in_series": advice}
    each = row["v_oc_ref"] / row["cells_in_series"]
    gap = row["EgRef"] if has_gap else USUAL["EgRef"]
    if matters and (each < LEAST_OF_GAP * gap or (has_gap and each > MOST_OF_GAP * gap)):
        return {
            "implausible:cells_in_series": f"The cell count gives a Voc of {each:.2f} V a cell, "
            f"which a band gap of {gap:.3g} eV does not, and the predictions depend on it. Count "
            "a pair of half cells as one; for other cells than silicon, fix EgRef."
        }
    return {}


def _verdict(
    law: Law, row: Mapping[str, Any], held: list[str], given: Collection[str], on_bound: np.ndarray
) -> dict[str, str]:
    unfixed = [n for n in law.parameters if row[f"{n}_stderr"] > abs(row[n]) and n != "mu_gamma"]
    by_name = {
        "held": (held, "The conditions span too little, so these keep their usual values"),
        "at_bound": (list(np.array(law.parameters)[on_bound]), "On a bound"),
        "unidentified": (unfixed, "Not fixed by the data"),
    }
    status, found = "ok", {}
    if not row["converged"]:
        status, found["not_converged"] = (
            "not_converged",
            "The fit was still improving when it stopped.",
        )
    if not row["p_mp_rms_error"] <= POOR:
        status, found["misfit"] = (
            "poor_fit",
            (
                f"The model misses the power by {row['p_mp_rms_error']:.1%} RMS. Check the "
                f"conditions, and give {option('group')} if there are several modules."
            ),
        )
    if lost := [
        f"{row[f'left_out_{why}']:,} {WORDS[why]}" for why in REASONS if row[f"left_out_{why}"]
    ]:
        found["left_out"] = f"Left out: {', '.join(lost)}."
    # A given a_ref is the whole module's.
    found |= _cell_count_findings(law, row, {*held, *({*given} - {"a_ref"})})
    status = "poor_fit" if "implausible:cells_in_series" in found else status
    for prefix, (names, opening) in by_name.items():
        if names:
            found[";".join(f"{prefix}:{name}" for name in names)] = (
                f"{opening}: {', '.join(names)}."
            )
    return {"status": status, "warnings": ";".join(found), "message": " ".join(found.values())}


def _counts(table: pd.DataFrame) -> pd.DataFrame:
    names = {"used": "", **{f"left_out_{why}": why for why in REASONS}}
    counts = pd.DataFrame(
        {
            name: np.bincount(table["position"], table["left_out"] == why)
            for name, why in names.items()
        }
    ).astype(np.int64)
    return counts.assign(left_out=counts.iloc[:, 1:].sum(axis=1))


def _rated(law: Law, table: pd.DataFrame, starts: list[Start], joint: Joint) -> pd.DataFrame:
    """The ratings and their errors. Coefficients that are only the usual ones have none."""
    errors = pd.DataFrame(joint.rating_stderr, table.index, RATINGS)
    is_assumed = [not {"alpha_sc", "EgRef"}.isdisjoint(start.held) for start in starts]
    errors.loc[is_assumed, list(COEFFICIENTS)] = np.nan
    values = pd.DataFrame(ratings(law, table), table.index, RATINGS)
    return values.join(errors.add_suffix("_stderr"))


def _fitted(
    law: Law, measured: Measurements, given: dict[str, float], bounds: Box
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each module that has usable measurements, and the errors of those."""
    near = None
    if measured.table["position"].value_counts().max() > 2 * SAMPLE:
        near = _fit_usable(law, measured, given, bounds, None, SAMPLE)[2].values
    for last in (k == ROUNDS - 1 for k in range(ROUNDS)):
        used, starts, joint = _fit_usable(law, measured, given, bounds, near)
        near = joint.values
        misfits = pd.Series(joint.misfit, used.index).groupby(used["code"])
        limit = np.maximum(STRAY * misfits.transform("median"), LEAST_STRAY)
        stray = (joint.misfit > limit) & (misfits.transform("size") >= ENOUGH)
        if last or not stray.any():
            break
        measured.table.loc[used.index[stray], "left_out"] = "inconsistent"
    errors, positions = _errors(law, used, joint.values), used["position"].unique()
    table = pd.DataFrame(joint.values, positions, law.parameters)
    for name, value in given.items():
        table[name] = value  # exactly, which its coordinate would not give back
    table["cells_in_series"] = used.groupby("position")["cells"].first()
    table = table.join(pd.DataFrame(joint.stderr, positions, law.parameters).add_suffix("_stderr"))
    table = table.join(_rated(law, table, starts, joint))
    squares = (errors[list(KEY_POINTS)] ** 2).groupby(errors["position"]).mean()
    table = table.join(np.sqrt(squares).add_suffix("_rms_error"))
    assumed = used.groupby("position")["cells_in_series"].count() == 0
    facts = table.join(_counts(measured.table)).assign(
        converged=joint.converged, assumed_cells=assumed
    )
    rows = zip(facts.to_dict("records"), starts, joint.on_bound)
    verdicts = pd.DataFrame(
        [_verdict(law, row, start.held, given, at) for row, start, at in rows], positions
    )
    if law.name != "pvsyst":
        table.loc[assumed, "cells_in_series"] = np.nan
    return verdicts.join(table.drop(columns="cells_in_series_stderr", errors="ignore")), errors


def fit_module(
    data: Any,
    model: str = "pvsyst",
    *,
    cells_in_series: int | None = None,
    alpha_sc: float | None = None,
    group: Any = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    **options: Any,
) -> ModuleResult:
    """Fit one model for all irradiances and temperatures, with no starting guess.

    Args:
        data: curves that have `irradiance` and `temp_cell`, in any form that `fit` takes; or a
            table with those two, `i_sc`, `v_oc`, `i_mp` and `v_mp`, such as a result of `fit`.
        model: "pvsyst" or "desoto".
        cells_in_series: replaces what the data states.
        alpha_sc: in A/K. It is fitted unless it is given.
        group: a column's name, a list of them, or a label for each measurement. Each distinct
            value is fitted as a module of its own. "file" and "sheet" are columns too.
        bounds: `(low, high)` by parameter, with pvlib's names.
        fixed: values by parameter.
        options: those of `read`, for curves and key points alike.
    """
    law = look_up("module model", model, {name: LAWS[name] for name in ("pvsyst", "desoto")})
    stated = {} if alpha_sc is None else {"alpha_sc": alpha_sc}
    given, box = (
        _checked(law, {**(fixed or {}), **stated}, "fixed", ()),
        _checked(law, bounds, "bounds", (2,)),
    )
    if both := given.keys() & box.keys():
        raise InputError(f"{both.pop()} is both fixed and bounded. Give it only once.")
    if "cells_in_series" in {*given, *box}:
        raise InputError(f"Give the cell count as {option('cells_in_series')}.")
    if cells_in_series is not None:
        whole = isinstance(cells_in_series, float) and cells_in_series % 1 == 0
        count = int(cells_in_series) if whole else cells_in_series
        cells_in_series = whole_number("cells_in_series", count)
    measured = measurements_of(data, group, read_options(options))
    each = measured.table
    each["position"], names = pd.factorize(each["module"], use_na_sentinel=False)
    each["p_mp"] = each["i_mp"] * each["v_mp"]
    each["cells_in_series"] = cells_in_series or each["cells_in_series"].where(
        each["cells_in_series"] > 0
    )
    usable = each.where(each["left_out"] == "").groupby(each["position"])
    judged = np.maximum(np.round(usable["v_oc"].transform("median") / SILICON_VOC), 1)
    each["cells"] = usable["cells_in_series"].transform("median").fillna(judged)

    table, errors = pd.DataFrame(columns=["status", "warnings", "message", *law.parameters]), None
    if (each["left_out"] == "").any():
        table, errors = _fitted(law, measured, given, box)
    table = table.reindex(range(len(names))).join(_counts(each))
    table[list(law.parameters)] = table[list(law.parameters)].astype(float)
    table.loc[table["used"] == 0, ["status", "warnings", "message"]] = (
        "invalid", "left_out", "No measurement is usable; the left_out columns say why. Irradiance "
        "must be in W/m2, and temperature in C.",
    )  # fmt: skip
    settings = {
        "model": model,
        "source": "curves" if measured.curves else "key points",
        "group": group if group is None or isinstance(group, str) else "per measurement",
        "fixed": given,
        "bounds": {name: [str(end) for end in ends] for name, ends in box.items()},
    }
    return module_result(table, np.asarray(names), settings, measured.inputs, errors)
