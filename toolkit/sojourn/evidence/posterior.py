"""The results of a network meta-analysis, and all that is needed to repeat it."""

from __future__ import annotations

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
from sojourn._utils.bundled import bundled
from sojourn.errors import InputError, Note, suggest
from sojourn.evidence import storage
from sojourn.evidence.bayes.convergence import quantiles
from sojourn.evidence.bayes.extra import as_arviz
from sojourn.evidence.implied import CURVES, implied_curve
from sojourn.evidence.polynomials import ENDPOINTS, TRANSITIONS, Polynomials
from sojourn.evidence.treatments import named
from sojourn.survival.curves import Curve, Origin, as_value


class Posterior:
    """The results of a network meta-analysis, from `Network.sample` or `open_posterior`.

    Every posterior is a `MultiStatePosterior` or an `AdverseEventPosterior`, and this class has
    what they share. It cannot be changed: tables are handed out as copies.

    Attributes
    ----------
    title : str
        The network's title.
    treatments : list of str
        The treatments, with the reference first.
    notes : tuple of Note
        Notes and warnings about the data, the convergence and the fit.
    record : dict
        What is needed to repeat the run.

    Examples
    --------
    >>> from sojourn.evidence import open_posterior
    >>> posterior = open_posterior("simulated_network")
    >>> posterior.fit_statistics()[["part", "data_points", "residual_deviance"]].round()
           part  data_points  residual_deviance
    0   network          636              656.0
    1  baseline          208              207.0
    """

    def __init__(self, contents: storage.PosteriorContents) -> None:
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
        """The network's title."""
        return str(self._record["title"])

    @property
    def treatments(self) -> list[str]:
        """The treatments' names, with the reference first."""
        return list(self._record["treatments"])

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes and warnings about the data, the convergence and the fit."""
        return tuple(Note(**note) for note in self._record["notes"])

    @property
    def record(self) -> dict[str, Any]:
        """The network's keys, the sampler's settings, hashes of the inputs, and versions."""
        return copy.deepcopy(dict(self._record))

    def _table(self, name: str) -> pd.DataFrame:
        return self._contents.tables[name].copy()

    def summary(self) -> pd.DataFrame:
        """Tabulate each parameter's median, 95% interval, R-hat and effective sample sizes."""
        return self._table("summary")

    def fit_statistics(self) -> pd.DataFrame:
        """Tabulate the residual deviance, DIC and LOO, for each part of the data."""
        return self._table("statistics")

    def counts(self) -> pd.DataFrame:
        """Tabulate the data points that were fitted, each with its residual deviance."""
        return self._table("counts")

    def priors(self) -> pd.DataFrame:
        """Tabulate each parameter's name and prior."""
        return self._table("priors")

    def to_arviz(self) -> Any:
        """Copy the draws for ArviZ's plots and diagnostics. This needs the `[bayes]` extra.

        Returns
        -------
        InferenceData or DataTree
            An InferenceData before ArviZ 1, and a DataTree from then on.
        """
        groups = self._contents.groups
        return as_arviz({name: group.copy(deep=True) for name, group in groups.items()})

    def save(self, path: str | PathLike[str], *, log_likelihood: bool = True) -> None:
        """Write the posterior to a netCDF file, for a model, `open_posterior` or ArviZ.

        Parameters
        ----------
        path : str or path
            The file to write.
        log_likelihood : bool
            Whether to keep the pointwise log-likelihood. It is most of the file, and only ArviZ
            reads it.
        """
        groups = dict(self._contents.groups)
        if not log_likelihood:
            groups.pop("log_likelihood", None)
        storage.write(Path(path), replace(self._contents, groups=groups))

    def _draws(self, name: str) -> Array:
        """Get a variable's draws, with the chains end to end."""
        values = self._contents.groups["posterior"][name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def _against(self, against: str | None) -> str:
        if against is None:
            return self.treatments[0]
        return named(against, self.treatments, "treatment")


class MultiStatePosterior(Posterior):
    """The posterior of a network of PFS and OS curves: hazards, hazard ratios and survival.

    It also has every member of `Posterior`.

    Attributes
    ----------
    unit : str
        The unit of every time that it takes or gives.

    Examples
    --------
    >>> from sojourn.evidence import open_posterior
    >>> posterior = open_posterior("simulated_network")
    >>> ratios = posterior.hazard_ratios(12).query("transition == 'progression'")
    >>> ratios[["treatment", "median", "lower", "upper"]].round(2)
      treatment  median  lower  upper
    0    drug A    0.69   0.58   0.82
    3    drug B    0.54   0.45   0.66
    """

    @property
    def unit(self) -> str:
        """The network's unit of time, such as "months"."""
        return str(self._record["unit"])

    @property
    def _polynomials(self) -> Polynomials:
        return Polynomials(self._record["powers"])

    def _effect(self, treatment: str) -> Array:
        """Get a treatment's effects against the reference, as (draw, coefficient)."""
        posterior, place = self._contents.groups["posterior"], self.treatments.index(treatment)
        effect = np.zeros_like(self._draws("baseline"))
        if place and "effect" in posterior:
            affected = [self._polynomials.names.index(name) for name in posterior.affected.values]
            effect[:, affected] = self._draws("effect")[:, place - 1]
        return effect

    def coefficients(self, treatment: str) -> pd.DataFrame:
        """Tabulate the coefficients of a treatment's log hazards: the baseline plus its effects.

        Parameters
        ----------
        treatment : str
            One of `treatments`.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each coefficient, such as `progression.scale`.
        """
        effect = self._effect(named(treatment, self.treatments, "treatment"))
        values = self._draws("baseline") + effect
        return pd.DataFrame(values, columns=self._polynomials.names).rename_axis("draw")

    def _times(self, times: ArrayLike | None) -> Array:
        if times is None:
            return np.arange(1, int(self._record["follow_up"] + 1e-9) + 1)
        return np.ravel(as_value(times, "times must be a number or a list of them"))

    def hazard_ratios(
        self, times: ArrayLike | None = None, *, against: str | None = None
    ) -> pd.DataFrame:
        """Tabulate each treatment's hazard ratios over time, for the three transitions.

        Parameters
        ----------
        times : float or sequence of float, optional
            Times above 0. By default every whole time up to the longest follow-up.
        against : str, optional
            The treatment to compare with. By default the reference.

        Returns
        -------
        DataFrame
            The `median` and 95% interval for each `treatment`, `transition` and `time`.
        """
        time, against, polynomials = self._times(times), self._against(against), self._polynomials
        if not (np.isfinite(time) & (time > 0)).all():
            raise InputError("A hazard ratio needs a finite time above 0.")
        frames = []
        for treatment in (name for name in self.treatments if name != against):
            effect = self._effect(treatment) - self._effect(against)
            for name in TRANSITIONS:
                logs = effect[:, polynomials.place(name)] @ polynomials.terms(name, time * 1.0)
                ratios = np.exp(pd.DataFrame(quantiles(logs)).clip(upper=700))
                frames.append(ratios.assign(treatment=treatment, transition=name, time=time))
        columns = ["treatment", "transition", "time", "median", "lower", "upper"]
        return pd.concat(frames or [pd.DataFrame(columns=columns)], ignore_index=True)[columns]

    def curve(self, treatment: str, name: str) -> Curve:
        """Make one of a treatment's curves, with all the posterior's draws.

        Parameters
        ----------
        treatment : str
            One of `treatments`.
        name : str
            "progression", "pre_progression_death", "post_progression_death", "pfs" or "os".

        Returns
        -------
        Curve
            A curve whose methods give a value for each draw.
        """
        if not isinstance(name, str) or name not in CURVES:
            raise InputError(f"'{name}' is not a curve of a network. {suggest(name, CURVES)}")
        coefficients = self.coefficients(treatment).to_numpy().T
        curve, estimate = (self._curve(name, c) for c in (coefficients, coefficients.mean(axis=1)))
        is_within_line = name == TRANSITIONS[2] and bool(self._record["powers"][name])
        curve._origin = Origin(self.unit, estimate, is_within_line=is_within_line)
        return curve

    def _curve(self, name: str, coefficients: Array, factor: float = 1.0) -> Curve:
        return implied_curve(name, self._polynomials, coefficients, self._record["step"], factor)

    def survival(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Tabulate each treatment's PFS and OS, from the baseline and its effects.

        Parameters
        ----------
        times : float or sequence of float, optional
            By default every whole time up to the longest follow-up.

        Returns
        -------
        DataFrame
            The `median` and 95% interval for each `treatment`, `endpoint` and `time`.
        """
        return self._survival(self._times(times), ENDPOINTS)

    def _survival(
        self, time: Array, names: Sequence[str], max_draws: int | None = None
    ) -> pd.DataFrame:
        """Tabulate the named curves from all the draws, or from about `max_draws` of them."""
        frames = []
        for treatment in self.treatments:
            coefficients = self.coefficients(treatment).to_numpy()
            if max_draws:
                coefficients = coefficients[:: max(len(coefficients) // max_draws, 1)]
            chunks = np.array_split(coefficients, -(-len(coefficients) // 500))
            for name in names:
                draws = [self._curve(name, chunk.T).survival(time) for chunk in chunks]
                labels = {"treatment": treatment, "endpoint": name, "time": time}
                values = np.concatenate(draws).reshape(len(coefficients), len(time))
                frames.append(pd.DataFrame(labels | quantiles(values)))
        return pd.concat(frames, ignore_index=True)

    def fitted(self) -> pd.DataFrame:
        """Tabulate each arm's PFS and OS as the model fits them, with 95% intervals."""
        return self._table("fitted")

    def observed(self) -> pd.DataFrame:
        """Tabulate each arm's PFS and OS as they were read and cleaned."""
        return self._table("observed")


class AdverseEventPosterior(Posterior):
    """The posterior of a network of adverse events: probabilities and odds ratios.

    `Network.sample` gives one for a network of `counts`. Its attributes are those of `Posterior`.

    Examples
    --------
    Sampling is slow, so this example stops before it. `network.sample().odds_ratios()` would give
    the odds ratio of a rash on B against A.

    >>> import pandas as pd
    >>> from sojourn.evidence import Network
    >>> counts = pd.DataFrame({"treatment": ["A", "B"], "events": [5, 12], "patients": 100})
    >>> network = Network(counts=counts.assign(event="rash", study="one"), reference="A")
    >>> network.counts()[["part", "treatment", "events", "patients"]]
       part treatment  events  patients
    0  rash         A       5       100
    1  rash         B      12       100
    """

    def _effects(self) -> dict[tuple[str, str], Array]:
        """Get the log odds ratios against the reference, by event and treatment."""
        events = self._contents.groups["posterior"].event.values.tolist()
        zero = np.zeros(len(self._draws("baseline")))
        effects = {(event, self.treatments[0]): zero for event in events}
        for i, (event, treatment) in enumerate(self._record["effects"]):
            effects[event, treatment] = self._draws("effect")[:, i]
        return {key: effects[key] for key in sorted(effects, key=lambda key: events.index(key[0]))}

    def probability_draws(self) -> pd.DataFrame:
        """Tabulate the draws of each event's probability on each treatment, for use in a model.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each event and treatment.
        """
        events = self._contents.groups["posterior"].event.values.tolist()
        baseline = dict(zip(events, self._draws("baseline").T, strict=True))
        draws = {
            key: special.expit(baseline[key[0]] + effect) for key, effect in self._effects().items()
        }
        return pd.DataFrame(draws).rename_axis(index="draw", columns=["event", "treatment"])

    def probabilities(self) -> pd.DataFrame:
        """Summarise the probability of each event on each treatment.

        Returns
        -------
        DataFrame
            The `median`, 95% interval and `mean` for each `event` and `treatment`, at the mean log
            odds of the reference's arms.
        """
        draws = self.probability_draws()
        columns = quantiles(draws.to_numpy()) | {"mean": draws.mean().to_numpy()}
        return pd.DataFrame(columns, draws.columns).reset_index()

    def odds_ratios(self, *, against: str | None = None) -> pd.DataFrame:
        """Summarise each treatment's odds ratio for each event.

        Parameters
        ----------
        against : str, optional
            The treatment to compare with. By default the reference.

        Returns
        -------
        DataFrame
            The `median` and 95% interval for each `event` and `treatment`.
        """
        effects, against = self._effects(), self._against(against)
        rows = [
            (event, name, *np.exp(list(quantiles(effect - effects[event, against]).values())))
            for (event, name), effect in effects.items()
            if name != against and (event, against) in effects
        ]
        return pd.DataFrame(rows, columns=["event", "treatment", "median", "lower", "upper"])


def posterior_of(contents: storage.PosteriorContents) -> Posterior:
    """Wrap stored contents in the class of posterior for their kind of network."""
    is_multi_state = contents.record["kind"] == "multi-state"
    return (MultiStatePosterior if is_multi_state else AdverseEventPosterior)(contents)


def open_posterior(path: str | PathLike[str]) -> Posterior:
    """Read a posterior that `Posterior.save` or `sojourn nma` wrote, or a bundled one.

    This does not need the `[bayes]` extra.

    Parameters
    ----------
    path : str or path
        The file or, where there is no file of that name, the bundled "simulated_network".

    Returns
    -------
    Posterior
        A `MultiStatePosterior` or an `AdverseEventPosterior`.

    Examples
    --------
    >>> from sojourn.evidence import open_posterior
    >>> posterior = open_posterior("simulated_network")
    >>> posterior.treatments
    ['standard', 'drug A', 'drug B']
    """
    if not Path(path).is_file() and (network_file := bundled("network").get(str(path))):
        path = network_file.with_name("posterior.nc")
    return posterior_of(storage.read(Path(path)))
