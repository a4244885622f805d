"""`pvjax certify`."""

import argparse
from pathlib import Path
from typing import Any

from pvjax.cli import arguments, output
from pvjax.cli.arguments import CONDITIONS, FITTING, OVERWRITE, READING
from pvjax.errors import InputError

LISTED = 40  # curves printed as text
OPTIONS: dict[str, dict[str, Any]] = {
    "model": {"metavar": "NAME", "help": "single_diode (default) or double_diode"},
    "objective": {"metavar": "NAME", "help": "residual (default), or for one diode current"},
    "bounds": FITTING["bounds"],
    "fixed": FITTING["fixed"],
    "loss": {"metavar": "NAME", "help": "only squared has a proof"},
    "gap": {"type": float, "metavar": "X", "help": "default: 1e-6, or 2e-3 for the current"},
    "max_boxes": {"type": int, "metavar": "N", "help": "for each curve (default: 200000)"},
    "claim": {"metavar": "RMSE", "help": "judge a published figure, with its digits as printed"},
}
CLAIMS = {
    "impossible": "no parameters in this box reach it with this objective",
    "optimal": "it is the optimum, to its printed digits and the gap",
    "improvable": "the fit above is better",
    "undecided": "it lies between the bound and the fit. Try a larger --max-boxes",
}


def register(commands: Any) -> None:
    parser = arguments.command(commands, "certify", run)
    arguments.add_inputs(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="save the table, as .csv")
    parser.add_argument("--format", choices=("text", "csv", "markdown", "latex"), default="text")
    parser.add_argument("--overwrite", **OVERWRITE)
    arguments.add(parser, "proving", OPTIONS)
    arguments.add(parser, "conditions, replacing what the files state", CONDITIONS)
    arguments.add(parser, "reading, to override a guess", READING)


def _print_one(row: Any, args: argparse.Namespace) -> None:
    import pandas as pd

    names = [name for name in row.index if f"{name}_low" in row]
    conditions = f"{row['temp_cell']:g} C, {row['cells_in_series']:g} in series"
    print(
        f"{output.printable(row['curve'])}: {row['model']}, {row['points']} points, {conditions}\n"
    )
    box = {end: [row[f"{name}_{end}"] for name in names] for end in ("low", "high")}
    output.show(
        pd.DataFrame({"parameter": names, "value": row[names].tolist(), **box}), args.format, 7
    )
    print(f"\nRMSE of the {row['objective']}: {row['objective_value']:.7e}")
    print(f"Nothing in the box is below {row['lower_bound']:.7e}, a gap of {row['gap']:.1e}.")
    if args.claim:
        print(f"The claim {args.claim} is {row['claim']}: {CLAIMS[row['claim']]}.")


def run(args: argparse.Namespace) -> int:
    """Prove that no parameters in a box fit a curve better."""
    from pvjax.certificate.api import GAP_OF_CURRENT, certify
    from pvjax.reading.sources import find_sources, paths_of
    from pvjax.results.targets import check_target, without_output

    sources = without_output(find_sources(arguments.inputs(args)), args.output)
    if args.output:
        check_target(args.output, paths_of(sources), args.overwrite)
        if Path(args.output).suffix.lower() != ".csv":
            raise InputError(f"{args.output}: certificates are saved as .csv. Rename the output.")
    usual: dict[str, Any] = {"gap": GAP_OF_CURRENT} if args.objective == "current" else {}
    table = certify(sources, **usual | arguments.given(args, OPTIONS, CONDITIONS, READING))
    fitted = table["message"] == ""
    if args.format == "csv":
        output.show(table, "csv")
    elif len(table) == 1 and fitted.all():
        _print_one(table.iloc[0], args)
    else:
        output.show(
            table.loc[:, :"boxes"][: LISTED if args.format == "text" else None], args.format, 8
        )
    for name, message in table.loc[~fitted, ["curve", "message"]][:LISTED].to_numpy():
        output.remark(f"{name}: {message}")
    output.remark(
        f"{table['proved'].sum():,} of {len(table):,} proved, in {table['boxes'].sum():,} boxes"
    )
    if args.output:
        output.save_csv(args.output, table, args.overwrite)
    return int(not fitted.any())
