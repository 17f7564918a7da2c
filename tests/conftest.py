import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of reference data. Without it a test skips, or fails in CI."""
    folder = Path(os.environ.get("MSSC_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"no reference data in {folder}; set MSSC_DATA")
    return folder
