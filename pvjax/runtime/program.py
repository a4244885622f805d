"""Run a function of one row over any number of rows, with one compiled program.

The rows travel as one matrix of fixed size. The program loops over its blocks, and is told at run
time how many of them are filled.
"""

import contextlib
import gc
import hashlib
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from pvjax_kernels.lanes import Layout, as_matrix

from pvjax.runtime import cache as disk
from pvjax.runtime import recent
from pvjax.runtime.compiler import compile_lowered
from pvjax.runtime.devices import cores, in_parallel, require_float64
from pvjax.runtime.notice import WAIT
from pvjax.runtime.process import claim_process, own_settings


def aligned(*shape: int) -> np.ndarray:
    """An empty array that a CPU device can use in place. Pages never written cost no memory."""
    spare = np.empty(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("devices",))


def share(tree: Any) -> Any:
    """Put arrays that all the rows look into on every device, once."""
    claim_process()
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


@contextlib.contextmanager
def _collection_paused() -> Iterator[None]:
    """Tracing makes many objects and little garbage. Searching them adds a third to its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Build(NamedTuple):
    executable: Future[Any]
    output: Layout


class Program:
    """`function(shared, *row)`, vmapped over `lanes` rows, for up to `blocks` blocks a call.

    A `name` must decide the whole function; it lets the program be found on disk without
    tracing. `tuning` is one of the compiler's `TUNINGS`. A block is filled up with copies of its
    last row, unless the function skips rows of zeros. Then `grain` is the fewest rows that are
    worth a thread of their own.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        name: str | None,
        lanes: int,
        blocks: int,
        tuning: str,
        grain: int | None = None,
    ) -> None:
        self.function, self.name, self.tuning, self.grain = function, name, tuning, grain
        self.lanes, self.blocks = lanes, blocks  # the lanes halve if a device runs out of memory
        self.builds: dict[Any, Build] = {}
        self.lock = threading.Lock()

    def whole(self, layout: Layout, lanes: int) -> tuple[Callable[..., Array], list[Layout]]:
        """The function of all the blocks, and a list that gets its output's layout when traced."""
        outputs: list[Layout] = []

        @jax.jit
        def one_block(shared: Any, block: Array) -> Array:
            if lanes == 1:  # which needs no `vmap`, and so takes half as long to trace
                row = jax.tree.map(lambda x: lax.squeeze(x, [0]), layout.split(block))
                result = jax.tree.map(lambda x: lax.broadcast(x, [1]), self.function(shared, *row))
            else:  # traced for one row first, which is quicker than tracing under `vmap`
                each = jax.vmap(jax.jit(lambda row: self.function(shared, *row)))
                result = each(layout.split(block))
            outputs.append(Layout.of(result))
            return as_matrix(result)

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
            with _collection_paused():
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
                with own_settings():
                    executable = compile_lowered(lowered, self.tuning)
                disk.save(path or None, executable, output)
                return executable
            finally:
                WAIT.end()

        return Build(_compilers().submit(finish), output)

    def _build(self, shared: Any, layout: Layout, lanes: int) -> Build:
        leaves, structure = jax.tree.flatten(shared)
        shapes = (structure, tuple(x.shape for x in leaves), layout, lanes)
        with self.lock, own_settings():
            key = shapes, disk.jax_settings()
            build = self.builds.get(key)
            if build is None:
                recent.make_room()
                build = self.builds[key] = self._start_build(shared, layout, lanes, str(shapes))
            recent.note_use(self.builds, key)
            return build

    @property
    def is_compiling(self) -> bool:
        return not all(build.executable.done() for build in list(self.builds.values()))

    def wait(self) -> None:
        """Until all that has begun to compile is done."""
        for build in list(self.builds.values()):
            build.executable.exception()

    def _run(self, shared: Any, rows: tuple[Any, ...], lanes: int) -> Any:
        layout, leaves, devices = Layout.of(rows), jax.tree.leaves(rows), jax.local_device_count()
        build, count, width = self._build(shared, layout, lanes), len(leaves[0]), layout.width
        if not count:
            return build.output.split(np.empty((0, build.output.width)))
        threads = cores() if jax.default_backend() == "cpu" else 1
        grain = devices * min(self.grain or lanes, lanes)
        step = min(devices * lanes * self.blocks, grain * math.ceil(count / (threads * grain)))

        # Column by column, so that each of the results is contiguous.
        columns = np.empty((count, build.output.width), order="F")

        def call(first: int) -> None:
            size = min(step, count - first)
            filled = math.ceil(size / (devices * lanes))
            matrix = aligned(devices, self.blocks * lanes, width)
            for device, part in enumerate(matrix[:, : filled * lanes]):
                start = min(first + device * len(part), first + size - 1)
                own = [x[start : min(start + len(part), first + size)] for x in leaves]
                given = len(own[0])
                np.concatenate([x.reshape(given, -1) for x in own], axis=1, out=part[:given])
                part[given:] = 0 if self.grain else part[given - 1]
            blocks = matrix.reshape(-1, lanes, width)
            results = np.asarray(build.executable.result()(shared, blocks, np.int32(filled)))
            used = results.reshape(devices, self.blocks * lanes, -1)[:, : filled * lanes]
            columns[first : first + size] = used.reshape(-1, results.shape[-1])[:size]

        list(in_parallel(call, range(0, count, step)))
        return build.output.split(columns)

    def __call__(self, shared: Any, *rows: Any) -> Any:
        """Takes and returns NumPy arrays with a leading axis of rows.

        With no rows it only starts to compile, so several programs can compile side by side.
        """
        claim_process()
        require_float64(jax.default_backend())
        while True:
            lanes = self.lanes
            try:
                return self._run(shared, rows, lanes)
            except (jax.errors.JaxRuntimeError, ValueError) as error:  # a warm call's is the latter
                if lanes == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                self.lanes = lanes // 2
