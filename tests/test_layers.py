"""Imports point one way, and the checker shares no code with the solver."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "mssc_dist"
# From the top down. A module may import from its own entry, and from later ones.
LAYERS = [
    *("__main__", "cli", "jobs", "answers", "report", "plots", "export", "profiles"),
    *("estimator", "batches", "sweeps", "api", "runtime", "search"),
    *("node", "branching", "master", "ascent", "incumbent", "semidefinite", "pricing"),
    *("proof", "io", "model", "dataset", "result", "settings", "web", "support", "errors"),
]
CHECKER_MAY_USE = (
    "proof.",
    "support.",
    "errors.",
    "dataset.",
    "model.problem.",
    "model.witness.",
    "model.limits.",
    "model.outlets.KEYWORDS.",
    "model.outlets.MAX_DISTANCE.",
    "model.outlets.Outlets.",
    "model.outlets.fixed_rooms.",
    "model.outlets.free_limits.",
    "model.stated_limits.",
)


def imports(path):
    """What a file imports from the package, with a dot at the end. Imports inside functions count too."""
    names = []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return [name.removeprefix("mssc_dist.") + "." for name in names if name.startswith("mssc_dist.")]


def sources(layer):
    return [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]


def test_every_module_is_in_a_layer():
    placed = {path for layer in LAYERS for path in sources(layer)}
    assert set(PACKAGE.rglob("*.py")) - placed == {PACKAGE / "__init__.py"}


@pytest.mark.parametrize("layer", LAYERS)
def test_no_import_runs_upward(layer):
    above = tuple(f"{name}." for name in LAYERS[: LAYERS.index(layer)])
    assert sources(layer)
    assert [
        (path.name, name) for path in sources(layer) for name in imports(path) if name.startswith(above)
    ] == []


def test_the_checker_imports_nothing_of_the_solver():
    paths = [
        *sources("proof"),
        *sources("dataset"),
        *sources("model/problem"),
        *sources("model/witness"),
        *sources("model/outlets/__init__"),
        *sources("model/*limits"),
    ]
    assert [name for path in paths for name in imports(path) if not name.startswith(CHECKER_MAY_USE)] == []
