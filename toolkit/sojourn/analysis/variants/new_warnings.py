"""The warnings that a model's variants add to those of its base case."""

import re
from collections.abc import Iterable, Iterator, Mapping

from sojourn.analysis.model_run import ModelRun
from sojourn.errors import Note, count
from sojourn.notes.values import Slip

#: A warning's structure, or "" if it is about the inputs, and the warning without its particulars.
Kind = tuple[str, str]


def _kind(structure: str, note: Note) -> Kind:
    if isinstance(note, Slip):
        return structure, note.text
    text = note.text
    if structure:
        return structure, re.split(r"[(\d]| for '", text)[0]
    # What is quoted names the input, so only the figures around it are particulars.
    return "", re.sub(r"(`.*?`|(?<!\w)'.*?')|\(.*?\)|\d[\d.,]*", lambda found: found[1] or "", text)


def warnings_of(
    inputs: Iterable[Note], model_run: ModelRun, results: Mapping[str, Iterable[Note]]
) -> dict[Kind, str]:
    """`results` are the notes on each structure that was solved."""
    notes = [("", note) for note in inputs]
    notes += [
        (name, Note(f"it was not run. {why}", True)) for name, why in model_run.failures.items()
    ]
    notes += [
        (name, note) for name, selector in model_run.selectors.items() for note in selector.notes
    ]
    notes += [(name, note) for name, found in results.items() for note in found]
    return {_kind(name, note): note.text for name, note in notes if note.warning}


class VariantWarnings:
    """`said` are the base case's."""

    def __init__(self, said: Iterable[Kind]) -> None:
        self._said = set(said)
        self._found: dict[str, list[str]] = {}

    def new_in(
        self,
        model_run: ModelRun,
        results: Mapping[str, Iterable[Note]],
        has_idle_inputs: bool = True,
    ) -> dict[Kind, str]:
        found = warnings_of(model_run.input_notes(has_idle_inputs), model_run, results)
        return {kind: text for kind, text in found.items() if kind not in self._said}

    def add(self, label: str, warnings: Mapping[Kind, str]) -> None:
        """`label` names the variant, as in "the scenario 'cheap'"."""
        for (name, kind), text in warnings.items():
            self._found.setdefault(kind, []).append(f"In {label}{', ' * bool(name)}{name}: {text}")

    def say(self, text: str) -> None:
        """Give a warning about a variant as a whole."""
        self._found[text] = [text]

    def notes(self) -> Iterator[Note]:
        """Of each kind, the first."""
        for first, *others in self._found.values():
            more = f" ({count(len(others), 'more warning')} like this.)" if others else ""
            yield Note(first + more, warning=True)
