import doctest
from pathlib import Path

import mssc_dist

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "python.md"


def test_the_examples_run_as_shown(monkeypatch):
    monkeypatch.chdir(ROOT)
    outcome = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


def test_every_public_name_exists_and_is_described():
    for name in [*mssc_dist.__all__, "OptimalKMeans"]:
        assert getattr(mssc_dist, name).__name__ == name
        assert f"`{name}" in PAGE.read_text("utf-8")
