"""How pvjax's own programs are compiled, and where they are kept."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

# XLA's CPU defaults split a fused many-output sum into scalar loops and library calls. These
# keep it one vectorised loop. They apply to pvjax's programs only, and change no JAX setting.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # Blocks of curves run on a thread each, which costs less than splitting every small kernel.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def compiler_options() -> dict[str, Any]:
    """The options for this backend. XLA renames them at times, so unknown ones are dropped."""
    if jax.default_backend() != "cpu":
        return {}
    if _accepted(CPU_OPTIONS):
        return CPU_OPTIONS
    return {name: value for name, value in CPU_OPTIONS.items() if _accepted({name: value})}


def tuned_jit(function: Callable[..., Any]) -> Any:
    return jax.jit(function, compiler_options=compiler_options())


def cache_directory() -> Path | None:
    """`PVJAX_CACHE_DIR`, or the user's cache folder. An empty value turns the cache off."""
    from platformdirs import user_cache_dir

    folder = os.environ.get("PVJAX_CACHE_DIR", user_cache_dir("pvjax"))
    return Path(folder) if folder else None


def keep_compiled_programs() -> None:
    """Turn on JAX's persistent compilation cache, unless the user has set one up."""
    folder = cache_directory()
    if folder is None or jax.config.jax_compilation_cache_dir:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # a read-only home costs time, nothing else
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
