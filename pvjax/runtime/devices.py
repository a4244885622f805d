"""The cores and devices at hand, and how much work suits each."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

CPU_BLOCK = 16384  # points worked on at once, so that a block's arrays stay in a core's cache
ACCELERATOR_BLOCK = 2**21  # enough points to fill a large GPU; more would only pad a small job
BYTES_PER_POINT = 400  # a generous count of the temporary arrays that one point needs
_worker = threading.local()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`map` on a thread for each core, in float64. A nested call runs on its caller's thread."""

    def call(item: Any) -> Any:
        with jax.enable_x64(True):  # the context is not inherited by threads
            return function(item)

    items = list(items)
    if len(items) < 2 or getattr(_worker, "busy", False):
        yield from map(call, items)
        return
    threads = cores() if jax.default_backend() == "cpu" else 2
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "busy", True))
    try:
        yield from pool.map(call, items)
    finally:
        pool.shutdown(cancel_futures=True)


def block_size(points: int) -> int:
    """How many rows that each work on `points` points go to one device at once."""
    if jax.default_backend() == "cpu":
        return max(1, CPU_BLOCK // points)
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
    return max(1, min(ACCELERATOR_BLOCK, memory // (4 * BYTES_PER_POINT)) // points)
