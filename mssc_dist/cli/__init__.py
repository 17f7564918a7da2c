"""The `mssc` command. Each command imports the solver only when it runs, so that start-up is quick."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from mssc_dist import __version__
from mssc_dist.cli import cluster, jobs
from mssc_dist.cli.command import App
from mssc_dist.cli.solve import solve
from mssc_dist.cli.submit import submit
from mssc_dist.cli.terminal import NoticeHandler, say
from mssc_dist.cli.verify import verify
from mssc_dist.cli.warm import warm
from mssc_dist.errors import InputError

app = App(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
app.command()(solve)
app.command()(verify)
app.command()(submit)
app.command()(warm)
app.add_typer(jobs.app, name="jobs")
app.add_typer(cluster.app, name="cluster")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mssc {__version__}")
        raise typer.Exit


@app.callback()
def _mssc(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Exact k-means: the clustering with the least sum of squares, and a proof."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. What the user can fix is one line on standard error."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a name that the locale lacks must not lose a result
    logger, handler = logging.getLogger("mssc_dist"), NoticeHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        code = typer.main.get_command(app).main(arguments, "mssc", standalone_mode=False)
        sys.stdout.flush()
    except InputError as error:
        return _refuse(str(error))
    except typer.TyperException as error:
        return _refuse(error.format_message())
    except MemoryError:
        return _refuse("there is not enough memory for this input")
    except (typer.Abort, KeyboardInterrupt):
        return 130
    except BrokenPipeError:
        # The reader has left, and Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    return code if isinstance(code, int) else 0


def _refuse(cause: str) -> int:
    say(f"error: {cause}")
    return 2
