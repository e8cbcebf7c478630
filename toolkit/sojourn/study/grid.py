"""A study's grid: every combination of its axes' levels is a scenario."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

from sojourn.errors import InputError, suggest
from sojourn.language.document import Document
from sojourn.language.fields import Context, name, parse
from sojourn.language.location import at
from sojourn.specification.analysis_spec import Changes
from sojourn.specification.changes import changed
from sojourn.study.spec import context_of

MAX_SCENARIOS = 5000
_CHANGEABLE = ("truth", "trial", "calibrate", "horizon", "landmarks", "model")
#: The names in results, which an axis would clash with.
_TAKEN = {"scenario", "replicate", "method", "estimand", "arm", "estimate", "se", "lower", "upper"}
_TAKEN |= {"truth", "failure", "families", "follow_up", "pps_factor", "pfs_events", "mean", "bias"}
_TAKEN |= {"deaths_per_pfs_event", "percent_bias", "empirical_se", "model_se", "rmse", "coverage"}
_TAKEN |= {"relative_precision", "replicates", "failures", "trimmed", "estimator", "intervals"}

#: By axis and by level, the changes.
Axes = dict[str, dict[str, dict[str, Any]]]


def _levels(axis: str, raw: Any) -> dict[str, dict[str, Any]]:
    if axis in _TAKEN or axis.endswith("_mcse"):
        raise InputError(f"An axis cannot be called '{axis}'. Choose another name.")
    if isinstance(raw, list):
        levels = {name(value): {axis: value} for value in raw}
        if len(levels) < len(raw):
            raise InputError("A value is listed twice. Keep one.")
    else:
        levels = parse(dict[str, Changes], raw, Context())
    if not levels:
        raise InputError("It is empty. Give at least one level, or remove it.")
    for key in (key for changes in levels.values() for key in changes):
        if (head := key.partition(".")[0]) not in _CHANGEABLE:
            raise InputError(
                f"A grid cannot change '{head}'. Give a whole path, as in truth.kendall_tau. "
                + suggest(head, _CHANGEABLE)
            )
    return levels


def axes_of(content: Mapping[str, Any]) -> Axes:
    """Read the axes of a study's `grid`."""
    axes = {}
    with at("grid"):
        for axis, raw in parse(dict[str, Any], content.get("grid") or {}, Context()).items():
            with at(axis):
                axes[axis] = _levels(axis, raw)
        if (size := prod(map(len, axes.values()))) > MAX_SCENARIOS:
            raise InputError(f"It has {size:,} scenarios, and may have {MAX_SCENARIOS:,}.")
    return axes


def _with(content: dict[str, Any], changes: list[dict[str, Any]]) -> dict[str, Any]:
    """Apply changes to a study's keys. Those under `model` follow the rules of a model file."""
    context, pairs = context_of(content), [pair for change in changes for pair in change.items()]
    cases = (*context.strategies, *context.subgroups)
    in_model = [
        {key.removeprefix("model."): entry} if key != "model" else parse(Changes, entry, context)
        for key, entry in pairs
        if key.partition(".")[0] == "model"
    ]
    others = [{key: entry} for key, entry in pairs if key.partition(".")[0] != "model"]
    keys = changed(content, others, cases)
    if not in_model:
        return keys
    return keys | {"model": changed(content.get("model") or {}, in_model, cases)}


def cells(document: Document, axes: Axes) -> Iterator[tuple[Document, dict[str, str]]]:
    """Yield each scenario's keys and levels. The last axis changes fastest."""
    for number, combination in enumerate(product(*axes.values()), 1):
        levels = dict(zip(axes, combination, strict=True))
        source = f"{document.source}, scenario {number}" if axes else document.source
        with Document(document.content, source, document.lines).located(), at("grid"):
            content = _with(document.content, [axes[axis][level] for axis, level in levels.items()])
        yield Document(content, source, document.lines), levels
