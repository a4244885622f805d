"""Run a function of one row over any number of rows, with one compiled program.

The rows travel as one matrix of fixed size. The program loops over its blocks, and is told at run
time how many of them are filled.
"""

import hashlib
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pvjax.runtime import cache as disk
from pvjax.runtime.compiler import compile_lowered
from pvjax.runtime.devices import cores, in_parallel, require_float64
from pvjax.runtime.notice import WAIT

LANES = "lanes"  # the name of the vmapped axis, for `lax.pmax` over a block
Shapes = tuple[tuple[tuple[int, ...], np.dtype], ...]


class Layout(NamedTuple):
    """How a tree of arrays lies along one row of a float64 matrix. Any int32 fits exactly."""

    structure: Any
    shapes: Shapes

    @classmethod
    def of(cls, rows: Any) -> "Layout":
        leaves, structure = jax.tree.flatten(rows)
        return cls(structure, tuple((x.shape[1:], x.dtype) for x in leaves))

    @property
    def width(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.shapes)

    def split(self, matrix: Any) -> Any:
        leaves, first = [], 0
        for shape, dtype in self.shapes:
            last = first + math.prod(shape)
            leaves.append(matrix[:, first:last].reshape(len(matrix), *shape).astype(dtype))
            first = last
        return self.structure.unflatten(leaves)


def aligned(*shape: int) -> np.ndarray:
    """An empty array that a CPU device can use in place. Pages never written cost no memory."""
    spare = np.empty(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("devices",))


def share(tree: Any) -> Any:
    """Put arrays that all the rows look into on every device, once."""
    require_float64(jax.default_backend())
    if jax.local_device_count() == 1 and jax.default_backend() == "cpu":
        return tree  # an aligned array is read in place
    with jax.enable_x64(True):
        if jax.local_device_count() == 1:
            return jax.device_put(tree)
        return jax.device_put(tree, NamedSharding(_mesh(), PartitionSpec()))


@cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "pvjax-compiler")


class Build(NamedTuple):
    executable: Future[Any]
    output: Layout


class Program:
    """`function(shared, *row)`, vmapped over `lanes` rows, for up to `blocks` blocks a call.

    A `name` must decide the whole function; it lets the program be found on disk without
    tracing. `tuning` is one of the compiler's `TUNINGS`.
    """

    def __init__(
        self, function: Callable[..., Any], name: str | None, lanes: int, blocks: int, tuning: str
    ) -> None:
        self.function, self.name, self.tuning = function, name, tuning
        self.lanes, self.blocks = lanes, blocks  # the lanes halve if a device runs out of memory
        self.builds: dict[Any, Build] = {}
        self.lock = threading.Lock()

    def whole(self, layout: Layout, lanes: int) -> tuple[Callable[..., Array], list[Layout]]:
        """The function of all the blocks, and a list that gets its output's layout when traced."""
        outputs: list[Layout] = []

        @jax.jit
        def one_block(shared: Any, block: Array) -> Array:
            # Traced for one row first, which is quicker than tracing under `vmap`.
            each = jax.vmap(jax.jit(lambda row: self.function(shared, *row)), axis_name=LANES)
            # The barrier keeps the packing out of the loops that do the work.
            result = lax.optimization_barrier(each(layout.split(block)))
            outputs.append(Layout.of(result))
            columns = [x.reshape(lanes, -1).astype(block.dtype) for x in jax.tree.leaves(result)]
            return lax.concatenate(columns, 1)

        def all_blocks(shared: Any, matrix: Array, filled: Array) -> Array:
            def advance(k: Array, results: Array) -> Array:
                block = one_block(
                    shared,
                    lax.dynamic_index_in_dim(matrix, k, 0, False, allow_negative_indices=False),
                )
                return lax.dynamic_update_index_in_dim(
                    results, block, k, 0, allow_negative_indices=False
                )

            like = one_block.eval_shape(shared, jax.ShapeDtypeStruct(matrix.shape[1:], float))
            return lax.fori_loop(0, filled, advance, jnp.zeros((self.blocks, *like.shape)))

        return all_blocks, outputs

    def trace(self, shared: Any, layout: Layout, lanes: int) -> tuple[jax.stages.Traced, Layout]:
        (whole, outputs), devices = self.whole(layout, lanes), jax.local_device_count()
        if devices > 1:
            split, same = PartitionSpec("devices"), PartitionSpec()
            whole = jax.shard_map(
                whole, mesh=_mesh(), in_specs=(same, split, same), out_specs=split, check_vma=False
            )
        matrix = jax.ShapeDtypeStruct((devices * self.blocks, lanes, layout.width), float)
        return jax.jit(whole, keep_unused=True).trace(shared, matrix, np.int32(0)), outputs[0]

    def _start_build(self, shared: Any, layout: Layout, lanes: int, shapes: str) -> Build:
        path = self.name and disk.path_of(f"{self.name} {shapes} {self.blocks} {self.tuning}")
        ready: Future[Any] = Future()
        if path and (found := disk.load(path)):
            ready.set_result(found[0])
            return Build(ready, found[1])
        WAIT.begin()
        try:
            traced, output = self.trace(shared, layout, lanes)
            lowered = traced.lower()
        except BaseException:
            WAIT.end()
            raise
        if self.name is None and "callback" not in (text := lowered.as_text()):
            path = disk.path_of(f"{hashlib.sha256(text.encode()).hexdigest()} {self.tuning}")

        def finish() -> Any:
            try:
                if self.name is None and (found := disk.load(path or None)):
                    return found[0]
                with jax.enable_x64(True):
                    executable = compile_lowered(lowered, self.tuning)
                disk.save(path or None, executable, output)
                return executable
            finally:
                WAIT.end()

        return Build(_compilers().submit(finish), output)

    def _build(self, shared: Any, layout: Layout, lanes: int) -> Build:
        leaves, structure = jax.tree.flatten(shared)
        shapes = (structure, tuple(x.shape for x in leaves), layout, lanes)
        key = shapes, disk.jax_settings()
        with self.lock, jax.enable_x64(True):
            if key not in self.builds:
                self.builds[key] = self._start_build(shared, layout, lanes, str(shapes))
            return self.builds[key]

    def wait(self) -> None:
        """Until all that has begun to compile is done."""
        for build in list(self.builds.values()):
            build.executable.exception()

    def _run(self, shared: Any, rows: tuple[Any, ...], lanes: int) -> Any:
        layout, leaves, devices = Layout.of(rows), jax.tree.leaves(rows), jax.local_device_count()
        build, count = self._build(shared, layout, lanes), len(leaves[0])
        if not count:
            return build.output.split(np.empty((0, build.output.width)))
        threads = cores() if jax.default_backend() == "cpu" else 1
        step = devices * lanes * min(self.blocks, math.ceil(count / (threads * devices * lanes)))

        def call(first: int) -> np.ndarray:
            size = min(step, count - first)
            filled = math.ceil(size / (devices * lanes))
            matrix = aligned(devices, self.blocks * lanes, layout.width)
            for device, part in enumerate(matrix[:, : filled * lanes]):
                start = min(first + device * len(part), count - 1)
                own = [x[start : start + len(part)] for x in leaves]
                given = len(own[0])
                np.concatenate([x.reshape(given, -1) for x in own], axis=1, out=part[:given])
                part[given:] = part[given - 1]  # the last row is repeated to fill its block
            blocks = matrix.reshape(-1, lanes, layout.width)
            results = np.asarray(build.executable.result()(shared, blocks, np.int32(filled)))
            used = results.reshape(devices, self.blocks * lanes, -1)[:, : filled * lanes]
            return used.reshape(-1, results.shape[-1])[:size]

        parts = list(in_parallel(call, range(0, count, step)))
        return build.output.split(parts[0] if len(parts) == 1 else np.concatenate(parts))

    def __call__(self, shared: Any, *rows: Any) -> Any:
        """Takes and returns NumPy arrays with a leading axis of rows.

        With no rows it only starts to compile, so several programs can compile side by side.
        """
        require_float64(jax.default_backend())
        while True:
            lanes = self.lanes
            try:
                return self._run(shared, rows, lanes)
            except (jax.errors.JaxRuntimeError, ValueError) as error:  # a warm call's is the latter
                if lanes == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                self.lanes = lanes // 2
