import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_shipped_examples_are_what_the_script_makes(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "make_examples.py", tmp_path], check=True)
    for name in ("villages.tsp", "shops.csv"):
        assert (tmp_path / name).read_text() == (ROOT / "docs" / "examples" / name).read_text()
