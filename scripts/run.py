"""Run a command in the project's own virtual environment, setting that up first if need be.

python3 scripts/run.py mssc solve docs/examples/villages.tsp -k 8
python3 scripts/run.py pytest
"""

import compileall
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = {"mssc": "plot", "pytest": "test", "ruff": "lint", "mypy": "test,lint"}


def install(extras: str) -> None:
    stamp = ENVIRONMENT / f"installed-{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing mssc-dist[{extras}] into {ENVIRONMENT}", file=sys.stderr)
    if not shutil.which("pip", path=PROGRAMS):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [PROGRAMS / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".[{extras}]"], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; see pip's message above.")
    # pip does this for all but an editable package, and Python may be told never to.
    compileall.compile_dir(ROOT / "mssc_dist", quiet=2)
    stamp.write_text(wanted)


def main(command: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"mssc-dist needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    if not command:
        sys.exit(__doc__)
    install(EXTRAS.get(command[0], "test,bench"))
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    if (program := shutil.which(command[0])) is None:
        sys.exit(f"There is no program {command[0]!r}.")
    if os.name == "nt":
        sys.exit(subprocess.call([program, *command[1:]]))
    # Replacing this process lets Ctrl-C reach the command alone.
    os.execv(program, [program, *command[1:]])


if __name__ == "__main__":
    main(sys.argv[1:])
