"""Strategies as sequences: a regimen for each line of treatment."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from sojourn.errors import InputError, listing, suggest
from sojourn.language.cases import DEFAULT, EVERYONE, LINE, Case, Sequences
from sojourn.language.fields import Context, Names, name, parse
from sojourn.language.location import LocatedInputError, at

T = TypeVar("T")


def strategy_names(raw: Any, context: Context) -> list[str]:
    return parse(Names, list(raw) if isinstance(raw, dict) else raw, context)


def _by_subgroup(raw: Any, subgroups: tuple[str, ...], read: Callable[[Any], T]) -> dict[str, T]:
    if not isinstance(raw, dict):
        return dict.fromkeys(subgroups, read(raw))
    regimens = {}
    for key, written in raw.items():
        with at(key):
            if key not in (*subgroups, DEFAULT):
                hint = suggest(key, filter(None, subgroups))
                raise InputError(f"'{key}' is not a subgroup. {hint}")
            regimens[key] = read(written)
    missing = [group for group in subgroups if group not in regimens]
    if missing and DEFAULT not in regimens:
        raise InputError(f"There is no regimen for {listing(missing)}. Add one, or a `default`.")
    return {group: regimens[group if group in regimens else DEFAULT] for group in subgroups}


def _contents(regimens: Mapping[str, Any]) -> dict[str, frozenset[str]]:
    """Return all that each combination contains. Mistakes are left for the reader of regimens."""
    contents = {}
    for regimen, raw in regimens.items():
        if isinstance(raw, list):
            drugs = (part.get("drug") if isinstance(part, dict) else part for part in raw)
            contents[regimen] = frozenset(map(str, drugs))
    for through in contents:
        for regimen, parts in contents.items():
            if through in parts:
                contents[regimen] = parts | contents[through]
    return contents


def read_sequences(content: Mapping[str, Any], context: Context) -> Sequences:
    """Read each strategy's regimens. One that is only named has one line, of that regimen."""
    declared: dict[str, None] = {}
    for key in ("drugs", "regimens"):
        with at(key):
            for label in parse(dict[str, Any], content.get(key) or {}, context):
                if label in (*declared, LINE, DEFAULT):
                    by = " by a drug" if label in declared else ""
                    raise LocatedInputError(
                        f"The name '{label}' is taken{by}. Choose another.", label
                    )
                declared[label] = None
    is_written = isinstance(content["strategies"], dict)

    def regimen(raw: Any) -> str:
        if isinstance(raw, list):
            raise InputError("A line has one regimen. Name a combination under `regimens`.")
        if declared and name(raw) not in declared:
            hint = "" if is_written else " Or give each its regimens, as in {NAME: [REGIMEN, ...]}."
            raise InputError(
                f"'{raw}' is not among the `drugs` or `regimens`. {suggest(raw, declared)} Add "
                f"a new drug under `drugs`, or a regimen with none as NAME: [].{hint}"
            )
        return name(raw)

    lines: list[dict[Case, str]] = []
    with at("strategies"):
        if is_written and LINE in context.keys:
            raise InputError(f"With sequences, no strategy or subgroup may be called '{LINE}'.")
        for position, strategy in enumerate(context.strategies):
            raw = content["strategies"][strategy] if is_written else strategy
            if raw in (None, []):
                raise LocatedInputError(
                    "List a regimen for each line, as in [first, second].", strategy
                )
            for i, written in enumerate(raw if isinstance(raw, list) else [raw]):
                with at(*((strategy, i) if is_written else (position,))):
                    regimens = _by_subgroup(written, context.subgroups, regimen)
                if i == len(lines):
                    lines.append({})
                lines[i] |= {Case(strategy, group): chosen for group, chosen in regimens.items()}
                if len(alike := set(regimens.values())) == 1:
                    lines[i][Case(strategy, EVERYONE)] = alike.pop()
    used = (chosen for line in lines for chosen in line.values())
    known = tuple(dict.fromkeys([*declared, *used]))
    contents = _contents(content.get("regimens") or {})
    return Sequences(known, tuple(lines), is_written, contents, context.doubts)


def by_regimen(raw: Any, context: Context, read: Callable[[Any], T]) -> dict[str, T]:
    """Read a mapping from regimens, and perhaps `default`. Anything else is the default."""
    if not isinstance(raw, dict):
        return {DEFAULT: read(raw)}
    values = {}
    for key, written in raw.items():
        context.sequences.check(key)
        with at(key):
            values[key] = read(written)
    return values
