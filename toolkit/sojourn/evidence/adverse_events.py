"""The binomial network meta-analysis of Incerti and Jansen (2019), with class effects."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.event_counts import read_event_counts
from sojourn.errors import InputError, Note, listing
from sojourn.evidence.analysis import Analysis
from sojourn.evidence.bayes.likelihoods import Logistic
from sojourn.evidence.bayes.linear import LinearModel, Parameters
from sojourn.evidence.bayes.priors import half_normal, normal
from sojourn.evidence.duplicates import identical_counts
from sojourn.evidence.identification import about_heterogeneity
from sojourn.evidence.spec import AdverseEventSpec
from sojourn.evidence.treatments import Treatments, named
from sojourn.language.location import at

#: Each kind of log odds has its weak prior, and the report's (appendix G).
_NORMALS = {
    "effect": (normal(0, 2.5), normal(0, np.sqrt(1000))),
    "class": (normal(0, 2.5), normal(0, np.sqrt(1000))),
    "baseline": (normal(-2, 3), normal(0, 10)),
    "study": (normal(-2, 3), normal(0, 100)),
}


class AdverseEvents(Analysis):
    """Events share no parameter. They are sampled together only to compile once."""

    def __init__(self, spec: AdverseEventSpec, folder: Path) -> None:
        self.spec = spec
        with at("counts"):
            every, table = read_event_counts(
                spec.counts.source(folder), spec.counts.columns, **spec.counts.reading()
            )
        self.notes, self.inputs = list(table.findings), {"counts": table.digest}
        known = list(every.event.unique())
        with at("events"):
            self.events = [named(name, known, "event") for name in spec.events or known]
        self.notes += identical_counts(every, self.events)
        self.treatments = Treatments(every.treatment, spec.reference, spec.mixtures)
        self._classes = self._read_classes()
        counts = pd.concat([every[every.event == name] for name in self.events], ignore_index=True)
        room = 2 * len(counts) + len(self.events) * (2 * len(self.treatments.names) + 1)
        self._parameters = Parameters(spec.priors, room)
        #: The rows of the quantities that the posterior keeps, by variable and label.
        self._kept: dict[str, dict[str, Array]] = {kind: {} for kind in _NORMALS}
        self._effects: list[tuple[str, str]] = []
        design = np.zeros((len(counts), 1, room))
        for event, own in counts.groupby("event", sort=False):
            design[own.index, 0] = self._log_odds(str(event), own)
        self.points = counts.rename(columns={"event": "part"})
        self.model = LinearModel(self._parameters, design, Logistic(counts))

    def _read_classes(self) -> dict[str, list[str]]:
        """The reference's effect is 0 by definition, so it is in no class."""
        classes: dict[str, list[str]] = {}
        for name, members in self.spec.classes.items():
            with at("classes", name):
                own = [named(member, self.treatments.names, "treatment") for member in members]
                if twice := [m for m in own if any(m in other for other in classes.values())]:
                    raise InputError(f"{listing(twice)} is in another class too. Keep it in one.")
            classes[name] = [member for member in own if member != self.treatments.reference]
        return classes

    def _normal(self, kind: str, *names: str) -> Array:
        weak, published = _NORMALS[kind]
        (row,) = self._parameters.normal([".".join((kind, *names))], [weak], [published])
        if kind != "effect":
            self._kept[kind][": ".join(names)] = row
        return row

    def _check(self, event: str, studies: list[list[str]], classes: dict[str, list[str]]) -> None:
        treatments, reference = self.treatments, self.treatments.reference
        if not any(reference in arms for arms in studies):
            raise InputError(
                f"No study reports '{event}' for '{reference}', so it has no baseline. Choose "
                "another `reference`, or list the `events` to analyse."
            )
        present = self._present(studies)
        alone = [t for t in treatments.unlinked(treatments.contrasts(studies)) if t in present]
        pooled = treatments.unlinked(treatments.contrasts([*studies, *classes.values()]))
        if apart := [name for name in alone if name in pooled]:
            raise InputError(
                f"The network for '{event}' is disconnected: no chain of studies or classes links "
                f"{listing(apart)} to '{reference}'. Add a study or a class that does, or list the "
                "`events` to analyse."
            )
        if alone:
            text = f"For '{event}', only a class links {listing(alone)} to the reference."
            self.notes.append(Note(text, warning=True))
        if idle := [arms[0] for arms in studies if len(arms) == 1 and arms[0] != reference]:
            text = f"For '{event}', a study of {listing(dict.fromkeys(idle))} has a single arm, "
            self.notes.append(Note(f"{text}which compares nothing.", warning=True))
        if absent := [name for name in treatments.names if name not in present]:
            self.notes.append(Note(f"No study reports '{event}' for {listing(absent)}."))
        if self.spec.heterogeneity == "random":
            doubts = about_heterogeneity(treatments, studies)
            self.notes += [Note(f"For '{event}': {note}", note.warning) for note in doubts]

    def _present(self, studies: list[list[str]]) -> list[str]:
        shares = self.treatments.shares([arm for arms in studies for arm in arms])
        return [self.treatments.names[i] for i in np.flatnonzero(shares.sum(axis=0))]

    def _treatment_effects(self, event: str, studies: list[list[str]]) -> Array:
        """(treatment, parameter)."""
        present, names = self._present(studies), self.treatments.names
        classes = {name: [m for m in own if m in present] for name, own in self._classes.items()}
        classes = {name: members for name, members in classes.items() if len(members) > 1}
        self._check(event, studies, classes)
        effects: dict[str, Array] = {}
        for name, members in classes.items():
            mean = self._normal("class", event, name)
            own = self._parameters.random(
                f"within_class.{event}.{name}", half_normal(1), len(members)
            )
            effects |= dict(zip(members, mean + own, strict=True))
        for name in present[1:]:
            if name not in effects:
                effects[name] = self._normal("effect", event, name)
            self._kept["effect"][f"{event}: {name}"] = effects[name]
            self._effects.append((event, name))
        return np.array([effects.get(name, np.zeros(self._parameters.room)) for name in names])

    def _log_odds(self, event: str, counts: pd.DataFrame) -> Array:
        by_study = counts.reset_index(drop=True).groupby("study", sort=False).treatment
        effects = self._treatment_effects(event, [list(arms) for _, arms in by_study])
        baseline, parameters = self._normal("baseline", event), self._parameters
        rows = np.zeros((len(counts), parameters.room))
        for study, arms in by_study:
            own = self.treatments.shares(list(arms)) @ effects
            if self.spec.heterogeneity == "random":
                own += parameters.between_arms(
                    f"heterogeneity.{event}", half_normal(0.5), len(arms)
                )
            if (is_reference := (arms == self.treatments.reference).to_numpy()).any():
                name = f"baseline_heterogeneity.{event}"
                level = baseline + parameters.random(name, half_normal(1), 1) - own[is_reference]
            else:
                level = self._normal("study", event, str(study)) - own.mean(axis=0)
            rows[arms.index] = level + own
        return rows

    def quantities(self) -> dict[str, tuple[Array, dict[str, Sequence[str]]]]:
        names = {
            "effect": ("effect", "event_treatment"),
            "baseline": ("baseline", "event"),
            "class": ("class_effect", "event_class"),
            "study": ("study_baseline", "event_study"),
        }
        return {
            names[kind][0]: (np.array(list(rows.values())), {names[kind][1]: list(rows)})
            for kind, rows in self._kept.items()
            if rows
        }

    def record(self) -> dict[str, Any]:
        return {
            "kind": "adverse events",
            "treatments": self.treatments.names,
            "mixtures": self.treatments.mixtures,
            "likelihood": "binomial",
            "effects": [list(pair) for pair in self._effects],
        }
