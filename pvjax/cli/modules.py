"""`pvjax module` and `pvjax datasheet`."""

import argparse
from typing import Any

from pvjax.cli import arguments, output
from pvjax.cli.arguments import CONDITIONS, FITTING, READING, SAVING
from pvjax.errors import InputError

LISTED = 40  # modules printed as text
MOST_REMARKS = 8
MEASURED_AT = {name: CONDITIONS[name] for name in ("temp_cell", "irradiance")}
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
    arguments.add(module, "conditions, where the files state none", MEASURED_AT)
    datasheet = arguments.command(commands, "datasheet", run_datasheet)
    datasheet.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="tables of datasheets, or .PAN files"
    )
    datasheet.add_argument("--model", default="cec", help="cec (default) or desoto")
    for parser in (module, datasheet):
        parser.add_argument("-o", "--output", metavar="FILE", help="save the results")
        parser.add_argument("--sam", metavar="FILE", help="save a library for SAM and pvlib")
        arguments.add(parser, "reading, to override a guess", READING)
        parser.add_argument(
            "--format", choices=("text", "csv", "markdown", "latex"), default="text"
        )
        arguments.add(
            parser, "saving", {name: SAVING[name] for name in ("overwrite", "plot", "report")}
        )


def _inputs(args: argparse.Namespace) -> list[Any]:
    from pvjax.reading.sources import find_sources, paths_of
    from pvjax.results.storage import format_of
    from pvjax.results.targets import check_target, without_output

    sources = without_output(find_sources(args.inputs), *output.outputs(args), args.sam)
    output.check_files(args, paths_of(sources))
    if args.output:
        format_of(args.output)
    if args.sam and check_target(args.sam, paths_of(sources), args.overwrite) in {
        check_target(path, overwrite=True) for path in output.outputs(args)
    }:
        raise InputError("--sam must be a file of its own.")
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
    if args.sam and not failed:
        result.to_sam(args.sam, overwrite=args.overwrite)
        output.remark(f"Wrote {args.sam}")
    return int(failed)


def run_module(args: argparse.Namespace) -> int:
    """Fit one model for all irradiances and temperatures to curves or to key points."""
    from pvjax.modules.api import fit_module

    options = arguments.given(args, OPTIONS, READING, MEASURED_AT)
    return _finish(args, fit_module(_inputs(args), args.model, **options))


def run_datasheet(args: argparse.Namespace) -> int:
    """Find a module's model from its datasheet, for a whole table of them."""
    from pvjax.modules.datasheets import fit_datasheet

    return _finish(args, fit_datasheet(_inputs(args), args.model, **arguments.given(args, READING)))
