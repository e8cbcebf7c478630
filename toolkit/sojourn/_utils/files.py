"""Reading inputs and writing outputs so that a failure loses nothing."""

import errno
import filecmp
import hashlib
import os
import secrets
import shutil
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from sojourn._utils.authorship import EarlierOutputs, seal
from sojourn.errors import InputError, ModelWarning, Note

_SCRATCH = ".sojourn-"


def read_bytes(path: Path, megabytes: int | None = None) -> bytes:
    """Read a file. One larger than `megabytes` is refused, without being read to its end."""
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


def cannot_write(path: Path, error: OSError) -> InputError:
    """Make the error for a file or folder that cannot be written, with a remedy for its cause."""
    remedy = "Write somewhere else."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Free some space, or write somewhere else."
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY) and os.path.isfile(path):
        remedy = (
            "If it is open in Excel or another program, close it and try again. If it is "
            "read-only, write somewhere else."
        )
    return InputError(f"{path}: cannot be written to ({error.strerror or error}). {remedy}")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from None


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """Make a temporary folder inside `folder`.

    On Windows, `mkdtemp` would make files that only their owner can read, or never return.
    """
    (scratch := folder / f"{_SCRATCH}{secrets.token_hex(6)}").mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _nearest_existing(path: Path) -> Path:
    return next(filter(os.path.lexists, (path, *path.absolute().parents)), path)


def is_writable(folder: Path) -> bool:
    """Tell whether files can be put in a folder, once it is made. On Windows only trying tells."""
    with suppress(OSError), _scratch_in(_nearest_existing(folder)):
        return True
    return False


def _check_replaceable(path: Path) -> None:
    """Refuse a file that another program holds, on Windows. Neither probe changes the file."""
    with _writing(path):
        os.rename(path, path)
        if os.name == "nt" or os.access(path, os.R_OK | os.W_OK):
            path.open("r+b").close()


def _is_file(given: str | Path, path: Path) -> bool:
    """Tell whether `path` is the file given, by its path or by its SHA-256 hash."""
    if isinstance(given, Path):
        return given.samefile(path)
    return given == hashlib.sha256(read_bytes(path)).hexdigest()


def check_writable(folder: Path, names: Sequence[str], inputs: Collection[str | Path] = ()) -> None:
    """Refuse a place that cannot be written to, before the work and without leaving a mark.

    `inputs` are files that must not be replaced, or their SHA-256 hashes.
    """
    with _writing(folder):
        try:
            with _scratch_in(nearest := _nearest_existing(folder)):
                pass
        except (PermissionError, NotADirectoryError, FileNotFoundError):
            text = "this is not a folder that can be written to. Choose another."
            raise InputError(f"{nearest}: {text}") from None
    for path in (folder / name for name in names):
        if os.path.isdir(path):
            raise InputError(f"{path}: a folder has this name. Write somewhere else.")
        if not os.path.isfile(path):
            continue
        if any(_is_file(given, path) for given in inputs):
            raise InputError(f"{path}: this is one of the inputs. Write somewhere else.")
        _check_replaceable(path)


def _duplicate(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(path, copy, follow_symlinks=False)


def _copy_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _users_files(
    scratch: Path, folder: Path, names: Sequence[str], untouched: Mapping[str, bool]
) -> list[Path]:
    """Return the existing files that hold something which replacing them would lose."""
    earlier = EarlierOutputs(folder, names)

    def is_spare(path: Path) -> bool:
        new_file = scratch / path.name
        with suppress(OSError):
            if not path.stat().st_size or filecmp.cmp(path, new_file, shallow=False):
                return True
        if path.name in untouched:
            return untouched[path.name]
        return earlier.is_untouched(path, new_file)

    return [path for path in earlier.paths if not is_spare(path)]


def _replace_all(
    scratch: Path, folder: Path, names: Sequence[str], kept: Mapping[Path, Path]
) -> None:
    """Move every file into place or, on any failure, none. `kept` names the copies that stay."""
    (undo := scratch / _SCRATCH).mkdir()
    targets = [folder / name for name in names]
    # The last is never put back, so the largest is spared a copy where links cannot be made.
    targets.sort(key=lambda path: path.stat().st_size if path.is_file() else 0)
    copies = {path: undo / path.name for path in targets[:-1] if os.path.lexists(path)}
    copies.update(kept)
    try:
        for path, copy in copies.items():
            with _writing(path):
                _duplicate(path, copy)
        for path in targets:
            with _writing(path):
                os.replace(scratch / path.name, path)
    except BaseException:
        if not (scratch / targets[-1].name).exists():
            raise  # The last file was moved, so the set is whole.
        for path in targets:
            with suppress(OSError):
                if (scratch / path.name).exists():
                    copies.get(path, undo / path.name).unlink()
                elif path in copies:
                    os.replace(copies[path], path)
                else:
                    path.unlink()
        raise


@contextmanager
def staged(
    folder: Path,
    names: Sequence[str],
    notes: list[Note] | None = None,
    untouched: Mapping[str, bool] | None = None,
) -> Iterator[Path]:
    """Give a scratch folder to write `names` in; move them to `folder` once all are whole.

    A user's file in their way is kept under another name. That is added to `notes`, or else
    warned of. `untouched` says which files are as Sojourn left them, where the caller knows.
    """
    if folder.name.startswith(_SCRATCH):
        yield folder  # These are part of a larger set, which is being staged.
        return
    check_writable(folder, names)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with _scratch_in(folder) as scratch:
            yield scratch
            seal([scratch / name for name in names], folder)
            users_files = _users_files(scratch, folder, names, untouched or {})
            kept = {path: _copy_name(path) for path in users_files}
            _replace_all(scratch, folder, names, kept)
    for path, copy in kept.items():
        text = (
            f"The {path} that was there may hold your own work, so it is kept as {copy.name}. "
            "Delete that if you do not need it."
        )
        if notes is None:
            warnings.warn(text, ModelWarning, stacklevel=4)
        else:
            notes.append(Note(text, warning=True))
