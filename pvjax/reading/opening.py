"""Open a file or some bytes, unpacked and within the limits, with clear errors."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple
from zipfile import BadZipFile

from pvjax.errors import InputError, option
from pvjax.reading.documents import too_large
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE, ReadOptions
from pvjax.reading.text import STRAY_BYTES

PARQUET, WORKBOOKS = b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # their first bytes
BROKEN = OSError, EOFError, zlib.error, ValueError, RecursionError, NotImplementedError, BadZipFile


class Opened(NamedTuple):
    file: IO[bytes]  # unpacked
    raw: IO[bytes]
    size: int  # of the raw file


@contextmanager
def opened(source: str | bytes) -> Iterator[Opened]:
    """A path or bytes as a file. Whatever goes wrong while it is read becomes an `InputError`."""
    with ExitStack() as stack:
        try:
            if isinstance(source, str) and os.path.isdir(source):
                raise InputError("the folder cannot be listed. Check its permissions.")
            raw: Any = (
                io.BytesIO(source)
                if isinstance(source, bytes)
                else stack.enter_context(open(source, "rb"))
            )
            packed, size = raw.read(2) == b"\x1f\x8b", raw.seek(0, io.SEEK_END)
            raw.seek(0)
            file: Any = stack.enter_context(gzip.GzipFile(fileobj=raw)) if packed else raw
            yield Opened(file, raw, size)
        except InputError:
            raise
        except MemoryError:
            raise InputError(
                "there is not enough memory to read it. Split it, or save it as one long CSV or "
                "Parquet table, which can be streamed."
            ) from None
        except BROKEN as error:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise InputError(
                f"it cannot be read ({cause}). Check that it is whole, and readable."
            ) from None


def read_up_to(file: IO[bytes], limit: int) -> bytes:
    """The first `limit` + 1 bytes, without reserving that many for a small file."""
    file.seek(0)
    data = file.read(MEGABYTE)
    if len(data) < MEGABYTE:
        return data
    file.seek(0)
    return file.read(limit + 1)


def read_whole(file: IO[bytes], what: str) -> bytes:
    if len(data := read_up_to(file, LARGEST_DOCUMENT)) > LARGEST_DOCUMENT:
        raise too_large(what)
    return data


def decode(data: bytes, encoding: str, options: ReadOptions) -> str:
    try:
        errors = "strict" if options.encoding else STRAY_BYTES
        return codecs.getincrementaldecoder(encoding)(errors).decode(data)
    except UnicodeError:
        raise InputError(f"it is not {encoding} text. Change {option('encoding')}.") from None
