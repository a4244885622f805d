"""Put uploaded files into a folder, within limits, and never outside it."""

import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from pvjax.reading.opening import BROKEN
from pvjax.reading.options import MEGABYTE
from pvjax.reading.sources import CLUTTER

LARGEST_UPLOAD = 100  # MB, of one file
MOST_UNPACKED = 500  # MB, of all of them
MOST_FILES = 5000
LEADS_OUT = "its name leads out of the folder. Rename it."
Parts = tuple[str, ...]  # of a path below the folder
Upload = tuple[str, IO[bytes]]


class Refused(Exception):
    """A file that is not taken. The others still are."""


def _parts(name: str) -> Parts:
    parts = tuple(part for part in re.split(r"[/\\]", name) if part not in ("", "."))
    if not parts or ".." in parts or re.match(r"[/\\]|\w:", name) or "\0" in name:
        raise Refused(LEADS_OUT)
    return parts


class _Taken:
    """The files so far, and what was refused."""

    def __init__(self) -> None:
        self.files: dict[Parts, bytes] = {}
        self.refusals: list[str] = []
        self.size = 0

    def take(self, name: str, file: IO[bytes], size: int) -> None:
        parts = first = _parts(name)
        if len(self.files) >= MOST_FILES:
            raise Refused(f"there are over {MOST_FILES:,} files. Use the command for so many.")
        if self.size + size > MOST_UNPACKED * MEGABYTE:
            raise Refused(
                f"the files come to over {MOST_UNPACKED} MB. Use the command for so much."
            )
        data, count = file.read(size), 1
        while parts in self.files:  # two files of one name are both kept
            count += 1
            parts = (*first[:-1], f"{Path(first[-1]).stem} ({count}){Path(first[-1]).suffix}")
        self.files[parts], self.size = data, self.size + size

    def take_zip(self, name: str, file: IO[bytes], prefix: str) -> None:
        with zipfile.ZipFile(file) as archive:
            members = [x for x in archive.infolist() if not x.is_dir()]
            if len(members) > MOST_FILES:
                raise Refused(f"it holds over {MOST_FILES:,} files. Use the command for so many.")
            for member in members:
                with self.noting(f"{name}: {member.filename}"), archive.open(member) as inner:
                    inside = "/".join(_parts(member.filename))
                    self.take(prefix + inside, inner, member.file_size)

    @contextmanager
    def noting(self, name: str) -> Iterator[None]:
        """Note what goes wrong with one file, and go on."""
        try:
            yield
        except Refused as error:
            self.refusals.append(f"{name}: {error}")
        except (*BROKEN, RuntimeError) as error:  # the last is for a password
            cause = getattr(error, "strerror", None) or error
            self.refusals.append(f"{name}: it cannot be stored ({cause}). Unpack or rename it.")


def store(uploads: list[Upload], folder: Path) -> list[str]:
    """Write the files, with zips unpacked, and say which were refused and why.

    A folder that holds them all is left out, so that a pvjax.toml lands where it belongs.
    """
    taken = _Taken()
    for name, file in uploads:
        with taken.noting(name):
            size = file.seek(0, io.SEEK_END)
            file.seek(0)
            if name.lower().endswith(".zip"):
                taken.take_zip(name, file, f"{name[:-4]}/" if len(uploads) > 1 else "")
            else:
                taken.take(name, file, size)
    files = {x: data for x, data in taken.files.items() if not any(map(CLUTTER.fullmatch, x))}
    shared = len(os.path.commonprefix([parts[:-1] for parts in files]))
    for parts, data in files.items():
        with taken.noting("/".join(parts)):
            if (
                not (path := folder.joinpath(*parts[shared:]))
                .resolve()
                .is_relative_to(folder.resolve())
            ):
                raise Refused(LEADS_OUT)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    return taken.refusals
