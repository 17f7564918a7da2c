"""The guides run as they are printed."""

import doctest
import shlex
import shutil
from pathlib import Path

import openpyxl
import pyogrio
import pytest

from mssc_dist.cli import main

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


def test_placing_depots(capsys):
    blocks = (DOCS / "guides" / "depots.md").read_text("utf-8").split("```")[1::2]
    assert len(blocks) == 4
    for command, printed in zip(blocks[::2], blocks[1::2], strict=True):
        program, *arguments = shlex.split(command.removeprefix("sh").replace("\\\n", ""))
        assert (program, main([*arguments, "--backend", "local"])) == ("mssc", 0)
        assert printed in capsys.readouterr().out
    assert "Cr\\u00e9teil" in Path("depots.html").read_text("utf-8")
    assert [len(list(sheet.values)) for sheet in openpyxl.load_workbook("depots.xlsx")] == [121, 6]
    assert pyogrio.read_dataframe("depots.gpkg", layer="centers").name[:2].tolist() == ["Utrecht", "Créteil"]
