"""`pvjax.toml`: reading options and conditions for the files of a folder and its subfolders."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from pvjax.curves.curves import CONDITIONS, condition
from pvjax.errors import InputError, whole_number
from pvjax.reading.options import read_options

FILE_NAME = "pvjax.toml"
VERSION_KEY, FORMAT_VERSION = "format_version", 1


class Preset(NamedTuple):
    """One pvjax.toml."""

    path: str
    for_all: dict[str, Any]
    by_glob: dict[str, dict[str, Any]]

    def options_for(self, file: str) -> dict[str, Any]:
        """Of several tables that match, a later one wins."""
        below = PurePath(os.path.relpath(file, os.path.dirname(self.path))).parts
        options = dict(self.for_all)
        for glob, own in self.by_glob.items():
            options |= own if matches(below, glob) else {}
        return options


def matches(parts: tuple[str, ...], glob: str) -> bool:
    """Whether a glob names a file or a folder that it is in. With no slash, at any depth."""
    glob = glob.lower().removeprefix("./").removeprefix("**/").rstrip("/").replace("/**/", "/*")
    paths = ("/".join(parts[:k]) for k in range(1, len(parts) + 1))
    return any(x.lower() == glob or fnmatchcase(x.lower(), glob) for x in (*parts, *paths))


def _checked(table: Mapping[str, Any]) -> dict[str, Any]:
    options = {name.replace("-", "_"): value for name, value in table.items()}
    if any(isinstance(value, dict) for value in options.values()):
        raise InputError('A glob with a dot in it needs quotes, as in ["dark.csv"].')
    read_options(options)
    for name in options.keys() & CONDITIONS.keys():
        if isinstance(options[name], bool) or not isinstance(options[name], int | float):
            raise InputError(f"{name} must be one number, not {options[name]!r}.")
        condition(name, options[name], 1)
    return options


def load(path: str) -> Preset:
    try:
        document = tomllib.loads(Path(path).read_text("utf-8-sig"))
        if whole_number(VERSION_KEY, document.pop(VERSION_KEY, 1)) > FORMAT_VERSION:
            raise InputError("A newer pvjax wrote it. Upgrade pvjax.")
        tables = {name: x for name, x in document.items() if isinstance(x, dict)}
        for_all = _checked({name: x for name, x in document.items() if name not in tables})
        return Preset(path, for_all, {glob: _checked(x) for glob, x in tables.items()})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not usable ({error}). Mend it, or remove it.") from None


def _above(folder: str) -> Iterator[Path]:
    """Each pvjax.toml that applies in a folder, the furthest first."""
    for each in reversed([Path(folder), *Path(folder).parents]):
        if os.path.isfile(each / FILE_NAME):
            yield each / FILE_NAME


def presets_in(folder: str) -> tuple[Preset, ...]:
    return tuple(load(str(path)) for path in _above(folder))


def with_options(text: str, options: Mapping[str, Any], glob: str | None) -> str:
    """The text of a pvjax.toml with these options set. Its comments and other keys stay."""
    import tomlkit

    document = tomlkit.parse(text)
    document.setdefault(VERSION_KEY, FORMAT_VERSION)
    table = document if glob is None else document.setdefault(glob, tomlkit.table())
    for name, value in options.items():
        if "_" in name:
            table.pop(name.replace("_", "-"), None)
        table[name] = value
    return tomlkit.dumps(document)
