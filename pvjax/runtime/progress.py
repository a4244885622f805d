"""The progress bar."""

import sys
from typing import Any


class _Silent:
    total: Any = None

    def update(self, count: int) -> None: ...

    def __enter__(self) -> "_Silent":
        return self

    def __exit__(self, *_: Any) -> None: ...


def progress_bar(shown: bool | None, total: int | None, unit: str = "curves", done: int = 0) -> Any:
    """A bar with rate and time left, on standard error or in a notebook.

    With `shown=None` it appears only in a terminal or notebook, once the work has taken 2 s.
    """
    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (is_watched if shown is None else shown):
        return _Silent()
    from tqdm.auto import tqdm

    return tqdm(
        total=total,
        initial=done,
        unit=f" {unit}",
        delay=0 if shown else 2,
        leave=bool(shown),
    )
