"""The oldest releases that pyproject.toml allows can be installed together."""

import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version


def test_no_dependency_rules_out_the_floor_of_another():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    declared = {canonicalize_name(one.name): one for one in map(Requirement, project["dependencies"])}
    floors = {
        name: next(Version(clause.version) for clause in one.specifier if clause.operator == ">=")
        for name, one in declared.items()
    }
    clashes = []
    for name, floor in floors.items():
        installed = distribution(name)
        # Offline, only what is installed can say what it needs. It speaks for a floor of its own series.
        if Version(installed.version).release[:2] != floor.release[:2]:
            continue
        for need in map(Requirement, installed.requires or ()):
            other, extras = canonicalize_name(need.name), ["", *declared[name].extras]
            applies = not need.marker or any(need.marker.evaluate({"extra": extra}) for extra in extras)
            if applies and other in floors and floors[other] not in need.specifier:
                clashes.append(f"{name} {installed.version} needs {need}, and our floor is {floors[other]}")
    assert clashes == []
