"""The warnings that a model's variants add to those of its base case."""

import re
from collections.abc import Iterable, Iterator, Mapping

from sojourn.analysis.model_run import ModelRun
from sojourn.errors import Note, count
from sojourn.notes.values import ValueWarning

#: A warning's structure, or "" if it is about the inputs, and the warning without its particulars.
WarningKind = tuple[str, str]


def _kind(structure: str, note: Note) -> WarningKind:
    """Strip a warning of its particulars, so that a repeat with other figures is known again."""
    if isinstance(note, ValueWarning):
        return structure, note.text
    text = note.text
    if structure:
        return structure, re.split(r"[(\d]| for '", text)[0]
    # What is quoted names the input, so only the figures around it are particulars.
    return "", re.sub(r"(`.*?`|(?<!\w)'.*?')|\(.*?\)|\d[\d.,]*", lambda match: match[1] or "", text)


def warnings_of(
    inputs: Iterable[Note], model_run: ModelRun, results: Mapping[str, Iterable[Note]]
) -> dict[WarningKind, str]:
    """Collect a run's warnings by kind, from the notes on its `inputs` and its `results`."""
    notes = [("", note) for note in inputs]
    for name, why in model_run.failures.items():
        notes.append((name, Note(f"it was not run. {why}", True)))
    for name, selector in model_run.selectors.items():
        notes += [(name, note) for note in selector.notes]
    notes += [(name, note) for name in results for note in results[name]]
    return {_kind(name, note): note.text for name, note in notes if note.warning}


class VariantWarnings:
    """The warnings that variants give and the base case did not. `said` are the base case's."""

    def __init__(self, said: Iterable[WarningKind]) -> None:
        self._said = set(said)
        self._found: dict[str, list[str]] = {}

    def new_in(
        self,
        model_run: ModelRun,
        results: Mapping[str, Iterable[Note]],
        has_idle_inputs: bool = True,
    ) -> dict[WarningKind, str]:
        """Find the warnings of a variant that the base case did not give."""
        warnings = warnings_of(model_run.input_notes(has_idle_inputs), model_run, results)
        return {kind: text for kind, text in warnings.items() if kind not in self._said}

    def add(self, label: str, warnings: Mapping[WarningKind, str]) -> None:
        """Keep a variant's warnings. `label` names it, as in "the scenario 'cheap'"."""
        for (name, kind), text in warnings.items():
            self._found.setdefault(kind, []).append(f"In {label}{', ' * bool(name)}{name}: {text}")

    def say(self, text: str) -> None:
        """Give a warning about a variant as a whole."""
        self._found[text] = [text]

    def notes(self) -> Iterator[Note]:
        """Yield the first warning of each kind, with a count of the others."""
        for first, *others in self._found.values():
            more = f" ({count(len(others), 'more warning')} like this.)" if others else ""
            yield Note(first + more, warning=True)
