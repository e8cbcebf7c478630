"""Values that differ by strategy, by subgroup, or by the regimen on a line of treatment."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from sojourn.errors import InputError, listing, suggest
from sojourn.language.location import LocatedInputError, at

T = TypeVar("T")

#: The one subgroup of a model that names none.
EVERYONE = ""
DEFAULT, LINE = "default", "line"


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


@dataclass(frozen=True)
class Sequences:
    regimens: tuple[str, ...] = ()
    #: For each line, the regimen of every case that has that line.
    lines: tuple[Mapping[Case, str], ...] = ()
    #: Whether the strategies list their regimens, and are not just named.
    is_written: bool = False
    #: All that each combination contains, however deep.
    contents: Mapping[str, frozenset[str]] = field(default_factory=dict)
    doubts: set[str] = field(default_factory=set)

    def note_passed_over(self, keys: Collection[str], regimens: Iterable[str | None]) -> None:
        """Doubt a key that is given only within a combination that has no value itself."""
        given = dict.fromkeys(own for own in regimens if own is not None)
        for regimen in (own for own in given if own not in keys):
            inside = self.contents.get(regimen, frozenset())
            if idle := sorted(inside.intersection(keys) - set(given)):
                self.doubts.add(
                    f"A value is given for {listing(idle)}, but the regimen is '{regimen}', which "
                    f"does not take the values of its drugs. Give one for '{regimen}' itself."
                )

    def check(self, regimen: str, may_default: bool = True) -> None:
        if regimen not in (known := [*self.regimens, *[DEFAULT] * may_default]):
            raise LocatedInputError(
                f"'{regimen}' is not a drug or regimen. {suggest(regimen, known)}",
                *[regimen] * may_default,
            )

    def on_line(self, number: Any, cases: list[Case]) -> dict[Case, str | None]:
        if str(number) not in map(str, range(1, len(self.lines) + 1)):
            raise LocatedInputError(
                f"Give the number of a line, from 1 to {len(self.lines)}.", LINE
            )
        line = self.lines[int(number) - 1]
        for case in cases:
            if case not in line and any(own.strategy == case.strategy for own in line):
                raise LocatedInputError(
                    f"This cannot differ by subgroup, as line {number} of {case} does.", LINE
                )
        return {case: line.get(case) for case in cases}


def varying(
    raw: Any,
    strategies: Sequence[str],
    subgroups: Sequence[str],
    read: Callable[[Any], T],
    mappings: set[int],
    sequences: Sequences,
    is_value: Callable[[dict], bool] = lambda raw: False,
) -> Varying[T]:
    """Mappings by strategy, by subgroup and by line may nest in any order.

    The identity of each mapping by strategy is added to `mappings`.
    """
    values: dict[Case, T] = {}
    paths: dict[Case, tuple[str, ...]] = {}

    def by_line(raw: dict, cases: list[Case], axes: dict[int, Sequence[str]], path: tuple) -> None:
        regimens = sequences.on_line(raw[LINE], cases)
        # With nothing else to go by, the value is the regimen's own name.
        given = {key: own for key, own in raw.items() if key != LINE} or {
            own: own for own in regimens.values() if own is not None
        }
        sequences.note_passed_over(given, regimens.values())
        for key, own in given.items():
            sequences.check(key)
            chosen = [c for c, r in regimens.items() if key == (r if r in given else DEFAULT)]
            with at(key):
                descend(own, chosen, axes, (*path, key))
        for case, regimen in () if DEFAULT in given else regimens.items():
            if regimen is None:
                raise InputError(f"{case} has no line {raw[LINE]}. Add a `default`.")
            if regimen not in given:
                raise InputError(
                    f"There is no value for '{regimen}', which is line {raw[LINE]} of {case}. "
                    "Add one, or a `default`."
                )

    def descend(raw: Any, cases: list[Case], axes: dict[int, Sequence[str]], path: tuple) -> None:
        if sequences.is_written and isinstance(raw, dict) and LINE in raw:
            return by_line(raw, cases, axes, path)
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
                raise _unknown(key, own, axis, axes, sequences)
            chosen = [c for c in cases if key == (c[axis] if c[axis] in raw else "default")]
            with at(key):
                descend(own, chosen, others, (*path, key))
        if "default" not in raw and (missing := [name for name in names if name not in raw]):
            raise InputError(f"There is no value for {listing(missing)}. Add one, or a `default`.")

    cases = [Case(strategy, subgroup) for strategy in strategies for subgroup in subgroups]
    descend(raw, cases, {0: strategies} | ({1: subgroups} if any(subgroups) else {}), ())
    return Varying({case: values[case] for case in cases}, paths)


def _unknown(
    key: str, value: Any, axis: int, axes: Mapping[int, Sequence[str]], sequences: Sequences
) -> LocatedInputError:
    known = [name for names in axes.values() for name in names]
    hint = suggest(key, [*known, "default"])
    if key == LINE:
        hint = "To go by a line's regimen, give `strategies` as {NAME: [REGIMEN, ...], ...}."
    elif sequences.is_written and key in sequences.regimens and key not in known:
        hint = f"To go by regimen, say on which line, as in {{line: 1, {key}: ...}}."
    elif key in known:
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
    return LocatedInputError(f"'{key}' is not a {('strategy', 'subgroup')[axis]}. {hint}", key)
