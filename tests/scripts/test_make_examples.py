import subprocess
import sys
from pathlib import Path

from openpyxl import load_workbook

ROOT = Path(__file__).parents[2]


def test_the_shipped_examples_are_what_the_script_makes(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "make_examples.py", tmp_path], check=True)
    for name in ("villages.tsp", "shops.csv", "customers.csv"):
        assert (tmp_path / name).read_text() == (ROOT / "docs" / "examples" / name).read_text()
    for name in ("shops.xlsx", "warehouses.xlsx"):
        made, shipped = (load_workbook(folder / name) for folder in (tmp_path, ROOT / "docs" / "examples"))
        assert list(made.active.values) == list(shipped.active.values)
