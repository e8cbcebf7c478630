"""A population as the individuals of a microsimulation."""

import numpy as np

from sojourn.language.cases import Case
from sojourn.population.patients import Patients, Population
from sojourn.streams import stream


class Sampled:
    """The patients of a microsimulation, who are the same in every draw and on every strategy.

    Their quantiles are a scrambled Sobol sequence, which covers a distribution far more evenly than
    chance would, so that the choice of patients adds next to nothing to the Monte Carlo error.
    """

    def __init__(self, population: Population, count: int, seed: int) -> None:
        self.population, self.count = population, count
        generator, rows = stream(seed, "patients"), population.rows
        #: For the subgroup, and then for each distribution.
        self.quantiles = np.zeros((1, count))
        if population.traits or len(population.subgroups) > 1:
            from scipy.stats import qmc

            sobol = qmc.Sobol(1 + len(population.traits), seed=generator)
            points = sobol.random_base2(int(np.ceil(np.log2(count))))[:count] + 2.0**-31
            # A table's order could fall into step with the sequence.
            self.quantiles = (generator.permutation(points) if rows else points).T
        self.rows = np.zeros(0, dtype=int)
        if rows:
            rest = np.sort(generator.permutation(rows)[: count % rows])
            self.rows = np.r_[np.tile(np.arange(rows), count // rows), rest]
        if rows and (membership := population.spec.membership) is not None:
            # Each patient goes to the middle of their own subgroup's stretch.
            counts = np.array([np.sum(membership == name) for name in population.subgroups])
            middles = dict(
                zip(population.subgroups, (counts.cumsum() - counts / 2) / rows, strict=True)
            )
            self.quantiles[0] = np.array([middles[name] for name in membership])[self.rows]
        self._cases: dict[Case, Patients] = {}

    def of(self, case: Case) -> Patients:
        """Every patient, as they would be in this subgroup."""
        if case not in self._cases:
            population = self.population
            traits = zip(population.traits.items(), self.quantiles[1:], strict=True)
            values = {name: t.quantile(population.estimates[case], u) for (name, t), u in traits}
            if population.columns:
                # Other subgroups' rows are never simulated here, and need not suit its formulas.
                own = population.rows_of(case.subgroup)
                rows = np.where(np.isin(self.rows, own), self.rows, own[0])
                values |= {name: column[rows] for name, column in population.columns.items()}
            self._cases[case] = Patients(case, values)
        return self._cases[case]

    def extremes(self, case: Case) -> list[Patients]:
        """Those with the least and the most of each characteristic."""
        everyone = self.of(case)
        places = {f(own) for own in everyone.values.values() for f in (np.argmin, np.argmax)}
        return [everyone.take(place) for place in sorted(places)]
