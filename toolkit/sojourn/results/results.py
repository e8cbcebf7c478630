"""The results of a run: a dataset for each structure, and all that is needed to repeat it."""

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sojourn._utils import notebook
from sojourn.decision import MCDA, Comparison
from sojourn.errors import InputError, Note, suggest, warn_of
from sojourn.results import outcomes, storage, variant_results
from sojourn.results.diagnostics import Diagnostics
from sojourn.results.differences import difference_table, differences
from sojourn.results.summary import summarise
from sojourn.results.trace_checks import check_results

_OVERVIEW = ["structure", "strategy", "life_years", "qalys", "cost", "icer", "status"]


class UnknownStructure(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Results(Mapping[str, xr.Dataset]):
    """Datasets by structure. Their arrays are read-only, and the rest is handed out as copies."""

    __slots__ = ("_datasets", "_known", "_record", "_tables")

    def __init__(
        self,
        datasets: Mapping[str, xr.Dataset],
        tables: Mapping[str, Any],
        record: Mapping[str, Any],
    ) -> None:
        self._datasets, self._tables, self._record = datasets, tables, record
        self._known: dict[Hashable, Any] = {}
        for dataset in (
            *datasets.values(),
            *(t for t in tables.values() if isinstance(t, xr.Dataset)),
        ):
            for variable in dataset.data_vars.values():
                variable.data.flags.writeable = False

    def __getitem__(self, structure: str) -> xr.Dataset:
        if structure not in self._datasets:
            why = self.failures.get(structure) or suggest(structure, self._datasets)
            raise UnknownStructure(f"There are no results for '{structure}'. {why}")
        return self._datasets[structure].copy(deep=False)

    def _once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """For a table that several figures share, and that none may change."""
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._datasets)

    def __len__(self) -> int:
        return len(self._datasets)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Results)
            and self._record == other._record
            and list(self) == list(other)
            and all(self[name].identical(other[name]) for name in self)
        )

    def _repr_html_(self) -> str:
        basis = f"Means of {self.draws:,} draws." if self.draws else "At the point estimates."
        return notebook.shown(self.title, basis, self.summary()[_OVERVIEW], notes=self.notes)

    def __repr__(self) -> str:
        table = self.summary()[_OVERVIEW].to_string(index=False, na_rep="")
        warnings = "".join(f"\nWarning: {note}" for note in self.notes if note.warning)
        return f"{self.title}\n{table}{warnings}"

    @property
    def title(self) -> str:
        return str(self._record["title"])

    @property
    def description(self) -> str:
        return str(self._record["description"])

    @property
    def currency(self) -> str:
        return str(self._record["currency"])

    @property
    def willingness_to_pay(self) -> float | None:
        return self._record["willingness_to_pay"]

    @property
    def perspective(self) -> str | None:
        return self._record["perspective"]

    @property
    def strategies(self) -> list[str]:
        return list(next(iter(self._datasets.values())).strategy.values.tolist())

    @property
    def draws(self) -> int:
        """As asked for: 0 means one draw, at the point estimates."""
        return int(self._record["draws"])

    @property
    def seed(self) -> int:
        return int(self._record["seed"])

    @property
    def model(self) -> dict[str, Any]:
        """The model's keys and values, as they were written."""
        return copy.deepcopy(self._record["model"])

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 hash of each input."""
        return dict(self._record["inputs"])

    @property
    def versions(self) -> dict[str, str]:
        return dict(self._record["versions"])

    @property
    def notes(self) -> tuple[Note, ...]:
        """Warnings first, then each rule and assumption that was applied."""
        notes = (Note(**note) for note in self._record["notes"])
        return tuple(sorted(notes, key=lambda note: not note.warning))

    @property
    def failures(self) -> dict[str, str]:
        """The structures that a failed fit kept from running, and why."""
        return dict(self._record["failures"])

    @property
    def parameters(self) -> pd.DataFrame:
        """Every sampled number, with a row for each draw."""
        return self._tables["parameters"].copy()

    @property
    def fits(self) -> pd.DataFrame:
        """Every family that was tried for each curve and arm, best first."""
        return self._tables["fits"].copy()

    @property
    def estimates(self) -> pd.DataFrame:
        """The parameters of the chosen fits, with standard errors."""
        return self._tables["estimates"].copy()

    @property
    def failed_refits(self) -> pd.DataFrame:
        """In a bootstrap, each curve, arm and draw for which no proper optimum was found."""
        return self._tables["failed_refits"].copy()

    @property
    def curves(self) -> pd.DataFrame:
        """Each fitted curve as the model uses it, and its Kaplan-Meier estimate."""
        return self._tables["curves"].copy()

    @property
    def observed(self) -> pd.DataFrame:
        """The trial's own state probabilities, by Aalen-Johansen."""
        return self._tables["observed"].copy()

    @property
    def likelihoods(self) -> pd.DataFrame:
        """Each structure's log-likelihood, AIC and BIC, and the data that they are of."""
        return self._tables["likelihoods"].copy()

    @property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self._datasets, self._tables)

    def _asked_for(self, name: str) -> Any:
        table = self._tables.get(name)
        return None if table is None else table.copy()

    @property
    def selection(self) -> pd.DataFrame | None:
        """Each candidate that the selection rule judged, and why it fell."""
        return self._asked_for("selection")

    @property
    def severity(self) -> pd.DataFrame | None:
        """The QALY shortfall in each structure, its weight, and the increments so weighted."""
        return self._asked_for("severity")

    @property
    def checks(self) -> pd.DataFrame:
        """The black-box checks. Those that need further runs are skipped, unless it made them."""
        if "checks" in self._tables:
            return self._tables["checks"].copy()
        return check_results(
            self._datasets, self.failures, self._record["model"].get("waive") or {}
        )

    @property
    def one_way(self) -> pd.DataFrame | None:
        return self._asked_for("one_way")

    @property
    def two_way(self) -> pd.DataFrame | None:
        return self._asked_for("two_way")

    @property
    def thresholds(self) -> pd.DataFrame | None:
        return self._asked_for("thresholds")

    @property
    def scenarios(self) -> xr.Dataset | None:
        """Totals as (scenario, structure, strategy, draw), with the base case first."""
        if (data := self._asked_for("scenarios")) is None:
            return None
        names = [own["name"] for own in self._record["scenarios"]]
        return data.rename(variant="scenario").assign_coords(scenario=names)

    @property
    def grid(self) -> xr.Dataset | None:
        """Totals with a dimension for each axis, then structure, strategy and draw."""
        data = self._asked_for("grid")
        return None if data is None else variant_results.on_axes(data, self._record["levels"])

    def scenario_summary(self) -> pd.DataFrame:
        """The main columns of `summary`, for each scenario."""
        if "scenarios" not in self._tables:
            raise InputError("No scenario was run. Give the model `scenarios`, and run them too.")
        scenarios = self._record["scenarios"]
        labels = pd.DataFrame({"scenario": [own["name"] for own in scenarios]})
        return variant_results.summary(self._tables["scenarios"], labels, scenarios)

    def grid_summary(self) -> pd.DataFrame:
        """The main columns of `summary`, for each cell of the grid."""
        if "grid" not in self._tables:
            raise InputError("No grid was run. Give the model a `grid`, and run it too.")
        labels = variant_results.cells(self._record["levels"])
        decision = {"strategies": self.strategies, "willingness_to_pay": self.willingness_to_pay}
        return variant_results.summary(self._tables["grid"], labels, [decision] * len(labels))

    def differences(self, reference: str | None = None, *, incremental: bool = False) -> xr.Dataset:
        """Each structure's totals less a chosen one's, in each draw, by period and state.

        With `incremental`, the totals are each strategy's gains on the comparator.
        """
        usual = self._record["reference"]
        reference = reference or (usual if usual in self._datasets else next(iter(self)))
        return differences({reference: self[reference], **self._datasets}, reference, incremental)

    def difference_summary(
        self, reference: str | None = None, *, incremental: bool = False
    ) -> pd.DataFrame:
        """The means of `differences`, with totals and paired 95% intervals."""
        return difference_table(self.differences(reference, incremental=incremental))

    def compare(
        self, weights: Any = None, *, structures: Sequence[str] | None = None, grid: bool = True
    ) -> Comparison:
        """The structures, in every cell of any grid, as rival models of the decision."""
        if on_grid := grid and "grid" in self._tables:
            data, fits = self._tables["grid"], self._tables["grid_likelihoods"]
        else:
            data, fits = (
                variant_results.as_variant(self._datasets),
                self.likelihoods.assign(variant=0),
            )
        return variant_results.comparison(
            data,
            fits,
            self._record["levels"],
            on_grid,
            self._record["weights"] if weights is None else weights,
            [structures] if isinstance(structures, str) else structures,
            willingness_to_pay=self.willingness_to_pay,
            parameters=self.parameters,
            groups=self._record["groups"],
        )

    def outcomes(self, structure: str, *, parts: bool = False) -> pd.DataFrame:
        """Totals for each strategy and draw: the table that `sojourn.decision` takes.

        With `parts`, also by state and category, and any events, attributes and value of hope.
        """
        return outcomes.outcome_table(self[structure], parts)

    def state_summary(self) -> pd.DataFrame:
        """Mean life-years and QALYs in each state."""
        return outcomes.state_summary(self._datasets)

    @property
    def adverse_events(self) -> pd.DataFrame | None:
        """How many are expected in 1,000 patients, with 95% intervals."""
        return outcomes.summary_of(self._datasets, outcomes.EVENTS, "per_1000", 1000)

    @property
    def attributes(self) -> pd.DataFrame | None:
        return outcomes.summary_of(self._datasets, outcomes.ATTRIBUTES, "value")

    @property
    def value_of_hope(self) -> pd.DataFrame | None:
        """In QALYs, against the comparator: over the draws, and with their patients pooled."""
        return self._asked_for(outcomes.HOPE)

    @property
    def dosing(self) -> pd.DataFrame | None:
        """Each drug's dose, packs and costs, for a patient in the middle of the population."""
        return self._asked_for("dosing")

    @property
    def balance(self) -> pd.DataFrame | None:
        """The trial's covariates, before and after matching."""
        return self._asked_for("balance")

    @property
    def criteria(self) -> dict[str, dict[str, Any]]:
        """Those of the model's MCDA."""
        return copy.deepcopy(self._record["criteria"])

    def mcda(self, criteria: Mapping[str, Any] | None = None) -> MCDA:
        """Scores and ranks in each structure, by the model's criteria or by others."""
        if (is_the_models := criteria is None) and not (criteria := self.criteria):
            raise InputError("The model has no `mcda`. Add one, or give the criteria here.")
        found = outcomes.mcda_of(self._datasets, criteria, self._record["states"])
        # The run has already warned of the model's own criteria.
        warn_of(() if is_the_models else found.notes)
        return found

    def patients(self, structure: str) -> pd.DataFrame:
        """Each simulated patient's totals and characteristics, if the run kept them."""
        table = self._kept("patients", structure, "per_patient")
        return _named(table, strategy=self.strategies, subgroup=self._record["subgroups"])

    def histories(self, structure: str) -> pd.DataFrame:
        """Each simulated patient's stays in living states, if the run kept them."""
        table, states = (
            self._kept("histories", structure, "histories"),
            self[structure].state.values,
        )
        return _named(table, strategy=self.strategies, state=states, to=states)

    def _kept(self, kind: str, structure: str, argument: str) -> pd.DataFrame:
        engine = self[structure].attrs["engine"]
        if (key := f"{kind}_{list(self).index(structure)}") not in self._tables:
            also = "" if engine == "microsim" else ' and engine="microsim"'
            raise InputError(
                f"'{structure}' has no {kind} kept. Run it with {argument}=True{also}."
            )
        return self._tables[key].copy()

    def summary(self) -> pd.DataFrame:
        """A row for each structure and strategy: means, intervals and incremental analysis."""
        parts = (summarise(n, self[n], self.outcomes(n), self.willingness_to_pay) for n in self)
        return self._once("summary", lambda: pd.concat(parts, ignore_index=True)).copy()

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file, whole or not at all."""
        storage.write(Path(path), self._datasets, self._tables, self._record)


def _named(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """With names for the columns that hold places in a list. A place of -1 is a missing value."""
    for column, names in labels.items():
        if column in table:
            table[column] = pd.Categorical.from_codes(table[column], list(map(str, names)))
    return table


def open_results(path: str | PathLike[str]) -> Results:
    return Results(*storage.read(Path(path)))
