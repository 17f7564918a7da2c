import os
from pathlib import Path

import pytest
from browser import chromium, tab  # noqa: F401

from mssc_dist.support.team import available_cores

# Long files go first, so that none runs alone at the end. Neighbours need different kernels, so that on a
# fresh clone they compile side by side.
FIRST = (
    *("test_two_raylets", "test_limits", "test_dimensions", "test_service", "test_against_brute_force"),
    *(
        "test_watching",
        "test_lasting",
        "test_ceilings",
        "test_embedded",
        "test_three_hosts",
        "test_released",
        "test_joining",
    ),
    *("test_network", "test_kernel_cache", "test_sweep"),
)
MOST_WORKERS = 4


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """The whole suite runs on several cores, unless -n says otherwise. A file's tests share a worker."""
    option = config.option
    if hasattr(option, "numprocesses") and not hasattr(config, "workerinput"):
        if (
            option.numprocesses is None
            and not (option.file_or_dir or option.usepdb)
            and available_cores() > 1
        ):
            option.numprocesses = min(available_cores(), MOST_WORKERS)
        if option.numprocesses and option.dist == "no":
            option.dist, option.loadscopereorder = "loadfile", False
    return (yield)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: FIRST.index(item.path.stem) if item.path.stem in FIRST else len(FIRST))


@pytest.fixture(scope="session")
def data():
    """The folder of reference data. Without it a test skips, or fails in CI."""
    folder = Path(os.environ.get("MSSC_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"no reference data in {folder}; set MSSC_DATA")
    return folder
