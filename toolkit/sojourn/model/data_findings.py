"""What a reader should be told about the tables that a model reads."""

from collections.abc import Iterator

import numpy as np

from sojourn.errors import Note
from sojourn.model.definition import Definition


def about_data(definition: Definition) -> Iterator[Note]:
    for table in (definition.trial, definition.life_table, *definition.parameters.tables.values()):
        yield from map(Note, table.notes if table else ())
    for name, network in definition.networks.items():
        yield from network.notes(name)
    if definition.trial is not None and definition.trial.matching is not None:
        yield from definition.trial.matching.notes
    population = definition.population
    yield from population.notes()
    if definition.life_table is not None:
        youngest = min(population.ages(case).min(initial=np.inf) for case in definition.estimates)
        if youngest < (first := definition.life_table.ages[0]):
            text = f"The life table starts at age {first:g}; that age's rate is used before then."
            yield Note(text, warning=True)
        oldest = max(population.ages(case).max(initial=-np.inf) for case in definition.estimates)
        oldest += definition.horizon * definition.years_per_unit
        if min(oldest, population.max_age or np.inf) > (last := definition.life_table.ages[-1]) + 1:
            yield Note(f"The life table stops at age {last:g}; that age's rate holds from then on.")
