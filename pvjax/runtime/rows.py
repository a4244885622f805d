"""Trees of NumPy arrays that share a leading axis of rows."""

from typing import Any, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")


def take(tree: Tree, rows: Any) -> Tree:
    return jax.tree.map(lambda x: x[rows], tree)


def in_order(tree: Tree, rows: np.ndarray) -> Tree:
    """`take` for a reader: rows that are all of them, in order, are not copied."""
    count = len(jax.tree.leaves(tree)[0])
    return tree if np.array_equal(rows, np.arange(count)) else take(tree, rows)


def put(tree: Tree, rows: Any, values: Tree) -> None:
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(values)):
        whole[rows] = part
