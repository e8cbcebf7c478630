"""Carrying the families and structures that a program has registered to its workers."""

import os
import pickle
import uuid
from contextlib import suppress
from importlib import import_module

#: By kind, the module and the name of each register. They lie in layers above the executor's.
_REGISTERS = {
    "family": ("sojourn.survival.family", "FAMILIES"),
    "structure": ("sojourn.structures.base", "STRUCTURES"),
    "cost": ("sojourn.valuation.base", "COSTS"),
}
_PROGRAM = uuid.uuid4()


def _register(kind: str) -> dict[str, type]:
    module, name = _REGISTERS[kind]
    return getattr(import_module(module), name)


def extensions() -> dict[tuple[str, str], type]:
    """Return the registered classes that are not built in, by kind and name."""
    return {
        (kind, name): extension
        for kind in _REGISTERS
        for name, extension in list(_register(kind).items())
        if not extension.__module__.startswith("sojourn.")
    }


class Registered:
    """This program's registered families and structures, packed for a worker.

    One that cannot be pickled matters only to a task that names it.
    """

    def __init__(self) -> None:
        import cloudpickle

        self._origin, self._packed = (_PROGRAM, os.getpid()), dict[tuple[str, str], bytes]()
        self._classes: dict[tuple[str, str], type] | None = None
        for key, extension in extensions().items():
            with suppress(Exception):
                # Older pydantic cannot unpickle a structure whose validator is not yet built.
                if hasattr(extension, "model_rebuild"):
                    extension.model_rebuild()
                self._packed[key] = cloudpickle.dumps(extension)

    def install(self) -> None:
        """Register the classes in a worker, in place of any that an earlier program sent."""
        if self._origin == (_PROGRAM, os.getpid()):
            return
        if self._classes is None:
            classes = {}
            for key, packed in self._packed.items():
                with suppress(Exception):
                    classes[key] = pickle.loads(packed)
            self._classes = classes
        for kind, name in _installed.keys() - self._classes.keys():
            if _register(kind).get(name) is _installed.pop((kind, name), None):
                _register(kind).pop(name, None)
        for (kind, name), extension in self._classes.items():
            _register(kind)[name] = _installed[kind, name] = extension


#: In a worker, what programs have sent. What it registered by its own imports is left alone.
_installed: dict[tuple[str, str], type] = {}
