"""One run: every structure and strategy, on the same draws."""

import hashlib
import json
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from sojourn._utils.progress import Progress, stretch
from sojourn._utils.provenance import as_json, versions
from sojourn.analysis.model_run import ModelRun, Plan
from sojourn.analysis.severity import (
    about_severity,
    comparator_qalys,
    general_qalys,
    severity_table,
)
from sojourn.analysis.variants.new_warnings import VariantWarnings, warnings_of
from sojourn.analysis.variants.requested import (
    check_stated_weights,
    further_work,
    levels_of,
    run_further,
    validate_scenarios,
)
from sojourn.analysis.verification.checklist import check_model
from sojourn.decision.hope import hope_table
from sojourn.errors import InputError, Note
from sojourn.estimation.fit_tables import evidence
from sojourn.estimation.fitted_model import FittedModel
from sojourn.estimation.trial_tests import trial_evidence
from sojourn.notes import review
from sojourn.notes.idle import about_criteria
from sojourn.results.outcomes import HOPE, by_structure
from sojourn.results.results import Results
from sojourn.simulation import likelihoods
from sojourn.simulation.outline import outline
from sojourn.simulation.structure_run import Request
from sojourn.simulation.valuing import dosing_table
from sojourn.specification.definition import Definition


def run(
    estimation: FittedModel, plan: Plan, base_only: bool, check: bool, progress: Progress
) -> Results:
    definition, request = estimation.definition, plan.request
    checked = {}
    if check:
        plain = Plan(executor=plan.executor, structures=plan.structures)
        checked["checks"] = check_model(estimation, plain, stretch(progress, 0, 0.3))
        progress = stretch(progress, 0.3, 1)
    further = 0 if base_only else further_work(definition)
    base = 1 / (1 + further)
    fitting = base * (0.6 if plan.count and definition.spec.uncertainty == "bootstrap" else 0.05)
    general = None if definition.spec.severity is None else general_qalys(estimation)
    if further:
        validate_scenarios(estimation, plan)
    whole = replace(plan, request=replace(request, individuals=True))
    batch = ModelRun(estimation, whole, progress=stretch(progress, 0, fitting))
    batch.require_one()
    if (
        "microsim" not in {*(own.engine for own in batch.runners), request.engine}
        and not batch.failures
    ):
        _refuse_unused(request, any(own.companion for own in batch.runners))
    check_stated_weights(batch)
    draws, failures = batch.draws, batch.failures
    notes = [Note(f"{name} was not run. {why}", warning=True) for name, why in failures.items()]
    notes += review.about_inputs(batch)
    datasets, found = _solve(batch, plan, stretch(progress, fitting, base))
    warnings = VariantWarnings(warnings_of(notes, batch, found))
    notes += [*review.named(found), *about_criteria(definition, datasets)]
    tables, record = (
        _tables(batch, plan.is_brief) | checked,
        _record(definition, plan.count, plan.seed),
    )
    if general is not None:
        comparator = comparator_qalys(estimation, plan, datasets)
        tables["severity"] = severity_table(
            datasets, comparator, general, definition.willingness_to_pay
        )
        notes += about_severity(definition, tables["severity"])
    if further:
        more = run_further(batch, datasets, warnings, plan, stretch(progress, base, 1))
        tables, record, notes = tables | more.tables, record | more.record, notes + more.notes
    record["structures"] = {runner.name: outline(runner.first) for runner in batch.runners}
    record["groups"] = {name: list(own) for name, own in draws.columns().items()}
    record["notes"] = [vars(note) for note in dict.fromkeys(notes)]
    record["failures"] = failures
    return Results(datasets, tables, record)


def _solve(
    batch: ModelRun, plan: Plan, progress: Progress
) -> tuple[dict[str, xr.Dataset], dict[str, list[Note]]]:
    datasets, found, runners = {}, {}, batch.runners
    is_alone = plan.request.engine not in {runner.engine for runner in runners}
    for i, runner in enumerate(runners):
        done = partial(stretch(progress, i / len(runners), (i + 1) / len(runners)), runner.name)
        done(0)
        for earlier in runners[:i]:
            runner.share_patients(earlier)
        data = datasets[runner.name] = runner.run(plan.executor, done)
        found[runner.name] = [
            *(batch.selectors[runner.name].notes if batch.selectors else ()),
            *review.about_results(runner, data, is_alone),
        ]
    return datasets, found


def _tables(batch: ModelRun, is_brief: bool) -> dict[str, pd.DataFrame | xr.Dataset]:
    estimation = batch.draws.estimation
    rows = [likelihoods.likelihood_of(runner) for runner in batch.runners]
    tables = {
        "parameters": batch.draws.table(),
        "likelihoods": pd.DataFrame(rows, columns=likelihoods.COLUMNS),
        **evidence(batch.draws, is_brief),
    }
    if not is_brief:
        tables |= estimation.once("trial evidence", partial(trial_evidence, estimation))
    definition = estimation.definition
    if definition.spec.drugs:
        tables["dosing"] = dosing_table(definition)
    if definition.trial is not None and definition.trial.matching is not None:
        tables["balance"] = definition.trial.matching.balance
    hopes = {
        runner.name: hope_table(definition.strategies, own.hope, own.pooled_hope())
        for runner in batch.runners
        if (own := runner.individuals) and own.exponent is not None
    }
    if hopes:
        tables[HOPE] = by_structure(hopes)
    if batch.selectors:
        tables["selection"] = pd.concat(
            [s.table for s in batch.selectors.values()], ignore_index=True
        )
    for i, runner in enumerate(batch.runners):
        if runner.simulation is not None:
            tables |= {
                f"{kind}_{i}": own for kind, own in runner.simulation.records.tables().items()
            }
    return tables


def _refuse_unused(request: Request, has_companion: bool) -> None:
    for name in ("patients", "per_patient", "histories")[has_companion:]:
        if getattr(request, name):
            raise InputError(
                f"`{name}` is for a microsimulation, and no structure here is one. Ask for the "
                "engine `microsim` too."
            )


def _record(definition: Definition, count: int, seed: int) -> dict[str, Any]:
    spec = definition.spec
    model = as_json(definition.document.content)
    inputs = {"model": definition.document.digest or hashlib.sha256(model.encode()).hexdigest()}
    for key, table in (("trial", definition.trial), ("life_table", definition.life_table)):
        if table is not None:
            inputs[key] = table.digest
    if (patients := definition.population.spec.table) is not None:
        inputs["population"] = patients.table.digest
    inputs |= {f"parameters.{n}": table.digest for n, table in definition.parameters.tables.items()}
    inputs |= {f"networks.{name}": own.digest for name, own in definition.networks.items()}
    return {
        "title": spec.title,
        "description": spec.description,
        "currency": spec.currency,
        "willingness_to_pay": definition.willingness_to_pay,
        "subgroups": [name for name in definition.population.subgroups if name],
        "levels": levels_of(definition),
        "reference": spec.comparison and spec.comparison.reference,
        "weights": spec.comparison.weights if spec.comparison else "equal",
        "states": definition.living_states,
        "perspective": spec.perspective,
        "criteria": definition.criteria,
        "draws": count,
        "seed": seed,
        "model": json.loads(model),
        "inputs": inputs,
        "versions": versions(),
    }


def with_decision_settings(results: Results, definition: Definition) -> Results:
    """For a model that differs only in its willingness to pay or its MCDA."""
    record = {**results._record, **_record(definition, results.draws, results.seed)}
    return Results(results._datasets, results._tables, record)
