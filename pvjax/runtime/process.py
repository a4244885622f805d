"""What a program needs of the process that it runs in: JAX's settings, and no fork."""

import contextlib
import os
from collections.abc import Iterator

import jax

from pvjax.errors import InputError

_runs_jax: int | None = None  # the process in which a program has run, and JAX's threads with it


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """The settings that pvjax is written for, on this thread, whatever its user has chosen."""
    with (
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def refuse_a_fork() -> None:
    """A forked child has none of its parent's threads, and would wait for them for ever."""
    if _runs_jax not in (None, os.getpid()):
        raise InputError(
            "This process was forked after pvjax had used JAX, which cannot run in it. Start "
            'workers with multiprocessing.get_context("spawn"), or give all the curves to one '
            "call, which uses every core."
        )


def claim_process() -> None:
    """To be called before JAX is put to work."""
    global _runs_jax
    refuse_a_fork()
    _runs_jax = os.getpid()
