"""The options that several commands share. Each flag is its Python keyword, with dashes."""

import argparse
import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pvjax.errors import InputError, look_up

COLUMN = {
    "action": "append",
    "metavar": "NAME",
    "help": "a heading, or a position from 1; may be repeated",
}
SIGN = {"type": int, "choices": (1, -1), "metavar": "{1,-1}"}
OVERWRITE: dict[str, Any] = {
    "action": "store_true",
    "help": "replace a file that holds measurements or is read-only",
}
SWITCH = {"action": argparse.BooleanOptionalAction}
CONDITIONS: dict[str, dict[str, Any]] = {
    "temp_cell": {"type": float, "metavar": "C", "help": "cell temperature in degrees Celsius"},
    "cells_in_series": {"type": int, "metavar": "N", "help": "ideality factors are per cell"},
    "area": {"type": float, "metavar": "CM2", "help": "device area in cm2"},
    "irradiance": {"type": float, "metavar": "W/M2", "help": "with the area, gives efficiency"},
}
READING: dict[str, dict[str, Any]] = {
    "voltage_column": COLUMN,
    "current_column": COLUMN,
    "id_column": COLUMN,
    "voltage_unit": {"metavar": "UNIT", "help": "V or mV"},
    "current_unit": {"metavar": "UNIT", "help": "A, mA, uA, mA/cm2, A/cm2, A/m2, ..."},
    "voltage_sign": {**SIGN, "help": "-1 if the leads were swapped"},
    "current_sign": {**SIGN, "help": "the factor that makes generated current positive"},
    "compliance": {"type": float, "metavar": "A", "help": "leave out points at this current"},
    "split": {**SWITCH, "help": "split loops and repeated sweeps into curves (default: yes)"},
    "layout": {"choices": ("columns", "rows"), "help": "which way the curves run"},
    "delimiter": {"metavar": "CHAR", "help": "one character, 'tab' or 'space'"},
    "decimal": {"metavar": "CHAR", "help": "the decimal mark"},
    "encoding": {"metavar": "NAME", "help": "such as cp1252"},
    "skip_rows": {"type": int, "metavar": "N", "help": "lines to pass over at the top"},
    "sheet": {"metavar": "NAME", "help": "one sheet of a workbook, by name or position from 1"},
}
NOISE: dict[str, dict[str, Any]] = {
    "sigma_current": {"metavar": "A", "help": "noise, in A or as a share such as 0.1%%"},
    "sigma_voltage": {"metavar": "V", "help": "noise, in V or as a share such as 0.1%%"},
    "seed": {"type": int, "metavar": "N", "help": "default: 0"},
}
FITTING: dict[str, dict[str, Any]] = {
    "model": {"metavar": "NAME", "help": "see `pvjax list` (default: single_diode)"},
    "substrings": {"type": int, "metavar": "N", "help": "of bypass_diodes: 2 to 8 (default: 3)"},
    "objective": {"metavar": "NAME", "help": "see `pvjax list` (default: current)"},
    "bounds": {
        "action": "append",
        "metavar": "NAME=LOW:HIGH",
        "help": "may be repeated; inf is allowed",
    },
    "fixed": {"action": "append", "metavar": "NAME=VALUE", "help": "may be repeated"},
    "loss": {"metavar": "NAME", "help": "squared (default), absolute, huber, soft_l1 or cauchy"},
    "loss_scale": {"type": float, "metavar": "X", "help": "where a robust loss turns over"},
    **NOISE,
    "pool": {
        "nargs": "?",
        "const": True,
        "metavar": "COLUMN",
        "help": "fit all sweeps as one, or those that share a column's value",
    },
    "dark": {**SWITCH, "help": "override the recognition of dark curves"},
    "keep_outliers": {**SWITCH, "help": "the plain optimum over every point"},
    "voltage_range": {
        "metavar": "LOW:HIGH",
        "help": "fit only these voltages; an end may be empty",
    },
    "runs": {"type": int, "metavar": "N", "help": "independent runs for each curve"},
    "refine": {**SWITCH, "help": "follow the search with a local method"},
    "axes": {"choices": ("log", "linear"), "help": "for a named optimiser (default: log)"},
    "max_evaluations": {"type": int, "metavar": "N", "help": "a named optimiser's budget"},
    "patience": {"type": int, "metavar": "N", "help": "stop after N generations with no gain"},
    "precision": {"choices": ("auto", "float64", "mixed"), "help": "mixed searches in float32"},
}
RUNNING: dict[str, dict[str, Any]] = {
    "scheduler": {"metavar": "ADDRESS", "help": "run on this Dask scheduler"},
    "progress": {**SWITCH, "help": "show a progress bar (default: in a terminal)"},
}
SAVING: dict[str, dict[str, Any]] = {
    "resume": {"action": "store_true", "help": "go on with a run that was stopped"},
    "restart": {"action": "store_true", "help": "discard a run that was stopped"},
    "overwrite": OVERWRITE,
    "plot": {"metavar": "FILE", "help": "save a plot (.png, .pdf or .svg)"},
    "view": {
        "default": "auto",
        "metavar": "NAME",
        "help": "which plot; for fit, each draws every curve",
    },
    "curve": {"metavar": "NAME", "help": "which curve to plot"},
    "report": {"metavar": "FILE", "help": "save a self-contained HTML page"},
}


def add(parser: argparse.ArgumentParser, title: str, options: dict[str, dict[str, Any]]) -> Any:
    group = parser.add_argument_group(title)
    for name, details in options.items():
        group.add_argument(f"--{name.replace('_', '-')}", **details)
    return group


def command(commands: Any, name: str, run: Any) -> argparse.ArgumentParser:
    """A subcommand, described by the docstring of the function that runs it."""
    parser = commands.add_parser(
        name, help=run.__doc__, description=run.__doc__, allow_abbrev=False
    )
    parser.set_defaults(run=run)
    return parser


def add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] INPUT ..."
    parser.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="files, folders, globs, or - for standard input"
    )
    parser.add_argument(
        "--example", action="append", metavar="NAME", help="rtc_france, pwp201 or batch"
    )


def inputs(args: argparse.Namespace) -> list[Any]:
    from pvjax.curves.bundled import example

    if not (args.inputs or args.example):
        raise InputError("Give a file or folder of curves, or try --example rtc_france.")
    return [*args.inputs, *map(example, args.example or [])]


def assignments(flag: str, texts: list[str], form: str = "NAME=VALUE") -> dict[str, Any]:
    """Words like "name=1.5" or "name=0:2" as numbers or pairs by name."""
    found = {}
    for text in texts:
        name, _, value = text.partition("=")
        try:
            numbers = tuple(float(part) for part in value.replace(",", ":").split(":"))
        except ValueError:
            numbers = ()
        if len(numbers) != 1 + form.count(":"):
            raise InputError(f"{flag} takes {form}, not {text!r}.")
        found[name.strip()] = numbers if len(numbers) > 1 else numbers[0]
    return found


def with_joined_ranges(words: Sequence[str]) -> list[str]:
    """Attach a range to its flag, which also takes it as two words, or starting with a minus."""
    joined, end = list(words), r"(?i)[-+]?([\d.]+(e[-+]?\d+)?|inf)|none"
    for k in reversed(range(len(words) - 1)):
        if words[k] == "--voltage-range":
            two = k + 2 < len(words) and all(re.fullmatch(end, x) for x in words[k + 1 : k + 3])
            last = k + (3 if two else 2)
            joined[k:last] = [f"{words[k]}={':'.join(words[k + 1 : last])}"]
    return joined


def _voltage_range(text: str) -> tuple[float | None, ...]:
    try:
        low, high = text.lower().replace(",", ":").split(":")
        return tuple(None if end in ("", "none") else float(end) for end in (low, high))
    except ValueError:
        raise InputError(
            f"--voltage-range takes LOW:HIGH in V, such as 0:0.7, not {text!r}."
        ) from None


def given(args: argparse.Namespace, *groups: Any) -> dict[str, Any]:
    """The options of some groups that the user gave, as Python keywords."""
    options = {name: getattr(args, name) for group in groups for name in group}
    options = {name: value for name, value in options.items() if value is not None}
    for name in {"bounds", "fixed"} & options.keys():
        options[name] = assignments(f"--{name}", options[name], FITTING[name]["metavar"])
    if "voltage_range" in options:
        options["voltage_range"] = _voltage_range(options["voltage_range"])
    return options


def optimizer(text: str, **settings: Any) -> Any:
    """An optimiser from "de", or from "de:population=40,mutation=0.6"."""
    from pvjax.optimizers import OPTIMIZERS

    name, _, rest = text.partition(":")
    factory = look_up("optimizer", name.strip(), OPTIMIZERS)
    settings = {key: value for key, value in settings.items() if value is not None}
    for key, value in assignments(
        "An optimiser's setting", list(filter(None, rest.split(",")))
    ).items():
        look_up(f"setting of {name}", key, inspect.signature(factory).parameters)
        settings[key] = int(value) if value.is_integer() else value
    return factory(**settings)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        yield client
