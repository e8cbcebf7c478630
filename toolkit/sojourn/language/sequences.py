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
    found = {}
    for key, own in raw.items():
        with at(key):
            if key not in (*subgroups, DEFAULT):
                raise InputError(
                    f"'{key}' is not a subgroup. {suggest(key, filter(None, subgroups))}"
                )
            found[key] = read(own)
    if DEFAULT not in found and (missing := [own for own in subgroups if own not in found]):
        raise InputError(f"There is no regimen for {listing(missing)}. Add one, or a `default`.")
    return {own: found[own if own in found else DEFAULT] for own in subgroups}


def _contents(regimens: Mapping[str, Any]) -> dict[str, frozenset[str]]:
    """Mistakes are left for the reader of regimens to name."""
    found = {
        regimen: frozenset(str(own.get("drug") if isinstance(own, dict) else own) for own in raw)
        for regimen, raw in regimens.items()
        if isinstance(raw, list)
    }
    for through in found:
        found |= {name: own | found[through] for name, own in found.items() if through in own}
    return found


def read_sequences(content: Mapping[str, Any], context: Context) -> Sequences:
    """A strategy that is only named is one line, of the regimen with its name."""
    declared: dict[str, None] = {}
    for key in ("drugs", "regimens"):
        with at(key):
            for own in parse(dict[str, Any], content.get(key) or {}, context):
                if own in (*declared, LINE, DEFAULT):
                    by = " by a drug" * (own in declared)
                    raise LocatedInputError(f"The name '{own}' is taken{by}. Choose another.", own)
                declared[own] = None
    is_written = isinstance(content["strategies"], dict)

    def regimen(raw: Any) -> str:
        if isinstance(raw, list):
            raise InputError("A line has one regimen. Name a combination under `regimens`.")
        if declared and name(raw) not in declared:
            hint = " Or give each its regimens, as in {NAME: [REGIMEN, ...]}." * (not is_written)
            raise InputError(
                f"'{raw}' is not among the `drugs` or `regimens`. {suggest(raw, declared)} Add "
                f"a new drug under `drugs`, or a regimen with none as NAME: [].{hint}"
            )
        return name(raw)

    lines: list[dict[Case, str]] = []
    with at("strategies"):
        if is_written and LINE in context.keys:
            raise InputError(f"With sequences, no strategy or subgroup may be called '{LINE}'.")
        for place, strategy in enumerate(context.strategies):
            raw = content["strategies"][strategy] if is_written else strategy
            if raw in (None, []):
                raise LocatedInputError(
                    "List a regimen for each line, as in [first, second].", strategy
                )
            for i, own in enumerate(raw if isinstance(raw, list) else [raw]):
                with at(*((strategy, i) if is_written else (place,))):
                    regimens = _by_subgroup(own, context.subgroups, regimen)
                lines += [{}] * (i == len(lines))
                lines[i] |= {Case(strategy, group): own for group, own in regimens.items()}
                if len(alike := set(regimens.values())) == 1:
                    lines[i][Case(strategy, EVERYONE)] = alike.pop()
    used = (own for line in lines for own in line.values())
    return Sequences(
        tuple(dict.fromkeys([*declared, *used])),
        tuple(lines),
        is_written,
        _contents(content.get("regimens") or {}),
        context.doubts,
    )


def by_regimen(raw: Any, context: Context, read: Callable[[Any], T]) -> dict[str, T]:
    """A mapping from regimens, and perhaps `default`. Anything else is the default."""
    if not isinstance(raw, dict):
        return {DEFAULT: read(raw)}
    found = {}
    for key, own in raw.items():
        context.sequences.check(key)
        with at(key):
            found[key] = read(own)
    return found
