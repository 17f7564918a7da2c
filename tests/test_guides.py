"""The guides run as they are printed."""

import doctest
import shutil
from pathlib import Path

import openpyxl
import pytest

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(DOCS / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)


def test_segmenting_customers():
    outcome = doctest.testfile(str(DOCS / "guides" / "customers.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed
    assert "C0087" in Path("segments.html").read_text("utf-8")
    assert [len(list(sheet.values)) for sheet in openpyxl.load_workbook("segments.xlsx")] == [241, 5]
