"""`pvjax summary`."""

import argparse
from pathlib import Path
from typing import Any

from pvjax.cli import arguments, output
from pvjax.cli.arguments import CONDITIONS, FITTING, READING, SAVING
from pvjax.errors import InputError, look_up

FIT = {name: FITTING[name] for name in ("model", "substrings", "keep_outliers", "voltage_range")}
GROUPS: dict[str, Any] = {"action": "append", "metavar": "COLUMN"}


def register(commands: Any) -> None:
    parser = arguments.command(commands, "summary", run)
    arguments.add_inputs(parser)
    parser.add_argument(
        "--by",
        help="a column, 'folder', or a regular expression for the names; may be repeated",
        **GROUPS,
    )
    parser.add_argument("--device", help="the same, for pairs and series", **GROUPS)
    parser.add_argument("--time", metavar="COLUMN", help="for ageing")
    parser.add_argument(
        "--table", metavar="NAME", help="only this: summary, hysteresis, intensity or ageing"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="every table as .xlsx, or one as .csv"
    )
    parser.add_argument("--format", choices=("text", "csv", "markdown", "latex"), default="text")
    arguments.add(parser, "saving", {x: SAVING[x] for x in ("overwrite", "plot", "report")})
    parser.add_argument("--view", default="box", help="box, best, hysteresis, intensity or ageing")
    arguments.add(parser, "conditions, replacing what the files state", CONDITIONS)
    arguments.add(parser, "fitting", FIT)
    arguments.add(parser, "reading, to override a guess", READING)


def _result(args: argparse.Namespace) -> Any:
    """The saved result that was given, or else a fit of the curves."""
    from pvjax.fitting.api import fit
    from pvjax.reading.sources import find_sources, paths_of
    from pvjax.results.loading import load_results
    from pvjax.results.result import FitResult
    from pvjax.results.targets import is_result, without_output

    options = arguments.given(args, CONDITIONS, FIT, READING)
    sources = without_output(find_sources(arguments.inputs(args)), *output.outputs(args))
    output.check_files(args, paths_of(sources))
    if not (saved := [path for path in args.inputs if is_result(path)]):
        return fit(sources, **options)
    if options or len(saved) > 1:
        raise InputError("Give one saved result, with no options for fitting; or give the curves.")
    result = load_results(saved[0], [x for x in args.inputs if x not in saved] or None)
    if not isinstance(result, FitResult):
        raise InputError(f"{saved[0]} holds no fits of curves. Give a result of `pvjax fit`.")
    return result


def _tables(args: argparse.Namespace, result: Any, asked: Any) -> dict[str, Any]:
    """All that the data has; or the one that is asked for, whatever the data looks like."""
    from pvjax.batch.answers import clock_in, tables_of
    from pvjax.results.summary import parameters_in

    fits = result.to_frame()
    if args.table == "hysteresis":
        return {args.table: result.hysteresis(asked.device)}
    if args.table == "intensity":
        return {args.table: result.intensity_series(asked.device)}
    if args.table == "ageing":
        return {args.table: result.ageing(asked.time or clock_in(fits) or "time", asked.device)}
    if not (tables := tables_of(fits, parameters_in(fits), asked)):
        raise InputError("There are no lit curves to sum up. `pvjax fit` says why.")
    return {"summary": tables["summary"]} if args.table else tables


def run(args: argparse.Namespace) -> int:
    """Sum up curves or saved results: yield and statistics by group, hysteresis and series."""
    from pvjax.batch.answers import Asked
    from pvjax.report.page import write_report
    from pvjax.results import storage
    from pvjax.results.readable_batch import TITLES, for_people
    from pvjax.results.result import BATCH_VIEWS, contents_of
    from pvjax.results.summary import count_statuses, describe_counts
    from pvjax.results.targets import check_report

    look_up("view", args.view, dict.fromkeys(BATCH_VIEWS))
    look_up("table", args.table or "summary", dict.fromkeys(TITLES.keys() - {"unpaired"}))
    kind = Path(args.output or "").suffix.lower()
    if args.output and kind not in (".xlsx", ".csv"):
        raise InputError(f"{args.output}: a summary is saved as .xlsx or .csv. Rename the output.")
    result, asked = _result(args), Asked(args.by, args.time, args.device)
    tables, contents = _tables(args, result, asked), contents_of(result)
    first = next(iter(tables.values()))
    if args.format == "csv":
        output.show(first, "csv")
    for name, table in tables.items() if args.format != "csv" else ():
        for part in for_people(name, table, contents.table):
            print(f"{TITLES[name]}\n")
            output.show_for_people(part, args.format)
    output.remark(describe_counts(count_statuses(contents.table)))
    if kind == ".xlsx":
        storage.write(args.output, contents.table, contents.about, (), args.overwrite, tables)
        output.remark(f"Wrote {args.output}")
    elif kind:
        output.save_csv(args.output, first, args.overwrite)
    if args.report:
        write_report(result, check_report(args.report, (), args.overwrite), asked)
        output.remark(f"Wrote {args.report}")
    if args.plot:
        by = args.by if args.view in ("box", "best") else args.device
        output.save_picture(
            args.plot, result.plot(args.view, by=by, against=args.time), args.overwrite
        )
    return 0
