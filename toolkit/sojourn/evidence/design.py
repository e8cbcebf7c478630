"""The multi-state network as a linear model: studies, treatment effects and the baseline."""

from collections.abc import Sequence

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.errors import InputError
from sojourn.evidence.arms import Arm, endpoints_of, event_times, likelihood_of
from sojourn.evidence.bayes.linear import LinearModel, ParameterBuilder
from sojourn.evidence.bayes.priors import half_normal, normal
from sojourn.evidence.polynomials import TRANSITIONS, Polynomials
from sojourn.evidence.spec import MultiStateSpec, TransitionSpec
from sojourn.evidence.treatments import NetworkTreatments
from sojourn.language.location import LocatedInputError

#: Weak standard deviations of a transition's three centred terms, in log hazard.
_WEAK_HAZARD = dict(zip(TRANSITIONS, ((2, 1.5, 1), (1.5, 0.5, 0.5), (2, 1, 0.5)), strict=True))
_WEAK_EFFECT = (2, 1, 1)
_WEAK_SPREAD = (0.5, 0.25, 0.25)
#: The weak priors' central hazards, as events in the typical time to a PFS event.
_TYPICAL = dict(zip(TRANSITIONS, (0.7, 0.07, 0.4), strict=True))
#: Variances in Jansen et al. (2023), equations 8 and 10. The deaths had no third term there.
_PUBLISHED = {
    "study": ((1000, 100, 10), (1000, 1000, 10), (1000, 1000, 10)),
    "baseline": ((1000, 100, 100), (1000, 1000, 100), (1000, 1000, 100)),
    "effect": ((100, 10, 10),) * 3,
}


def random_effects(spec: MultiStateSpec) -> dict[str, list[str]]:
    """List the effects that vary between studies, by transition.

    Unless the file says which, it is the first effect, as in the paper.
    """
    transitions: dict[str, TransitionSpec] = dict(spec.transitions)
    stated = [name for name in TRANSITIONS if transitions[name].random]
    if spec.heterogeneity == "fixed":
        return {}
    if stated:
        return {name: transitions[name].random or [] for name in stated}
    first = next((name for name in TRANSITIONS if transitions[name].effects), None)
    if first is None:
        raise LocatedInputError("There are no `effects` to vary between studies.", "heterogeneity")
    return {first: sorted(transitions[first].effects)[:1]}


class NetworkDesign:
    """The linear model of a multi-state network, and the rows of its effects and baselines.

    The likelihood's arms are those of `studies`, then those of `pooled` once more.
    """

    def __init__(
        self,
        spec: MultiStateSpec,
        treatments: NetworkTreatments,
        studies: Sequence[Sequence[Arm]],
        pooled: Sequence[Arm],
        step: float,
    ) -> None:
        self._spec, self._treatments = spec, treatments
        self.arms = [*(arm for study in studies for arm in study), *pooled]
        powers = {name: transition.powers for name, transition in spec.transitions}
        self.polynomials = Polynomials(powers)
        width = len(self.polynomials.names)
        room = width * (2 * len(self.arms) + len(treatments.names) + 1)
        self._parameters = ParameterBuilder(spec.priors, room)
        distinct = list({id(arm): arm for arm in self.arms}.values())
        times = [event_times(distinct, endpoint, step) for endpoint in ("pfs", "pfs", "os")]
        self._typical_time = float(np.average(times[0][0], weights=times[0][1]))
        self._centring = {
            name: self.polynomials.centring(name, *events)
            for name, events in zip(TRANSITIONS, times, strict=True)
        }
        #: The treatments' effects, as (treatment, coefficient, parameter).
        self.effects = np.array([self._effect(name) for name in treatments.names])
        #: The pooled hazards of the reference, as (coefficient, parameter).
        self.baseline = np.concatenate([self._hazard("baseline", name) for name in TRANSITIONS])
        rows = [*self._studies(studies), *self._pooled(len(pooled))]
        likelihood = likelihood_of(self.arms, spec.likelihood, self.polynomials, step)
        self.model = LinearModel(self._parameters, np.array(rows), likelihood)

    def _hazard(self, kind: str, transition: str, label: str = "") -> Array:
        """Add the coefficients of a transition's log hazard, in a study or in the baseline."""
        centring, spread = self._centring[transition]
        names = self.polynomials.coefficients(transition)
        means = (np.log(_TYPICAL[transition] / self._typical_time), 0, 0)
        sds = np.array(_WEAK_HAZARD[transition][: len(names)]) / spread
        variances = _PUBLISHED[kind][TRANSITIONS.index(transition)]
        return self._parameters.normal(
            [f"{kind}.{transition}.{name}{label}" for name in names],
            [normal(mean, sd) for mean, sd in zip(means, sds, strict=False)],
            [normal(0, np.sqrt(variance)) for variance in variances],
            centring,
        )

    def _affected(self, transition: str) -> tuple[list[int], Array]:
        """Find the coefficients with effects, and a centring that leaves the others alone."""
        effects = getattr(self._spec.transitions, transition).effects
        names = self.polynomials.coefficients(transition)
        places = [i for i, name in enumerate(names) if name in effects]
        centring = self._centring[transition][0][np.ix_(places, places)]
        return places, centring if places == list(range(len(places))) else np.eye(len(places))

    def _effect(self, treatment: str) -> Array:
        """Add a treatment's effects, and return their rows as (coefficient, parameter)."""
        rows = np.zeros((len(self.polynomials.names), self._parameters.room))
        if treatment == self._treatments.reference:
            return rows
        for transition in TRANSITIONS:
            (places, centring), spread = self._affected(transition), self._centring[transition][1]
            names = self.polynomials.coefficients(transition)
            rows[self.polynomials.place(transition)][places] = self._parameters.normal(
                [f"effect.{transition}.{names[i]}.{treatment}" for i in places],
                [normal(0, _WEAK_EFFECT[i] / spread[i]) for i in places],
                [normal(0, np.sqrt(_PUBLISHED["effect"][0][i])) for i in places],
                centring,
            )
        return rows

    def _departures(self, study: Sequence[Arm]) -> Array:
        """Give how each arm differs from the reference, as (arm, coefficient, parameter)."""
        shares = self._treatments.shares([arm.treatment for arm in study])
        rows = np.tensordot(shares, self.effects, 1)
        for transition, varying in random_effects(self._spec).items():
            (places, centring), spread = self._affected(transition), self._centring[transition][1]
            transition_rows = rows[:, self.polynomials.place(transition)]
            for column, i in zip(centring.T, places, strict=True):
                if (name := self.polynomials.coefficients(transition)[i]) in varying:
                    label = f"heterogeneity.{transition}.{name}"
                    prior = half_normal(_WEAK_SPREAD[i] / spread[i])
                    deviations = self._parameters.between_arms(label, prior, len(study))
                    transition_rows[:, places] += column[:, None] * deviations[:, None]
        return rows

    def _studies(self, studies: Sequence[Sequence[Arm]]) -> list[Array]:
        """Add each study's hazards, and return the rows of all their arms."""
        departures = [self._departures(study) for study in studies]
        observed = [endpoints_of(study) for study in studies]
        complete = [i for i, endpoints in enumerate(observed) if len(endpoints) == 2]
        if studies and not complete:
            raise InputError(
                "No study that compares treatments has both PFS and OS, so the three transitions "
                "cannot be told apart. Add the missing curves."
            )
        # A study's hazards are those of its average arm, so the order of arms does not matter.
        levels: dict[int, Array] = {}
        for i in sorted(range(len(studies)), key=lambda i: i not in complete):
            parts = []
            for transition in TRANSITIONS:
                place = self.polynomials.place(transition)
                if i in complete or transition == TRANSITIONS[0 if "pfs" in observed[i] else 2]:
                    hazard = self._hazard("study", transition, f".{studies[i][0].study}")
                    parts.append(hazard - departures[i][:, place].mean(axis=0))
                else:
                    usual = np.mean([levels[k][place] for k in complete], axis=0)
                    parts.append(usual + self._borrowed(transition, studies[i][0].study))
            levels[i] = np.concatenate(parts)
        #: (study, coefficient, parameter): the reference's hazards in each study.
        self.levels = np.reshape([levels[i] for i in sorted(levels)], (-1, *self.baseline.shape))
        return [levels[i] + arm for i, study_rows in enumerate(departures) for arm in study_rows]

    def _borrowed(self, transition: str, study: str) -> Array:
        """Add how far a study lies from the others, in a hazard that its one endpoint lacks."""
        centring, spread = self._centring[transition]
        coefficients = self.polynomials.coefficients(transition)
        priors = [normal(0, sd / scale) for sd, scale in zip(_WEAK_SPREAD, spread, strict=False)]
        names = [f"borrowed.{transition}.{name}.{study}" for name in coefficients]
        return centring @ self._parameters.normal(names, priors, priors)

    def _pooled(self, arms: int) -> Array:
        """Give the rows of the reference's arms in the baseline, with any heterogeneity."""
        rows = np.array([self.baseline] * arms)
        if self._spec.baseline.heterogeneity == "random":
            for transition in TRANSITIONS:
                name = f"baseline_heterogeneity.{transition}.scale"
                deviations = self._parameters.random(name, half_normal(_WEAK_SPREAD[0]), arms)
                rows[:, self.polynomials.place(transition).start] += deviations
        return rows
