"""What a study's results rest on beyond its keys: files, modules and registered classes."""

import hashlib
import inspect
import json
import os
import re
import site
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from os import PathLike
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

from sojourn._utils.files import read_bytes
from sojourn._utils.imports import imported_names, module_file, sources_of
from sojourn._utils.registers import extensions
from sojourn.errors import InputError
from sojourn.study.functions import FileFunction, fingerprint, global_names
from sojourn.study.scenario import Scenario

#: A hash of each thing, by the words that name it in a message.
Hashes = dict[str, str]
_FILE = "the file "


def _hash(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _model_keys(scenario: Scenario) -> list[Any]:
    """List the model's keys, and each method's changes to them."""
    changes = [method.changes for method in scenario.methods.values()]
    return [scenario.analysis.model, *changes] if scenario.uses_the_model else []


def _entries(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield each piece of text among some keys, with the last key of its path."""
    if isinstance(value, Mapping):
        for name, part in value.items():
            yield from _entries(part, str(name).rpartition(".")[2])
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _entries(part, key)
    elif isinstance(value, str | PathLike):
        yield key, str(value)


def _file_hash(path: Path) -> str:
    with suppress(InputError):
        return _hash(read_bytes(path, 2000)) if path.is_file() else ""
    return ""


def file_hashes(scenario: Scenario, file_hash: Callable[[Path], str] = _file_hash) -> Hashes:
    """Hash the files that the model names, and that exist."""
    entries = _entries(_model_keys(scenario))
    names = {text.replace("\\", "/") for key, text in entries if key == "file"}
    hashes = {_FILE + name: file_hash(scenario.folder / name) for name in sorted(names)}
    return {name: digest for name, digest in hashes.items() if digest}


def files_among(hashes: Mapping[str, str]) -> Hashes:
    return {name: digest for name, digest in hashes.items() if name.startswith(_FILE)}


def _find_module(name: str) -> Path | None:
    """Find the file of a researcher's module. Python's, Sojourn's and installed ones give None."""
    if name.partition(".")[0] in ("sojourn", "__main__"):
        return None
    standard_library = os.path.dirname(inspect.__file__)
    libraries = (standard_library, *site.getsitepackages(), site.getusersitepackages())
    loaded = getattr(sys.modules.get(name), "__file__", None) or ""
    paths = [Path(loaded)] if loaded else (module_file(name, Path(root)) for root in sys.path)
    path = next(filter(None, paths), None)
    if path is None or path.suffix != ".py" or not path.is_file():
        return None
    return None if any(map(path.absolute().is_relative_to, libraries)) else path


def _functions_in(value: Any) -> Iterator[Any]:
    """Yield the plain functions behind a method, a class or a callable object."""
    if isinstance(value, partial):
        yield from _functions_in(value.func)
    elif isinstance(value, MethodType | classmethod | staticmethod):
        yield from _functions_in(value.__func__)
    elif inspect.isfunction(value):
        yield value
    elif callable(value):
        for base in _user_bases(value if inspect.isclass(value) else type(value)):
            for member in list(vars(base).values()):
                if type(member) in (FunctionType, classmethod, staticmethod):
                    yield from (f for f in _functions_in(member) if f.__module__ == base.__module__)


def _user_bases(kind: type) -> list[type]:
    """List a class and its bases, but for those of Sojourn and of the libraries beneath it."""
    libraries = ("sojourn", "pydantic", "abc", "builtins", "typing")
    return [base for base in kind.__mro__ if base.__module__.partition(".")[0] not in libraries]


def _modules_used(value: Any) -> set[str]:
    """Name the modules that a method's file imports, or the others that a function draws on."""
    if isinstance(value, FileFunction):
        return set(imported_names(value.source.decode(errors="replace"), ""))
    modules, waiting, seen = set[str](), list(_functions_in(value)), set()
    while waiting:
        if (function := waiting.pop()) in seen:
            continue
        seen.add(function)
        with suppress(OSError, TypeError):
            modules.update(imported_names(inspect.getsource(function), ""))
        for name in global_names(function.__code__) & function.__globals__.keys():
            used = function.__globals__[name]
            if inspect.ismodule(used):
                modules.add(used.__name__)
            elif (home := getattr(used, "__module__", None)) == function.__module__:
                waiting += _functions_in(used)
            elif isinstance(home, str):
                modules.add(home)
    return modules


def _class_hash(extension: type) -> str:
    settings = [
        (name, value)
        for base in _user_bases(extension)
        for name, value in vars(base).items()
        if not name.startswith(("_", "model_"))
        and isinstance(value, str | int | float | tuple | list | dict)
    ]
    fields = getattr(extension, "model_fields", {})
    defaults = {name: field.default for name, field in fields.items()}
    parts = [settings, defaults, *_functions_in(extension)]
    return _hash(json.dumps(list(map(fingerprint, parts))).encode())


class Dependencies:
    """A finder of what each scenario rests on. Scenarios share most of it, which is hashed once."""

    def __init__(self, methods: Mapping[str, Callable | FileFunction]) -> None:
        self._file_hash = cache(_file_hash)
        self._shared, texts = Hashes(), []
        for method in methods.values():
            self._shared |= self._module_hashes(method)
            is_file = isinstance(method, FileFunction)
            texts.append(str(method.source if is_file else fingerprint(method)))  # type: ignore[union-attr]
        self._method_text = " ".join(texts)
        self._extensions = {
            (name, f"the registered {kind} '{name}'"): extension
            for (kind, name), extension in extensions().items()
        }
        self._classes: dict[str, Hashes] = {}

    @staticmethod
    def _module_hashes(value: Any) -> Hashes:
        sources = sources_of(list(_modules_used(value)), _find_module)
        return {f"the module {name}": _hash(source) for name, source in sources.items()}

    def of(self, scenario: Scenario) -> Hashes:
        hashes = file_hashes(scenario, self._file_hash) | self._shared
        words = {text for _, text in _entries(_model_keys(scenario))}
        for (name, label), extension in self._extensions.items():
            if name in words or re.search(rf"['\"]{re.escape(name)}\\*['\"]", self._method_text):
                if label not in self._classes:
                    modules = self._module_hashes(extension)
                    self._classes[label] = {label: _class_hash(extension), **modules}
                hashes |= self._classes[label]
        return hashes
