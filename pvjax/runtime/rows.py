"""Trees of NumPy arrays that share a leading axis of rows."""

from typing import Any, TypeVar

import jax

Tree = TypeVar("Tree")


def take(tree: Tree, rows: Any) -> Tree:
    return jax.tree.map(lambda x: x[rows], tree)


def put(tree: Tree, rows: Any, values: Tree) -> None:
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(values)):
        whole[rows] = part
