"""The package as it was at another commit."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.markdown import ROOT


def unpacked(commit: str) -> Path:
    """A folder that holds the package. It stays in the user's cache, so that its kernels compile once."""
    command = ["git", "rev-parse", "--verify", "--quiet", "--end-of-options", f"{commit}^{{commit}}"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if found.returncode:
        raise SystemExit(f"{commit!r} is not a commit of this repository.")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mssc-dist" / "commits"
    if not (folder := cache / (name := found.stdout.strip())).exists():
        archive = subprocess.check_output(["git", "archive", name, "mssc_dist"], cwd=ROOT)
        cache.mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(draft := tempfile.mkdtemp(dir=cache), filter="data")
        os.rename(draft, folder)
        compileall.compile_dir(folder, quiet=2)
    return folder
