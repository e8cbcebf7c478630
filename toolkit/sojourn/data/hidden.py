"""The rows and columns that a workbook hides, which its reader gives with the rest."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from xml.etree import ElementTree

_ROW, _COLUMN = re.compile(rb"<(?:\w+:)?row\b([^<>]*)>"), re.compile(rb"<(?:\w+:)?col\b([^<>]*)>")
_IS_HIDDEN = re.compile(rb"""\bhidden=["'](1|true)["']|\s(ht|width)=["']0["']""")
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass(frozen=True)
class Hidden:
    """The runs of rows and of columns that a sheet hides, each counted from 1."""

    rows: list[range] = field(default_factory=list)
    columns: list[range] = field(default_factory=list)


def hidden_in(raw: bytes, sheet: str) -> Hidden:
    """Find what a sheet of an .xlsx or .ods file hides. An .xls or .xlsb is taken to hide none."""
    faults = (zipfile.BadZipFile, KeyError, ValueError, StopIteration, ElementTree.ParseError)
    with suppress(*faults), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "content.xml" in archive.namelist():
            return _in_open_document(archive.read("content.xml"), sheet)
        part = archive.read(_part_for(archive, sheet))
        columns = (tag for tag in _COLUMN.findall(part) if _IS_HIDDEN.search(tag))
        spans = [range(_number(tag, b"min"), _number(tag, b"max") + 1) for tag in columns]
        return Hidden(list(_rows(part)), spans)
    return Hidden()


def _part_for(archive: zipfile.ZipFile, sheet: str) -> str:
    """Return the path of a sheet's XML within an .xlsx file."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _number(tag: bytes, name: bytes) -> int:
    match = re.search(rb"""\s%s=["'](\d+)""" % name, tag)
    return int(match[1]) if match else 0


def _rows(part: bytes) -> Iterator[range]:
    number = 0
    for tag in _ROW.findall(part):
        number = _number(tag, b"r") or number + 1
        if _IS_HIDDEN.search(tag):
            yield range(number, number + 1)


def _in_open_document(content: bytes, sheet: str) -> Hidden:
    if b":visibility=" not in content:
        return Hidden()
    tables = ElementTree.fromstring(content).iter(f"{_ODF}table")
    table = next(table for table in tables if table.get(f"{_ODF}name") == sheet)

    def runs(kind: str) -> Iterator[range]:
        stop = 1
        for line in table.iter(f"{_ODF}table-{kind}"):
            start, stop = stop, stop + int(line.get(f"{_ODF}number-{kind}s-repeated", 1))
            if line.get(f"{_ODF}visibility", "visible") != "visible":
                yield range(start, stop)

    return Hidden(list(runs("row")), list(runs("column")))
