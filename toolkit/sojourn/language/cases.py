"""Values that differ by strategy, by subgroup, or by both."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from sojourn.errors import InputError, listing, suggest
from sojourn.language.location import Misplaced, at

T = TypeVar("T")

#: The one subgroup of a model that names none.
EVERYONE = ""


class Case(NamedTuple):
    strategy: str
    subgroup: str = EVERYONE

    def __str__(self) -> str:
        return f"'{self.strategy}'" + (f" in '{self.subgroup}'" if self.subgroup else "")


@dataclass(frozen=True)
class Varying(Generic[T]):
    by_case: Mapping[Case, T]
    #: The keys under which each case's value was written.
    paths: Mapping[Case, tuple[str, ...]]

    def __getitem__(self, case: Case | str) -> T:
        return self.by_case[Case(case) if isinstance(case, str) else case]

    def values(self) -> list[T]:
        return list(self.by_case.values())

    @property
    def is_shared(self) -> bool:
        return not any(self.paths.values())


def varying(
    raw: Any,
    strategies: Sequence[str],
    subgroups: Sequence[str],
    read: Callable[[Any], T],
    mappings: set[int],
    is_value: Callable[[dict], bool] = lambda raw: False,
) -> Varying[T]:
    """Mappings by strategy and by subgroup may nest in either order.

    The identity of each mapping by strategy is added to `mappings`.
    """
    values: dict[Case, T] = {}
    paths: dict[Case, tuple[str, ...]] = {}

    def descend(raw: Any, cases: list[Case], axes: dict[int, Sequence[str]], path: tuple) -> None:
        if not isinstance(raw, dict) or not axes or is_value(raw):
            values.update(dict.fromkeys(cases, read(raw)))
            paths.update(dict.fromkeys(cases, path))
            return
        axis = next((a for a, names in axes.items() if raw.keys() & set(names)), min(axes))
        names, others = axes[axis], {a: own for a, own in axes.items() if a != axis}
        if axis == 0:
            mappings.add(id(raw))
        for key, own in raw.items():
            if key != "default" and key not in names:
                raise _unknown(key, own, axis, axes)
            chosen = [c for c in cases if key == (c[axis] if c[axis] in raw else "default")]
            with at(key):
                descend(own, chosen, others, (*path, key))
        if "default" not in raw and (missing := [name for name in names if name not in raw]):
            raise InputError(f"There is no value for {listing(missing)}. Add one, or a `default`.")

    cases = [Case(strategy, subgroup) for strategy in strategies for subgroup in subgroups]
    descend(raw, cases, {0: strategies} | ({1: subgroups} if any(subgroups) else {}), ())
    return Varying({case: values[case] for case in cases}, paths)


def _unknown(key: str, value: Any, axis: int, axes: Mapping[int, Sequence[str]]) -> Misplaced:
    known = [name for names in axes.values() for name in names]
    hint = suggest(key, [*known, "default"])
    if key in known:
        hint = "Put a mapping by subgroup inside one by strategy, or the other way round."
    elif (isinstance(value, dict) and not value.keys() & set(known)) or key in (
        "dist",
        "distribution",
        "mean",
        "se",
    ):
        hint = (
            "A distribution goes under `parameters`, as in "
            "NAME: {beta: {mean: 0.8, se: 0.02}}, and is then used by that name."
        )
    return Misplaced(f"'{key}' is not a {('strategy', 'subgroup')[axis]}. {hint}", key)
