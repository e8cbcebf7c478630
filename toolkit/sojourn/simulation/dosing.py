"""Each drug's dose, packs and costs for a typical patient, as results and notes show them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sojourn.specification.definition import Definition
from sojourn.valuation.drugs import Dosing
from sojourn.valuation.packs import choose_packs

_DOSING = ["strategy", "subgroup", "line", "regimen", "drug", "dose", "packs", "waste"]
_DOSING += ["acquisition", "rebate", "administration_cost", "doses_a_year", "start", "end"]
# A pack that holds this many doses is seldom thrown away after one.
_BOTTLE = 4


def typical_dosings(definition: Definition) -> Iterator[tuple[tuple, Dosing]]:
    """At the point estimates, for a patient in the middle of the population."""
    treatments = definition.treatments
    for case in definition.estimates:
        scope = definition.typical_scope(case)
        for number, regimen in treatments.given(case):
            for own in treatments.regimens.prescriptions.get(regimen, ()):
                yield (*case, number, regimen, own.name), Dosing(own, scope)


def dosing_table(definition: Definition) -> pd.DataFrame:
    rows = []
    for labels, own in typical_dosings(definition):
        packs = choose_packs(own.dose, own.prices, own.drug.pack_rule)  # type: ignore[arg-type]
        opened = "shared" if own.sharing == 1 else str(packs)
        yearly = np.nan if own.is_once else own.doses_a_unit / definition.years_per_unit
        prices = own.acquisition * own.intensity, own.rebate, own.administration
        waste = packs.waste * (1 - own.sharing)
        rows.append((*labels, own.dose, opened, waste, *prices, yearly, *own.period))
    return pd.DataFrame(rows, columns=_DOSING)


def dosing_doubts(definition: Definition) -> Iterator[str]:
    for (*_, name), own in typical_dosings(definition):
        if own.drug.vial_sharing is None and 0 < _BOTTLE * own.dose <= min(own.prices):
            yield (
                f"Each dose of '{name}', {own.dose:g}, opens a pack of {min(own.prices):g} and "
                "wastes the rest. If packs are kept, as tablets are, add `vial_sharing: true`; if "
                "not, `false`."
            )
        start, end = own.period
        cycles = (end - start) / own.every
        if own.drug.costing == "flow" and not own.is_once and cycles < 1 - 1e-9:
            yield (
                f"'{name}' is given for less than a cycle, so as a flow it costs {cycles:.0%} of "
                "one. For whole doses, use `every: once` or `costing: doses`."
            )
