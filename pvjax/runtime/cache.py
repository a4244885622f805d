"""Keep compiled programs on disk, so that a new process neither traces nor compiles them.

JAX's own persistent cache is keyed on the traced program, so it would save only the compilation,
and turning it on would change a setting for the whole process.
"""

import contextlib
import hashlib
import os
import pickle
import platform
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import pvjax_kernels
from jax.experimental import serialize_executable
from platformdirs import user_cache_dir

from pvjax.runtime.files import atomically

VARIABLE = "PVJAX_CACHE_DIR"
LARGEST = 500 * 2**20  # bytes kept; the least recently used programs go first
DIGEST = hashlib.sha256().digest_size
TRACED = (
    "certificate",
    "curves",
    "intervals",
    "models",
    "objectives.py",
    "optimizers",
    "refine",
    "runtime",
    "solver",
    *(f"modules/{name}.py" for name in ("descent", "laws", "matching", "prediction")),
)
# The JAX settings that change what a function traces or compiles to.
SETTINGS = (
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_disable_most_optimizations",
    "jax_enable_custom_prng",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_effort",
    "jax_memory_fitting_level",
    "jax_numpy_dtype_promotion",
    "jax_optimization_level",
    "jax_random_seed_offset",
    "jax_threefry_gpu_kernel_lowering",
    "jax_threefry_partitionable",
    "jax_use_direct_linearize",
    "jax_use_shardy_partitioner",
    "jax_use_simplified_jaxpr_constants",
    "jax_xla_profile_version",
)


def cache_directory() -> Path | None:
    """The user's cache folder, or the one that `PVJAX_CACHE_DIR` names. Empty turns it off."""
    folder = os.environ.get(VARIABLE, user_cache_dir("pvjax"))
    return Path(folder).expanduser() if folder else None


def jax_settings() -> tuple[str, ...]:
    return tuple(str(getattr(jax.config, name, None)) for name in SETTINGS)


@cache
def _environment() -> bytes:
    """A digest of the machine and of the source that a program is made from."""
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    devices = [(d.device_kind, d.client.platform_version) for d in jax.local_devices()]
    facts = (jax.__version__, jaxlib.__version__, platform.python_version(), processor, devices)
    digest = hashlib.sha256(repr((facts, os.environ.get("XLA_FLAGS"))).encode())
    root = Path(__file__).parents[1]
    for place in (Path(pvjax_kernels.__file__).parent, *(root / name for name in TRACED)):
        for path in [place] if place.is_file() else sorted(place.glob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


def path_of(name: str) -> Path | None:
    """Where the program is kept that `name` decides, under the present settings."""
    folder = cache_directory()
    key = hashlib.sha256(_environment() + repr((name, jax_settings())).encode()).hexdigest()
    return folder and folder / f"{key[:40]}.program"


def _digest(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def load(path: Path | None) -> tuple[Any, Any] | None:
    """An executable and what was saved with it. A missing or damaged one is None."""
    if path is None:
        return None
    try:
        # A program is code, so it must be the user's own or the administrator's.
        if hasattr(os, "getuid") and path.stat().st_uid not in (os.getuid(), 0):
            return None
        content = path.read_bytes()
        if content[:DIGEST] != _digest(path, content[DIGEST:]):
            return None
        serialised, extra = pickle.loads(content[DIGEST:])
        executable = serialize_executable.deserialize_and_load(*serialised)
    except Exception:
        return None
    with contextlib.suppress(OSError):  # a read-only cache is as good as any
        os.utime(path)
    return executable, extra


def save(path: Path | None, executable: Any, extra: Any) -> None:
    """A cache that is full or read-only costs time and nothing else."""
    if path is None:
        return
    with contextlib.suppress(Exception):
        payload = pickle.dumps((serialize_executable.serialize(executable), extra))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomically(path) as file:
            file.write(_digest(path, payload) + payload)
        kept = 0
        for other in sorted(path.parent.glob("*.program"), key=lambda p: -p.stat().st_mtime):
            kept += other.stat().st_size
            if kept > LARGEST:
                other.unlink()
