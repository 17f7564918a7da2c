"""The list that `mssc warm` compiles covers the package. If not, run scripts/list_kernels.py."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from mssc_dist.support.kernel_list import Entry, entries, forecast

SCRIPTS = Path(__file__).parents[2] / "scripts"
ADVICE = "run the kernel's tests, and then scripts/list_kernels.py"
USE = """
import sys; from pathlib import Path; from list_kernels import called
for _ in "solve", "check":
    print(*(entry.key for entry in called(sys.argv[1], Path(sys.argv[2]), 0.5)), sep="\\n")
"""


def test_every_kernel_that_python_calls_is_listed_as_it_is_today():
    kernels = runpy.run_path(str(SCRIPTS / "list_kernels.py"))["called_from_python"]()
    assert [entry.name for entry in entries() if entry.call is None] == [], ADVICE
    assert {entry.name for entry in entries()} == kernels.keys(), ADVICE


@pytest.mark.slow
@pytest.mark.parametrize("use", ["plane", "space, table", "plane, sizes"])
def test_solves_and_checks_pass_the_listed_types(use, tmp_path):
    program = f"import sys; sys.path.append({str(SCRIPTS)!r})\n{USE}"
    keys = subprocess.check_output([sys.executable, "-c", program, use, tmp_path / "proof.zip"], text=True)
    # A table's proof may be a relaxation's, whose check needs no kernel.
    assert ("mssc_dist.pricing." if "table" in use else "mssc_dist.proof.") in keys
    assert set(keys.splitlines()) <= {entry.key for entry in entries()}, ADVICE


def listed(name):
    return next(entry for entry in entries() if entry.name == f"mssc_dist.{name}" and entry.uses)


def test_a_changed_kernel_or_record_is_passed_over():
    entry = listed("pricing.box_search.search_box")
    ((record, fields),) = entry.arguments["terms"].items()
    assert Entry(entry.name, entry.arguments).call
    assert not Entry(entry.name + "es", entry.arguments).call
    assert not Entry(entry.name, entry.arguments | {"more": "int64"}).call
    assert not Entry(entry.name, entry.arguments | {"terms": {record: dict(reversed(fields.items()))}}).call


def test_the_forecast_follows_the_kind_of_problem():
    def likely(*names, kind=""):
        shares = forecast([listed(name).call for name in names], kind)
        return {entry.name.removeprefix("mssc_dist.") for entry in shares if shares[entry] > 0.5}

    planar = likely("incumbent.moves.evolve", "ascent.scout_search.scout_box")
    assert "ascent.tiles.build_tiles" in planar and "pricing.principal.climbing._climb" not in planar
    assert not any(name.startswith("proof.") for name in planar)
    assert "pricing.corners.search.search_boxes" in likely("incumbent.moves.evolve", kind="plane")
    assert "pricing.principal.climbing._climb" in likely("incumbent.moves.evolve", kind="space")
    assert likely("proof.quick.boxes.bound_gain", kind="plane") == {"proof.quick.boxes.bound_gain"}
