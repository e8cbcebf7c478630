"""Whether the draws can be trusted, in numbers and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.errors import Note, count, listing
from sojourn.evidence.bayes.extra import import_bayes
from sojourn.evidence.bayes.linear import LinearModel
from sojourn.evidence.bayes.sampling import Chains

# The thresholds of Vehtari et al. (2021), as ArviZ and Stan apply them.
MAX_R_HAT, MIN_EFFECTIVE = 1.01, 400
MAX_DIVERGENT = 0.005
# A posterior this wide, against its prior, has learnt little.
_UNINFORMED = 0.8


def quantiles(draws: Array) -> dict[str, Array]:
    """Find the median and the 95% interval, over the first axis."""
    values = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
    return dict(zip(("median", "lower", "upper"), values, strict=True))


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """Tabulate each parameter's quantiles, moments, R-hat and effective sample sizes."""
    az, frames = import_bayes("arviz"), []
    with np.errstate(all="ignore"):
        measures = {
            "r_hat": az.rhat(posterior),
            "ess_bulk": az.ess(posterior),
            "ess_tail": az.ess(posterior, method="tail"),
        }
    for name, variable in posterior.items():
        labels = [variable[axis].values.tolist() for axis in variable.dims[2:]]
        draws = variable.to_numpy().reshape(-1, int(np.prod(variable.shape[2:])))
        columns = {
            "variable": name,
            "label": [", ".join(parts) for parts in product(*labels)],
            **quantiles(draws),
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
        }
        columns |= {measure: values[name].values.ravel() for measure, values in measures.items()}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True)
class Convergence:
    """The diagnostics of a run: the table from `summarise`, and the sampler's statistics."""

    summary: pd.DataFrame
    statistics: xr.Dataset

    @property
    def divergent(self) -> float:
        """The share of draws that diverged."""
        return float(self.statistics.diverging.mean())

    @property
    def is_good(self) -> bool:
        return not any(note.warning for note in self.notes())

    def _name(self, row: int) -> str:
        return f"{self.summary.variable[row]}[{self.summary.label[row]}]"

    def notes(self) -> Iterator[Note]:
        r_hat = self.summary.r_hat.fillna(np.inf)
        if (unsettled := r_hat > MAX_R_HAT).any():
            yield Note(
                f"The chains do not yet agree about {count(unsettled.sum(), 'parameter')}: R-hat "
                f"is {r_hat.max():.3f} for {self._name(r_hat.argmax())}, and should be at most "
                f"{MAX_R_HAT}. Take more draws, or simplify the model.",
                warning=True,
            )
        effective = self.summary.ess_bulk.fillna(0)
        if effective.min() < MIN_EFFECTIVE:
            yield Note(
                f"The draws of {self._name(effective.argmin())} are worth only "
                f"{effective.min():.0f} independent ones, and {MIN_EFFECTIVE} are needed for a "
                "steady interval. Take more draws.",
                warning=True,
            )
        if number := int(self.statistics.diverging.sum()):
            text = f"{count(number, 'draw')} ({self.divergent:.2%}) diverged"
            if self.divergent <= MAX_DIVERGENT:
                yield Note(f"{text}, which is few.")
            else:
                yield Note(
                    f"{text}: the sampler could not follow part of the posterior, so the results "
                    "may be biased. Raise target_accept, narrow the priors or simplify the model.",
                    warning=True,
                )


def about_priors(model: LinearModel, chains: Chains) -> Iterator[Note]:
    """Warn of effects and baselines whose posteriors are little narrower than their weak priors."""
    spread = model.quantities(model.prior_rows, chains.theta).std(axis=(0, 1))
    vague = [
        stated.name
        for stated, ratio in zip(model.stated_priors.values(), spread, strict=True)
        if stated.name.startswith(("effect.", "baseline.", "class."))
        and ratio * stated.prior.arguments[1] > _UNINFORMED * stated.weak.arguments[1]
    ]
    if vague:
        yield Note(
            f"The data say little about {listing(vague)}, which rest mostly on their priors. "
            "Simplify the model, or see whether other priors change your conclusion.",
            warning=True,
        )
