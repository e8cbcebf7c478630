"""A network of trials and a model of it, described once."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.bundled import find
from sojourn._utils.checks import whole
from sojourn._utils.progress import Progress, reporter
from sojourn._utils.provenance import as_json, versions
from sojourn.errors import InputError, ModelWarning, Note, listing, suggest
from sojourn.evidence.adverse_events import AdverseEvents
from sojourn.evidence.analysis import Analysis
from sojourn.evidence.bayes.convergence import MAX_DIVERGENT, Convergence, about_priors, summarise
from sojourn.evidence.bayes.deviance import about_fit, goodness_of_fit
from sojourn.evidence.bayes.extra import LIBRARIES, bayes
from sojourn.evidence.bayes.sampling import Chains, Sampler, Settings
from sojourn.evidence.multistate import MultiState
from sojourn.evidence.posterior import Posterior, posterior_of
from sojourn.evidence.spec import MultiStateSpec, changed, kind_of
from sojourn.evidence.storage import Contents
from sojourn.language.document import Document, from_file, from_python
from sojourn.language.fields import Context, parse
from sojourn.language.location import LocatedInputError, at

#: The name of the network's own specification, beside the others.
BASE = "Base"
_DRAWS, _LONGER = 1000, 4
#: The keys that leave the counts as they are, so that fit statistics compare.
_MODELLING = ("transitions", "heterogeneity", "priors", "classes", "mixtures")


class Network:
    """Takes the keys of a network file as arguments. Files are found from the working folder."""

    def __init__(self, /, **keys: Any) -> None:
        self._read(Document(from_python(keys), "the network"), Path())

    @classmethod
    def _of(cls, document: Document, folder: Path) -> Self:
        network = cls.__new__(cls)
        network._read(document, folder)
        return network

    def _read(self, document: Document, folder: Path) -> None:
        self._document, self._folder = document, folder
        with document.located(), at():
            self._spec = spec = parse(kind_of(document.content), document.content, Context())
            kind: Any = MultiState if isinstance(spec, MultiStateSpec) else AdverseEvents
            self._analysis: Analysis = kind(spec, folder)
        self._specifications: dict[str, Any] = {
            name: self._variant(changes, f"specification '{name}'", name)
            for name, changes in spec.specifications.items()
        }

        with document.located():
            for name, own in self._specifications.items():
                if name == BASE:
                    raise LocatedInputError(
                        f"'{BASE}' is the network as it stands. Use another name.",
                        "specifications",
                        name,
                    )
                if not own.counts().equals(self.counts()):
                    raise LocatedInputError(
                        "It is fitted to other counts, so DIC and LOO would not compare. Change "
                        f"only {listing(_MODELLING)}, or give it a file of its own.",
                        "specifications",
                        name,
                    )

    @property
    def _is_multi_state(self) -> bool:
        return isinstance(self._analysis, MultiState)

    def __repr__(self) -> str:
        return f"<Network '{self.title}': {listing(self.treatments)}>"

    @property
    def title(self) -> str:
        return str(self._spec.title)

    @property
    def treatments(self) -> list[str]:
        return list(self._analysis.record()["treatments"])

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was changed or doubted in reading the data."""
        return tuple(dict.fromkeys((*self._analysis.caveats, *self._analysis.notes)))

    @property
    def specifications(self) -> list[str]:
        return list(self._specifications)

    def counts(self) -> pd.DataFrame:
        """The data points that the likelihood takes."""
        return self._analysis.points.copy()

    def priors(self) -> pd.DataFrame:
        return self._analysis.model.priors.copy()

    def _variant(self, changes: Mapping[str, Any], label: str, name: str | None = None) -> Self:
        before = self._document
        content = {key: own for key, own in before.content.items() if key != "specifications"}
        if name is not None:
            content["title"] = f"{self.title}: {name}"
        content = changed(content, changes)
        line = before.lines.get(("specifications", name or ""))
        lines: Any = {} if line is None else {(key,): line for key in content}
        return self._of(Document(content, f"{before.source}, {label}", lines), self._folder)

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """A new network with some keys changed, as one of its `specifications` would."""
        if not isinstance(changes, Mapping):
            raise InputError('Give the keys to change, as in {"heterogeneity": "random"}.')
        return self._variant(from_python(changes), "as changed")

    def specification(self, name: str) -> Self:
        if not isinstance(name, str) or name not in self._specifications:
            hint = suggest(name, self._specifications)
            raise InputError(f"The network has no specification '{name}'. {hint}")
        return self._specifications[name]

    def sample(
        self,
        draws: int | None = None,
        seed: int = 1,
        *,
        chains: int = 4,
        tune: int = 500,
        target_accept: float = 0.85,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Posterior:
        """Take `draws` from each chain, after `tune` steps of tuning.

        By default 1,000 are taken. If those have not converged, the chains are run again for four
        times as long, and thinned. Results do not depend on `threads`.
        """
        if not isinstance(target_accept, float) or not 0 < target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {target_accept!r}.")
        settings = Settings(
            _DRAWS if draws is None else whole("draws", draws, 25),
            whole("chains", chains, 2),
            whole("tune", tune, 100),
            target_accept,
            whole("seed", seed, 0),
        )
        threads = None if threads is None else whole("threads", threads, 1)
        progress = reporter(progress)
        progress("Compiling the model", 0)
        for library in LIBRARIES:
            bayes(library)
        sampler = Sampler(self._analysis.model)
        progress("Sampling", 0.35)
        drawn, posterior, convergence = self._run(sampler, settings, threads)
        if draws is None and not convergence.is_good:
            progress("Sampling for longer", 0.5)
            accept = 0.95 if convergence.divergent > MAX_DIVERGENT else 0
            settings = replace(
                settings, thin=_LONGER, tune=2 * tune, target_accept=max(accept, target_accept)
            )
            drawn, posterior, convergence = self._run(sampler, settings, threads)
        progress("Measuring the fit", 0.8)
        result = posterior_of(self._contents(drawn, posterior, convergence, settings))
        for note in result.notes:
            if note.warning:
                warnings.warn(note.text, ModelWarning, stacklevel=2)
        return result

    def _run(
        self, sampler: Sampler, settings: Settings, threads: int | None
    ) -> tuple[Chains, xr.Dataset, Convergence]:
        drawn = sampler.run(settings, threads)
        posterior = self._analysis.posterior(drawn)
        return drawn, posterior, Convergence(summarise(posterior), drawn.statistics)

    def _contents(
        self, drawn: Chains, posterior: xr.Dataset, convergence: Convergence, settings: Settings
    ) -> Contents:
        analysis, model = self._analysis, self._analysis.model
        goodness = goodness_of_fit(model, drawn, analysis.points, posterior)
        place = {axis: posterior[axis] for axis in ("chain", "draw")}
        parts = analysis.points.part.to_numpy()
        # An adverse event is named by its user, and netCDF would refuse some names for variables.
        kept = {p: parts == p for p in ("network", "baseline") if self._is_multi_state}
        pointwise = {
            name: (
                ("chain", "draw", f"{name}_point"),
                np.float32(goodness.log_likelihood[..., own]),
            )
            for name, own in (kept or {"counts": parts == parts}).items()
            if own.any()
        }
        groups = {
            "posterior": posterior,
            "sample_stats": drawn.statistics.assign_coords(place),
            "log_likelihood": xr.Dataset(pointwise, place),
        }
        tables = {
            "summary": convergence.summary,
            "statistics": goodness.statistics,
            "counts": goodness.points,
            "priors": model.priors,
            **analysis.tables(drawn),
        }
        # A doubt about the data comes first, since it may be the cause of the rest.
        notes = [own for own in self.notes if own.warning]
        notes += [*convergence.notes(), *about_priors(model, drawn)]
        record = {
            "title": self.title,
            "description": self._spec.description,
            **analysis.record(),
            "sampler": {**asdict(settings), "divergent": convergence.divergent},
            "notes": [
                vars(note)
                for note in dict.fromkeys((*notes, *about_fit(goodness.statistics), *self.notes))
            ],
            "network": json.loads(as_json(self._document.content)),
            "inputs": dict(analysis.inputs),
            "versions": versions(*LIBRARIES),
        }
        return Contents(groups, tables, record)


def load_network(source: str | PathLike[str]) -> Network:
    """Read a network file, or a bundled network by name."""
    path = find(source, "network")
    return Network._of(from_file(path, "network"), path.parent)
