"""Greedy 1:1 matching on the propensity score, and the balance that it leaves."""

import warnings
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.headers import ENDPOINTS, role_of
from sojourn.data.patients import MEN, WOMEN, PatientTable
from sojourn.data.reading import Source
from sojourn.data.table import Table, plain_label
from sojourn.data.text import folded
from sojourn.errors import InputError, Note, count, listing, suggest

# Austin (2011) for the caliper; a difference above a tenth is the usual sign of imbalance.
CALIPER, IMBALANCE = 0.2, 0.1
# Log odds this far out mean that the other arm has nobody of the kind.
_CERTAIN = 12.0
_MAX_LEVELS = 50


@dataclass(frozen=True)
class Matching:
    #: A row for each pair: the two patients' places in the table, from 0, and their scores.
    pairs: pd.DataFrame
    #: Each covariate's means and standardised mean difference, before and after.
    balance: pd.DataFrame
    notes: tuple[Note, ...]

    @property
    def rows(self) -> Array:
        """The places of the matched patients, in order."""
        return np.sort(self.pairs[["treated", "control"]].to_numpy().ravel())


def _indicators(name: str, values: Array) -> pd.DataFrame:
    """A number as it is, or a column of 1s and 0s for each word."""
    if values.dtype != object:
        return pd.DataFrame({"": values})
    if len(levels := sorted(set(values))) > _MAX_LEVELS:
        raise InputError(f"'{name}' has {len(levels):,} different words. Group them.")
    return pd.DataFrame({level: values == level for level in levels}, dtype=float)


def _log_odds(columns: Sequence[pd.DataFrame], treated: Array) -> Array:
    import statsmodels.api as sm

    design = np.hstack([own.iloc[:, int(own.shape[1] > 1) :] for own in columns])
    design = design[:, np.ptp(design, axis=0) > 0]
    design = np.c_[np.ones(len(design)), (design - design.mean(axis=0)) / design.std(axis=0)]
    with warnings.catch_warnings(action="ignore"):
        fit = sm.GLM(treated.astype(float), design, sm.families.Binomial()).fit(tol=1e-12)
    # Patients who are alike must tie, whatever order their terms were added in.
    return np.round(design @ fit.params, 10)


def _greedy(scores: Array, treated: Array, control: Array, width: float) -> Array:
    """The highest scores choose first, since they have the fewest controls near them."""
    free = sorted(zip(scores[control].tolist(), control.tolist(), strict=True))
    pairs = []
    for own in treated[np.argsort(-scores[treated], kind="stable")]:
        above = bisect_left(free, (scores[own], -1))
        below = bisect_left(free, (free[above - 1][0], -1)) if above else len(free)
        near = [
            (abs(free[i][0] - scores[own]), free[i][1], i) for i in (below, above) if i < len(free)
        ]
        best = min(near)[2] if near else None
        if best is not None and abs(free[best][0] - scores[own]) <= width:
            pairs.append((own, free.pop(best)[1]))
    return np.array(pairs, int).reshape(-1, 2)


def standardised_difference(treated: Array, control: Array) -> float:
    """Of (patient, column). Several columns are levels, taken together as in Yang and Dalton."""
    gap, both = treated.mean(axis=0) - control.mean(axis=0), (treated, control)
    is_share = all(np.isin(own, (0, 1)).all() for own in both)
    spread = sum(np.cov(own.T, ddof=int(not is_share and len(own) > 1)) for own in both) / 2
    inverse = np.linalg.pinv(np.atleast_2d(spread), rtol=1e-10)
    size = np.sqrt(max(gap @ inverse @ gap, 0))
    if not np.allclose(np.atleast_2d(spread) @ inverse @ gap, gap):
        size = np.inf
    return float(size * (np.sign(gap[0]) if len(gap) == 1 else 1))


def _balance(
    columns: Mapping[str, pd.DataFrame], groups: Mapping[str, Sequence[Array]]
) -> Iterator[dict[str, Any]]:
    for name, table in columns.items():
        parts = {"": table} | {level: table[[level]] for level in table if level}
        for level, own in parts.items():
            row = {"covariate": name, "level": level}
            for when, places in groups.items():
                treated, control = (own.to_numpy()[rows] for rows in places)
                means = (x.mean() if own.shape[1] == 1 else np.nan for x in (treated, control))
                row |= zip((f"treated_{when}", f"control_{when}"), means, strict=True)
                row[f"smd_{when}"] = standardised_difference(treated, control)
            yield row


def _treated_arm(arms: Array, treated: Any) -> tuple[str, str]:
    names = pd.Series(arms).value_counts().sort_index().sort_values(kind="stable").index.tolist()
    if len(names) != 2:
        raise InputError(f"Matching needs two arms, not {listing(names)}.")
    if treated is None:
        return names[0], names[1]
    for first, second in (names, names[::-1]):
        if folded(first) == folded(plain_label(str(treated))):
            return first, second
    raise InputError(f"There is no arm '{treated}'. {suggest(treated, names)}")


def matched(arms: Array, covariates: Mapping[str, Array], treated: Any, caliper: Any) -> Matching:
    first, second = _treated_arm(arms, treated)
    if not (isinstance(caliper, Real) and float(caliper) > 0):
        raise InputError("The caliper is a number of standard deviations above 0, such as 0.2.")
    if not covariates:
        raise InputError("List the covariates to match on.")
    columns = {name: _indicators(name, own) for name, own in covariates.items()}
    scores = _log_odds(list(columns.values()), arms == first)
    before = [np.flatnonzero(arms == arm) for arm in (first, second)]
    eligible = [own[np.abs(scores[own]) < _CERTAIN] for own in before]
    pairs = np.empty((0, 2), int)
    if min(map(len, eligible)) > 1:
        spread = np.sqrt(sum(scores[own].var(ddof=1) for own in eligible) / 2)
        width = float(caliper) * spread if np.isfinite(float(caliper)) else np.inf
        pairs = _greedy(scores, eligible[0], eligible[1], width)
    if len(pairs) < 2:
        raise InputError(
            "The covariates tell the arms apart, so hardly anyone has a match. Leave out any that "
            "stands for the treatment, or widen the caliper."
        )
    balance = pd.DataFrame(_balance(columns, {"before": before, "after": list(pairs.T)}))
    notes = [
        Note(
            f"Matching on the propensity score made {count(len(pairs), 'pair')}, of "
            f"{len(before[0]):,} patients on '{first}' (treated) and {len(before[1]):,} on "
            f"'{second}' (control). Results are for patients like those who were matched."
        )
    ]
    uneven = balance[(balance.level == "") & (balance.smd_after.abs() > IMBALANCE)]
    if len(uneven):
        sizes = ", ".join(f"{row.covariate} {row.smd_after:.2f}" for row in uneven.itertuples())
        text = f"After matching, standardised mean differences are above {IMBALANCE}: {sizes}."
        notes.append(Note(text, warning=True))
    chances = 1 / (1 + np.exp(-scores[pairs]))
    table = pd.DataFrame(pairs, columns=["treated", "control"])
    table[["treated_score", "control_score"]] = chances
    return Matching(table, balance, tuple(notes))


def covariate_values(
    table: Table, columns: Mapping[str, int], categorical: Collection[str]
) -> dict[str, Array]:
    """Numbers or words, for each row of the table."""
    for name in (name for name in categorical if name not in columns):
        raise InputError(f"'{name}' is not among the `covariates`. {suggest(name, columns)}")
    found = {}
    for name, column in columns.items():
        if (role_of(table.headers[column]) or "").split("_")[0] in ENDPOINTS:
            raise InputError(f"'{name}' is an outcome. Match only on what was known at the start.")
        is_number = table.is_numeric(column) and name not in categorical
        try:
            found[name] = table.numbers(column) if is_number else table.labels(column)
        except InputError as error:
            hint = f" If its values are codes, add `categorical: [{name}]`." * is_number
            raise InputError(f"{error}{hint}") from None
        if not is_number and set(codes := table.codes(column)) <= {*WOMEN, *MEN}:
            found[name] = np.where(np.isin(codes, WOMEN), "female", "male").astype(object)
    return found


def match(
    source: Source,
    covariates: Sequence[str],
    *,
    categorical: Sequence[str] = (),
    arm: str = "arm",
    treated: Any = None,
    caliper: float = CALIPER,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Matching:
    """Match a table with a row for each patient. By default the smaller arm is the treated one."""
    reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    patients = PatientTable(source, {}, reading)
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    columns = {name: patients.require(name) for name in names}
    coded = [categorical] if isinstance(categorical, str) else categorical
    for name in (name for name in names if name in coded or not patients.is_numeric(name)):
        patients.labels(name)
    values = covariate_values(patients.table, columns, coded)
    return matched(patients.labels(arm), values, treated, caliper)
