"""Write a file so that no crash can leave half of it."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO


@contextlib.contextmanager
def atomically(path: Path, folder: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that appears at `path` whole and synced to disk, or not at all.

    It keeps the permissions of the file that it replaces.
    """
    temporary = (folder or path.parent) / f".{uuid.uuid4().hex[:12]}.tmp"
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):  # there is none, or its drive has no permissions
                shutil.copymode(path, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
    if os.name == "posix":
        directory = os.open(path.parent, os.O_RDONLY)
        with contextlib.suppress(OSError):  # some network drives cannot sync a folder
            os.fsync(directory)
        os.close(directory)
