"""Imports point one way, and the checker shares no code with the solver."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from mssc_dist.model.limits import Limits
from mssc_dist.model.outlets import Outlets

PACKAGE = Path(__file__).parents[1] / "mssc_dist"
# From the top down. A module may import from its own entry, and from later ones.
LAYERS = [
    *("__main__", "cli", "jobs", "answers", "report", "plots", "export", "profiles"),
    *("estimator", "batches", "sweeps", "api", "keywords", "runtime", "search"),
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
    "model.outlets.fixed_ranges.",
    "model.outlets.free_limits.",
    "model.stated_limits.",
)
# Beside itself, the core may use the records that a certificate is read into.
CORE_MAY_USE = ("proof.core.", "proof.certificate.", "proof.flaws.", "model.witness.", "support.arrays.")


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


@pytest.mark.parametrize("folder", ["core", "exact"])
def test_the_core_and_the_exact_ceilings_share_no_logic_with_the_solver_or_the_quick_path(folder):
    paths, allowed = sources(f"proof/{folder}"), (*CORE_MAY_USE, f"proof.{folder}.")
    assert paths
    assert [name for path in paths for name in imports(path) if not name.startswith(allowed)] == []


def test_the_core_works_out_for_itself_what_limits_and_outlets_imply():
    paths = sources("proof/core") + sources("proof/exact")
    # The records of limits and outlets have methods, which the solver relies on.
    shared = {name for record in (Limits, Outlets) for name in vars(record) if not name.startswith("__")} - {
        *Limits.__dataclass_fields__,
        *Outlets.__dataclass_fields__,
    }
    used = {
        node.attr
        for path in paths
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and ast.unparse(node.value).endswith(("limits", "outlets", "claim"))
    }
    assert "max_load" in used and "ranges" in shared
    assert used & shared == set()


def test_the_core_loads_no_compiler_and_no_solver():
    code = "import sys, mssc_dist.proof.core.claim, mssc_dist.proof.core.leaf; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded and {"numba", "scipy", "highspy", "ray"}.isdisjoint(loaded)


def conditions(tree):
    """The expressions whose truth a program asks for, without any `not` or `is None`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.If | ast.IfExp | ast.While | ast.Assert):
            yield node.test
        elif isinstance(node, ast.BoolOp):
            yield from node.values
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            yield node.operand
        elif isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Is | ast.IsNot):
            yield node.left
        elif isinstance(node, ast.NamedExpr):
            yield node.value
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "bool":
            yield from node.args


def lines_that_ask(path):
    """Whether there are limits or outlets."""
    return {
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for node in conditions(ast.parse(path.read_text("utf-8")))
        if getattr(node, "attr", getattr(node, "id", "")).lstrip("_") in ("limits", "outlets")
    }


def test_outside_the_model_and_the_plan_the_solver_hardly_asks_about_constraints():
    plan, layers = PACKAGE / "node" / "plan.py", LAYERS[LAYERS.index("api") : LAYERS.index("proof")]
    asking = [
        line for layer in layers for path in sources(layer) if path != plan for line in lines_that_ask(path)
    ]
    assert lines_that_ask(plan)
    assert len(asking) <= 10, asking
