"""Printing, and the plot and report files of `fit` and `compare`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from pvjax._version import __version__
from pvjax.errors import InputError, look_up

PLAIN = str.maketrans({"Ω": "ohm", "²": "2", "·": " ", "±": "+/-", "–": "-"})
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
MARK = f"pvjax_version {__version__}"  # lets a later run tell a picture from an input


def show(table: Any, style: str = "text", digits: int = 6) -> None:
    from pvjax.study.tables import format_table

    text = format_table(table, style, digits).rstrip("\n")
    if style == "csv" and hasattr(sys.stdout, "buffer"):  # it is data, which no console may spoil
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="replace") + b"\n")
    else:
        print(text)


def save_csv(path: Any, table: Any, overwrite: bool) -> None:
    """A plain table, with a column by which a later run knows it for an output."""
    from pvjax.results.targets import check_target
    from pvjax.runtime.files import atomically
    from pvjax.study.tables import format_table

    text = format_table(table.assign(pvjax_version=__version__), "csv")
    with atomically(check_target(path, overwrite=overwrite)) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))
    remark(f"Wrote {path}")


def show_for_people(table: Any, style: str) -> None:
    """In ASCII, which every console and every LaTeX can print."""
    table = table.rename(columns=lambda heading: heading.translate(PLAIN))
    if "quantity" in table:
        table["quantity"] = [heading.translate(PLAIN) for heading in table["quantity"]]
    show(table.replace(" ± ", " +/- ", regex=True), style)
    print()


def printable(value: Any) -> str:
    """A value as text with no control characters, which a terminal would obey."""
    from pvjax.study.tables import cell_text

    return cell_text(value, 6)


def remark(text: str) -> None:
    print(printable(text.strip()), file=sys.stderr)


def outputs(args: argparse.Namespace) -> list[str]:
    return [path for path in (args.output, args.plot, args.report) if path]


def check_files(args: argparse.Namespace, inputs: tuple[str, ...]) -> None:
    """Find every fault in the outputs' names before the work, not after it."""
    from pvjax.results.targets import check_report, check_target

    checks = (args.output, check_target), (args.plot, check_target), (args.report, check_report)
    targets = [check(path, inputs, args.overwrite) for path, check in checks if path]
    if len(set(targets)) < len(targets):
        raise InputError("-o, --plot and --report must be different files.")
    if args.plot and Path(args.plot).suffix.lower() not in PICTURES:
        raise InputError(f"{args.plot}: a plot is saved as one of {', '.join(PICTURES)}.")


def check_outputs(args: argparse.Namespace, inputs: tuple[str, ...], views: Any) -> None:
    check_files(args, inputs)
    if args.resume and not args.output:
        raise InputError("--resume needs the -o of the run to go on with.")
    look_up("view", args.view, dict.fromkeys(views))


def save_report(args: argparse.Namespace, result: Any) -> None:
    if args.report:
        result.report(args.report, overwrite=args.overwrite)
        remark(f"Wrote {args.report}")


def write_picture(path: Any, picture: Any, overwrite: bool) -> None:
    from pvjax.results.targets import check_target
    from pvjax.runtime.files import atomically

    kind = Path(path).suffix[1:].lower()
    own = (
        {"pil_kwargs": {"comment": MARK}}
        if kind.startswith("jp")
        else {"metadata": {"Title": MARK}}
    )
    with atomically(check_target(path, overwrite=overwrite)) as file:
        picture.savefig(file, format=kind, dpi=130, **own)


def save_picture(path: Any, picture: Any, overwrite: bool = False) -> None:
    write_picture(path, picture, overwrite)
    remark(f"Wrote {path}")


def save_views(args: argparse.Namespace, result: Any, **plot_options: Any) -> None:
    save_report(args, result)
    if args.plot:
        save_picture(args.plot, result.plot(args.view, args.curve, **plot_options), args.overwrite)
