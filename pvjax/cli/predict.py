"""`pvjax predict` and `pvjax translate`: use a module's saved model."""

import argparse
from pathlib import Path
from typing import Any

from pvjax.cli import arguments, output
from pvjax.cli.arguments import CONDITIONS, OVERWRITE, READING
from pvjax.errors import InputError

AT = ("irradiance", "temp_cell")
SAVED = "a result of `pvjax module` or `pvjax datasheet`"


def register(commands: Any) -> None:
    predict = arguments.command(commands, "predict", run_predict)
    predict.add_argument("model", metavar="MODEL", help=SAVED)
    predict.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="tables with irradiance and temp_cell"
    )
    lists: dict[str, Any] = {"type": float, "nargs": "+", "action": "extend"}
    predict.add_argument("--irradiance", metavar="W/M2", help="default: 1000", **lists)
    predict.add_argument("--temp-cell", metavar="C", help="default: 25", **lists)
    predict.add_argument("--format", choices=("text", "csv", "markdown", "latex"), default="text")
    predict.add_argument("-o", "--output", metavar="FILE", help="save the table, as .csv")

    translate = arguments.command(commands, "translate", run_translate)
    translate.add_argument("model", metavar="MODEL", help=SAVED)
    translate.add_argument("inputs", nargs="+", metavar="INPUT", help="the measured curves")
    translate.add_argument("--to-irradiance", type=float, default=1000, metavar="W/M2")
    translate.add_argument("--to-temp-cell", type=float, default=25, metavar="C")
    translate.add_argument("-o", "--output", metavar="FILE", help="save as .csv or .parquet")
    arguments.add(translate, "conditions of the measurement", CONDITIONS)
    for parser in (predict, translate):
        parser.add_argument("--module", metavar="NAME", help="one of several in the result")
        parser.add_argument("--overwrite", **OVERWRITE)
        arguments.add(parser, "reading, to override a guess", READING)


def _prepared(args: argparse.Namespace) -> tuple[Any, list[Any]]:
    """The model and the sources, once the output is known to harm neither."""
    from pvjax.modules.result import ModuleResult
    from pvjax.reading.sources import find_sources, paths_of
    from pvjax.results.loading import load_results
    from pvjax.results.targets import check_target

    sources = find_sources(args.inputs) if args.inputs else []
    if args.output:
        check_target(args.output, (args.model, *paths_of(sources)), args.overwrite)
    if not isinstance(model := load_results(args.model), ModuleResult):
        raise InputError(f"{args.model} holds no module's model. Give {SAVED}.")
    return model, sources


def _conditions(args: argparse.Namespace, sources: list[Any]) -> tuple[Any, dict[Any, Any]]:
    """Those of the tables, with their other columns; or else every pair of the given ones."""
    import pandas as pd

    from pvjax.reading.options import ReadOptions
    from pvjax.reading.quantities import parse_heading
    from pvjax.reading.records import joined, read_records

    if not sources:
        pairs = [args.irradiance or [1000], args.temp_cell or [25]]
        return pd.MultiIndex.from_product(pairs, names=AT).to_frame(index=False), {}
    if args.irradiance or args.temp_cell:
        raise InputError("Give the conditions in a table or as options, and not both.")
    tables, others = read_records(sources, ReadOptions(**arguments.given(args, READING)), AT)
    for source, reason in others:
        raise InputError(f"{source.name}: {reason}")
    known, columns = joined(tables)
    return known, {k: x for k, x in columns.items() if parse_heading(str(k)).name not in AT}


def run_predict(args: argparse.Namespace) -> int:
    """Give a module's key points at other irradiances and temperatures."""
    import numpy as np

    from pvjax.curves.curves import PREFIX

    model, sources = _prepared(args)
    if args.output and Path(args.output).suffix.lower() != ".csv":
        raise InputError(f"{args.output}: predictions are saved as .csv. Rename the output.")
    conditions, others = _conditions(args, sources)
    table = model.predict(*(conditions[name].to_numpy() for name in AT), module=args.module)
    for name, values in others.items():
        table[f"{PREFIX}{name}" if name in table else name] = np.resize(values, len(table))
    if args.output:
        output.save_csv(args.output, table, args.overwrite)
    else:
        output.show(table, args.format, 5)
    return 0


def run_translate(args: argparse.Namespace) -> int:
    """Move measured curves to other conditions, by default 1,000 W/m2 and 25 C."""
    from pvjax.curves.curves import facts_of
    from pvjax.reading.api import read

    model, sources = _prepared(args)
    curves = read(sources, **arguments.given(args, READING, CONDITIONS))
    moved = model.translate(curves, args.to_irradiance, args.to_temp_cell, module=args.module)
    for name, error in zip(moved.names, facts_of(moved)["error"]):
        if error:
            output.remark(f"{name}: {error}")
    if args.output:
        moved.save(args.output, overwrite=args.overwrite)
        output.remark(f"Wrote {args.output}")
    else:
        output.show(moved.to_frame(), "csv")
    return 0
