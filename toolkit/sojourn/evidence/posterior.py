"""The results of a network meta-analysis, and all that is needed to repeat it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from sojourn._utils import notebook
from sojourn._utils.arrays import Array
from sojourn.errors import InputError, Note, suggest
from sojourn.evidence import storage
from sojourn.evidence.analysis import quantiles
from sojourn.evidence.bayes.extra import as_arviz
from sojourn.evidence.implied import CURVES, implied_curve
from sojourn.evidence.polynomials import ENDPOINTS, TRANSITIONS, Polynomials
from sojourn.evidence.treatments import named
from sojourn.survival.curves import Curve, as_value


class Posterior:
    """What both kinds of network give. It cannot be changed: tables are handed out as copies."""

    def __init__(self, contents: storage.Contents) -> None:
        self._contents, self._record = contents, contents.record

    def _overview(self) -> pd.DataFrame:
        table = self.summary().query("variable != 'study_baseline'").round(3)
        return table[["variable", "label", "median", "lower", "upper", "r_hat"]]

    def _repr_html_(self) -> str:
        return notebook.shown(self.title, self._overview(), notes=self.notes)

    def __repr__(self) -> str:
        warnings = "".join(f"\nWarning: {note}" for note in self.notes if note.warning)
        return f"{self.title}\n{self._overview().to_string(index=False)}{warnings}"

    @property
    def title(self) -> str:
        return str(self._record["title"])

    @property
    def treatments(self) -> list[str]:
        """The reference comes first."""
        return list(self._record["treatments"])

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(Note(**note) for note in self._record["notes"])

    @property
    def record(self) -> dict[str, Any]:
        """The network's keys, the sampler's settings, hashes of the inputs, and versions."""
        return copy.deepcopy(dict(self._record))

    def _table(self, name: str) -> pd.DataFrame:
        return self._contents.tables[name].copy()

    def summary(self) -> pd.DataFrame:
        """Each parameter's median, 95% interval, R-hat and effective sample sizes."""
        return self._table("summary")

    def fit_statistics(self) -> pd.DataFrame:
        """Residual deviance, DIC and LOO, for each part of the data."""
        return self._table("statistics")

    def counts(self) -> pd.DataFrame:
        """The data points that were fitted, each with its residual deviance."""
        return self._table("counts")

    def priors(self) -> pd.DataFrame:
        return self._table("priors")

    def to_arviz(self) -> Any:
        return as_arviz({name: own.copy(deep=True) for name, own in self._contents.groups.items()})

    def save(self, path: str | PathLike[str], *, log_likelihood: bool = True) -> None:
        """The pointwise log-likelihood is most of the file, and only ArviZ reads it."""
        groups = self._contents.groups
        kept = {
            name: own for name, own in groups.items() if log_likelihood or name != "log_likelihood"
        }
        storage.write(Path(path), replace(self._contents, groups=kept))

    def _draws(self, name: str) -> Array:
        """With the chains end to end."""
        values = self._contents.groups["posterior"][name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def _against(self, against: str | None) -> str:
        return (
            self.treatments[0] if against is None else named(against, self.treatments, "treatment")
        )


class MultiStatePosterior(Posterior):
    """Times are in the network's `unit`."""

    @property
    def unit(self) -> str:
        return str(self._record["unit"])

    @property
    def _polynomials(self) -> Polynomials:
        return Polynomials(self._record["powers"])

    def _effect(self, treatment: str) -> Array:
        """(draw, coefficient)."""
        posterior, place = self._contents.groups["posterior"], self.treatments.index(treatment)
        effect = np.zeros_like(self._draws("baseline"))
        if place and "effect" in posterior:
            affected = [self._polynomials.names.index(name) for name in posterior.affected.values]
            effect[:, affected] = self._draws("effect")[:, place - 1]
        return effect

    def coefficients(self, treatment: str) -> pd.DataFrame:
        """The baseline plus a treatment's effects, with a row for each draw."""
        values = self._draws("baseline") + self._effect(
            named(treatment, self.treatments, "treatment")
        )
        return pd.DataFrame(values, columns=self._polynomials.names).rename_axis("draw")

    def _times(self, times: ArrayLike | None) -> Array:
        if times is None:
            return np.arange(1, int(self._record["follow_up"] + 1e-9) + 1)
        return np.ravel(as_value(times, "times must be a number or a list of them"))

    def hazard_ratios(
        self, times: ArrayLike | None = None, *, against: str | None = None
    ) -> pd.DataFrame:
        """By default against the reference, at every whole time up to the longest follow-up."""
        time, against, polynomials = self._times(times), self._against(against), self._polynomials
        if not (np.isfinite(time) & (time > 0)).all():
            raise InputError("A hazard ratio needs a finite time above 0.")
        frames = []
        for treatment in (name for name in self.treatments if name != against):
            effect = self._effect(treatment) - self._effect(against)
            for name in TRANSITIONS:
                logs = effect[:, polynomials.place(name)] @ polynomials.terms(name, time * 1.0)
                ratios = {key: np.exp(np.minimum(own, 700)) for key, own in quantiles(logs).items()}
                labels = {"treatment": treatment, "transition": name, "time": time}
                frames.append(pd.DataFrame(labels | ratios))
        columns = ["treatment", "transition", "time", "median", "lower", "upper"]
        return pd.concat(frames or [pd.DataFrame(columns=columns)], ignore_index=True)

    def curve(self, treatment: str, name: str) -> Curve:
        """A transition, `pfs` or `os`, for each of the posterior's draws."""
        if not isinstance(name, str) or name not in CURVES:
            raise InputError(f"'{name}' is not a curve of a network. {suggest(name, CURVES)}")
        return self._curve(name, self.coefficients(treatment).to_numpy().T)

    def _curve(self, name: str, coefficients: Array, factor: float = 1.0) -> Curve:
        return implied_curve(name, self._polynomials, coefficients, self._record["step"], factor)

    def survival(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each treatment's PFS and OS, from the baseline and its effects."""
        return self._survival(self._times(times), ENDPOINTS)

    def _survival(self, time: Array, names: Sequence[str], most: int | None = None) -> pd.DataFrame:
        """From all the draws, or from about `most` of them."""
        frames = []
        for treatment in self.treatments:
            own = self.coefficients(treatment).to_numpy()
            own = own[:: max(len(own) // (most or len(own)), 1)]
            chunks = np.array_split(own, -(-len(own) // 500))
            for name in names:
                draws = [self._curve(name, chunk.T).survival(time) for chunk in chunks]
                labels = {"treatment": treatment, "endpoint": name, "time": time}
                values = np.concatenate(draws).reshape(len(own) * bool(len(time)) or 1, len(time))
                frames.append(pd.DataFrame(labels | quantiles(values)))
        return pd.concat(frames, ignore_index=True)

    def fitted(self) -> pd.DataFrame:
        """Each arm's PFS and OS, as the model fits them."""
        return self._table("fitted")

    def observed(self) -> pd.DataFrame:
        """Each arm's PFS and OS, as they were read and cleaned."""
        return self._table("observed")


class AdverseEventPosterior(Posterior):
    def _effects(self) -> dict[tuple[str, str], Array]:
        """The log odds ratios against the reference, by event and treatment."""
        events = self._contents.groups["posterior"].event.values.tolist()
        zero = np.zeros(len(self._draws("baseline")))
        effects = {(event, self.treatments[0]): zero for event in events}
        for i, (event, treatment) in enumerate(self._record["effects"]):
            effects[event, treatment] = self._draws("effect")[:, i]
        return dict(sorted(effects.items(), key=lambda item: events.index(item[0][0])))

    def probability_draws(self) -> pd.DataFrame:
        """A row for each draw, and a column for each event and treatment."""
        events = self._contents.groups["posterior"].event.values.tolist()
        baseline = dict(zip(events, self._draws("baseline").T, strict=True))
        draws = {key: special.expit(baseline[key[0]] + own) for key, own in self._effects().items()}
        return pd.DataFrame(draws).rename_axis(index="draw", columns=["event", "treatment"])

    def probabilities(self) -> pd.DataFrame:
        """Of each event on each treatment, at the mean log odds of the reference's arms."""
        draws = self.probability_draws()
        columns = quantiles(draws.to_numpy()) | {"mean": draws.mean().to_numpy()}
        return pd.DataFrame(columns, draws.columns).reset_index()

    def odds_ratios(self, *, against: str | None = None) -> pd.DataFrame:
        """By default against the reference."""
        effects, against = self._effects(), self._against(against)
        rows = [
            (event, name, *np.exp(list(quantiles(own - effects[event, against]).values())))
            for (event, name), own in effects.items()
            if name != against and (event, against) in effects
        ]
        return pd.DataFrame(rows, columns=["event", "treatment", "median", "lower", "upper"])


def posterior_of(contents: storage.Contents) -> Posterior:
    is_multi_state = contents.record["kind"] == "multi-state"
    return (MultiStatePosterior if is_multi_state else AdverseEventPosterior)(contents)


def open_posterior(path: str | PathLike[str]) -> Posterior:
    """Read what `Posterior.save` or `sojourn nma` wrote. This does not need the `[bayes]` extra."""
    return posterior_of(storage.read(Path(path)))
