"""`pvjax compare`."""

import argparse
import re
from typing import Any

from pvjax.cli import arguments, output
from pvjax.cli.arguments import CONDITIONS, FITTING, READING, RUNNING, SAVING

TABLES = (
    "summary", "parameters", "mean_ranks", "omnibus", "one_vs_all", "all_pairs", "wilcoxon",
    "one_vs_all_aligned_ranks", "one_vs_all_quade", "all_pairs_aligned_ranks", "all_pairs_quade",
)  # fmt: skip


def register(commands: Any) -> None:
    parser = arguments.command(commands, "compare", run)
    arguments.add_inputs(parser)
    parser.add_argument(
        "--optimizers",
        nargs="+",
        metavar="NAME",
        help="names, each with any settings: de:population=40 pso auto",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save the study (.csv, .parquet or .json)"
    )
    group = parser.add_argument_group("analysis; an INPUT that is a saved study is only analysed")
    group.add_argument(
        "--tables",
        nargs="+",
        choices=TABLES,
        metavar="NAME",
        default=["summary", "mean_ranks", "omnibus", "one_vs_all"],
        help=", ".join(TABLES),
    )
    group.add_argument(
        "--measure", default="objective_value", metavar="COLUMN", help="what the tests rank"
    )
    group.add_argument("--cases", choices=("runs", "curves", "parameters"), default="runs")
    group.add_argument("--format", choices=("text", "csv", "markdown", "latex"), default="text")
    arguments.add(parser, "conditions, replacing what the files state", CONDITIONS)
    group = arguments.add(parser, "fitting", FITTING)
    group.add_argument(
        "--generations", type=int, metavar="N", help="for all (default: each paper's)"
    )
    group.add_argument(
        "--truth", action="append", metavar="NAME=VALUE", help="a true parameter; may be repeated"
    )
    arguments.add(parser, "reading, to override a guess", READING)
    arguments.add(parser, "saving and running", SAVING | RUNNING)


def run(args: argparse.Namespace) -> None:
    """Compare optimisers over many runs, with rank statistics."""
    from pvjax.errors import InputError
    from pvjax.reading.sources import find_sources, paths_of
    from pvjax.results.loading import load_results
    from pvjax.results.targets import is_result, without_output
    from pvjax.study.comparison import VIEWS, Comparison
    from pvjax.study.runs import compare

    sources = without_output(find_sources(arguments.inputs(args)), *output.outputs(args))
    output.check_outputs(args, paths_of(sources), VIEWS)
    if len(args.inputs) == 1 and is_result(args.inputs[0]):
        study = load_results(args.inputs[0])
        if not isinstance(study, Comparison):
            raise InputError(
                f"{args.inputs[0]} holds fits, not a study. Give the curves themselves."
            )
        if args.output:
            study.save(args.output, overwrite=args.overwrite)
    else:
        options = arguments.given(args, CONDITIONS, FITTING, READING, ["generations"])
        if args.optimizers:  # "de,pso" is two names; the comma of "de:a=1,b=2" is not
            names = [name for text in args.optimizers for name in re.split(r",(?!\w+=)", text)]
            options["optimizers"] = [arguments.optimizer(name) for name in names if name]
        running = ("output", "resume", "restart", "overwrite", "progress")
        options |= {name: getattr(args, name) for name in running}
        truth = arguments.assignments("--truth", args.truth or [])
        with arguments.cluster(args.scheduler) as client:
            study = compare(sources, truth=truth, client=client, **options)
    tables = study.tables(args.measure, args.cases)
    for name in (name for name in args.tables if name in tables):
        if args.format != "csv":
            print(
                {"text": "{}\n", "markdown": "### {}\n", "latex": "% {}"}[args.format].format(name)
            )
        output.show(tables[name], args.format)
        print()
    output.save_views(args, study, measure=args.measure, cases=args.cases)
