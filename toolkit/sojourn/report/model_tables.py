"""Parts of a run's results as formatted tables, for the terminal and the page alike."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sojourn.decision import MCDA
from sojourn.errors import InputError
from sojourn.report.discounting import QALYS, is_discounted
from sojourn.report.tables import TextTable, text_table, unrepeated
from sojourn.report.wording import number, percent
from sojourn.results.results import Results

_MAX_COLUMNS = 8
_NAMES = {"structure": "Structure", "strategy": "Strategy"}


def has_costs(results: Results) -> bool:
    return bool(next(iter(results.values())).sizes["category"])


def _cells(values: pd.Series, form: str) -> list[str]:
    return ["" if pd.isna(value) else format(value, form) for value in values]


def _with_interval(results: Results, table: pd.DataFrame, name: str, form: Callable) -> list[str]:
    """Format a column of means, each with its interval if there are draws."""
    estimates = zip(table[name], table.lower, table.upper, strict=True)
    if results.draws < 2:
        return [form(mean) for mean, _, _ in estimates]
    return [f"{form(mean)} ({form(low)} to {form(high)})" for mean, low, high in estimates]


def states(results: Results) -> TextTable:
    """Tabulate discounted life-years and QALYs, in all and in each state."""
    table, rows = results.state_summary(), []
    columns = pd.MultiIndex.from_product([list(results), results.strategies])
    for name, heading in (("discounted_life_years", "Life-years"), ("qalys", "QALYs")):
        by_state = table.pivot(index="state", columns=["structure", "strategy"], values=name)
        by_state = by_state.reindex(index=table.state.unique(), columns=columns)
        rows.append([heading, *_cells(by_state.sum(), "z.3f")])
        for state, row in by_state.iterrows():
            rows.append([f"\u00a0\u00a0{state}", *_cells(row, "z.3f")])
    basis = "Discounted" if is_discounted(results, QALYS) else "Undiscounted"
    if len(columns) <= _MAX_COLUMNS:
        return TextTable([basis, *map("\n".join, columns)], rows, 1)
    headings, *transposed = zip(*rows, strict=True)
    names = {"Life-years": f"{basis} life-years", "QALYs": f"{basis} QALYs"}
    return TextTable(
        [*_NAMES.values(), *(names.get(name, f"in {name.strip()}") for name in headings)],
        [[*labels, *row] for labels, row in zip(columns, transposed, strict=True)],
        2,
    )


def scenario_gains(results: Results) -> TextTable:
    """Tabulate QALYs gained on the comparator, blank where a scenario changes nothing."""
    table = results.scenario_summary().query("vs_comparator != 'comparator'")
    keys = ["scenario", "strategy"]
    gains = table.pivot(index=keys, columns="structure", values="incremental_qalys")
    gains = gains.reindex(pd.MultiIndex.from_frame(table[keys].drop_duplicates()))
    gains, base = gains[table.structure.unique()], table.scenario.iloc[0]
    labels, rows = 2 if table.strategy.nunique() > 1 else 1, []
    for key, row in gains.iterrows():
        has_base = key[0] != base and (base, key[1]) in gains.index
        base_gains = gains.loc[base, key[1]] if has_base else None
        cells = ["not run" if pd.isna(value) else f"{value:.3f}" for value in row]
        rows.append([*key[:labels], *np.where(row == base_gains, "", cells)])
    return TextTable([*("Scenario", "Strategy")[:labels], *gains.columns], rows, labels)


def sequences(results: Results) -> TextTable | None:
    """Tabulate each strategy's regimens, with a column for each line."""
    if (table := results.dosing) is None:
        return None

    def regimens(rows: pd.DataFrame) -> str:
        subgroups = rows.drop_duplicates("subgroup")
        if subgroups.regimen.nunique() == 1 and len(subgroups) == table.subgroup.nunique():
            return str(subgroups.regimen.iloc[0])
        return "; ".join(f"{row.regimen} ({row.subgroup})" for row in subgroups.itertuples())

    lines = range(1, int(table.line.max()) + 1) if len(table) else ()
    rows = [
        [name, *(regimens(table[(table.strategy == name) & (table.line == i)]) for i in lines)]
        for name in results.strategies
    ]
    return TextTable(["Strategy", *(f"Line {i}" for i in lines)], rows, 1 + len(lines))


def dosing(results: Results) -> TextTable | None:
    """Tabulate doses, packs and their costs, with each different prescription once."""
    if (table := results.dosing) is None:
        return None
    table = table.drop_duplicates(list(table.loc[:, "drug":]))
    table = table.assign(regimen=table.regimen.where(table.drug.duplicated(keep=False), ""))
    currency = f" ({results.currency})" if results.currency else ""
    numbers = {
        "dose": ("Dose", ",.6g"),
        "packs": ("Packs", ""),
        "waste": ("Waste", ",.6g"),
        "acquisition": (f"Price of a dose{currency}", ",.2f"),
        "rebate": ("Rebate", ".0%"),
        "administration_cost": (f"Cost of giving it{currency}", ",.2f"),
        "doses_a_year": ("Doses a year", ",.2f"),
        "period": (f"Given, in {next(iter(results.values())).time.unit}", ""),
    }
    ends = [" on" if end == float("inf") else f" to {end:.3g}" for end in table.end]
    table["period"] = [
        f"once, at {start:.3g}" if is_once else f"{start:.3g}{end}"
        for start, end, is_once in zip(table.start, ends, table.doses_a_year.isna(), strict=True)
    ]
    return text_table(table, {"drug": "Drug", "regimen": "In"}, numbers)


def _by_strategy(results: Results, table: pd.DataFrame, row: str, cells: list[str]) -> TextTable:
    """Tabulate cells with a column for each strategy. Structures that agree share their rows."""
    structures_by_rows: dict[tuple, list[str]] = {}
    for name, structure in table.assign(cell=cells).groupby("structure", sort=False):
        rows = tuple((key, *part.cell) for key, part in structure.groupby(row, sort=False))
        structures_by_rows.setdefault(rows, []).append(str(name))
    headings = ["Structure", row.capitalize(), *results.strategies]
    lines = [
        ["" if i else ", ".join(names), *line]
        for rows, names in structures_by_rows.items()
        for i, line in enumerate(rows)
    ]
    if len(structures_by_rows) > 1:
        return TextTable(headings, lines, 2)
    return TextTable(headings[1:], [line[1:] for line in lines], 1)


def adverse_events(results: Results) -> TextTable | None:
    if (table := results.adverse_events) is None:
        return None
    cells = _with_interval(results, table, "per_1000", "{:,.0f}".format)
    return _by_strategy(results, table, "event", cells)


def attributes(results: Results) -> TextTable | None:
    if (table := results.attributes) is None:
        return None
    return _by_strategy(results, table, "attribute", list(table.value.map(number)))


def hope(results: Results) -> TextTable | None:
    """Tabulate the value of hope against the comparator."""
    if (table := results.value_of_hope) is None or len(results.strategies) < 2:
        return None
    table = table[table.strategy != results.strategies[0]]
    table = table.assign(
        structure=unrepeated(table.structure),
        cell=_with_interval(results, table, "value_of_hope", "{:z.3f}".format),
    )
    numbers = {"cell": ("Value of hope, QALYs", ""), "pooled": ("With draws pooled", "z.3f")}
    return text_table(table, _NAMES, numbers)


def mcda_of(results: Results) -> MCDA | None:
    try:
        return results.mcda()
    except InputError:
        # The model has none, or no structure that ran can give one of its criteria.
        return None


def scores(results: Results, mcda: MCDA) -> TextTable:
    """Tabulate each strategy's MCDA score, and its chance of ranking first."""
    table = mcda.scores.assign(
        structure=unrepeated(mcda.scores.structure),
        cell=_with_interval(results, mcda.scores, "score", "{:.1f}".format),
        first=[percent(share) for share in mcda.ranks.probability[mcda.ranks["rank"] == 1]],
    )
    chances = {"first": ("Ranked first", "")} if results.draws > 1 else {}
    return text_table(table, _NAMES, {"cell": ("MCDA score", ""), **chances})


def criteria(results: Results, mcda: MCDA) -> TextTable:
    """Tabulate each strategy's score on each criterion of the MCDA."""
    table = mcda.criteria
    names = [
        f"{row.criterion} ({number(row.worst)} to {number(row.best)}; weight {row.weight:.0%})"
        for row in table.itertuples()
    ]
    cells = [f"{row.score:.0f}" for row in table.itertuples()]
    return _by_strategy(results, table.assign(criterion=names), "criterion", cells)


def balance(results: Results) -> TextTable | None:
    """Tabulate the covariates' means and standardised differences, before and after matching."""
    if (table := results.balance) is None:
        return None
    table = table.assign(covariate=unrepeated(table.covariate))
    numbers: dict[str, tuple[str, str]] = {}
    for when in ("before", "after"):
        for arm in ("treated", "control"):
            table[f"{arm}_{when}"] = table[f"{arm}_{when}"].map(number)
            numbers[f"{arm}_{when}"] = (f"{arm.capitalize()}, {when}", "")
        numbers[f"smd_{when}"] = (f"SMD {when}", "z.3f")
    return text_table(table, {"covariate": "Covariate", "level": "Level"}, numbers)
