"""Each layer imports only from those before it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pvjax

ROOT = Path(__file__).parents[1]
LAYERS = [
    "pvjax_kernels",
    "errors",
    "_version",
    "_views",
    "models",
    "objectives",
    "optimizers",
    "refine",
    "curves",
    "fitting",
    "study",
    "report",
    "cli",
    "__main__",
]
# These three know nothing of solar cells or of JAX, so they import less than their place allows.
ONLY = {
    "optimizers": {"pvjax_kernels", "errors"},
    "refine": {"pvjax_kernels"},
    "curves": {"errors"},
}
SOURCES = sorted(
    {*ROOT.glob("pvjax/**/*.py"), *ROOT.glob("kernels/pvjax_kernels/*.py")}
    - {ROOT / "pvjax/__init__.py"}
)


def layer(module):
    first, *rest = module.split(".")
    return rest[0] if first == "pvjax" else first


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_point_one_way(path):
    own = path.relative_to(ROOT).with_suffix("").parts[1]
    used = {layer(module) for module in imports(path) if module.startswith("pvjax")}
    assert used - {own} <= ONLY.get(own, set(LAYERS[: LAYERS.index(own)]))


def test_reading_needs_no_jax():
    script = "import sys, pvjax; pvjax.read, pvjax.example(); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    for module in (pvjax, pvjax.models, pvjax.study):
        assert [
            name for name in module.__all__ if getattr(module, name) is None or name not in manual
        ] == []
