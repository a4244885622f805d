"""`pvjax fit`."""

import argparse
from pathlib import Path
from typing import Any

from pvjax.cli import arguments, output, pictures
from pvjax.cli.arguments import CONDITIONS, FITTING, READING, RUNNING, SAVING
from pvjax.errors import InputError

KEPT_FOR_SUMMARY = 200_000  # a larger saved table is not loaded again just to print its medians


def register(commands: Any) -> None:
    parser = arguments.command(commands, "fit", run)
    arguments.add_inputs(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save the results (.csv, .xlsx, .parquet or .json)"
    )
    parser.add_argument(
        "--format",
        choices=("text", "csv", "markdown", "latex"),
        default="text",
        help="of standard output; csv has every column",
    )
    arguments.add(parser, "conditions, replacing what the files state", CONDITIONS)
    group = arguments.add(parser, "fitting", FITTING)
    group.add_argument(
        "--optimizer",
        default="auto",
        metavar="NAME",
        help="see `pvjax list`; with settings: de:population=40,mutation=0.6",
    )
    group.add_argument("--population", type=int, metavar="N", help="of the optimiser")
    group.add_argument("--generations", type=int, metavar="N", help="of the optimiser")
    group.add_argument("--thickness", type=float, metavar="CM", help="of the i-layer, for mu_tau")
    arguments.add(parser, "reading, to override a guess", READING)
    group = arguments.add(parser, "saving and running", SAVING | RUNNING)
    group.add_argument("--against", metavar="COLUMN", help="the x axis of --view trends")
    group.add_argument("--by", action="append", metavar="COLUMN", help="the groups of --view box")
    group.add_argument(
        "--intervals",
        action="store_true",
        help="print profile-likelihood intervals; with -o NAME.csv, save NAME.intervals.csv",
    )
    group.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    group.add_argument("--chunk-size", type=int, metavar="N", help="curves saved at a time")


def _print(table: Any, style: str) -> None:
    from pvjax.results import readable
    from pvjax.results.remarks import for_the_shell, remarks
    from pvjax.results.result import LISTED

    fitted = table[table["status"] != "invalid"]
    if style == "csv":
        output.show(table, style)
    elif len(table) == len(fitted) == 1:
        row = table.iloc[0]
        print(f"{output.printable(row['curve'])}: {row['model']}, {row['status']}\n")
        output.show_for_people(readable.overview(table).reset_index(), style)
    elif len(table) <= LISTED or style != "text":
        for part in readable.by_unit(table):
            output.show_for_people(readable.listing(part), style)
    else:
        for part in readable.by_unit(fitted):
            print(f"{len(part):,} curves in {part['current_unit'].iloc[0]}\n")
            output.show_for_people(readable.overview(part).reset_index(), style)
    for each in remarks(table).itertuples():
        which = f"{each.curves:,} curves, such as" if each.curves > 1 else "curve"
        where = f" ({which} {each.first})" if len(table) > 1 else ""
        output.remark(f"{each.warning}{where}: {for_the_shell(each.advice)}")


def _intervals_path(args: argparse.Namespace) -> str | None:
    is_saved = args.intervals and args.output
    return str(Path(args.output).with_suffix(".intervals.csv")) if is_saved else None


def _give_intervals(args: argparse.Namespace, result: Any) -> None:
    from pvjax.results.readable import with_intervals
    from pvjax.results.result import LISTED

    table, path = result.intervals(args.level), _intervals_path(args)
    if args.format == "csv":
        output.show(table, "csv")
    elif len(result) <= LISTED or not path:
        print(f"{100 * args.level:g}% intervals\n")
        output.show_for_people(with_intervals(table, result.to_frame()), args.format)
    if path:
        output.save_csv(path, table, args.overwrite)


def run(args: argparse.Namespace) -> int:
    """Fit curves, and print or save their parameters."""
    from pvjax.fitting import streaming
    from pvjax.fitting.api import fit
    from pvjax.fitting.options import sort_options
    from pvjax.reading.sources import find_sources, paths_of
    from pvjax.results import stored
    from pvjax.results.contents import Contents
    from pvjax.results.result import LISTED, VIEWS, FitResult
    from pvjax.results.summary import count_statuses, describe_counts
    from pvjax.results.targets import check_target, is_result, without_output

    options = arguments.given(args, CONDITIONS, FITTING, READING, ["thickness"])
    options["optimizer"] = arguments.optimizer(
        args.optimizer, population=args.population, generations=args.generations
    )
    settings = sort_options(options)[0]  # a wrong option is reported before anything is read
    sources = without_output(
        find_sources(arguments.inputs(args)),
        *output.outputs(args),
        *pictures.earlier_pictures(args),
        _intervals_path(args),
    )
    for path in dict.fromkeys(preset.path for source in sources for preset in source.presets):
        output.remark(f"Taking options from {path}")
    output.check_outputs(args, paths_of(sources), (*VIEWS, "each"))
    if args.intervals:
        from pvjax.intervals.problems import check_level, check_objective

        check_level(args.level)
        check_objective(settings)
    if beside := _intervals_path(args):
        check_target(beside, paths_of(sources), args.overwrite)
    if len(args.inputs) == 1 and is_result(args.inputs[0]):
        raise InputError(
            f"{args.inputs[0]} is one of pvjax's outputs. Give the measured curves, or open "
            "saved results in Python with pvjax.load_results."
        )
    with arguments.cluster(args.scheduler) as client:
        if args.output:
            counts, lookup = streaming.stream(
                sources,
                args.output,
                options,
                resume=args.resume,
                restart=args.restart,
                overwrite=args.overwrite,
                chunk_size=args.chunk_size,
                client=client,
                progress=args.progress,
            )
            wanted = args.plot or args.report or args.intervals
            wanted = wanted or sum(counts.values()) <= KEPT_FOR_SUMMARY
            result = FitResult(Contents(*stored.read(args.output), lookup)) if wanted else None
        else:
            result = fit(sources, client=client, progress=args.progress, **options)
            counts = count_statuses(result.to_frame())
    if result is not None and not (args.intervals and args.format == "csv"):
        _print(result.to_frame(), args.format)
    if args.intervals:
        _give_intervals(args, result)
    saved = f". Wrote {args.output}" if args.output else ""
    abridged = not args.output and args.format == "text" and sum(counts.values()) > LISTED
    hint = ". Use -o results.csv to get every row" if abridged else ""
    output.remark(describe_counts(counts) + saved + hint)
    if set(counts) == {"invalid"}:
        args.plot = None
    if args.plot and args.view == "each":
        output.save_report(args, result)
        pictures.save_each(args, result)
    else:
        output.save_views(args, result, against=args.against, by=args.by)
    return int(set(counts) == {"invalid"})
