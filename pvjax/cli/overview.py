"""`pvjax list` and `pvjax info`."""

import argparse
import importlib.util
import platform
from typing import Any

from pvjax._version import __version__
from pvjax.cli import arguments


def register(commands: Any) -> None:
    arguments.command(commands, "list", list_choices)
    arguments.command(commands, "info", info)


def list_choices(_: argparse.Namespace) -> None:
    """List the models, objectives, losses and optimisers."""
    import textwrap

    from pvjax.models import MODELS
    from pvjax.objectives import LOSSES, OBJECTIVES
    from pvjax.optimizers import OPTIMIZERS

    print("Models")
    for name, model in MODELS.items():
        print(f"  {name:21}{model.summary}")
        print(textwrap.indent(textwrap.fill(", ".join(model.kinds), 76), " " * 23))
    print(f"  {'auto':21}for each curve, the simplest of these that it supports\n\nObjectives")
    for name, summary in OBJECTIVES.items():
        print(f"  {name:11}{summary}")
    print(f"\nLosses\n  {', '.join(LOSSES)}\n\nOptimisers")
    for name, factory in OPTIMIZERS.items():
        print(f"  {name:11}{(factory.__doc__ or '').partition(chr(10))[0]}")


def info(_: argparse.Namespace) -> None:
    """Show the versions, the backend and its devices, and how to use a GPU."""
    import jax

    from pvjax.runtime.cache import cache_directory
    from pvjax.runtime.devices import cores

    on_cpu = jax.default_backend() == "cpu"
    print(f"pvjax {__version__}, JAX {jax.__version__}, Python {platform.python_version()}")
    print(f"backend    {jax.default_backend()}" + (f", {cores()} cores" if on_cpu else ""))
    for device in jax.local_devices():
        memory = (device.memory_stats() or {}).get("bytes_limit")
        print(
            f"device {device.id:<4}{device.device_kind}"
            + (f", {memory / 2**30:.1f} GB" if memory else "")
        )
    print(f"precision  {'float64' if on_cpu else 'mixed: search in float32, finish in float64'}")
    print(f"cache      {cache_directory() or 'off'}")
    print(
        f"Dask       {'installed' if importlib.util.find_spec('distributed') else 'not installed'}"
    )
    if on_cpu:
        print(
            '\nFor an NVIDIA GPU, install the CUDA build of JAX: pip install "jax[cuda12]"\n'
            'or, in a clone of pvjax: pip install ".[cuda]"'
        )
