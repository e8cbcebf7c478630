"""The rule applied to one structure: first the curves that settle PFS, then the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from sojourn.analysis.selection.implied import implied
from sojourn.analysis.selection.rule import WITHIN_BAND, Belief, Verdict
from sojourn.errors import InputError, Note, listing, suggest
from sojourn.estimation.curves import Curves
from sojourn.estimation.draws import Draws, FamilyChoices
from sojourn.estimation.fitted_curve import FittedCurve, in_words
from sojourn.estimation.fitted_model import FittedModel
from sojourn.estimation.observed import by_strategy, observed_sample
from sojourn.language.location import LocatedInputError, at
from sojourn.simulation.strategy_model import StructureSetup
from sojourn.specification.analysis_spec import SelectionSpec
from sojourn.specification.definition import Definition
from sojourn.survival.band import ConfidenceBand

COLUMNS = ["structure", "endpoint", "candidate", "within_band", "landmark_miss", "criterion"]
COLUMNS += ["chosen", "reason"]
MAX_CANDIDATES = 2500


@dataclass(frozen=True)
class Mark:
    endpoint: str
    strategy: str
    time: float
    low: float
    high: float


def settings(definition: Definition) -> tuple[float, list[Mark]]:
    """The share of times that must be within the band, and the landmarks."""
    spec, marks = definition.spec.selection or SelectionSpec(), []
    with at("selection", "within_band", rooted=True):
        needed = WITHIN_BAND if spec.within_band is None else definition.fixed(spec.within_band)
        if not 0 <= needed <= 1:
            raise InputError("It is a share from 0 to 1, such as 0.85.")
    for i, own in enumerate(spec.landmarks):
        with at("selection", "landmarks", i, rooted=True):
            time, (low, high) = definition.fixed(own.at), map(definition.fixed, own.between)
            strategy = own.strategy or definition.strategies[0]
            if strategy not in definition.strategies:
                hint = suggest(strategy, definition.strategies)
                raise LocatedInputError(f"'{strategy}' is not a strategy. {hint}", "strategy")
            if not 0 <= low <= high <= 1:
                raise LocatedInputError(
                    "Give two shares, the lower first, as in [0.05, 0.15].", "between"
                )
            if time <= 0:
                raise LocatedInputError("It must be above 0.", "at")
            marks.append(Mark(own.endpoint, strategy, time, low, high))
    return needed, marks


def selected(estimation: FittedModel, structure: str) -> "Selector":
    return estimation.once(("selection", structure), lambda: Selector(estimation, structure))


class Selector:
    def __init__(self, estimation: FittedModel, structure: str) -> None:
        self.estimation, self.structure = estimation, structure
        self.definition, self._draws = estimation.definition, Draws(estimation, 0, 0)
        self._needed, self._marks = settings(self.definition)
        self.families: dict[str, str] = {}
        self.notes: list[Note] = []
        self._rows: list[dict[str, Any]] = []
        with at("structures", structure, rooted=True), np.errstate(all="ignore"):
            spec, states = (
                self.definition.spec.structures[structure],
                self.definition.states(structure),
            )
            for stage in spec.selection_stages(states, self.definition.margins(structure)):
                alone = list(stage.curves or ()) if stage.is_judged_alone else []
                self._choose(stage.endpoints, self._open(stage.curves), alone)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=COLUMNS)

    def _setup(self, families: FamilyChoices) -> StructureSetup:
        return StructureSetup(self.definition, self._draws, self.structure, "cohort", families)

    def _open(self, names: Sequence[str] | None) -> list[FittedCurve]:
        """The fits behind some curves, or behind the whole structure, that are not yet chosen."""
        fits: dict[str, FittedCurve] = {}
        setup = self._setup(self.families)
        for case in self.definition.estimates:
            patients = self.definition.population.typical(case)
            curves = Curves(self.definition, self._draws, patients, slice(None), self.families)
            for name in names or ():
                curves.curve(name)
            fits |= (setup.build(patients, slice(None)) if names is None else curves).fits
        return [own for name, own in fits.items() if name not in self.families]

    def _choose(self, endpoints: Sequence[str], fits: list[FittedCurve], curve: list[str]) -> None:
        sizes = [own.options for own in fits]
        if (count := prod(sizes)) > MAX_CANDIDATES:
            raise InputError(
                f"The families of {listing(own.name for own in fits)} have {count:,} combinations, "
                f"and `selection` can judge {MAX_CANDIDATES:,}. List fewer."
            )
        places = np.indices(sizes).reshape(len(sizes), count)
        side_by_side = {
            own.name: index for own, index in zip(fits, places, strict=True) if own.options > 1
        }
        setup = self._setup({**self.families, **side_by_side})
        solved, bands, beliefs = np.ones(count, bool), {}, []
        for endpoint in endpoints:
            samples = by_strategy(observed_sample(self.estimation, endpoint))
            for strategy in self.definition.strategies:
                marks = [m for m in self._marks if (m.endpoint, m.strategy) == (endpoint, strategy)]
                band = ConfidenceBand.of(samples[strategy]) if strategy in samples else None
                times = np.r_[[own.time for own in marks], band.time if band else []]
                if not len(times):
                    continue
                survival = implied(setup, strategy, endpoint, times, count, curve)
                solved &= np.isfinite(survival).all(axis=0)
                words = f"{endpoint.upper()} on '{strategy}'"
                if band and (band.upper > band.lower).any():
                    bands[words] = band.share_inside(survival[len(marks) :])
                beliefs += [
                    Belief(
                        f"{words} at {own.time:g} {self.definition.unit}", own.low, own.high, row
                    )
                    for own, row in zip(marks, survival, strict=False)
                ]
        each = [[own.with_option(i) for i in range(own.options)] for own in fits]
        candidates = [[own[i] for own, i in zip(each, column, strict=True)] for column in places.T]
        scores = np.array([sum(own.score for own in candidate) for candidate in candidates], float)
        criterion = " + ".join(dict.fromkeys(own.spec.criterion for own in fits))
        verdict = Verdict(solved, bands, beliefs, scores, criterion, self._needed)
        self.families |= {own.name: own.family for own in candidates[verdict.chosen]}
        self._record(", ".join(endpoints), fits, candidates, scores, verdict)

    def _record(
        self,
        endpoint: str,
        fits: list[FittedCurve],
        candidates: list[list[FittedCurve]],
        scores: np.ndarray,
        verdict: Verdict,
    ) -> None:
        labels = {"structure": self.structure, "endpoint": endpoint}
        names = ["; ".join(f"{own.name}: {own.family}" for own in one) for one in candidates]
        for i in sorted(range(len(names)), key=lambda i: (i != verdict.chosen, scores[i])):
            self._rows.append(
                {
                    **labels,
                    "candidate": names[i] or "as given",
                    "within_band": verdict.within_band[i],
                    "landmark_miss": verdict.landmark_miss[i],
                    "criterion": scores[i] if fits else np.nan,
                    "chosen": i == verdict.chosen,
                    "reason": verdict.reasons[i],
                }
            )
        failures = {
            f"{own.name}: {label}": f"In {in_words(arm)}, {why}"
            for own in fits
            for arm, group in own.groups.items()
            for label, why in group.ranking.failures.items()
        }
        self._rows += (
            {**labels, "candidate": name, "chosen": False, "reason": why}
            for name, why in failures.items()
        )
        self.notes += (
            Note(f"judging {endpoint.upper()}, {text}.", warning=True)
            for text in verdict.concessions
        )
