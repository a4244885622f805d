"""`pvjax reproduce`."""

import argparse
from pathlib import Path
from typing import Any

from pvjax.cli import arguments, output
from pvjax.errors import look_up, whole_number


def register(commands: Any) -> None:
    parser = arguments.command(commands, "reproduce", run)
    parser.add_argument(
        "name",
        metavar="NAME",
        help="gao, louzazni, patel, deaconu or olikh; "
        "or one part: olikh-single, olikh-set, olikh-loss",
    )
    parser.add_argument("--quick", action="store_true", help="a short version")
    parser.add_argument("--runs", type=int, metavar="N", help="in place of the paper's number")
    parser.add_argument(
        "--folder", metavar="PATH", help="save each study and figure here, and resume from it"
    )
    parser.add_argument("--format", choices=("text", "csv", "markdown", "latex"), default="text")
    arguments.add(parser, "running", arguments.RUNNING)


def run(args: argparse.Namespace) -> None:
    """Run a published study again, and print its figures beside ours."""
    from pvjax.study.comparison import Comparison
    from pvjax.study.papers import PAPERS
    from pvjax.study.papers.common import Bench

    study = look_up("paper", args.name.lower(), PAPERS)
    runs = None if args.runs is None else whole_number("--runs", args.runs)
    folder = Path(args.folder) if args.folder else None
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    with arguments.cluster(args.scheduler) as client:
        sections = study(Bench(args.quick, runs, folder, client, args.progress))
    say = print if args.format in ("text", "markdown") else output.remark
    for section in sections:
        say(section.title + "\n")
        output.show(section.table, args.format, section.digits)
        print()
        for note in section.notes:
            say(note)
        print()
        for name, data, view in section.figures if folder else ():
            from pvjax.report.rank_plots import plot_table

            picture = data.plot(view) if isinstance(data, Comparison) else plot_table(data, view)
            output.save_picture(Path(args.folder) / f"{name}.png", picture)
