"""The multi-state network meta-analysis of Jansen, Incerti and Trikalinos (2023)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn._utils.units import length
from sojourn.data.published import PublishedCurve, read_curves
from sojourn.errors import InputError, Note, listing
from sojourn.evidence import identification
from sojourn.evidence.analysis import Analysis, quantiles
from sojourn.evidence.arms import Arm, about_arms, arms_of, likelihood_of
from sojourn.evidence.bayes.likelihoods import Conditional
from sojourn.evidence.bayes.sampling import Chains
from sojourn.evidence.counts import STEPS
from sojourn.evidence.design import Design
from sojourn.evidence.duplicates import identical_curves
from sojourn.evidence.polynomials import ENDPOINTS
from sojourn.evidence.spec import MultiStateSpec
from sojourn.evidence.treatments import Treatments, named
from sojourn.language.cases import EVERYONE, Case
from sojourn.language.fields import Context, expression
from sojourn.language.location import at
from sojourn.language.scope import Scope

#: How many steps the longest curve has, unless the file says otherwise; and the most it may have.
_FEWEST, _MOST, _LIMIT = 18, 120, 3000
_RECOUNTED = {
    "published": "The published likelihood counts each patient up to three times in an interval, "
    "so its intervals are too narrow. `chained` does not.",
    "multinomial": "The multinomial likelihood takes repeated counts of the same patients to be "
    "independent, and OS after the end of PFS to be of progressed patients. `chained` does not.",
}


class MultiState(Analysis):
    def __init__(self, spec: MultiStateSpec, folder: Path) -> None:
        self.spec = spec
        published = read_curves(spec.curves.keys(folder), spec.at_risk.keys(folder), spec.unit)
        self.notes, self.inputs = list(published.notes), published.inputs
        every = arms_of(published, self.notes)
        arms = self._of_studies(every, spec.studies, "studies")
        self.follow_up = max(
            max(curve.drawn_until, curve.end) for arm in arms for curve in arm.curves.values()
        )
        with at("interval"):
            self.step = self._step()
        arms = self._long_enough(arms)
        self.treatments = Treatments(
            (arm.treatment for arm in arms),
            spec.reference,
            spec.mixtures,
            unused={arm.treatment for arm in every} - {arm.treatment for arm in arms},
        )
        each = [[a for a in arms if a.study == s] for s in dict.fromkeys(a.study for a in arms)]
        self.studies = [study for study in each if len(study) > 1]
        own = [arm for arm in arms if arm.treatment == self.treatments.reference]
        with at("baseline"):
            self.pooled = self._of_studies(own, spec.baseline.studies, "studies")
        identification.check_links(spec, self.treatments, self.studies)
        identification.check_baseline(self.treatments.reference, self.pooled)
        self.design = Design(spec, self.treatments, self.studies, self.pooled, self.step)
        self.model = self.design.model
        identification.check_information(self.model)
        self.points = self._points()
        self.notes += [*about_arms(arms), *identical_curves(arms), *self._remarks(arms)]
        if spec.likelihood in _RECOUNTED:
            self.caveats = [Note(_RECOUNTED[spec.likelihood], warning=True)]

    def _of_studies(self, arms: list[Arm], names: list[str] | None, key: str) -> list[Arm]:
        known = dict.fromkeys(arm.study for arm in arms)
        with at(key):
            chosen = {named(name, known, "such study as") for name in names or known}
        return [arm for arm in arms if arm.study in chosen]

    def _step(self) -> float:
        spec, steps = self.spec, STEPS[self.spec.likelihood]
        if spec.interval is None:
            month = length("month", spec.unit)
            return float(np.clip(month, self.follow_up / _MOST, self.follow_up / _FEWEST))
        given = expression(spec.interval, Context(unit=spec.unit), (), duration=True)
        step = float(Scope(Case("", EVERYONE), {}, {}, 1.0).value(given)) / steps
        if not self.follow_up / _LIMIT <= step <= self.follow_up / steps:
            raise InputError(
                f"The longest curve lasts {self.follow_up:g} {spec.unit}, so this must be between "
                f"{steps * self.follow_up / _LIMIT:.3g} and that."
            )
        return step

    def _long_enough(self, arms: list[Arm]) -> list[Arm]:
        least = self.step * (2 if self.spec.likelihood == "multinomial" else 1)

        def is_short(curve: PublishedCurve) -> bool:
            return curve.end < least * (1 - 1e-9)

        if short := [c.key for arm in arms for c in arm.curves.values() if is_short(c)]:
            text = f"These end within {least:.3g} {self.spec.unit}, and are left out: "
            self.notes.append(Note(f"{text}{listing(short)}.", warning=True))
        arms = [
            replace(arm, curves={e: c for e, c in arm.curves.items() if not is_short(c)})
            for arm in arms
        ]
        return [arm for arm in arms if arm.curves]

    def _remarks(self, arms: Sequence[Arm]) -> Iterator[Note]:
        spec, used = self.spec, {id(arm) for arm in self.design.arms}
        if idle := [arm.study for arm in arms if id(arm) not in used]:
            yield Note(f"{listing(idle)}: a single arm compares nothing, and is left out.", True)
        if lacking := [
            s[0].study for s in self.studies if len({e for a in s for e in a.curves}) < 2
        ]:
            yield Note(
                f"{listing(lacking)}: with one endpoint, the hazards that it cannot give are taken "
                "to be like those of the studies that have both."
            )
        if self.studies and not any(own.effects for _, own in spec.transitions):
            yield Note("No transition has `effects`, so all treatments are alike.", warning=True)
        if spec.heterogeneity == "random":
            names = [[arm.treatment for arm in study] for study in self.studies]
            yield from identification.about_heterogeneity(self.treatments, names)
        elif any(own.random for _, own in spec.transitions):
            yield Note("`random` has no effect without `heterogeneity: random`.", warning=True)

    def _labels(self, places: Array) -> dict[str, Array]:
        arms = self.design.arms
        in_network = len(arms) - len(self.pooled)
        return {
            "part": np.where(places < in_network, "network", "baseline"),
            "study": np.array([arm.study for arm in arms])[places],
            "treatment": np.array([arm.treatment for arm in arms])[places],
        }

    def _points(self) -> pd.DataFrame:
        points, counts = self.model.likelihood.points, self.model.likelihood.counts.astype(int)
        columns = {
            **self._labels(points.arm.to_numpy(int)),
            "endpoint": points.endpoint,
            "start": points.start * self.step,
            "end": points.end * self.step,
            "patients": counts.sum(axis=1),
            "event_free": counts[:, 0],
        }
        if self.spec.likelihood == "multinomial":
            columns["progressed"] = np.where(points.endpoint == "both", counts[:, 1], np.nan)
        return pd.DataFrame(columns)

    def quantities(self) -> dict[str, tuple[Array, dict[str, Sequence[str]]]]:
        design, names = self.design, self.design.polynomials.names
        (affected,) = np.nonzero(design.effects.any(axis=(0, 2)))
        labels: dict[str, Sequence[str]] = {"treatment": self.treatments.names[1:]}
        labels["affected"] = [names[i] for i in affected]
        studies = [study[0].study for study in self.studies]
        return {
            "effect": (design.effects[1:, affected], labels),
            "baseline": (design.baseline, {"coefficient": names}),
            "study_baseline": (design.levels, {"study": studies, "coefficient": names}),
        }

    def record(self) -> dict[str, Any]:
        return {
            "kind": "multi-state",
            "treatments": self.treatments.names,
            "mixtures": self.treatments.mixtures,
            "unit": self.spec.unit,
            "follow_up": self.follow_up,
            "likelihood": self.spec.likelihood,
            "step": self.step,
            "powers": dict(self.design.polynomials.powers),
        }

    def tables(self, chains: Chains) -> dict[str, pd.DataFrame]:
        """Each arm's curves as they were read, and as they are fitted."""
        arms, likelihood = self.design.arms, self.model.likelihood
        if not isinstance(likelihood, Conditional):
            likelihood = likelihood_of(arms, "chained", self.design.polynomials, self.step)
        assert isinstance(likelihood, Conditional)
        theta = chains.theta.reshape(-1, self.model.size)
        theta = theta[:: max(len(theta) // 1000, 1)]
        observed, fitted = [], []
        for i, arm in enumerate(arms):
            labels = {key: own[0] for key, own in self._labels(np.array([i])).items()}
            curves = np.exp(likelihood.curves(self.model.quantities(self.model.design[i], theta)))
            time = np.arange(curves.shape[-1]) * self.step
            for endpoint, curve in arm.curves.items():
                own, within = labels | {"endpoint": endpoint}, time < curve.end + self.step
                band = quantiles(curves[:, ENDPOINTS.index(endpoint), within])
                fitted.append(pd.DataFrame({**own, "time": time[within], **band}))
                columns = {
                    "time": curve.time,
                    "survival": curve.survival,
                    "sloped": curve.is_sloped,
                }
                observed.append(pd.DataFrame({**own, **columns, "patients": curve.at_risk[0]}))
        frames = {"observed": observed, "fitted": fitted}
        return {name: pd.concat(own, ignore_index=True) for name, own in frames.items()}
