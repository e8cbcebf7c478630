"""Whether the draws can be trusted, in numbers and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sojourn.errors import Note, count, listing
from sojourn.evidence.analysis import quantiles
from sojourn.evidence.bayes.extra import bayes
from sojourn.evidence.bayes.linear import LinearModel
from sojourn.evidence.bayes.sampling import Chains

# The thresholds of Vehtari et al. (2021), as ArviZ and Stan apply them.
MAX_R_HAT, MIN_EFFECTIVE = 1.01, 400
MAX_DIVERGENT = 0.005
# A posterior this wide, against its prior, has learnt little.
_UNINFORMED = 0.8


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    az, frames = bayes("arviz"), []
    with np.errstate(all="ignore"):
        measures = {
            "r_hat": az.rhat(posterior),
            "ess_bulk": az.ess(posterior),
            "ess_tail": az.ess(posterior, method="tail"),
        }
    for name, own in posterior.items():
        labels = [own[axis].values.tolist() for axis in own.dims[2:]]
        draws = own.to_numpy().reshape(-1, int(np.prod(own.shape[2:])))
        columns = {
            "variable": name,
            "label": [", ".join(parts) for parts in product(*labels)],
            **quantiles(draws),
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
        }
        frames.append(
            pd.DataFrame(columns | {m: v[name].values.ravel() for m, v in measures.items()})
        )
    return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True)
class Convergence:
    summary: pd.DataFrame
    statistics: xr.Dataset

    @property
    def divergent(self) -> float:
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
    """The results of interest that are little more than their default priors."""
    spread = model.quantities(model.prior_rows, chains.theta).std(axis=(0, 1))
    vague = [
        own.name
        for own, ratio in zip(model.statements.values(), spread, strict=True)
        if own.name.startswith(("effect.", "baseline.", "class."))
        and ratio * own.prior.arguments[1] > _UNINFORMED * own.weak.arguments[1]
    ]
    if vague:
        yield Note(
            f"The data say little about {listing(vague)}, which rest mostly on their priors. "
            "Simplify the model, or see whether other priors change your conclusion.",
            warning=True,
        )
