"""Reading inputs and writing outputs so that a failure loses nothing."""

import hashlib
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sojourn.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a file.") from None


def check_writable(folder: Path, names: Sequence[str], inputs: Collection[str] = ()) -> None:
    """Refuse a place that cannot be written to, before the work and without leaving a mark.

    `inputs` are the SHA-256 hashes of files that must not be replaced.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: this is not a folder that can be written to. Choose another.")
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: a folder has this name. Write somewhere else.")
        is_there = inputs and (folder / name).is_file()
        if is_there and hashlib.sha256(read_bytes(folder / name)).hexdigest() in inputs:
            raise InputError(f"{folder / name}: this is one of the inputs. Write somewhere else.")


@contextmanager
def staged(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Give a scratch folder to write `names` in; move them to `folder` once all are whole."""
    check_writable(folder, names)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".sojourn-") as scratch:
            yield Path(scratch)
            for name in names:
                os.replace(Path(scratch, name), folder / name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write here ({error.strerror or error}). "
            "Free some space or choose another folder."
        ) from None
