"""The source files that Python code imports, found without running it."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

# Parsing every kernel's files at each start would take far longer than matching this.
_IMPORT = re.compile(
    r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE
)


def module_file(name: str, root: Path) -> Path | None:
    stem = root.joinpath(*name.split("."))
    paths = (stem / "__init__.py", stem.parent / f"{stem.name}.py")
    return next((path for path in paths if path.is_file()), None)


def imported_names(source: str, package: str) -> Iterator[str]:
    """Yield each imported name that may be a module's. Relative imports start from `package`."""
    for origin, listed in _IMPORT.findall(source):
        names = re.findall(r"(?:^|[,(])[\s\\]*([\w.]+)", re.sub(r"#.*", "", listed))
        if dots := len(origin) - len(origin.lstrip(".")):
            parents = package.split(".")
            origin = ".".join(filter(None, [*parents[: len(parents) - dots + 1], origin[dots:]]))
        yield from [origin, *(f"{origin}.{name}" for name in names)] if origin else names


def sources_of(names: list[str], find: Callable[[str], Path | None]) -> dict[str, bytes]:
    """Return the source of these modules and of all that they import, where `find` gives a file."""
    sources, waiting, seen = {}, list(names), set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if (path := find(name)) is not None:
            sources[name] = path.read_bytes().replace(b"\r\n", b"\n")
            package = name if path.stem == "__init__" else name.rpartition(".")[0]
            waiting += imported_names(sources[name].decode(errors="replace"), package)
    return dict(sorted(sources.items()))
