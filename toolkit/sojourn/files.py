"""Reading inputs and writing outputs so that a failure loses nothing."""

import hashlib
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sojourn.errors import InputError

_SCRATCH = ".sojourn-"


def read_bytes(path: Path, megabytes: int | None = None) -> bytes:
    """A larger file than `megabytes` is refused, without being read to its end."""
    try:
        with path.open("rb") as file:
            raw = file.read(-1 if megabytes is None else megabytes * 10**6 + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a file.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file's name. Correct it.") from None
    if megabytes is not None and len(raw) > megabytes * 10**6:
        raise InputError(
            f"{path}: such a file may have {megabytes} MB. Check that it is the right one."
        )
    return raw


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
        with tempfile.TemporaryDirectory(dir=folder, prefix=_SCRATCH) as scratch:
            yield Path(scratch)
            for name in names:
                os.replace(Path(scratch, name), folder / name)
    except OSError as error:
        if folder.name.startswith(_SCRATCH):
            raise  # The folder that the user named will report it.
        raise InputError(
            f"{folder}: cannot write here ({error.strerror or error}). "
            "Free some space or choose another folder."
        ) from None
