"""The `pvjax` command. Tables go to standard output; progress and warnings to standard error."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Sequence

from platformdirs import user_cache_dir

from pvjax._version import __version__
from pvjax.cli import compare, fit, inspect, overview, reproduce, simulate
from pvjax.errors import InputError


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="pvjax",
        description="Equivalent-circuit parameters from solar-cell and module I-V curves.",
        epilog="Try: pvjax fit --example rtc_france",
    )
    main.add_argument("--version", action="version", version=f"pvjax {__version__}")
    commands = main.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (fit, inspect, simulate, compare, reproduce, overview):
        module.register(commands)
    return main


def main(arguments: Sequence[str] | None = None) -> int:
    """0 on success, 1 if no curve could be fitted or a write failed, 2 for a wrong call."""
    args = parser().parse_args(arguments)
    os.environ.setdefault("PVJAX_CACHE_DIR", user_cache_dir("pvjax"))
    os.environ.setdefault("MPLBACKEND", "Agg")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    saves = getattr(args, "output", None) and hasattr(args, "resume")
    advice = " Finished work is saved: run the same command with --resume." if saves else ""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"pvjax: warning: {message}", file=sys.stderr
            )
            return args.run(args) or 0
    except InputError as error:
        print(f"pvjax: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as in `pvjax fit ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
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
