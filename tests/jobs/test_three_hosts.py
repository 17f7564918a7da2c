"""A head and two workers that share a network and no folder."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from ray_support import GAP, PATIENCE, undisturbed

pytestmark = pytest.mark.slow

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_a_job_outlives_a_worker_that_is_cut_off():
    if cause := runpy.run_path(str(SCRIPTS / "hosts.py"))["refusal"]():
        pytest.skip(cause)
    undisturbed()
    # Ray never notices the loss here, so only the solver can end the job.
    command = [sys.executable, SCRIPTS / "partition.py", "--patient-ray"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert done.returncode == 0, done.stderr
    facts = json.loads(done.stdout)
    assert facts["status"] == "optimal" and facts["verified"]
    assert facts["objective"] == pytest.approx(facts["undisturbed_objective"], rel=GAP)
    assert any("has been silent" in line for line in facts["log"])
