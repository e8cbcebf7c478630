"""What a reader should be told where a model reads its life table in two ways."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sojourn.errors import Note
from sojourn.language.expressions import SHARE_FEMALE
from sojourn.results.outcomes import traces
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.specification.curve_spec import LIFE_TABLE, Given
from sojourn.survival.mortality import Mortality

# As shares of life-years: the gap that is worth a note, and the gap that is worth a warning.
MIN_GAP, LARGE_GAP = 1e-3, 1e-2


def about_sexes(parts: StrategyModel, data: xr.Dataset) -> Iterator[Note]:
    """`parts` are a typical patient's, on the comparator."""
    definition = parts.definition
    has_curve = any(
        curve.background or (isinstance(curve, Given) and curve.family == LIFE_TABLE)
        for curve in definition.spec.curves.values()
    )
    if not has_curve or not _keeps_the_starting_mix(parts):
        return
    table, female = definition.life_table, parts.scope.variables.get("female")
    age = float(np.mean(parts.scope.start_age))
    if table is None or female is None or np.isnan(age):
        return
    female, times = float(np.mean(female)), data.time.to_numpy()
    years = times * definition.years_per_unit
    men, women = (table.cumulative(age + years, sex) - table.cumulative(age, sex) for sex in (0, 1))
    following = Mortality(table, age, female, definition.unit).cumulative_hazard(times)
    alive = 1 - traces(data).isel(strategy=0, state=-1).mean("draw").to_numpy()
    # Nobody outlives the general population, however the two readings differ.
    longer = np.fmin(alive * np.exp(men + female * (women - men) - following), np.exp(-following))
    gap, life_years = (np.trapezoid(y, years) for y in (np.maximum(longer - alive, 0), alive))
    if gap > MIN_GAP * life_years:
        yield Note(
            "`death_rate` and `death_probability` keep the starting mix of sexes for life, but a "
            "`life_table` curve or a `background` follows the survivors, among whom the "
            f"longer-lived sex grows. That alone would add about {gap:.2g} life-years here, and is "
            f"no matter of structure. With population: {{female: {{bernoulli: {female:.3g}}}}} "
            "each patient has a sex, and the two agree.",
            warning=bool(gap > LARGE_GAP * life_years),
        )


def _keeps_the_starting_mix(parts: StrategyModel) -> bool:
    """Whether a transition looks up the life table, and names no sex."""
    numbers = [parts.definition.spec.curves[name].hazard_ratio for name in parts.built]
    numbers += [entry.number for entry in parts.spec._cycle_entries()]
    return any(number and parts.scope.depends_on(number, SHARE_FEMALE) for number in numbers)
