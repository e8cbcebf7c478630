"""The binomial network meta-analysis of Incerti and Jansen (2019), with class effects."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.event_counts import read_event_counts
from sojourn.errors import InputError, Note, listing
from sojourn.evidence.analysis import NetworkAnalysis
from sojourn.evidence.bayes.likelihoods import Logistic
from sojourn.evidence.bayes.linear import LinearModel, ParameterBuilder
from sojourn.evidence.bayes.priors import half_normal, normal
from sojourn.evidence.duplicates import identical_counts
from sojourn.evidence.identification import about_heterogeneity
from sojourn.evidence.spec import AdverseEventSpec
from sojourn.evidence.treatments import NetworkTreatments, named
from sojourn.language.location import at

#: For each kind of log odds: the weak prior, and that of the report's appendix G.
_NORMALS = {
    "effect": (normal(0, 2.5), normal(0, np.sqrt(1000))),
    "class": (normal(0, 2.5), normal(0, np.sqrt(1000))),
    "baseline": (normal(-2, 3), normal(0, 10)),
    "study": (normal(-2, 3), normal(0, 100)),
}


class AdverseEventAnalysis(NetworkAnalysis):
    """A network of adverse-event counts, as a linear model of each arm's log odds.

    Events share no parameter. They are sampled together only to compile once.
    """

    def __init__(self, spec: AdverseEventSpec, folder: Path) -> None:
        self.spec = spec
        with at("counts"):
            all_counts, table = read_event_counts(
                spec.counts.source(folder), spec.counts.columns, **spec.counts.reading()
            )
        self.notes, self.inputs = list(table.findings), {"counts": table.digest}
        known = list(all_counts.event.unique())
        with at("events"):
            self.events = [named(name, known, "event") for name in spec.events or known]
        self.notes += identical_counts(all_counts, self.events)
        self.treatments = NetworkTreatments(all_counts.treatment, spec.reference, spec.mixtures)
        self._classes = self._read_classes()
        by_event = [all_counts[all_counts.event == name] for name in self.events]
        counts = pd.concat(by_event, ignore_index=True)
        room = 2 * len(counts) + len(self.events) * (2 * len(self.treatments.names) + 1)
        self._parameters = ParameterBuilder(spec.priors, room)
        #: The rows of the quantities that the posterior keeps, by variable and label.
        self._kept: dict[str, dict[str, Array]] = {kind: {} for kind in _NORMALS}
        self._effects: list[tuple[str, str]] = []
        design = np.zeros((len(counts), 1, room))
        for event, event_counts in counts.groupby("event", sort=False):
            design[event_counts.index, 0] = self._log_odds(str(event), event_counts)
        self.points = counts.rename(columns={"event": "part"})
        self.model = LinearModel(self._parameters, design, Logistic(counts))

    def _read_classes(self) -> dict[str, list[str]]:
        """Read each class's members. The reference's effect is 0, so it is in no class."""
        classes: dict[str, list[str]] = {}
        for name, members in self.spec.classes.items():
            with at("classes", name):
                names = [named(member, self.treatments.names, "treatment") for member in members]
                taken = set().union(*classes.values())
                if twice := [member for member in names if member in taken]:
                    raise InputError(f"{listing(twice)} is in another class too. Keep it in one.")
            classes[name] = [member for member in names if member != self.treatments.reference]
        return classes

    def _normal(self, kind: str, *names: str) -> Array:
        """Add a log odds with a normal prior, and return its row."""
        weak, published = _NORMALS[kind]
        (row,) = self._parameters.normal([".".join((kind, *names))], [weak], [published])
        if kind != "effect":
            self._kept[kind][": ".join(names)] = row
        return row

    def _check(self, event: str, studies: list[list[str]], classes: dict[str, list[str]]) -> None:
        """Refuse an event with no baseline or a disconnected network, and note weak links."""
        treatments, reference = self.treatments, self.treatments.reference
        if not any(reference in arms for arms in studies):
            raise InputError(
                f"No study reports '{event}' for '{reference}', so it has no baseline. Choose "
                "another `reference`, or list the `events` to analyse."
            )
        present = self._present(studies)
        contrasts = treatments.contrasts(studies)
        unlinked = [name for name in treatments.unlinked(contrasts) if name in present]
        unlinked_by_class = treatments.unlinked(treatments.contrasts([*studies, *classes.values()]))
        if disconnected := [name for name in unlinked if name in unlinked_by_class]:
            raise InputError(
                f"The network for '{event}' is disconnected: no chain of studies or classes links "
                f"{listing(disconnected)} to '{reference}'. Add a study or a class that does, or "
                "list the `events` to analyse."
            )
        if unlinked:
            text = f"For '{event}', only a class links {listing(unlinked)} to the reference."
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
        """List the treatments that these studies give, alone or in a mixture."""
        shares = self.treatments.shares([arm for arms in studies for arm in arms])
        return [self.treatments.names[i] for i in np.flatnonzero(shares.sum(axis=0))]

    def _treatment_effects(self, event: str, studies: list[list[str]]) -> Array:
        """Add one event's treatment effects, and return their rows as (treatment, parameter)."""
        present, names = self._present(studies), self.treatments.names
        classes = {}
        for name, members in self._classes.items():
            if len(reported := [member for member in members if member in present]) > 1:
                classes[name] = reported
        self._check(event, studies, classes)
        effects: dict[str, Array] = {}
        for name, members in classes.items():
            mean = self._normal("class", event, name)
            spread = f"within_class.{event}.{name}"
            deviations = self._parameters.random(spread, half_normal(1), len(members))
            effects |= dict(zip(members, mean + deviations, strict=True))
        for name in present[1:]:
            if name not in effects:
                effects[name] = self._normal("effect", event, name)
            self._kept["effect"][f"{event}: {name}"] = effects[name]
            self._effects.append((event, name))
        return np.array([effects.get(name, np.zeros(self._parameters.room)) for name in names])

    def _log_odds(self, event: str, counts: pd.DataFrame) -> Array:
        """Add one event's parameters, and return its arms' log odds as (arm, parameter)."""
        by_study = counts.reset_index(drop=True).groupby("study", sort=False).treatment
        effects = self._treatment_effects(event, [list(arms) for _, arms in by_study])
        baseline, parameters = self._normal("baseline", event), self._parameters
        rows = np.zeros((len(counts), parameters.room))
        for study, arms in by_study:
            arm_effects = self.treatments.shares(list(arms)) @ effects
            if self.spec.heterogeneity == "random":
                spread = f"heterogeneity.{event}"
                arm_effects += parameters.between_arms(spread, half_normal(0.5), len(arms))
            if (is_reference := (arms == self.treatments.reference).to_numpy()).any():
                deviation = parameters.random(f"baseline_heterogeneity.{event}", half_normal(1), 1)
                level = baseline + deviation - arm_effects[is_reference]
            else:
                level = self._normal("study", event, str(study)) - arm_effects.mean(axis=0)
            rows[arms.index] = level + arm_effects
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
