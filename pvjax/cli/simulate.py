"""`pvjax simulate`."""

import argparse
import sys
from typing import Any

from pvjax.cli import arguments
from pvjax.cli.arguments import CONDITIONS, NOISE
from pvjax.errors import InputError

OPTIONS: dict[str, dict[str, Any]] = {
    "model": arguments.FITTING["model"],
    "points": {"type": int, "metavar": "N", "help": "in each sweep (default: 100)"},
    "repeats": {"type": int, "metavar": "N", "help": "sweeps (default: 1)"},
    "temp_cell": CONDITIONS["temp_cell"] | {"help": "changes only the thermal voltage"},
    "cells_in_series": CONDITIONS["cells_in_series"],
    **NOISE,
}


def register(commands: Any) -> None:
    parser = arguments.command(commands, "simulate", run)
    parser.add_argument("parameters", nargs="+", metavar="NAME=VALUE", help="see `pvjax list`")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .csv or .parquet file (default: standard output)"
    )
    arguments.add(parser, "saving", {"overwrite": arguments.OVERWRITE})
    group = arguments.add(parser, "the sweep", OPTIONS)
    group.add_argument(
        "--voltage", nargs=2, type=float, metavar=("FIRST", "LAST"), help="default: 0 to Voc"
    )


def run(args: argparse.Namespace) -> None:
    """Write curves made from a model's parameters, with noise if asked."""
    import numpy as np
    import pandas as pd

    from pvjax.curves.curves import metadata_of, points_of
    from pvjax.errors import whole_number
    from pvjax.fitting.simulation import simulate
    from pvjax.results.targets import check_target
    from pvjax.runtime.files import atomically

    options = arguments.given(args, OPTIONS)
    if args.voltage:
        first, last = args.voltage
        options["voltage"] = np.linspace(
            first, last, whole_number("points", options.get("points", 100), 2)
        )
    if args.output and not args.output.lower().endswith((".csv", ".parquet")):
        raise InputError(f"{args.output}: curves are saved as .csv or .parquet. Rename the output.")
    target = check_target(args.output, overwrite=args.overwrite) if args.output else None
    curves = simulate(arguments.assignments("simulate", args.parameters), **options)
    rows = np.repeat(np.arange(len(curves)), curves.lengths)
    table = pd.DataFrame(
        {
            "curve": rows,
            "voltage_V": points_of(curves)["voltage"],
            "current_A": points_of(curves)["current"],
            "temp_cell_C": curves.temp_cell[rows],
            "cells_in_series": curves.cells_in_series[rows],
            **{name: values[rows] for name, values in metadata_of(curves).items()},
        }
    )
    if target is None:
        table.to_csv(sys.stdout, index=False)
        return
    with atomically(target) as file:
        (table.to_csv if args.output.lower().endswith(".csv") else table.to_parquet)(
            file, index=False
        )
