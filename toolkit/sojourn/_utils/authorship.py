"""Telling the outputs that Sojourn wrote from files that a user wrote or has changed.

A page or a netCDF file ends in a seal, which their readers pass over: a line with the file's own
hash, and those of the tables that were written with it. Tables have no room for one.
"""

import hashlib
import json
import os
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_SEAL = re.compile(rb"\n<!-- Sojourn's SHA-256 hashes: (\{.*\}) -->\s*\Z")
_ITSELF = ""
_MAX_SEAL_BYTES = 8192
_NETCDF, _PAGE = b"\x89HDF", b"<!doctype html>"
# A folder that was copied has new times, which differ by as long as the copying took.
_COPY_SECONDS, _COPY_BYTES_A_SECOND = 0.1, 20e6
_MAX_RENDERING_SECONDS = 600


def _starts_with(path: Path, start: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(start)) == start
    return False


def _hash(path: Path, size: int | None = None) -> str:
    """Hash a file's first `size` bytes. Git may change line endings, so those do not count."""
    digest, left = hashlib.sha256(), path.stat().st_size if size is None else size
    with path.open("rb") as file:
        if not _starts_with(path, _NETCDF):
            return hashlib.sha256(file.read(left).replace(b"\r", b"")).hexdigest()
        while block := file.read(min(left, 2**20)):
            digest.update(block)
            left -= len(block)
    return digest.hexdigest()


def _read_seal(path: Path) -> tuple[dict[str, str], int]:
    """Return a seal's hashes by file name, if there is one, and the size of what precedes it."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        start = file.seek(max(path.stat().st_size - _MAX_SEAL_BYTES, 0))
        if seal := _SEAL.search(file.read()):
            return json.loads(seal[1]), start + seal.start()
    return {}, 0


def seal(paths: Sequence[Path], folder: Path) -> None:
    """Seal files that are bound for `folder`. Each vouches for the tables."""
    carriers = [path for start in (_NETCDF, _PAGE) for path in paths if _starts_with(path, start)]
    for carrier in carriers:
        # Tables of an earlier run that this one leaves in place are still Sojourn's.
        hashes = _read_seal(folder / carrier.name)[0]
        hashes |= {path.name: _hash(path) for path in paths if path.suffix == ".csv"}
        hashes[_ITSELF] = _hash(carrier)
        with carrier.open("ab") as file:
            file.write(f"\n<!-- Sojourn's SHA-256 hashes: {json.dumps(hashes)} -->\n".encode())


def is_workbook(path: Path) -> bool:
    """Tell whether a file began as Sojourn's workbook, whatever was done to it since."""
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as book:
        return b"Warnings, assumptions and provenance" in book.read("xl/sharedStrings.xml")
    return False


def _was_never_saved(workbook: Path) -> bool:
    """Tell whether a workbook is as XlsxWriter left it.

    Any program that saves one replaces what XlsxWriter said of itself and the time.
    """
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(workbook) as book:
        times = re.findall(rb"<dcterms:\w+ [^>]*>([^<]*)", book.read("docProps/core.xml"))
        return (
            len(set(times)) == 1
            and b"<AppVersion>12.0000<" in book.read("docProps/app.xml")
            and all(part.date_time[0] == 1980 for part in book.infolist())
        )
    return False


def _has_netcdf_form(path: Path) -> bool:
    if not _starts_with(path, _NETCDF):
        return False
    import h5py

    with suppress(OSError), path.open("rb") as file, h5py.File(file) as groups:
        return any(re.fullmatch(r"sojourn_\w*format", name) for name in groups.attrs)
    return False


def _has_page_form(path: Path) -> bool:
    if not _starts_with(path, _PAGE):
        return False
    page = path.read_bytes()
    style = b"body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430;"
    return style in page and page.rstrip().endswith(b"</html>")


def _has_table_form(path: Path, new_table: Path) -> bool:
    """Tell whether two tables start with the same header. Later ones may be a grid's axes."""
    old, new = (table.read_bytes().removeprefix(b"\xef\xbb\xbf") for table in (path, new_table))
    return old.partition(b",")[0] == new.partition(b",")[0]


class EarlierOutputs:
    """The files in `folder` that have the names of one command's outputs.

    The first release sealed nothing. Its files are known by their form, and by having been
    written in their turn: tables, then netCDF, then the page, and then all moved into place.
    """

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self.paths = [folder / name for name in names if (folder / name).is_file()]
        self._seals = {path: _read_seal(path) for path in self.paths}
        size = sum(path.stat().st_size for path in self.paths)
        self._slack = _COPY_SECONDS + size / _COPY_BYTES_A_SECOND

    def is_untouched(self, path: Path, new_file: Path) -> bool:
        """Tell whether Sojourn wrote `path` and nobody changed it. `new_file` is to replace it."""
        with suppress(OSError):
            if (verdict := self._by_seal(path)) is not None:
                return verdict
            if _starts_with(path, b"PK"):
                return is_workbook(path) and _was_never_saved(path)
            if _has_page_form(path):
                return self._is_page_in_turn(path)
            times = [other.stat().st_mtime for other in self.paths if self._is_witness(other, path)]
            is_in_turn = path.stat().st_mtime <= max(times, default=0) + self._slack
            if _has_netcdf_form(path):
                return is_in_turn or not times
            return path.suffix == ".csv" and is_in_turn and _has_table_form(path, new_file)
        return False

    def _by_seal(self, path: Path) -> bool | None:
        """Tell whether a file matches the hash in a seal, or return None if no seal lists it."""
        hashes, size = self._seals.get(path, ({}, 0))
        if hashes:
            return hashes.get(_ITSELF) == _hash(path, size)
        known = [hashes[path.name] for hashes, _ in self._seals.values() if path.name in hashes]
        return _hash(path) in known if known else None

    def _is_witness(self, other: Path, path: Path) -> bool:
        """Tell whether `other` is a page or netCDF file whose time `path` should not be after."""
        if other == path:
            return False
        if (verdict := self._by_seal(other)) is not None:
            # A sealed file lists its tables, so its time says nothing of any other table.
            return verdict and ".csv" not in (other.suffix, path.suffix)
        return _has_netcdf_form(other) or (_has_page_form(other) and self._is_page_in_turn(other))

    def _is_page_in_turn(self, page: Path) -> bool:
        """Tell whether a page is no later than it could be if written with the other outputs."""
        others = [path for path in self.paths if path != page and path.suffix != ".xlsx"]
        others = list(filter(_has_netcdf_form, others)) or others
        if not others:
            return True
        latest = min(path.stat().st_mtime for path in others) + _MAX_RENDERING_SECONDS
        if os.name != "nt":
            # Moving a file sets this time, except on Windows.
            latest = min(latest, *(path.stat().st_ctime + self._slack for path in others))
        return page.stat().st_mtime <= latest


def sealed_with(path: Path) -> set[str]:
    """Return the names of the tables that a file's seal vouches for."""
    return _read_seal(path)[0].keys() - {_ITSELF}
