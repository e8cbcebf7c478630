"""Registering families, structures and costs, so that a new one needs only its file."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from sojourn.errors import InputError


def import_all(package: str) -> None:
    """Import every module of a package, each of which registers what it defines."""
    for module in iter_modules(import_module(package).__path__):
        import_module(f"{package}.{module.name}")


def register(known: dict[str, Any], name: Any, added: type, noun: str, key: str) -> None:
    """Put a class in a register, under the `name` that it gives as its `key`."""
    if not isinstance(name, str):
        raise InputError(f'Give {added.__name__} a name, as in `{key}: str = "mine"`.')
    if known.get(name, added) is not added and known[name].__module__.startswith("sojourn."):
        raise InputError(f"'{name}' is a built-in {noun}. Give yours another {key}.")
    known[name] = added
