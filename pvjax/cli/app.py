"""`pvjax app`."""

import argparse
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from pvjax.cli import arguments
from pvjax.errors import InputError

OLDEST_STREAMLIT = (1, 69)  # as in the extra: older ones take no middleware with a function


def register(commands: Any) -> None:
    parser = arguments.command(commands, "app", run)
    parser.add_argument("--port", type=int, metavar="N", help="default: 8501, or the next free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def _has_streamlit() -> bool:
    try:
        return tuple(map(int, version("streamlit").split(".")[:2])) >= OLDEST_STREAMLIT
    except PackageNotFoundError:
        return False


def run(args: argparse.Namespace) -> int:
    """Open a page on this computer, to drop files on and see their fits."""
    if not _has_streamlit():
        raise InputError(
            "The page needs the extra `app`, which is Streamlit 1.69 or later. In pvjax's folder, "
            'run: pip install ".[app]"'
        )
    from pvjax.app.server import serve

    serve(args.port, not args.no_browser)
    return 0
