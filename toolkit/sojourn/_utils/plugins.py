"""Registering families, structures and costs, so that a new one needs only its file."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from sojourn.errors import InputError, suggest


def import_all(package: str) -> None:
    """Import every module of a package, each of which registers what it defines."""
    for module in iter_modules(import_module(package).__path__):
        import_module(f"{package}.{module.name}")


def find_type(known: dict[str, Any], name: Any, raw: Any, noun: str) -> tuple[Any, Any]:
    """Find the class of a `type`, and give `raw` its plain defaults, so that they are read too."""
    if not isinstance(name, str) or name not in known:
        raise InputError(
            f"'{name}' is not a type of {noun}. {suggest(name, known)} One of your own must be "
            "registered, and imported first."
        )
    fields = known[name].model_fields.items() if isinstance(raw, dict) else ()
    defaults = {
        field.alias or key: field.default
        for key, field in fields
        if type(field.default) in (int, float, str) and raw.get(field.alias or key) is None
    }
    return known[name], raw | defaults if defaults else raw


def register(known: dict[str, Any], name: Any, added: type, noun: str, key: str) -> None:
    """Put a class in a register, under the `name` that it gives as its `key`."""
    if not isinstance(name, str):
        raise InputError(f'Give {added.__name__} a name, as in `{key}: str = "mine"`.')
    if known.get(name, added) is not added and known[name].__module__.startswith("sojourn."):
        raise InputError(f"'{name}' is a built-in {noun}. Give yours another {key}.")
    known[name] = added
