"""Run a function of one row over many: in blocks, on every local device, within memory."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from pvjax.runtime.cache import stored
from pvjax.runtime.compiler import tuned_jit

CPU_BLOCK = 16384  # points worked on at once, so that a block's arrays stay in a core's cache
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


def block_size(points: int, rows: int) -> int:
    """How many rows that each work on `points` points go to one device at once."""
    if jax.default_backend() == "cpu":
        return max(1, CPU_BLOCK // points)
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
    room = max(1, memory // (4 * BYTES_PER_POINT * points))
    wanted = max(16, math.ceil(rows / jax.local_device_count()))
    # Powers of four, so that few shapes compile.
    return 4 ** min(int(np.log2(room) / 2), int(np.ceil(np.log2(wanted) / 2)))


class Program:
    """A function of one row, vmapped, sharded over the devices and compiled.

    With a `name` that decides the whole program, it is kept on disk. A `hot` one is built to run
    fast, and any other to compile fast.
    """

    def __init__(self, function: Callable[..., Any], name: str | None, hot: bool) -> None:
        batched = jax.vmap(function)
        self.devices = jax.local_device_count()
        if self.devices > 1:
            mesh, split = Mesh(np.array(jax.local_devices()), ("rows",)), PartitionSpec("rows")
            batched = jax.shard_map(
                batched, mesh=mesh, in_specs=split, out_specs=split, check_vma=False
            )
        self.batched, self.name, self.hot = batched, name, hot
        self.compiled: dict[Any, Any] = {}
        self.largest_block = 2**30  # lowered when the device runs out of memory
        self.lock = threading.Lock()

    def _signature(self, args: Any, size: int) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(args)
        return structure, tuple(((size * self.devices, *x.shape[1:]), x.dtype) for x in leaves)

    def is_compiled(self, args: Any, size: int) -> bool:
        return self._signature(args, min(size, self.largest_block)) in self.compiled

    def compile(self, args: Any, size: int) -> Any:
        """The executable for blocks of `size` rows a device. Threads wait for one compilation."""
        structure, shapes = signature = self._signature(args, min(size, self.largest_block))
        with self.lock, jax.enable_x64(True):
            if signature not in self.compiled:
                like = structure.unflatten([jax.ShapeDtypeStruct(*shape) for shape in shapes])
                name = self.name and f"{self.name} {signature}"
                self.compiled[signature] = stored(
                    name, lambda: tuned_jit(self.batched, self.hot).lower(*like).compile()
                )
            return self.compiled[signature]

    def _run(self, args: Any, size: int) -> Any:
        executable, step = self.compile(args, size), size * self.devices
        leaves, structure = jax.tree.flatten(args)
        count = len(leaves[0])

        def block(first: int) -> Any:
            rows: Any = slice(first, first + step)
            if first + step > count:  # the last row is repeated to fill the block
                rows = np.minimum(np.arange(first, first + step), count - 1)
            result = executable(*jax.tree.unflatten(structure, [x[rows] for x in leaves]))
            return jax.tree.map(np.asarray, result)

        blocks = in_parallel(block, range(0, count, step))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)

    def __call__(self, *args: Any, size: int) -> Any:
        """Takes and returns NumPy arrays with a leading axis of rows."""
        while True:
            size = min(size, self.largest_block)
            try:
                return self._run(args, size)
            except jax.errors.JaxRuntimeError as error:
                if size == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                self.largest_block = size // 2
