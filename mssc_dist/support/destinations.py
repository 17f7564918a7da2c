"""Places to write to: checked before the work starts, and replaced in one step after it."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mssc_dist.errors import InputError

_DRAFT_DIGITS = 16


def numbered(path: Path, k: int) -> Path:
    """The name that a sweep gives to the file of one k."""
    return path.parent / f"{path.stem}-k{k}{path.suffix}"


def check_folder(path: Path) -> None:
    """Refuse a folder that can be neither written nor made."""
    real = Path(os.path.realpath(path))
    nearest = next(folder for folder in (real, *real.parents) if os.path.exists(folder))
    if not os.path.isdir(nearest):
        raise InputError(f"cannot write to the folder {path}: {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to the folder {path}: {nearest} is not writable")


def check_file(path: Path, what: str, folder_to_come: Path | None = None) -> None:
    """Refuse a file that could not be written, even once `folder_to_come` has been made."""
    real = Path(os.path.realpath(path))
    if os.path.exists(real) and not os.path.isfile(real):
        cause = "it is a folder" if os.path.isdir(real) else "it is not a regular file"
    elif os.path.isdir(real.parent):
        cause = "" if os.access(real.parent, os.W_OK | os.X_OK) else "its folder is not writable"
    elif folder_to_come and Path(os.path.realpath(folder_to_come)).is_relative_to(real.parent):
        cause = ""
    else:
        cause = "its folder does not exist"
    if cause:
        raise InputError(f"cannot write {what} to {path}: {cause}")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None


@contextmanager
def replacing(
    path: Path, what: str | None = None, *, prefix: str = ".mssc-", follow_link: bool = True
) -> Iterator[Path]:
    """A draft to write, which then takes the place of `path`. A failure leaves `path` as it was.

    An error calls the file `what`. The draft's name starts with `prefix`.
    """
    target = Path(os.path.realpath(path)) if follow_link else path
    draft = target.with_name(prefix + secrets.token_hex(_DRAFT_DIGITS // 2))
    try:
        yield draft
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"cannot write {what or path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_drafts(folder: Path, prefix: str) -> None:
    """Remove the drafts that a killed process left."""
    for draft in folder.glob(prefix + "[0-9a-f]" * _DRAFT_DIGITS):
        draft.unlink(missing_ok=True)
