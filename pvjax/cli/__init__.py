"""The `pvjax` command. Tables go to standard output; progress and warnings to standard error."""

import argparse
import contextlib
import difflib
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from pvjax._version import __version__
from pvjax.cli import (
    app,
    certify,
    compare,
    fit,
    inspect,
    modules,
    overview,
    predict,
    reproduce,
    simulate,
    summary,
)
from pvjax.cli.arguments import with_joined_ranges
from pvjax.errors import InputError

YOUNG_OBJECTS = 100_000  # between two searches for garbage; Python's own figure is 700 or 2,000


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="pvjax",
        description="Equivalent-circuit parameters from solar-cell and module I-V curves.",
        epilog="Try: pvjax fit --example rtc_france",
    )
    main.add_argument("--version", action="version", version=f"pvjax {__version__}")
    commands = main.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (
        fit,
        summary,
        app,
        inspect,
        modules,
        predict,
        simulate,
        certify,
        compare,
        reproduce,
        overview,
    ):
        module.register(commands)
    return main


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    args, unknown = parser().parse_known_args(with_joined_ranges(arguments) or ["--help"])
    if not unknown:
        return args
    word, hint = unknown[0], f"Give the inputs together, and see `pvjax {arguments[0]} --help`."
    flags = [f"--{name.replace('_', '-')}" for name in vars(args) if name != "run"]
    close = difflib.get_close_matches(word.partition("=")[0], flags, n=1, cutoff=0.5)
    if close and word.startswith("-"):
        hint = f"Did you mean {close[0]}?"
    raise InputError(f"Unknown argument {word!r}. {hint}")


@contextlib.contextmanager
def _notices() -> Iterator[None]:
    """Put warnings on one line."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"pvjax: warning: {message}", file=sys.stderr
        )
        yield


def main(arguments: Sequence[str] | None = None) -> int:
    """0 on success, 1 if no curve could be fitted or a write failed, 2 for a wrong call."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    advice = ""
    try:
        args = _parse(sys.argv[1:] if arguments is None else arguments)
        if getattr(args, "output", None) and hasattr(args, "resume"):
            advice = " Finished work is saved: run the same command with --resume."
        with _notices():
            return args.run(args) or 0
    except InputError as error:
        print(f"pvjax: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as in `pvjax fit ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except ConnectionError as error:
        print(f"pvjax: error: {error}{advice}", file=sys.stderr)
        return 1
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        print(
            f"pvjax: error: {error.strerror or error}{where}. "
            f"Check the disk's space and permissions.{advice}",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        print(f"\npvjax: stopped.{advice}", file=sys.stderr)
        return 130


def as_process() -> int:
    """`main` for a process of its own, which need not tidy up after its imports.

    They make many objects and no garbage. Searching those, as they come and again on the way out,
    would take over half a second.
    """
    gc.set_threshold(YOUNG_OBJECTS)
    code = main()
    gc.freeze()
    return code
