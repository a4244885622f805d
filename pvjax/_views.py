"""Where a result finds its plots and its report, which live in a later layer than it does."""

from collections.abc import Callable
from typing import Any

_providers: list[Callable[[], Any]] = []


def provide(load: Callable[[], Any]) -> None:
    _providers.append(load)


def views() -> Any:
    return _providers[-1]()
