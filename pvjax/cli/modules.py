"""`pvjax module` and `pvjax datasheet`."""

import argparse
from typing import Any

from pvjax.cli import arguments, output
from pvjax.cli.arguments import CONDITIONS, FITTING, READING, SAVING

LISTED = 40  # modules printed as text
MOST_REMARKS = 8
OPTIONS = {
    "cells_in_series": CONDITIONS["cells_in_series"],
    "alpha_sc": {"type": float, "metavar": "A/K", "help": "default: fitted"},
    "group": {"metavar": "COLUMN", "help": "fit each of its values as a module of its own"},
    "bounds": FITTING["bounds"],
    "fixed": FITTING["fixed"],
}


def register(commands: Any) -> None:
    module = arguments.command(commands, "module", run_module)
    module.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="curves, or a table of key points"
    )
    module.add_argument("--model", default="pvsyst", help="pvsyst (default) or desoto")
    arguments.add(module, "fitting", OPTIONS)
    arguments.add(module, "reading curves, to override a guess", READING)
    datasheet = arguments.command(commands, "datasheet", run_datasheet)
    datasheet.add_argument("inputs", nargs=1, metavar="FILE", help="a table of datasheets")
    datasheet.add_argument("--model", default="cec", help="cec (default) or desoto")
    for parser in (module, datasheet):
        parser.add_argument("-o", "--output", metavar="FILE", help="save the results")
        parser.add_argument(
            "--format", choices=("text", "csv", "markdown", "latex"), default="text"
        )
        arguments.add(
            parser, "saving", {name: SAVING[name] for name in ("overwrite", "plot", "report")}
        )


def _inputs(args: argparse.Namespace) -> list[Any]:
    from pvjax.reading.sources import find_sources, paths_of
    from pvjax.results.storage import format_of
    from pvjax.results.targets import without_output

    sources = without_output(find_sources(args.inputs), *output.outputs(args))
    output.check_files(args, paths_of(sources))
    if args.output:
        format_of(args.output)
    return sources


def _finish(args: argparse.Namespace, result: Any) -> int:
    from pvjax.modules.result import brief
    from pvjax.results.summary import count_statuses, describe_counts

    table = result.to_frame()
    if args.output:
        result.save(args.output, overwrite=args.overwrite)
    shown = (
        table if args.format == "csv" else brief(table[:LISTED] if args.format == "text" else table)
    )
    output.show(shown, args.format, 5)
    kinds = table[table["message"] != ""].groupby(
        table["warnings"].where(table["status"] != "invalid", table["message"])
    )
    for _, alike in sorted(kinds, key=lambda kind: -len(kind[1]))[:MOST_REMARKS]:
        first, more = (
            alike.iloc[0],
            f" (and {len(alike) - 1:,} more like it)" if len(alike) > 1 else "",
        )
        output.remark(f"module {first['module']}{more}: {first['message']}")
    counts = count_statuses(table)
    hint = ". Use -o results.csv to get every row" if len(table) > LISTED else ""
    output.remark(
        describe_counts(counts, "module") + (f". Wrote {args.output}" if args.output else hint)
    )
    failed = set(counts) == {"invalid"}
    output.save_report(args, result)
    if args.plot and not failed:
        output.save_picture(args.plot, result.plot(), args.overwrite)
    return int(failed)


def run_module(args: argparse.Namespace) -> int:
    """Fit one model for all irradiances and temperatures to curves or to key points."""
    from pvjax.modules.api import fit_module
    from pvjax.reading.api import read_all
    from pvjax.reading.options import ReadOptions

    sources, reading = _inputs(args), arguments.given(args, READING)
    data: Any = (
        sources[0].content if len(sources) == 1 and isinstance(sources[0].content, str) else sources
    )
    if reading:
        data = read_all(sources, ReadOptions(**reading))
    return _finish(args, fit_module(data, args.model, **arguments.given(args, OPTIONS)))


def run_datasheet(args: argparse.Namespace) -> int:
    """Find a module's model from its datasheet, for a whole table of them."""
    from pvjax.modules.datasheets import fit_datasheet

    _inputs(args)
    return _finish(args, fit_datasheet(args.inputs[0], args.model))
