"""The progress bar."""

import sys
from typing import Any


class Watcher:
    """A bar that shows nothing itself. Another thread may read it."""

    total: Any = None
    done = 0

    def update(self, count: int) -> None:
        self.done += count

    def __enter__(self) -> "Watcher":
        return self

    def __exit__(self, *_: Any) -> None: ...


def progress_bar(shown: Any, total: int | None, unit: str = "curves", done: int = 0) -> Any:
    """A bar with rate and time left, on standard error or in a notebook.

    With `shown=None` it appears only in a terminal or notebook, once the work has taken 2 s.
    `shown` may also be a `Watcher`, which then takes the bar's place.
    """
    if isinstance(shown, Watcher):
        shown.total = total
        return shown
    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (is_watched if shown is None else shown):
        return Watcher()
    from tqdm.auto import tqdm

    return tqdm(
        total=total,
        initial=done,
        unit=f" {unit}",
        delay=0 if shown else 2,
        leave=bool(shown),
    )
