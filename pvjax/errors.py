"""The error that a wrong call or an unusable input raises."""

import difflib
from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """A mistake in the arguments or the data. The message names the cause and the remedy."""


class PvjaxWarning(UserWarning):
    """Something that the user should know, and that belongs to no one curve."""


def option(name: str) -> str:
    """An option as it is written in Python and on the command line."""
    return f"{name}= (--{name.replace('_', '-')})"


def look_up(what: str, name: object, choices: Mapping[str, T]) -> T:
    """`choices[name]`, or an `InputError` that lists the names to choose from."""
    if isinstance(name, str) and name in choices:
        return choices[name]
    close = difflib.get_close_matches(str(name).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, or an `InputError` unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return value.__index__()
