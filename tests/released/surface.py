"""Describe the public surface as plain values. `python surface.py` prints that of a release."""

import argparse
import inspect
import json
from pathlib import Path

import numpy as np
import pvjax_kernels

import pvjax
from pvjax.cli import parser

SHEET = {
    "i_sc": 9.5, "v_oc": 39.7, "i_mp": 8.9, "v_mp": 32.1, "cells_in_series": 60,
    "alpha_sc": 0.00475, "beta_voc": -0.119, "gamma_pmp": -0.4,
}  # fmt: skip
MATRIX = Path(__file__).parent / "0.2.0" / "matrix.csv"


def arguments(function):
    """Each argument as [name, kind, default]."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(name, thing):
    for member in dir(thing):
        if not member.startswith("_"):
            value = getattr(thing, member)
            yield f"{name}.{member}", arguments(value) if inspect.isroutine(value) else None


def names():
    """Every public name, with its arguments if it can be called."""
    found = {}
    for module in (pvjax, pvjax.models, pvjax.optimizers, pvjax.study, pvjax_kernels):
        for short in module.__all__:
            name, thing = f"{module.__name__}.{short}", getattr(module, short)
            found[name] = arguments(thing) if inspect.isfunction(thing) else None
            if inspect.isclass(thing) and thing is not pvjax.InputError:
                found |= members(name, thing)
            elif hasattr(thing, "parameter_names"):
                found[name] = list(thing.parameter_names)
                for method in ("current", "voltage", "residual", "key_points"):
                    found[f"{name}.{method}"] = arguments(getattr(thing, method))
    found["pvjax.Curves"] = arguments(pvjax.Curves)
    return found


def flags():
    """Each command's flags, as [number of values, default, choices]."""
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [action.nargs, action.default, list(action.choices or ())]
        for command, own in commands.choices.items()
        for action in own._actions
        for flag in action.option_strings or [action.dest]
    }


def columns():
    """The columns of each public table, with the kind of their values."""
    cell = pvjax.example()
    fitted = pvjax.fit(cell, area=25.5, irradiance=1000)
    truth = {"photocurrent": 0.76}
    short = {"de": pvjax.optimizers.de(16, 15), "auto": "auto"}
    study = pvjax.compare(cell, short, runs=6, truth=truth)
    unusable = ([0.0, 1.0], [1.0, 0.0])  # has every column, and compiles nothing
    rated = pvjax.fit_datasheet(SHEET, "cec")
    tables = {
        "fit": fitted.to_frame(correlations=True),
        "fit, auto": pvjax.fit(unusable, "auto", thickness=1e-4).to_frame(correlations=True),
        "points": fitted.points(),
        "study": study.to_frame(),
        "study points": study.points("de"),
        "study history": study.history(),
        **{f"study {name}": table.reset_index() for name, table in study.tables().items()},
        "module, pvsyst": pvjax.fit_module(MATRIX, "pvsyst").to_frame(),
        "module, desoto": pvjax.fit_module(MATRIX, "desoto").to_frame(),
        "datasheet, cec": rated.to_frame(),
        "datasheet, desoto": pvjax.fit_datasheet(SHEET, "desoto").to_frame(),
        "prediction": rated.predict(800, 45),
    }
    batch = pvjax.fit(pvjax.example("batch"))
    cells = np.arange(len(batch.to_frame()))
    tables |= {
        "curves": cell.to_frame(),
        "intervals": fitted.intervals(),
        "certificate": pvjax.certify(cell, claim="9.8602e-4"),
        "batch summary": batch.summary(by="sample"),
        "hysteresis": batch.hysteresis(),
        "intensity series": batch.intensity_series(by="sample"),
        "ageing": batch.ageing(cells, by="sample"),
    }
    kinds = {"f": "float", "i": "int", "b": "bool"}
    return {
        name: {column: kinds.get(table[column].dtype.kind, "text") for column in table}
        for name, table in tables.items()
    }


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "columns": columns()}
    bodies = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(x)}" for k, x in entries.items())
        + "\n}"
        for part, entries in parts.items()
    )
    print("{\n" + ",\n".join(bodies) + "\n}")
