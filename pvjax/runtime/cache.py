"""Keep compiled programs on disk, so that a new process neither traces nor compiles them."""

import contextlib
import hashlib
import logging
import os
import pickle
import platform
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import pvjax_kernels
from jax.experimental import serialize_executable

VARIABLE = "PVJAX_CACHE_DIR"
LARGEST = 500 * 2**20  # bytes kept; the least recently used programs go first


def cache_directory() -> Path | None:
    """The folder named by `PVJAX_CACHE_DIR`, which the command sets if the user has not."""
    return Path(os.environ[VARIABLE]) if os.environ.get(VARIABLE) else None


@cache
def _environment() -> bytes:
    """A digest of all that a program depends on besides its name and shapes."""
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    devices = [(d.device_kind, d.client.platform_version) for d in jax.local_devices()]
    facts = (jax.__version__, jaxlib.__version__, platform.python_version(), processor, devices)
    digest = hashlib.sha256(repr((facts, os.environ.get("XLA_FLAGS"))).encode())
    root = Path(__file__).parents[1]
    folders = [Path(pvjax_kernels.__file__).parent]
    folders += [root / name for name in ("models", "optimizers", "refine", "solver", "runtime")]
    for path in (root / "objectives.py", *(p for f in folders for p in sorted(f.glob("*.py")))):
        digest.update(path.read_bytes())
    return digest.digest()


def _save(path: Path, executable: Any) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    payload = pickle.dumps(serialize_executable.serialize(executable))
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".program", delete=False) as file:
        file.write(payload)
    os.replace(file.name, path)
    kept = 0
    for other in sorted(path.parent.glob("*.program"), key=lambda p: -p.stat().st_mtime):
        kept += other.stat().st_size
        if kept > LARGEST:
            other.unlink()


def stored(name: str | None, build: Callable[[], Any]) -> Any:
    """The executable saved under `name`, or else `build()`, which is then saved.

    A cache that is missing, damaged, full or read-only costs time and nothing else.
    """
    folder = cache_directory()
    if name is None or folder is None:
        return build()
    path = folder / f"{hashlib.sha256(_environment() + name.encode()).hexdigest()[:40]}.program"
    with contextlib.suppress(Exception):
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            raise PermissionError("a program is code, so another user's is never loaded")
        executable = serialize_executable.deserialize_and_load(*pickle.loads(path.read_bytes()))
        os.utime(path)
        return executable
    logging.getLogger("pvjax").info("Compiling, which can take a minute. Later runs skip this.")
    executable = build()
    with contextlib.suppress(Exception):
        _save(path, executable)
    return executable
