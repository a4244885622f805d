"""The cores and devices at hand, and how much work suits each."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np

from pvjax.errors import InputError
from pvjax.runtime.process import own_settings

CPU_BLOCK = 16384  # points worked on at once, so that a block's arrays stay in a core's cache
ACCELERATOR_BLOCK = 2**21  # enough points to fill a large GPU; more would only pad a small job
BYTES_PER_POINT = 400  # a generous count of the temporary arrays that one point needs
MOST_FEEDERS = 8  # host threads for an accelerator, each of which keeps a chunk in its memory
USUAL_MEMORY = 2**33  # bytes, for a device that does not say
_worker = threading.local()
SMALLEST_BLOCK = 256  # rows: an accelerator takes no longer over these than over one


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`map` on a thread for each core, in float64. A nested call runs on its caller's thread."""

    def call(item: Any) -> Any:
        with own_settings():  # the context is not inherited by threads
            return function(item)

    items = list(items)
    if len(items) < 2 or getattr(_worker, "busy", False):
        yield from map(call, items)
        return
    threads = cores() if jax.default_backend() == "cpu" else min(max(cores(), 2), MOST_FEEDERS)
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "busy", True))
    try:
        yield from pool.map(call, items)
    finally:
        pool.shutdown(cancel_futures=True)


def block_size(points: int) -> int:
    """How many rows that each work on `points` points go to one device at once."""
    if jax.default_backend() == "cpu":
        return max(1, CPU_BLOCK // points)
    return max(1, min(ACCELERATOR_BLOCK, rows_that_fit(BYTES_PER_POINT)) // points)


def rows_that_fit(each: int) -> int:
    """How many rows of `each` bytes one thread may have on a device at once."""
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", USUAL_MEMORY)
    return max(1, memory // (MOST_FEEDERS * each))


def for_a_job(lanes: int, rows: int) -> int:
    """`lanes`, or on an accelerator the power of two that a smaller job more than half fills."""
    if jax.default_backend() == "cpu":
        return lanes
    each = max(SMALLEST_BLOCK, math.ceil(rows / jax.local_device_count()))
    return min(lanes, 2 ** math.ceil(math.log2(each)))


@cache
def require_float64(backend: str) -> None:
    if backend == "cpu":
        return
    try:
        with jax.enable_x64(True):
            exact = float(jax.device_put(np.float64(1 + 2**-40)) - 1) == 2**-40
    except (RuntimeError, ValueError, TypeError):
        exact = False
    if not exact:
        raise InputError(
            f"JAX's {backend} back end has no float64, which a fit needs. Use the CPU: set the "
            "environment variable JAX_PLATFORMS=cpu before Python starts."
        )
