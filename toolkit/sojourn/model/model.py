"""A decision problem, described once."""

import hashlib
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self

from sojourn.data.text import decode
from sojourn.errors import InputError, ModelWarning, suggest
from sojourn.files import read_bytes
from sojourn.language.document import Document, from_python, from_yaml
from sojourn.model.bundled import find_model
from sojourn.model.definition import Definition
from sojourn.model.estimation import Estimation
from sojourn.model.results import Results
from sojourn.model.run import Progress, run
from sojourn.model.solving.runner import Request
from sojourn.structures.base import ENGINES


class Model:
    """Takes the keys of a model file as arguments. Files are found from the working folder."""

    def __init__(self, /, **keys: Any) -> None:
        self._read(Document(from_python(keys)), Path())

    @classmethod
    def _of(cls, document: Document, folder: Path) -> Self:
        model = cls.__new__(cls)
        model._read(document, folder)
        return model

    def _read(self, document: Document, folder: Path) -> None:
        with document.located():
            self._definition = Definition(document, folder)
        self._estimation = Estimation(self._definition)

    def __repr__(self) -> str:
        return (
            f"<Model '{self.title}': {', '.join(self.strategies)} by {', '.join(self.structures)}>"
        )

    @property
    def title(self) -> str:
        return self._definition.spec.title

    @property
    def strategies(self) -> list[str]:
        return list(self._definition.strategies)

    @property
    def structures(self) -> list[str]:
        return list(self._definition.spec.structures)

    def run(
        self,
        draws: int = 1000,
        seed: int = 1,
        *,
        structures: Sequence[str] | None = None,
        engine: str | None = None,
        patients: int | None = None,
        per_patient: bool = False,
        histories: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Results:
        """Run the structures on the same draws; `draws=0` is one draw, at the point estimates.

        `engine` and `patients` override the structures' own. A microsimulation keeps each patient's
        totals if `per_patient`, and their stays too if `histories`.
        Results do not depend on `threads`.
        `progress` is called with what is being worked on and the share of the run that is done.
        """
        draws, seed = _whole("draws", draws, 0), _whole("seed", seed, 0)
        threads = _default_threads() if threads is None else _whole("threads", threads, 1)
        if engine is not None and (not isinstance(engine, str) or engine not in ENGINES):
            raise InputError(f"'{engine}' is not an engine. {suggest(engine, ENGINES)}")
        patients = None if patients is None else _whole("patients", patients, 2)
        request = Request(engine, patients, bool(per_patient), bool(histories))
        if progress is not None and not callable(progress):
            raise InputError("progress must be a function of a label and the share done.")
        asked = [structures] if isinstance(structures, str) else structures
        names = self.structures if asked is None else list(dict.fromkeys(asked))
        for name in names or [""]:
            if name not in self.structures:
                raise InputError(
                    f"The model has no structure '{name}'. {suggest(name, self.structures)}"
                )
        with self._definition.document.located():
            results = run(
                self._estimation, names, draws, seed, request, threads, progress or _quiet
            )
        for note in results.notes:
            if note.warning:
                warnings.warn(note.text, ModelWarning, stacklevel=2)
        return results


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def _default_threads() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(asked), 1) if asked.isdecimal() else min(os.cpu_count() or 1, 8)


def _quiet(task: str, share: float) -> None:
    pass


def load(source: str | PathLike[str]) -> Model:
    """Read a model file, or a bundled model by name."""
    path = find_model(source)
    raw = read_bytes(path)
    document = from_yaml(decode(raw, str(path))[0], str(path))
    return Model._of(replace(document, digest=hashlib.sha256(raw).hexdigest()), path.parent)
