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
    """Yield each drug's labels and dosing, at the point estimates, for a typical patient."""
    treatments = definition.treatments
    for case in definition.estimates:
        scope = definition.typical_scope(case)
        for number, regimen in treatments.given(case):
            for prescription in treatments.regimens.prescriptions.get(regimen, ()):
                yield (*case, number, regimen, prescription.name), Dosing(prescription, scope)


def dosing_table(definition: Definition) -> pd.DataFrame:
    """Tabulate the dose, packs, waste and costs of each drug on each line."""
    rows = []
    for labels, dosing in typical_dosings(definition):
        packs = choose_packs(dosing.dose, dosing.prices, dosing.drug.pack_rule)  # type: ignore[arg-type]
        opened = "shared" if dosing.sharing == 1 else str(packs)
        yearly = np.nan if dosing.is_once else dosing.doses_a_unit / definition.years_per_unit
        prices = dosing.acquisition * dosing.intensity, dosing.rebate, dosing.administration
        waste = packs.waste * (1 - dosing.sharing)
        rows.append((*labels, dosing.dose, opened, waste, *prices, yearly, *dosing.period))
    return pd.DataFrame(rows, columns=_DOSING)


def dosing_doubts(definition: Definition) -> Iterator[str]:
    """Yield a note for each drug whose packs or costing look like a slip."""
    for (*_, name), dosing in typical_dosings(definition):
        dose, smallest = dosing.dose, min(dosing.prices)
        if dosing.drug.vial_sharing is None and 0 < _BOTTLE * dose <= smallest:
            yield (
                f"Each dose of '{name}', {dose:g}, opens a pack of {smallest:g} and wastes the "
                "rest. If packs are kept, as tablets are, add `vial_sharing: true`; if not, "
                "`false`."
            )
        start, end = dosing.period
        cycles = (end - start) / dosing.every
        if dosing.drug.costing == "flow" and not dosing.is_once and cycles < 1 - 1e-9:
            yield (
                f"'{name}' is given for less than a cycle, so as a flow it costs {cycles:.0%} of "
                "one. For whole doses, use `every: once` or `costing: doses`."
            )
