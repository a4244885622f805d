"""python -m bench.gpu_check [NAME ...]: compile the programs for a Tesla T4 that is not there.

It shows that XLA's CUDA back end accepts each built-in model and optimiser, and how much memory a
block needs. Nothing runs, so nothing here is a measured speed.
"""

import re
import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import pandas as pd
from jax.experimental import topologies
from jax.sharding import SingleDeviceSharding

import pvjax
from pvjax.fitting.settings import Settings
from pvjax.fitting.steps import start_compiling
from pvjax.models import MODELS
from pvjax.optimizers import OPTIMIZERS
from pvjax.runtime import program
from pvjax.runtime.devices import MOST_FEEDERS
from pvjax.solver.programs import programs_for

MEMORY = 15_700_000_000
LIMIT = int(0.75 * MEMORY)  # what JAX takes of a card by default
JOB = 1_000_000  # fits, so that every block has its full size
T4 = f"""
gpu_device_info {{
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 1024
  shared_memory_per_block: 49152 shared_memory_per_core: 65536 shared_memory_per_block_optin: 65536
  core_count: 40 fpus_per_core: 64 clock_rate_ghz: 1.59
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 320000000000 l2_cache_size: 4194304 device_memory_size: {MEMORY}
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability {{ major: 7 minor: 5 }}
}}
platform_name: "CUDA" device_description_str: "Tesla T4"
dnn_version_info {{ major: 9 minor: 10 }} runtime_version {{ major: 12 minor: 9 }}
"""


def _kernels(text: str) -> tuple[int, int]:
    """The kernels in all, and those in the largest body of a loop: one step of a search."""
    launch = r" (?:fusion|custom-call|sort|copy)\("
    bodies = re.findall(r"body=(%[\w.-]+)", text)
    blocks = {block.split()[0]: block for block in text.split("\n\n") if block.strip()}
    steps = [len(re.findall(launch, blocks[name])) for name in bodies if name in blocks]
    return len(re.findall(launch, text)), max(steps, default=0)


def _traced(settings: Settings) -> Iterator[tuple[program.Program, Any, Any, int]]:
    """Each program of a fit, with the sizes that it would have on the card."""
    found = []

    def record(self: program.Program, shared: Any, layout: Any, lanes: int, _: str) -> Any:
        found.append((self, shared, layout, lanes))
        return program.Build(None, self.trace(shared, layout, lanes)[1])

    with (
        mock.patch("jax.default_backend", lambda: "gpu"),
        mock.patch.object(type(jax.devices()[0]), "memory_stats", lambda _: {"bytes_limit": LIMIT}),
        mock.patch.object(program.Program, "_start_build", record),
    ):
        settings = Settings(settings.model, optimizer=settings.optimizer)
        start_compiling(settings, programs_for(settings.plan(), JOB), pvjax.example())
    yield from found


def check(name: str, card: Any) -> Iterator[dict[str, Any]]:
    settings = Settings(name) if name in MODELS else Settings(optimizer=name)
    for own, shared, layout, lanes in _traced(settings):
        with jax.enable_x64(True):
            traced = own.trace(shared, layout, lanes)[0]
            shapes = jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(
                    x.shape, x.dtype, sharding=SingleDeviceSharding(card)
                ),
                traced.args_info[0],
            )
            lowered = jax.jit(own.whole(layout, lanes)[0], keep_unused=True).trace(*shapes).lower()
            compiled = lowered.compile({"xla_gpu_autotune_level": 0})
        memory, (kernels, step) = compiled.memory_analysis(), _kernels(compiled.as_text())
        needed = (
            memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
        )
        yield {
            "for": name,
            "program": (own.name or "").split()[0],
            "rows a block": lanes,
            "MB": round(needed / 1e6),
            "fits": MOST_FEEDERS * needed < LIMIT,
            "kernels": kernels,
            "kernels a step": step,
        }


def main() -> int:
    described = topologies.get_topology_desc(platform="cuda", target_config=T4, topology="1x1x1")
    names = sys.argv[1:] or [*MODELS, *(name for name in OPTIMIZERS if name != "auto")]
    table = pd.DataFrame(row for name in names for row in check(name, described.devices[0]))
    print(pvjax.study.format_table(table))
    return int(not table["fits"].all())


if __name__ == "__main__":
    sys.exit(main())
