"""python -m bench.gpu_check [NAME ...]: compile the programs for a Tesla T4 that is not there.

It shows that XLA's CUDA back end accepts each built-in model and optimiser, and what one chunk of
ordinary curves takes: memory, transfers and kernels. Nothing runs, so the rate is an estimate.
"""

import math
import re
import sys
from collections import Counter
from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import pvjax
from pvjax.curves.cleaning import clean
from pvjax.fitting.chunks import chunk_size
from pvjax.fitting.job import Job
from pvjax.fitting.settings import Settings
from pvjax.models import MODELS
from pvjax.optimizers import OPTIMIZERS
from pvjax.runtime import program
from pvjax.runtime.devices import MOST_FEEDERS

MEMORY = 15_700_000_000
LIMIT = int(0.75 * MEMORY)  # what JAX takes of a card by default
JOB = 1_000_000  # fits, so that every block has its full size
POINTS = 100
# A T4's data sheet, and the usual costs of CUDA's calls. None of these was measured here.
BUS, MEMORY_BUS, FLOAT64 = 12e9, 320e9, 254e9  # bytes, bytes and operations a second
LAUNCH, WAIT = 5e-6, 15e-6  # seconds for a kernel, and for the host to learn if a loop goes on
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


def _launches(text: str) -> Counter[str]:
    """The kernels that one call launches, and how often the host waits for a loop's condition.

    A loop whose length is not known beforehand counts as turning once, which is the least.
    """
    blocks = {}
    for block in text.split("\n\n"):
        if name := re.match(r"\s*(ENTRY )?(%[\w.-]+) \(", block):
            blocks["entry" if name[1] else name[2]] = block

    def count(name: str) -> Counter[str]:
        found = Counter(
            kernels=len(re.findall(r" (?:fusion|custom-call|sort|copy)\(", blocks[name]))
        )
        for line in blocks[name].splitlines():
            if inner := re.search(r" (?:while|call)\(.*(?:body|to_apply)=(%[\w.-]+)", line):
                known = re.search(r'"known_trip_count":{"n":"(\d+)"', line)
                turns = int(known[1]) if known else 1
                found.update({key: turns * n for key, n in count(inner[1]).items()})
                found["waits"] += 2 * (" while(" in line and not known)
        return found

    return count("entry")


def _traced(name: str) -> tuple[program.Program, Any, Any, int]:
    """A fit's program, its buffer and layout, and the curves of a chunk, all as on the card."""
    found = []

    def record(self: program.Program, shared: Any, layout: Any, lanes: int, _: str) -> Any:
        found.append((self, shared, layout))
        return program.Build(None, self.trace(shared, layout, lanes)[1])

    with (
        mock.patch.object(type(jax.devices()[0]), "memory_stats", lambda _: {"bytes_limit": LIMIT}),
        mock.patch.object(program.Program, "_start_build", record),
    ):
        settings = Settings(name) if name in MODELS else Settings(optimizer=name)
        job = Job.of(settings, np.full(JOB, POINTS))
        job.start_compiling(clean(pvjax.example(), np.zeros(1, int), POINTS))
        return *found[0], chunk_size(settings, POINTS)


@mock.patch("jax.default_backend", lambda: "gpu")
def check(name: str, card: Any) -> dict[str, Any]:
    """What one chunk takes. Its points go to the card once, and each call adds two transfers."""
    own, shared, layout, curves = _traced(name)
    on_card = NamedSharding(Mesh(np.array([card]), ("card",)), PartitionSpec())
    with jax.enable_x64(True):
        traced, output = own.trace(shared, layout, own.lanes)
        shapes = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=on_card),
            traced.args_info[0],
        )
        lowered = jax.jit(own.whole(layout, own.lanes)[0], keep_unused=True).trace(*shapes).lower()
        compiled = lowered.compile({"xla_gpu_autotune_level": 0})
    memory, launches = compiled.memory_analysis(), _launches(compiled.as_text())
    needed = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    calls = math.ceil(curves / own.lanes)
    sent = shared.tiles.nbytes + calls * own.lanes * layout.width * 8
    received = calls * own.lanes * output.width * 8
    cost = compiled.cost_analysis() or {}
    work = max(cost.get("flops", 0) / FLOAT64, cost.get("bytes accessed", 0) / MEMORY_BUS)
    seconds = calls * (work + launches["kernels"] * LAUNCH + launches["waits"] * WAIT)
    return {
        "for": name,
        "curves a chunk": curves,
        "MB needed": round(needed / 1e6),
        "fits": MOST_FEEDERS * needed < LIMIT,
        "transfers": 1 + 2 * calls,
        "MB sent": round(sent / 1e6, 1),
        "MB received": round(received / 1e6, 1),
        "kernels, at least": calls * launches["kernels"],
        "loop waits, at least": calls * launches["waits"],
        # Any other fit turns its loops hundreds of times, which this cannot count.
        "ESTIMATE: curves/s, at most": round(curves / (seconds + (sent + received) / BUS), -4)
        if name == "single_diode"
        else None,
    }


def main() -> int:
    described = topologies.get_topology_desc(platform="cuda", target_config=T4, topology="1x1x1")
    names = sys.argv[1:] or [*MODELS, *(name for name in OPTIMIZERS if name != "auto")]
    table = pd.DataFrame(check(name, described.devices[0]) for name in names)
    print(pvjax.study.format_table(table))
    print("The rate is an estimate from these counts, without the host's work. Nothing was run.")
    return int(not table["fits"].all())


if __name__ == "__main__":
    sys.exit(main())
