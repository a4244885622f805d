"""Each layer imports only from those before it."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pvjax

ROOT = Path(__file__).parents[1]
LAYERS = [
    "pvjax_kernels", "errors", "_version", "models", "objectives", "optimizers", "refine",
    "runtime", "curves", "reading", "solver", "diagnosis", "batch", "results", "fitting",
    "intervals", "certificate", "modules", "study", "report", "app", "cli", "__main__",
]  # fmt: skip
# These know nothing of solar cells or of JAX, so they import less than their place allows.
ONLY = {
    "optimizers": {"pvjax_kernels", "errors"},
    "refine": {"pvjax_kernels"},
    "runtime": {"pvjax_kernels", "errors"},
    "curves": {"errors"},
    "reading": {"errors", "curves"},
}
# `plot`, `report`, `Curves.save` and `load_results` import a later layer when they are called.
WHEN_CALLED = {
    "pvjax/curves/curves.py": {"results"},
    "pvjax/results/result.py": {"report", "intervals"},
    "pvjax/results/loading.py": {"study", "modules"},
    "pvjax/modules/result.py": {"report"},
    "pvjax/study/comparison.py": {"report"},
}
OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}
SOURCES = sorted(
    {*ROOT.glob("pvjax/**/*.py"), *ROOT.glob("kernels/pvjax_kernels/*.py")}
    - {ROOT / "pvjax/__init__.py"}
)


def layer(module):
    first, *rest = module.split(".")
    return rest[0] if first == "pvjax" else first


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layers(nodes):
    return {layer(module) for module in imports(nodes) if module.startswith("pvjax")}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_NAMED_TUPLES


def foreign_private_names(source, package):
    """The private names that a module imports or reaches for, and does not define itself."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    of_self = [node for node in attributes if getattr(node.value, "id", "") == "self"]
    own = {node.attr for node in of_self if isinstance(node.ctx, ast.Store)}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    found = {node.attr for node in attributes if node not in of_self and is_private(node.attr)}
    for name in imports(nodes):
        # The files of a registry, such as models/_single_diode.py, are private to their package.
        inside = name.startswith(f"{package}._") and package in ("pvjax.models", "pvjax.optimizers")
        parts = name.split(".")[3 if inside else 0 :]
        found |= {name for part in parts if is_private(part) and part != "_version"}
    return found - own


each_source = pytest.mark.parametrize("path", SOURCES, ids=lambda x: str(x.relative_to(ROOT)))


@each_source
def test_imports_point_one_way(path):
    own, tree = path.relative_to(ROOT).with_suffix("").parts[1], ast.parse(path.read_text("utf-8"))
    allowed = {own} | ONLY.get(own, set(LAYERS[: LAYERS.index(own)]))
    assert layers(tree.body) <= allowed
    late = WHEN_CALLED.get(path.relative_to(ROOT).as_posix(), set())
    assert layers(ast.walk(tree)) <= allowed | late


@each_source
def test_no_module_uses_anothers_private_names(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    assert foreign_private_names(path.read_text("utf-8"), package) == set()


@pytest.mark.parametrize(
    "source",
    [
        "curves._facts",
        "result._table = 1",
        "from pvjax.curves.cleaning import _sort",
        "from pvjax.models._amorphous import MODEL",
        "from pvjax.curves import cleaning; cleaning._sort()",
    ],
)
def test_private_names_are_noticed(source):
    assert foreign_private_names(source, "pvjax.fitting")


@each_source
def test_only_the_models_know_their_special_cases(path):
    if path.parent.name in ("solver", "fitting", "diagnosis", "refine", "runtime"):
        source = path.read_text("utf-8")
        assert not re.search(r"\b(twins|leaders|d2mutau|SHARE|[Mm]odel\.groups)\b", source)


def test_reading_needs_no_jax():
    script = "import sys, pvjax; pvjax.read, pvjax.example(); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    for module in (pvjax, pvjax.models, pvjax.study):
        assert [
            name for name in module.__all__ if getattr(module, name) is None or name not in manual
        ] == []
